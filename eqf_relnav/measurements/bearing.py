"""The direction from the sensor to the target."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from eqf_relnav.common.declarations import Declaration
from eqf_relnav.common.errors import Refused, out_of_bounds
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.vectors import IDENTITY, Mat3, Triple, Vec3
from eqf_relnav.measurements.channel import (
    NONE,
    Channel,
    Columns,
    InputForm,
    Observation,
    Reading,
    Values,
    Vector,
)
from eqf_relnav.measurements.covariances import as_stated, whole_of
from eqf_relnav.measurements.position import BEARING, MAX_RANGE, RANGE, output_update
from eqf_relnav.measurements.range import range_reading

_ALONG_TRACK, _CROSS_TRACK, _ = np.eye(3)


class RangeBearing(NamedTuple):
    """A zero bearing or range is not measured. A zero stddev means the setting."""

    stamp: int
    bearing: Vector = NONE  # from chaser to target
    range: float = 0.0
    bearing_stddev: float = 0.0  # rad per axis
    range_stddev: float = 0.0
    frame: str = ""


def direction(name: str, x: float, y: float, z: float) -> Triple:
    """A unit vector, or for a zero one NONE itself. Raises Refused."""
    size = math.hypot(x, y, z)
    if 1e-6 <= size <= MAX_RANGE:
        return float(x) / size, float(y) / size, float(z) / size
    if size == 0.0:
        return NONE
    raise Refused("invalid", f"{name} has length {size:g}, neither zero nor that of a direction")


def _check(item: RangeBearing) -> dict[str, Reading]:
    _, (x, y, z), distance, angle, stddev, _ = item
    bearing = direction("bearing", x, y, z)
    of_range = range_reading(distance, stddev, "range_stddev")
    if not 0.0 <= angle <= math.pi:
        raise out_of_bounds(("bearing_stddev", angle, math.pi))
    return of_range if bearing is NONE else {BEARING: (bearing, as_stated(angle)), **of_range}


def _from_message(message: Any, stamp: int, frame: str) -> RangeBearing:
    bearing = message.bearing.x, message.bearing.y, message.bearing.z
    noise = message.bearing_stddev, message.range_stddev
    return RangeBearing(stamp, bearing, message.range, *noise, frame)


def _from_row(row: Mapping[str, Values], stamp: int, frame: str) -> RangeBearing | None:
    if "bearing" not in row:
        return None
    distance, angle, stddev = (
        row.get(n, NONE)[0] for n in ("range", "bearing_stddev", "range_stddev")
    )
    return RangeBearing(stamp, row["bearing"], distance, angle, stddev, frame)


def _to_message(message: Any, item: RangeBearing) -> None:
    message.bearing.x, message.bearing.y, message.bearing.z = item.bearing
    message.range, message.bearing_stddev, message.range_stddev = map(float, item[2:5])


def _to_row(item: RangeBearing) -> dict[str, Vector]:
    groups: dict[str, Vector] = {}
    if item.range:
        groups = {"range": [item.range], "range_stddev": [item.range_stddev]}
    if any(item.bearing) or not item.range:  # zeros mark a time with no detection
        groups |= {"bearing": item.bearing, "bearing_stddev": [item.bearing_stddev]}
    return groups


class BearingChannel(Channel):
    kind, degrees, unit = BEARING, 2, "rad"
    is_directional = True
    NOISE = (
        Declaration(
            "bearing.stddev",
            0.01 / math.sqrt(3),
            "rad",
            "Noise per axis, where a message gives none",
            1e-9,
            1,
            live=True,
        ),
    )
    COLUMNS: ClassVar[Columns] = {
        "bearing": (("bearing_x", "bearing_y", "bearing_z"), ""),
        "bearing_stddev": (("bearing_stddev",), "rad"),
    }
    INPUT = InputForm(
        RangeBearing,
        "range_bearing",
        "eqf_relnav/msg/RangeBearing",
        _check,
        output_update,
        _from_message,
        _from_row,
        _to_message,
        _to_row,
        {BEARING: ("bearing", "bearing_stddev"), RANGE: ("range", "range_stddev")},
    )

    def read_settings(self, own: Callable[[str], Any]) -> None:
        self._wander: float = own("bearing.wander_stddev")

    def observe(self, reading: Reading, axes: Mat3, attitude_stddev: float) -> Observation:
        given, stated = reading
        value = given if axes is IDENTITY else axes @ Vec3(*given)
        stddev = math.hypot(stated or self.noise[0], attitude_stddev)
        return Observation(
            self,
            given,
            value,
            (stddev,),
            stddev,
            self._wander,
            bool(stated),
            whole_of(stated, axes),
        )

    @classmethod
    def plotted_axes(cls, covariances: Array, positions: Array) -> dict[str, Array]:
        """Across each predicted line of sight: in the orbital plane, and out of it."""
        sight = np.linalg.eigh(covariances)[1][:, :, 0]  # the one direction that has no variance
        sight[np.einsum("ni,ni->n", sight, positions) > 0.0] *= -1.0  # towards the target
        in_plane = np.cross(_CROSS_TRACK, sight)
        in_plane[np.linalg.norm(in_plane, axis=1) < 1e-9] = _ALONG_TRACK
        in_plane /= np.linalg.norm(in_plane, axis=1, keepdims=True)
        return {"bearing, in plane": in_plane, "bearing, out of plane": np.cross(sight, in_plane)}
