"""A pose with its covariance, as a position and an orientation."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from eqf_relnav.common.errors import InputError, Refused
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.vectors import Triple
from eqf_relnav.measurements.bearing import RangeBearing
from eqf_relnav.measurements.channel import NONE, Vector
from eqf_relnav.measurements.covariances import (
    PositionNoise,
    WholeStddev,
    orientation_noise,
    whole_noise,
)
from eqf_relnav.measurements.orientation import Orientation


def taken_as_given(what: str) -> str:
    return (
        f"its covariance says that {what} is not measured, so that is taken as the message gives "
        "it, which is right only for motion in a plane"
    )


class PoseWithCovariance:
    """Its methods raise Refused. `tell` is given a remark on each part that is not measured."""

    def __init__(
        self, position: Triple, covariance: Sequence[float], tell: Callable[[str], object]
    ) -> None:
        self._position, self._covariance, self._tell = position, covariance, tell
        self._whole = whole_noise(position, covariance)

    def position(self, stamp: int, frame: str) -> RangeBearing:
        noise, whole = PositionNoise.of(self._position, self._covariance), self._whole
        if noise.taken_as_given:
            self._tell(taken_as_given(f"the position's {noise.taken_as_given}"))
        if noise.bearing is None and noise.range is None:
            self._tell("its covariance says that the position is not measured")
        bearing = NONE if noise.bearing is None else self._position
        distance = 0.0 if noise.range is None else math.hypot(*self._position)
        angle = noise.bearing or 0.0
        if whole and whole.of_position is not None and noise.range and 0.0 < angle < math.pi:
            angle = WholeStddev.of(angle, whole)
        return RangeBearing(stamp, bearing, distance, angle, noise.range or 0.0, frame)

    def orientation(self, stamp: int, quaternion: Vector, frame: str) -> Orientation | None:
        stddev, _, unmeasured = orientation_noise(self._covariance)
        if len(unmeasured) > 1:
            self._tell(
                "its covariance says that the orientation is not measured, or only about one "
                "axis, so only its position is used"
            )
            return None
        if len(unmeasured) and not self._whole:  # as when the position is refused
            return None
        if self._whole:
            stddev = WholeStddev.of(stddev, self._whole)
        return Orientation(stamp, quaternion, stddev, frame)


def inputs_from_pose(
    stamp: int, position: Vector, quaternion: Vector, covariance: Array, frame: str = ""
) -> list[RangeBearing | Orientation]:
    """The inputs for a marker's pose in a sensor's frame, with its 6×6 covariance as in ROS."""
    try:
        x, y, z = map(float, position)
        numbers = np.array(covariance, dtype=float).reshape(36)
    except (TypeError, ValueError):
        raise InputError("position must be 3 numbers, and covariance 6×6") from None
    pose = PoseWithCovariance((x, y, z), numbers.tolist(), lambda _: None)
    try:
        both = pose.position(stamp, frame), pose.orientation(stamp, quaternion, frame)
    except Refused as refused:
        raise InputError(f"the pose is refused: {refused.args[1]}") from None
    return [item for item in both if item]
