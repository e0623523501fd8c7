"""Fault isolation: tell a faulty channel from a wrong track.

A *suspect* is a channel that contradicts the track. A *redundant* channel is another of its kind.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from eqf_relnav.measurements.channel import Channel
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.exclusion import Exclusion, Fault, disagreement_with
from eqf_relnav.navigation.integrity.innovation_monitor import InnovationMonitor, Limits
from eqf_relnav.navigation.integrity.signal_monitor import how_to_raise_noise
from eqf_relnav.navigation.integrity.track import Signals, Track


@dataclass(frozen=True)
class Isolation:
    track: Track[Any]
    signals: Signals
    stamp: int
    alert: int  # the stamp since which the track has been in doubt
    has_held: bool  # no track has had to be replaced of late
    channels: Sequence[Channel]
    limits: Limits

    @property
    def age(self) -> int:
        """The track's, at the alert: outlasting a sensor that it rejects proves nothing."""
        return self.alert - self.track.started

    @property
    def is_established(self) -> bool:
        return self.has_held and self.age >= thresholds.ESTABLISHED

    def monitor(self, channel: Channel) -> InnovationMonitor:
        return self.track.monitors[channel.index]

    def was_proven(self, channel: Channel) -> bool:
        """Whether it has agreed for so long that it is the channel that has changed."""
        agreed, period = self.monitor(channel).agreed, self.signals[channel.index].period
        is_long = agreed >= thresholds.PROVEN_READINGS and agreed * period >= thresholds.PROVEN_TIME
        return self.has_held and is_long and not self.monitor(channel).may_be_right

    def redundant(self, suspect: Channel) -> list[Channel]:
        """Those of its kind that go on agreeing."""
        return [channel for channel in self._agreeing(suspect) if channel.kind == suspect.kind]

    def readings_since(self, stamp: int, channel: Channel) -> float:
        """About how many readings the channel has had since that stamp."""
        return (self.stamp - stamp) / max(self.signals[channel.index].period, 1.0)

    def would_show(self, redundant: Channel, suspect: Channel, count: float) -> bool:
        """Whether so many of its readings are fine enough to show what the suspect reads."""
        evidence = self.monitor(suspect).miss ** 2 * count
        return evidence > thresholds.DECISIVE**2 * self.monitor(redundant).variance

    def is_stuck(self, suspect: Channel) -> bool:
        """Whether its repeats, which have passed for rounding so far, are the likely fault."""
        signal = self.signals[suspect.index]
        if signal.changes:
            return signal.repeats >= self.monitor(suspect).rejections > 0
        is_long = signal.repeats >= thresholds.PROVEN_READINGS
        return is_long and any(each.is_noisy for each in self.signals)

    def fault_of(self, suspect: Channel) -> Exclusion | None:
        """Why a suspect is itself at fault, if that can be told."""
        if self.monitor(suspect).is_scattered:
            return self._scatters_alone(suspect)
        return self._is_outvoted(suspect) or self._fits_no_motion(suspect)

    def _scatters_alone(self, suspect: Channel) -> Exclusion | None:
        """Going on without it takes a redundant channel whose noise is as stated."""
        if not any(self.monitor(each).is_clearly_unscattered for each in self.redundant(suspect)):
            return None
        fix = how_to_raise_noise(suspect, self.signals[suspect.index])
        why = f"it scatters more than stated; {fix}"
        return Exclusion(self.stamp, why, Fault.SCATTER, self.monitor(suspect).noise_share)

    def _is_outvoted(self, suspect: Channel) -> Exclusion | None:
        monitor = self.monitor(suspect)
        others = [each for each in self.redundant(suspect) if self._would_have_seen(each, suspect)]
        # What builds up slowly may as well be a lone other's fault, which the track has followed.
        is_sudden = not monitor.is_drifting(self.limits)
        is_established = self.is_established and not monitor.may_be_right
        is_plain = is_sudden and (self.was_proven(suspect) or is_established)
        if len(others) >= 2 or (others and is_plain):
            return Exclusion(self.stamp, disagreement_with(others), Fault.GROSS, monitor.miss)
        return None

    def _fits_no_motion(self, suspect: Channel) -> Exclusion | None:
        """With no redundant channel, only the other kinds can bear the track out."""
        monitor = self.monitor(suspect)
        if not (self.was_proven(suspect) and any(self._agreeing(suspect))):
            return None
        if monitor.jump:
            why = "it jumped as no motion can, and the rest did not"
            return Exclusion(self.stamp, why, Fault.GROSS, monitor.jump)
        has_lasted = self.stamp - monitor.last_agreed >= thresholds.UNEXPLAINED_TIME
        if has_lasted and monitor.rejections >= thresholds.UNEXPLAINED_READINGS:
            # Such a fault has no steady offset, so any readings that are steady end it.
            why = "its readings fit no motion, and the rest agree"
            return Exclusion(self.stamp, why, Fault.GROSS, monitor.miss, offset=0.0)
        return None

    def _agreeing(self, suspect: Channel) -> Iterator[Channel]:
        """The other channels that have gone on agreeing since the suspect stopped."""
        trouble = self.monitor(suspect)
        stopped = trouble.last_agreed if trouble.agreed and trouble.rejections else -math.inf
        for channel in self.channels:
            monitor, period = self.monitor(channel), self.signals[channel.index].period
            if channel.index != suspect.index and monitor.agreed and monitor.is_calm(self.limits):
                is_current = self.stamp - monitor.last_agreed <= thresholds.SILENT_PERIODS * period
                if is_current and monitor.last_agreed > stopped:
                    yield channel

    def _would_have_seen(self, redundant: Channel, suspect: Channel) -> bool:
        trouble = self.monitor(suspect)
        count: float = min(self.monitor(redundant).agreed, thresholds.CONFIRMATIONS)
        if trouble.agreed and trouble.rejections:
            count = min(count, self.readings_since(trouble.last_agreed, redundant))
        return self.would_show(redundant, suspect, count)
