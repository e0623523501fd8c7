"""One running filter, with an innovation monitor for each channel."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple

from eqf_relnav.common.numerical import numerical
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.measurements.channel import CLOSED, OPEN, Channel, Innovation, Measurement
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.backup import Backup, Handover
from eqf_relnav.navigation.integrity.estimator import Estimator, State
from eqf_relnav.navigation.integrity.innovation_monitor import InnovationMonitor, Limits, gate_for
from eqf_relnav.navigation.integrity.signal_monitor import UNHEARD, Evidence, SignalMonitor
from eqf_relnav.navigation.results import Outcome

Results = dict[str, tuple[Outcome, Innovation | None]]  # of one measurement, by kind
Signals = Sequence[SignalMonitor]  # by the channels' index
# One step, that allows for an unreported acceleration up to some size. It gives the state, and the
# density of the noise that it has had beyond the settings'.
Predict = Callable[[State, float], tuple[State, float]]


@dataclass(slots=True)
class Evaluation(Generic[State]):
    """A measurement that tracks are to be tested on, and the equations to test them by."""

    seen: Measurement
    estimator: Estimator[State]
    has_unsure_mount: bool = False  # its sensor's is assumed, or moves on /tf


class Association(NamedTuple):
    """How a track has chosen among several detections."""

    stamp: int  # of the last choice
    choices: tuple[int, ...] = ()  # the last few, by their place among the detections
    spread: float = 0.0  # m² or rad²: the mean square by which those may have been wrong

    def spread_at(self, stamp: int) -> float:
        return self.spread * math.exp((self.stamp - stamp) / thresholds.ESTABLISHED)


@dataclass(slots=True)
class Track(Generic[State]):
    """It is never changed: each method gives a new one."""

    state: State
    started: int
    monitors: Sequence[InnovationMonitor]  # by the channels' index
    agreed: Mapping[str, int]  # confirmations from readings that have passed the gate, by kind
    association: Association | None = None  # None while it has met no choice
    backup: Backup[State] | None = None  # if a disturbance is stated. `monitors` then watch that

    @classmethod
    def of(
        cls, state: State, stamp: int, channels: Sequence[Channel], founders: Container[int] = ()
    ) -> Track[State]:
        """`founders` are the indices of the channels that it starts from."""
        return cls(state, stamp, [InnovationMonitor(c.index in founders) for c in channels], {})

    def with_state(self, state: State) -> Track[State]:
        return Track(state, self.started, self.monitors, self.agreed, self.association, self.backup)

    def _with_states(self, state: State, backup: Backup[State] | None) -> Track[State]:
        return Track(state, self.started, self.monitors, self.agreed, self.association, backup)

    def changed(self, change: Callable[[State], State]) -> Track[State]:
        """Its backup too."""
        backup = self.backup and self.backup.with_state(change(self.backup.state))
        return self._with_states(change(self.state), backup)

    @property
    def gated(self) -> Track[State]:
        """With the state that the readings are gated against."""
        return self._with_states(self.backup.state, None) if self.backup else self

    @property
    def precise_monitors(self) -> Sequence[InnovationMonitor]:
        """Those of the innovations of `state`."""
        return self.backup.monitors if self.backup else self.monitors

    @property
    def handover(self) -> Handover | None:
        return self.backup.handover if self.backup else None

    def allowance(self, stamp: int) -> float:
        """The unreported acceleration that a prediction of `state` is to allow for."""
        backup = self.backup
        return backup.handover.allowance_at(stamp) if backup and backup.handover else 0.0

    def predicted(self, predict: Predict[State], stamp: int, stated: float) -> Track[State]:
        """From that stamp on. `stated` is the largest disturbance."""
        state, _ = predict(self.state, self.allowance(stamp))
        return self.with_prediction(state, predict, stated)

    def with_prediction(self, state: State, predict: Predict[State], stated: float) -> Track[State]:
        """As `predicted`, where the precise filter has been predicted already."""
        if not stated:
            return Track(state, self.started, self.monitors, self.agreed, self.association)
        old = self.backup or Backup(
            self.state, 0.0, 0.0, [InnovationMonitor()] * len(self.monitors)
        )
        of_backup, density = predict(old.state, stated)
        return self._with_states(
            state, Backup(of_backup, stated, density, old.monitors, old.handover, old.drifted)
        )

    @numerical
    def compared(self, seen: Measurement, estimator: Estimator[State]) -> Mapping[str, Innovation]:
        gates = dict.fromkeys(seen.observations, CLOSED)
        return estimator.fuse(self.gated, seen, gates, {}).innovations

    @numerical
    def tested(
        self, evaluation: Evaluation[State], signals: Signals, barred: Container[int]
    ) -> tuple[Track[State], Results]:
        """Gate and fuse. A channel whose index is `barred` is only compared."""
        seen, estimator = evaluation.seen, evaluation.estimator
        if not seen.observations:
            return self, {}
        gates, factors = {}, {}
        for kind, observation in seen.observations.items():
            channel = observation.channel
            signal = signals[channel.index]
            gates[kind] = CLOSED if channel.index in barred else gate_for(channel.gate, signal)
            if signal.evidence is Evidence.BOUND and _is_rounded(signal, signals):
                factors[kind] = thresholds.ROUNDED_NOISE
        backup = self.backup
        updated = estimator.fuse(self.gated if backup else self, seen, gates, factors)

        monitors, agreed, results = list(self.monitors), dict(self.agreed), Results()
        for kind, observation in seen.observations.items():
            channel, innovation = observation.channel, updated.innovations[kind]
            index = channel.index
            is_barred = updated.is_unusable or index in barred or channel.gate == CLOSED
            before = monitors[index]
            monitors[index], outcome = before.after(
                innovation,
                observation,
                gates[kind],
                is_barred,
                signals[index],
                seen.stamp,
                estimator.limits,
                backup.lag(signals[index].period) if backup else 0.0,
            )
            has_agreed = monitors[index].agreed - before.agreed
            agreed[kind] = agreed.get(kind, 0) + has_agreed * updated.confirmations
            results[kind] = outcome, innovation
            is_unsure = monitors[index].unchecked_variance > observation.stddev * observation.stddev
            if is_unsure and outcome is Outcome.FUSED:
                for other in (each.index for each in estimator.channels if each.kind == kind):
                    monitors[other] = monitors[other].after_other(monitors[index])
        state = updated.state
        if backup:
            fused = [kind for kind, (outcome, _) in results.items() if outcome is Outcome.FUSED]
            state, backup = self._following(backup.with_state(state), evaluation, fused, factors)
        return Track(state, self.started, monitors, agreed, self.association, backup), results

    def _following(
        self,
        backup: Backup[State],
        evaluation: Evaluation[State],
        fused: Sequence[str],
        noise_factors: Mapping[str, float],
    ) -> tuple[State, Backup[State]]:
        """The precise filter fuses the kinds that this new backup has, and may take its state."""
        seen, estimator, stamp = evaluation.seen, evaluation.estimator, evaluation.seen.stamp
        gates = {kind: OPEN if kind in fused else CLOSED for kind in seen.observations}
        updated = estimator.fuse(self, seen, gates, noise_factors)
        state, backup.monitors = updated.state, (monitors := list(backup.monitors))
        for kind, observation in seen.observations.items():
            index, innovation = observation.channel.index, updated.innovations[kind]
            gate = CLOSED if updated.is_unusable else gates[kind]
            monitors[index], _ = monitors[index].after(
                innovation, observation, gate, False, UNHEARD, stamp, estimator.limits
            )
        if not fused or updated.is_unusable:
            return state, backup
        if backup.has_come_apart(state, estimator, stamp):
            state, backup = estimator.taken_over(state, backup.state), backup.after_handover(stamp)
        if (handover := backup.handover) and handover.is_recent(stamp):
            change = handover.change + estimator.rate(state) - estimator.rate(self.state)
            backup.handover = Handover(*handover[:-1], change)
        return state, backup

    def is_in_doubt(self, limits: Limits) -> bool:
        for monitor in self.monitors:  # noqa: SIM110 (a generator would cost more than the tests)
            if monitor.is_tainted or monitor.contradicts(limits):
                return True
        return False

    def is_confirmed(self, signals: Signals, stamp: int, channels: Sequence[Channel]) -> bool:
        """Enough readings agree, and none that it started from may yet turn out to be wild."""
        for channel in channels:
            if not self.agreed.get(channel.kind) and self.monitors[channel.index].is_founder:
                signal = signals[channel.index]
                wait = max(thresholds.SECOND_READING, thresholds.SILENT_PERIODS * signal.period)
                if stamp - signal.stamp <= wait:
                    return False
        return self.confirmations >= thresholds.CONFIRMATIONS

    def has_agreed_with(self, seen: Measurement) -> bool:
        tested = (self.monitors[each.channel.index] for each in seen.observations.values())
        return any(monitor.agreed and monitor.last_agreed == seen.stamp for monitor in tested)

    def association_variances(self, stamp: int) -> tuple[float, float]:
        """Of its value and of its rate, per axis: it may be on its way between two detections."""
        spread = self.association.spread_at(stamp) if self.association else 0.0
        seconds = min(max(stamp - self.started, SECOND), thresholds.ESTABLISHED) / SECOND
        return spread, spread / seconds**2

    @property
    def may_follow_a_false_detection(self) -> bool:
        """It is young, and it started from the only detection that there was."""
        is_young = self.confirmations < thresholds.CONFIRMATIONS and self.association is None
        return is_young and any(monitor.is_founder for monitor in self.monitors)

    @property
    def is_erratic(self) -> bool:
        """It has rejected so many readings that those may as well be the true ones."""
        rejected = sum(monitor.rejected for monitor in self.monitors)
        agreed = sum(monitor.agreed for monitor in self.monitors)
        return rejected > 2 and agreed - rejected < thresholds.MAJORITY * math.sqrt(
            agreed + rejected
        )

    def is_calm(self, limits: Limits) -> bool:
        return all(each.is_calm(limits) and not each.is_tainted for each in self.monitors)

    def drifting_since(self, now: int) -> int:
        return min(now if each.onset is None else each.onset for each in self.monitors)

    @property
    def confirmations(self) -> int:
        return sum(self.agreed.values())

    def tainted(self) -> Track[State]:
        return replace(self, monitors=[monitor.tainted() for monitor in self.monitors])

    def clearing(self, channels: Iterable[Channel]) -> Track[State]:
        """With no case against it from these channels."""
        monitors = list(self.monitors)
        for channel in channels:
            monitors[channel.index] = monitors[channel.index].cleared()
        return replace(self, monitors=monitors)


def _is_rounded(signal: SignalMonitor, signals: Signals) -> bool:
    """Where no channel is noisy, it is a simulation, whose readings repeat without rounding."""
    return signal.usual_repeats > 0.0 or any(each.is_noisy for each in signals)
