"""Whether the marker moves as the orientations say that it must.

Orientations in the wrong axes can describe a plausible tumble. Only the positions show that it is
not the target's. So when those fail, they go on without the rotation, and try it again later. If
they fit without it and fail with it once more, the rotation is at fault.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from eqf_relnav.navigation.integrity import thresholds


class MarkerCheck(NamedTuple):
    failures: int = 0  # of the position, each soon after it took up the rotation
    suspended_until: float = -math.inf  # the stamp at which it does so again

    def is_on_trial(self, stamp: int) -> bool:
        return self.failures > 0 and stamp < self.suspended_until + thresholds.MARKER_TRIAL

    def blames_rotation(self, stamp: int) -> bool:
        return self.failures > 1 and self.is_on_trial(stamp)

    def after_failure(self, stamp: int, max_hold_off: int) -> MarkerCheck:
        """Of the position, while it was using the rotation."""
        is_again = stamp < self.suspended_until + thresholds.ESTABLISHED
        pause = max(max_hold_off * is_again, thresholds.MARKER_PAUSE)
        return MarkerCheck(self.failures * is_again + 1, stamp + pause)

    def prolonged(self, stamp: int, has_failed: bool) -> MarkerCheck:
        """The position is in doubt without the rotation. If it fails so too, that clears it."""
        if has_failed:
            return MarkerCheck(0, stamp + thresholds.MARKER_PAUSE)
        until = max(self.suspended_until, stamp + thresholds.MARKER_PAUSE)
        return self._replace(suspended_until=until)
