"""Refuse inputs that cannot be true, and copy the rest into plain floats.

Every comparison is written so that NaN fails it. The usual case is tested first, in one go.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import hypot

from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.common.matrices import as_array
from eqf_relnav.common.rotations import quaternion_matrix
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Quaternion, Triple, Vec3
from eqf_relnav.navigation.inputs.attitudes import Orientation
from eqf_relnav.navigation.inputs.frames import Frames, Mount
from eqf_relnav.navigation.inputs.types import (
    NONE,
    Attitude,
    ChaserOrbit,
    Force,
    Range,
    RangeBearing,
    StaticTransform,
    TargetEphemeris,
    TargetOrbit,
    Thrust,
    Vector,
)
from eqf_relnav.navigation.results import Refused
from eqf_relnav.navigation.stored import StoredEphemeris
from eqf_relnav.orbit_files.earth_frames import earth_fixed_axes, earth_fixed_to_inertial

MAX_RANGE = 1e9  # m
MAX_THRUST = 1e3  # m/s²
MAX_OMEGA = 0.1  # rad/s
MAX_ALPHA = 1e-2  # rad/s²
MAX_RADIUS = 1e14  # m
MAX_ORBITAL_SPEED = 1e6  # m/s
_EARLIEST_UTC = 2 * 365 * 86400 * SECOND  # 1972: before it, a stamp counts from a start-up


@dataclass(slots=True)
class Reading:
    """A measurement as its sensor gave it."""

    on_range_topic: bool
    bearing: Triple  # unit, or NONE itself
    range: float  # m, or 0
    bearing_stddev: float  # 0: the setting
    range_stddev: float
    sensor: str
    frame: str


def _out_of_bounds(*checks: tuple[str, float, float]) -> Refused:
    """For the first (name, value, limit) that is."""
    name, value, limit = next(check for check in checks if not 0.0 <= check[1] <= check[2])
    return Refused("invalid", f"{name} is {value:g}, not between 0 and {limit:g}")


def _unknown_frame(frame: str, known: Iterable[str]) -> Refused:
    names = ", ".join(filter(None, known))
    return Refused("unknown_frame", f"frame {brief(frame)} is not one of {names}")


def _direction(name: str, x: float, y: float, z: float) -> Triple:
    size = hypot(x, y, z)
    if 1e-6 <= size <= MAX_RANGE:
        return float(x) / size, float(y) / size, float(z) / size
    if size == 0.0:
        return NONE
    raise Refused("invalid", f"{name} has length {size:g}, neither zero nor that of a direction")


def check_range_bearing(item: RangeBearing, frames: Frames) -> Reading:
    _, (x, y, z), distance, angle, stddev, frame = item
    bearing = _direction("bearing", x, y, z)
    if not (
        0.0 <= distance <= MAX_RANGE and 0.0 <= angle <= math.pi and 0.0 <= stddev <= MAX_RANGE
    ):
        raise _out_of_bounds(
            ("range", distance, MAX_RANGE),
            ("bearing_stddev", angle, math.pi),
            ("range_stddev", stddev, MAX_RANGE),
        )
    sensors = frames.sensor_of_ranges if bearing is NONE else frames.sensor_of_bearings
    if frame not in sensors:
        raise _unknown_frame(frame, sensors)
    return Reading(
        False, bearing, float(distance), float(angle), float(stddev), sensors[frame], frame
    )


def check_range(item: Range, frames: Frames) -> Reading:
    _, distance, stddev, lowest, highest, frame = item
    if frame not in frames.sensor_of_ranges:
        raise _unknown_frame(frame, frames.sensor_of_ranges)
    highest = highest or math.inf  # a driver that states no limits leaves both at zero
    # Simulators and drivers report "nothing there" as a reading at a limit.
    if math.isinf(distance) or (lowest > 0.0 and 0.0 <= distance <= lowest) or distance >= highest:
        detail = f"range {distance:g} is not inside the sensor's {lowest:g} to {highest:g}"
        raise Refused("out_of_limits", detail + " (too close)" * (distance == -math.inf))
    if not (0.0 <= distance <= MAX_RANGE and 0.0 <= stddev <= MAX_RANGE):
        raise _out_of_bounds(("range", distance, MAX_RANGE), ("stddev", stddev, MAX_RANGE))
    return Reading(
        True, NONE, float(distance), 0.0, float(stddev), frames.sensor_of_ranges[frame], frame
    )


def check_thrust(item: Thrust | Force, frames: Frames, mass: float = 1.0) -> tuple[Vec3, bool]:
    """The vector, and whether it is in the body frame. A force needs the mass, in kg."""
    _, (x, y, z), frame = item
    if not mass:
        raise Refused("no_mass", "a force needs the setting chaser.mass")
    if not hypot(x, y, z) <= MAX_THRUST * mass:
        raise _out_of_bounds(("the size of the thrust", hypot(x, y, z), MAX_THRUST * mass))
    if frame not in frames.is_body:
        raise _unknown_frame(frame, frames.is_body)
    return Vec3(float(x), float(y), float(z)), frames.is_body[frame]


def _unit_quaternion(values: Vector) -> Quaternion:
    x, y, z, w = map(float, values)
    size = hypot(x, y, z, w)
    if not 0.9 <= size <= 1.1:
        raise Refused("invalid", f"quaternion has length {size:g}, not 1")
    return x / size, y / size, z / size, w / size


def _bounded(name: str, values: Vector, limit: float) -> Vec3:
    x, y, z = map(float, values)
    if not hypot(x, y, z) <= limit:
        raise _out_of_bounds((f"the size of {name}", hypot(x, y, z), limit))
    return Vec3(x, y, z)


def check_attitude(item: Attitude, frames: Frames) -> Orientation:
    if item.frame in frames.is_body:
        return Orientation(_unit_quaternion(item.quaternion), is_inertial=False)
    if item.frame not in frames.is_earth_fixed:
        raise _unknown_frame(item.frame, [*frames.is_body, *frames.is_earth_fixed])
    quaternion = _unit_quaternion(item.quaternion)
    if frames.is_earth_fixed[item.frame]:
        from scipy.spatial.transform import Rotation  # it is slow to load

        with _from_earth_fixed(item.stamp):
            attitude = earth_fixed_axes(item.stamp) @ quaternion_matrix(quaternion)
        quaternion = _unit_quaternion(Rotation.from_matrix(as_array(attitude)).as_quat())
    return Orientation(quaternion, is_inertial=True)


@contextlib.contextmanager
def _from_earth_fixed(stamp: int) -> Iterator[None]:
    if stamp < _EARLIEST_UTC:
        raise Refused("invalid", "an Earth-fixed frame needs stamps in Unix UTC")
    try:
        yield
    except InputError as error:
        raise Refused("invalid", str(error)) from None


def check_orbit(item: TargetOrbit | ChaserOrbit, frames: Frames) -> tuple[Vec3, Vec3]:
    """The position and velocity in inertial axes."""
    position = _bounded("position", item.position, MAX_RADIUS)
    velocity = _bounded("velocity", item.velocity, MAX_ORBITAL_SPEED)
    if item.frame not in frames.is_earth_fixed:
        raise _unknown_frame(item.frame, frames.is_earth_fixed)
    if not frames.is_earth_fixed[item.frame]:
        return position, velocity
    with _from_earth_fixed(item.stamp):
        return earth_fixed_to_inertial(item.stamp, position, velocity)


def check_transform(item: StaticTransform) -> Mount:
    if not (isinstance(item.frame, str) and isinstance(item.child_frame, str)):
        raise TypeError("frames must be text")
    origin = _bounded("translation", item.translation, MAX_RADIUS)
    return Mount(quaternion_matrix(_unit_quaternion(item.rotation)), origin)


def check_ephemeris(item: TargetEphemeris, frames: Frames) -> StoredEphemeris:
    _, (a, b, c), (d, e, f), (x, y, z), (p, q, r), frame = item
    omega, alpha, radius = hypot(a, b, c), hypot(d, e, f), hypot(x, y, z)
    if not (omega <= MAX_OMEGA and alpha <= MAX_ALPHA and radius <= MAX_RADIUS):
        raise _out_of_bounds(
            ("the size of omega", omega, MAX_OMEGA),
            ("the size of alpha", alpha, MAX_ALPHA),
            ("the size of position", radius, MAX_RADIUS),
        )
    if frame not in frames.orbital:
        raise _unknown_frame(frame, frames.orbital)
    pole = _direction("pole", p, q, r) if p or q or r else NONE
    return (
        (float(a), float(b), float(c)),
        (float(d), float(e), float(f)),
        (float(x), float(y), float(z)),
        pole,
    )
