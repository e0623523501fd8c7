"""An alert: the track is in doubt, and a candidate filter runs beside it.

The candidate starts from the measurements, and whichever of the two they bear out goes on. So a
gate cannot lock out good data, and a burst of bad data cannot destroy a good track.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic

from eqf_relnav.measurements.channel import Channel, Measurement
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.estimator import State
from eqf_relnav.navigation.integrity.innovation_monitor import Limits
from eqf_relnav.navigation.integrity.track import Track


@dataclass(frozen=True)
class Alert(Generic[State]):
    since: int
    onset: int  # of the drift that led to it
    candidate: Track[State] | None = None
    failed_candidates: int = 0
    clean_run: int = 0  # measurements in a row that the track has taken
    served: float = 0.0  # ns of a hold-off, in showing that a scatter is over

    def after(self, track: Track[State], seen: Measurement) -> Alert[State]:
        """The track has been tested on one more measurement."""
        tested = [track.monitors[each.channel.index] for each in seen.observations.values()]
        if any(monitor.rejections for monitor in tested):
            return replace(self, clean_run=0)
        return replace(self, clean_run=self.clean_run + track.has_agreed_with(seen))

    def was_false(self, track: Track[State], limits: Limits) -> bool:
        return self.clean_run >= thresholds.CLEAN_RUN and track.is_calm(limits)


def may_replace(candidate: Track[State], track: Track[State], stamp: int) -> bool:
    """It has lasted, and it explains each channel that the track rejects."""
    has_lasted = stamp - candidate.started >= thresholds.CANDIDATE_TIME
    if not has_lasted or candidate.confirmations < thresholds.CONFIRMATIONS:
        return False
    if any(monitor.is_scattered for monitor in track.monitors):
        return False
    pairs = zip(candidate.monitors, track.monitors, strict=True)
    return all(new.rejections == 0 and new.agreed >= 2 for new, old in pairs if old.rejections)


def no_longer_scattered(
    candidate: Track[State], track: Track[State], channels: Sequence[Channel]
) -> list[Channel]:
    """The channels that the track found scattered, if the candidate shows that none still is."""
    scattered = [channel for channel in channels if track.monitors[channel.index].is_scattered]
    is_over = all(candidate.monitors[each.index].is_clearly_unscattered for each in scattered)
    return scattered if is_over else []
