"""One running filter, with an innovation monitor for each channel."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from eqf_relnav.common.numerical import numerical
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.eqf.equations import PackedEphemeris, PackedState
from eqf_relnav.measurements.channel import CLOSED, Channel, Fusion, Innovation, Measurement
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.innovation_monitor import InnovationMonitor, Limits, gate_for
from eqf_relnav.navigation.integrity.signal_monitor import Evidence, SignalMonitor
from eqf_relnav.navigation.results import Outcome

Results = dict[str, tuple[Outcome, Innovation | None]]  # of one measurement, by kind
Signals = Sequence[SignalMonitor]  # by the channels' index


class Trial(NamedTuple):
    """A measurement that tracks are to be tested on, and what is known beside it."""

    seen: Measurement
    target: PackedEphemeris
    config: Configuration
    has_unsure_mount: bool = False  # its sensor's is assumed, or moves on /tf


class Association(NamedTuple):
    """How a track has chosen among several detections."""

    stamp: int  # of the last choice
    choices: tuple[int, ...] = ()  # the last few, by their place among the detections
    spread: float = 0.0  # m²: the mean square by which those that it took may have been wrong

    def spread_at(self, stamp: int) -> float:
        return self.spread * math.exp((self.stamp - stamp) / thresholds.ESTABLISHED)


@dataclass(slots=True)
class Track:
    """Never changed."""

    state: PackedState
    started: int
    monitors: Sequence[InnovationMonitor]  # by the channels' index
    agreed: Mapping[str, int]  # readings that have passed the gate, by kind
    lone_ranges: int = 0  # that it has had since the last bearing, while its σ was wide
    association: Association | None = None  # None while it has met no choice

    @classmethod
    @numerical
    def of(cls, start: Gaussian, config: Configuration, founders: Container[int] = ()) -> Track:
        """`founders` are the indices of the channels that it starts from."""
        monitors = [InnovationMonitor(channel.index in founders) for channel in config.channels]
        return cls(config.equations.start(start.mean, start.covariance), start.stamp, monitors, {})

    def with_state(self, state: PackedState) -> Track:
        return Track(
            state, self.started, self.monitors, self.agreed, self.lone_ranges, self.association
        )

    def gaussian(self, stamp: int, config: Configuration) -> Gaussian:
        return Gaussian(stamp, config.error_states, *config.equations.in_metres(self.state))

    @numerical
    def tested(
        self, trial: Trial, signals: Signals, barred: Container[int]
    ) -> tuple[Track, Results]:
        """Gate and fuse. A channel whose index is `barred` is only compared."""
        seen, target, config, _ = trial
        if not seen.observations:
            return self, {}
        gates, factors = {}, {}
        for kind, observation in seen.observations.items():
            channel = observation.channel
            signal = signals[channel.index]
            gates[kind] = CLOSED if channel.index in barred else gate_for(channel.gate, signal)
            if signal.evidence is Evidence.BOUND and _is_rounded(signal, signals):
                factors[kind] = thresholds.ROUNDED_NOISE
        assert seen.form.update
        fusion = Fusion(seen, gates, factors, target, config.equations)
        state, innovations, is_blind = seen.form.update(self.state, fusion, self.agreed)

        monitors, agreed, results = list(self.monitors), dict(self.agreed), Results()
        for kind, observation in seen.observations.items():
            channel, innovation = observation.channel, innovations[kind]
            index = channel.index
            is_barred = is_blind or index in barred or channel.gate == CLOSED
            before = monitors[index]
            monitors[index], outcome = before.after(
                innovation,
                observation,
                gates[kind],
                is_barred,
                signals[index],
                seen.stamp,
                config.limits,
            )
            agreed[kind] = agreed.get(kind, 0) + monitors[index].agreed - before.agreed
            results[kind] = outcome, innovation
        track = Track(state, self.started, monitors, agreed, self.lone_ranges, self.association)
        return track, results

    def is_in_doubt(self, limits: Limits) -> bool:
        for monitor in self.monitors:  # noqa: SIM110 (a generator would cost more than the tests)
            if monitor.is_tainted or monitor.contradicts(limits):
                return True
        return False

    def is_confirmed(self, signals: Signals, stamp: int, config: Configuration) -> bool:
        """Enough readings agree, and none that it started from may yet turn out to be wild."""
        for channel in config.channels:
            if self.monitors[channel.index].is_founder and not self.agreed.get(channel.kind):
                signal = signals[channel.index]
                wait = max(thresholds.SECOND_READING, thresholds.SILENT_PERIODS * signal.period)
                if stamp - signal.stamp <= wait:
                    return False
        return self.confirmations >= thresholds.CONFIRMATIONS

    def association_variances(self, stamp: int) -> tuple[float, float]:
        """Of position and of velocity, per axis: it may be on its way between two detections."""
        spread = self.association.spread_at(stamp) if self.association else 0.0
        seconds = min(max(stamp - self.started, SECOND), thresholds.ESTABLISHED) / SECOND
        return spread, spread / seconds**2

    @property
    def may_follow_a_false_detection(self) -> bool:
        """It is young, and it started from the only detection that there was."""
        is_young = self.confirmations < thresholds.CONFIRMATIONS and self.association is None
        return is_young and any(monitor.is_founder for monitor in self.monitors)

    def is_calm(self, limits: Limits) -> bool:
        return all(each.is_calm(limits) and not each.is_tainted for each in self.monitors)

    @property
    def has_lost_direction(self) -> bool:
        """Ranges alone seem to find a direction that is unsure, and find the wrong one."""
        return self.lone_ranges >= thresholds.PROVEN_READINGS

    def drifting_since(self, now: int) -> int:
        return min(now if each.onset is None else each.onset for each in self.monitors)

    @property
    def confirmations(self) -> int:
        return sum(self.agreed.values())

    def tainted(self) -> Track:
        return replace(self, monitors=[monitor.tainted() for monitor in self.monitors])

    def clearing(self, channels: Iterable[Channel]) -> Track:
        monitors = list(self.monitors)
        for channel in channels:
            monitors[channel.index] = monitors[channel.index].cleared()
        return replace(self, monitors=monitors)


def _is_rounded(signal: SignalMonitor, signals: Signals) -> bool:
    """Where no channel is noisy, it is a simulation, whose readings repeat without rounding."""
    return signal.usual_repeats > 0.0 or any(each.is_noisy for each in signals)
