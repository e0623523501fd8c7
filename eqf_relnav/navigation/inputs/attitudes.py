"""The chaser's attitude as a function of time."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from typing import NamedTuple

from eqf_relnav.common.rotations import quaternion_matrix, slerp, turn_of
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Mat3, Quaternion, Vec3, transpose
from eqf_relnav.navigation.inputs.orbits import OrbitalFrame
from eqf_relnav.navigation.inputs.series import Series

RATE_BASELINE = 2 * SECOND  # long enough that the attitude's noise does not pass for a turn


class Orientation(NamedTuple):
    quaternion: Quaternion  # from the body
    is_inertial: bool  # to inertial axes; else to the orbital frame


class Attitudes(Series[Orientation]):
    def __init__(self, max_gap: int) -> None:
        super().__init__()
        self.max_gap = max_gap

    def as_given(self, stamp: int, hold: bool) -> tuple[Mat3, bool] | None:
        """Interpolated, or with `hold` a recent one failing that; and whether it is inertial."""
        stamps, index = self.stamps, bisect_right(self.stamps, stamp)
        if index == 0:
            return None
        before, (first, is_inertial) = stamps[index - 1], self.values[index - 1]
        if before < stamp and index < len(stamps) and stamps[index] - before <= self.max_gap:
            second = self.values[index]
            if second.is_inertial == is_inertial:
                fraction = (stamp - before) / (stamps[index] - before)
                return slerp(first, second.quaternion, fraction), is_inertial
        if stamp - before <= (self.max_gap if hold else 0):
            return quaternion_matrix(first), is_inertial
        return None

    def at(self, stamp: int, frame: OrbitalFrame, hold: bool = False) -> Mat3 | None:
        """From the body to the orbital frame."""
        attitude, is_inertial = self.as_given(stamp, hold) or (None, False)
        if attitude is None or not is_inertial:
            return attitude
        axes = frame.axes_at(stamp)
        return axes and axes @ attitude

    def is_inertial(self, stamp: int) -> bool:
        _, orientation = self.in_force(stamp) or (None, None)
        return bool(orientation and orientation.is_inertial)

    def rate_before(self, stamp: int, attitude: Mat3, frame: OrbitalFrame) -> Vec3 | None:
        """The body's rate in the orbital frame (rad/s, orbital axes), given its attitude then."""
        since = max(stamp - RATE_BASELINE, self.stamps[0])
        earlier = self.at(since, frame) if since < stamp else None
        if earlier is None:
            return None
        return turn_of(attitude @ transpose(earlier)) / ((stamp - since) / SECOND)

    def stamps_between(self, start: int, end: int) -> list[int]:
        return self.stamps[bisect_right(self.stamps, start) : bisect_left(self.stamps, end)]

    def reach_of(self, stamp: int) -> tuple[int, int]:
        """The stamps, both included, whose attitude depends on a sample at `stamp`."""
        stamps = self.stamps
        before, after = bisect_left(stamps, stamp) - 1, bisect_right(stamps, stamp)
        start = stamp
        if before >= 0 and stamp - stamps[before] <= self.max_gap:
            start = stamps[before] + 1
        return start, min([stamp + self.max_gap, *stamps[after : after + 1]])
