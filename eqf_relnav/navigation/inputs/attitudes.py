"""The chaser's attitude as a function of time."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from typing import NamedTuple

from eqf_relnav.common.rotations import quaternion_matrix, slerp, turn_of
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Mat3, Quaternion, Vec3, transpose
from eqf_relnav.navigation.inputs.mounts import Mounts
from eqf_relnav.navigation.inputs.orbits import OrbitalFrame
from eqf_relnav.navigation.inputs.series import Samples
from eqf_relnav.navigation.inputs.transform_tree import NoTransform

RATE_BASELINE = 2 * SECOND  # long enough that the attitude's noise does not pass for a turn


class Orientation(NamedTuple):
    quaternion: Quaternion  # from `frame`
    is_inertial: bool  # to inertial axes; else to the orbital frame
    frame: str  # a sensor's, or empty for the body
    stddev: float  # rad per axis


NO_ORIENTATION = Orientation((0.0, 0.0, 0.0, 1.0), False, "", 0.0)


class Attitudes(Samples[Orientation]):
    def __init__(self, max_gap: int, mounts: Mounts) -> None:
        super().__init__(max_gap)
        self._mounts = mounts
        self.has_inertial = False  # whether any has been

    def as_given(self, stamp: int, hold: bool) -> tuple[Mat3, bool] | None:
        """Interpolated, or with `hold` a recent one failing that; and whether it is inertial."""
        match self.around(stamp):
            case a, b, fraction if (a.is_inertial, a.frame) == (b.is_inertial, b.frame):
                return self._of_body(slerp(a.quaternion, b.quaternion, fraction), a, stamp)
        since, latest = (hold and self.in_force(stamp)) or (stamp, None)
        if latest is None or stamp - since > self.max_gap:
            return None
        return self._of_body(quaternion_matrix(latest.quaternion), latest, since)

    def _of_body(self, given: Mat3, sample: Orientation, stamp: int) -> tuple[Mat3, bool] | None:
        if not sample.frame:
            return given, sample.is_inertial
        try:
            mount = self._mounts.at(sample.frame, stamp)
        except NoTransform:
            return None
        return given @ transpose(mount.rotation), sample.is_inertial

    def at(self, stamp: int, frame: OrbitalFrame, hold: bool = False) -> Mat3 | None:
        """From the body to the orbital frame."""
        attitude, is_inertial = self.as_given(stamp, hold) or (None, False)
        if attitude is None or not is_inertial:
            return attitude
        axes = frame.axes_at(stamp)
        return axes and axes @ attitude

    def latest(self, stamp: int) -> Orientation:
        """The last sample up to a stamp, if there is one."""
        _, sample = self.in_force(stamp) or (stamp, NO_ORIENTATION)
        return sample

    def rate_before(self, stamp: int, attitude: Mat3, frame: OrbitalFrame) -> Vec3 | None:
        """The body's rate in the orbital frame (rad/s, orbital axes), given its attitude then."""
        since = max(stamp - RATE_BASELINE, self.stamps[0])
        earlier = self.at(since, frame) if since < stamp else None
        if earlier is None:
            return None
        return turn_of(attitude @ transpose(earlier)) / ((stamp - since) / SECOND)

    def stamps_between(self, start: int, end: int) -> list[int]:
        return self.stamps[bisect_right(self.stamps, start) : bisect_left(self.stamps, end)]
