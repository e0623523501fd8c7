"""How the marker on the target is turned, as a sensor sees it.

    orientation = R_sensorᵀ · Exp(turn) · R · marker.rotation · Exp(bias + wander + noise)

The turn is that of the sensor's bearings too, by its misalignment and the attitude's errors.
It measures the target's rotation, so navigation/target/ tests and fuses it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

from eqf_relnav.common.declarations import Declaration as D
from eqf_relnav.common.errors import out_of_bounds
from eqf_relnav.common.rotations import quaternion_matrix, unit_quaternion
from eqf_relnav.common.vectors import Mat3, transpose
from eqf_relnav.measurements.channel import (
    Channel,
    Columns,
    InputForm,
    Observation,
    Reading,
    Values,
    Vector,
)
from eqf_relnav.measurements.covariances import as_stated, whole_of
from eqf_relnav.target_body.declarations import ESTIMATE

ORIENTATION = "orientation"


class Orientation(NamedTuple):
    """A zero stddev means the setting."""

    stamp: int
    quaternion: Vector  # x, y, z, w; from the marker to `frame`
    stddev: float = 0.0  # rad per axis
    frame: str = ""


def _check(item: Orientation) -> dict[str, Reading]:
    x, y, z, w = unit_quaternion(item.quaternion, "the orientation's quaternion")
    if not 0.0 <= item.stddev <= math.pi:
        raise out_of_bounds(("the orientation's stddev", item.stddev, math.pi))
    # Of the two that are one rotation, so that a repeat is known as one.
    quaternion = max((w, x, y, z), (-w, -x, -y, -z))
    return {ORIENTATION: ((*quaternion[1:], quaternion[0]), as_stated(item.stddev))}


def _from_message(message: Any, stamp: int, frame: str) -> Orientation:
    q = message.quaternion
    return Orientation(stamp, (q.x, q.y, q.z, q.w), 0.0, frame)


def _from_row(row: Mapping[str, Values], stamp: int, frame: str) -> Orientation | None:
    if ORIENTATION not in row:
        return None
    return Orientation(stamp, row[ORIENTATION], row.get("orientation_stddev", (0.0,))[0], frame)


def _to_message(message: Any, item: Orientation) -> None:
    q = message.quaternion
    q.x, q.y, q.z, q.w = item.quaternion


def _to_row(item: Orientation) -> dict[str, Vector]:
    stated: dict[str, Vector] = {"orientation_stddev": [item.stddev]} if item.stddev else {}
    return {ORIENTATION: item.quaternion, **stated}


class OrientationChannel(Channel):
    kind, degrees, unit = ORIENTATION, 3, "rad"
    is_directional = True
    # fmt: off
    NOISE = (
        D("orientation.stddev", 0.035, "rad", "Noise per axis, where a message gives none", 1e-6, 0.5, live=True),
    )
    OTHER_SETTINGS = (
        D("orientation.bias_stddev", 0.0, "rad", "Constant error in the marker's axes, per axis", 0, 0.3),
        D("orientation.wander_stddev", 0.0, "rad", "Slow error in those axes", 0, 0.3),
        D("orientation.wander_time", 0.0, "s", "Its correlation time", 0, 1e12),
    )
    # fmt: on
    COLUMNS: ClassVar[Columns] = {
        ORIENTATION: (tuple(f"orientation_{axis}" for axis in "xyzw"), ""),
        "orientation_stddev": (("orientation_stddev",), "rad"),
    }
    INPUT = InputForm(
        Orientation,
        ORIENTATION,
        "geometry_msgs/msg/QuaternionStamped",
        _check,
        None,
        _from_message,
        _from_row,
        _to_message,
        _to_row,
        {ORIENTATION: ("quaternion", "stddev")},
        ESTIMATE,
    )

    def read_settings(self, own: Callable[[str], Any]) -> None:
        self._to_marker = transpose(quaternion_matrix(own("marker.rotation")))
        self._wander: float = math.hypot(
            own("orientation.wander_stddev"), own("bearing.wander_stddev")
        )

    def observe(self, reading: Reading, axes: Mat3, attitude_stddev: float) -> Observation:
        """Its value is R, row by row."""
        (x, y, z, w), stated = reading
        R = axes @ quaternion_matrix((x, y, z, w)) @ self._to_marker
        own = stated or self.noise[0]
        return Observation(
            self,
            reading[0],
            R,
            (own,),
            math.hypot(own, attitude_stddev),
            self._wander,
            bool(stated),
            whole_of(stated, axes),
        )
