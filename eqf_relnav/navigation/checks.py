"""Refuse inputs that cannot be true, and copy the rest into plain floats.

Every comparison is written so that NaN fails it.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from eqf_relnav.common.errors import brief
from eqf_relnav.common.vectors import Quaternion, Triple
from eqf_relnav.navigation.frames import Frames, Mount
from eqf_relnav.navigation.inputs import (
    NONE,
    Attitude,
    Range,
    RangeBearing,
    TargetEphemeris,
    Thrust,
)
from eqf_relnav.orbit.ephemeris import PackedEphemeris

MAX_RANGE = 1e9  # m
MAX_THRUST = 1e3  # m/s²
MAX_OMEGA = 0.1  # rad/s
MAX_ALPHA = 1e-2  # rad/s²
MAX_RADIUS = 1e14  # m
MAX_ORBIT_RATE = 1e-2  # rad/s: faster than an orbit at the surface of any planet


class Refused(Exception):
    """Arguments: the cause, and the detail."""


class Measurement(NamedTuple):
    """A checked bearing or range or both, still in its sensor's frame."""

    bearing: Triple  # unit or zero
    range: float
    bearing_stddev: float
    range_stddev: float
    mount: Mount | None  # None: the orbital frame


def _sized(name: str, vector: Any, limit: float) -> tuple[Triple, float]:
    x, y, z = vector
    size = math.hypot(x, y, z)
    if not size <= limit:
        raise Refused("invalid", f"{name} ({x:g}, {y:g}, {z:g}) is not finite or exceeds {limit:g}")
    return (float(x), float(y), float(z)), size


def _direction(name: str, vector: Any) -> Triple:
    (x, y, z), size = _sized(name, vector, MAX_RANGE)
    if size == 0.0:
        return NONE
    if size < 1e-6:
        raise Refused("invalid", f"{name} of length {size:g} is neither zero nor a direction")
    return x / size, y / size, z / size


def _bounded(name: str, value: float, limit: float) -> float:
    if not 0.0 <= value <= limit:
        raise Refused("invalid", f"{name} {value:g} is not between 0 and {limit:g}")
    return float(value)


def _known(frame: str, known: Any) -> Any:
    try:
        return known[frame]
    except KeyError:
        names = ", ".join(filter(None, known))
        raise Refused("unknown_frame", f"frame {brief(frame)} is not one of {names}") from None


def check_range_bearing(item: RangeBearing, frames: Frames) -> Measurement:
    bearing = _direction("bearing", item.bearing)
    return Measurement(
        bearing,
        _bounded("range", item.range, MAX_RANGE),
        _bounded("bearing_stddev", item.bearing_stddev, math.pi),
        _bounded("range_stddev", item.range_stddev, MAX_RANGE),
        _known(item.frame, frames.of_ranges if bearing is NONE else frames.of_bearings),
    )


def check_range(item: Range, frames: Frames) -> Measurement:
    mount = _known(item.frame, frames.of_ranges)
    highest = item.max_range or math.inf  # a driver that states no limits leaves both at zero
    if math.isinf(item.range) or 0.0 <= item.range < item.min_range or item.range > highest:
        detail = f"range {item.range:g} is outside the sensor's {item.min_range:g} to {highest:g}"
        raise Refused("out_of_limits", detail)
    distance = _bounded("range", item.range, MAX_RANGE)
    return Measurement(NONE, distance, 0.0, _bounded("stddev", item.stddev, MAX_RANGE), mount)


def check_thrust(item: Thrust, frames: Frames) -> tuple[Triple, bool]:
    """The acceleration, and whether it is in the body frame."""
    return _sized("thrust", item.acceleration, MAX_THRUST)[0], _known(item.frame, frames.is_body)


def check_attitude(item: Attitude, frames: Frames) -> Quaternion:
    _known(item.frame, frames.is_body)
    x, y, z, w = map(float, item.quaternion)
    size = math.hypot(x, y, z, w)
    if not 0.9 <= size <= 1.1:
        raise Refused("invalid", f"quaternion has length {size:g}, not 1")
    return x / size, y / size, z / size, w / size


def check_ephemeris(item: TargetEphemeris, frames: Frames, mu: float) -> PackedEphemeris:
    _known(item.frame, frames.orbital)
    r_t, radius = _sized("position", item.position, MAX_RADIUS)
    if radius**3 * MAX_ORBIT_RATE**2 < mu:
        detail = f"position is {radius:g} m from the centre, inside the central body; use metres"
        raise Refused("invalid", detail)
    omega = _sized("omega", item.omega, MAX_OMEGA)[0]
    return omega, _sized("alpha", item.alpha, MAX_ALPHA)[0], r_t, _direction("pole", item.pole)
