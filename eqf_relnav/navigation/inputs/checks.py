"""Refuse inputs that cannot be true, and copy the rest into plain floats.

Every comparison is written so that NaN fails it. The usual case is tested first, in one go.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import hypot
from typing import Any

from eqf_relnav.common.errors import InputError, Refused, brief, out_of_bounds
from eqf_relnav.common.matrices import as_array
from eqf_relnav.common.rotations import quaternion_matrix, unit_quaternion
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Mat3, Quaternion, Vec3
from eqf_relnav.eqf.equations import PackedEphemeris
from eqf_relnav.measurements import KINDS
from eqf_relnav.measurements.bearing import direction
from eqf_relnav.measurements.channel import NONE, InputForm, Reading, Vector
from eqf_relnav.measurements.pixel import PIXEL, as_reading, rows_in
from eqf_relnav.navigation.inputs.attitude_monitor import AttitudeSample
from eqf_relnav.navigation.inputs.frames import (
    BODY,
    EARTH_FIXED,
    INERTIAL,
    ORBITAL,
    SENSOR,
    Frames,
    unknown_frame,
    with_sensor,
)
from eqf_relnav.navigation.inputs.series import duplicate
from eqf_relnav.navigation.inputs.transform_tree import Link, tf_name
from eqf_relnav.navigation.inputs.types import (
    Attitude,
    ChaserOrbit,
    Force,
    SensorAttitude,
    StaticTransform,
    TargetEphemeris,
    TargetOrbit,
    Thrust,
    Transform,
)
from eqf_relnav.orbit_files.earth_frames import earth_fixed_axes, earth_fixed_to_inertial

MAX_DETECTIONS = 32  # of one sensor at one stamp
MAX_THRUST = 1e3  # m/s²
MAX_OMEGA = 0.1  # rad/s
MAX_ALPHA = 1e-2  # rad/s²
MAX_RADIUS = 1e14  # m
MAX_ORBITAL_SPEED = 1e6  # m/s
_DIRECTIONAL = {kind.kind for kind in KINDS if kind.is_directional}
_EARLIEST_UTC = 2 * 365 * 86400 * SECOND  # 1972: before it, a stamp counts from a start-up


@dataclass(slots=True)
class Report:
    """A measurement as its sensor gave it."""

    form: InputForm
    readings: dict[str, Reading]  # by kind
    is_directional: bool  # any of them is
    sensor: str
    frame: str
    others: tuple[dict[str, Reading], ...] = ()  # further detections, with the same kinds
    feature: int | None = None  # the tag or keypoint that it is of, in the place of the marker

    def with_detection(self, readings: dict[str, Reading]) -> Report:
        """They are kept sorted, so that their order of arrival has no effect. Raises Refused."""
        if PIXEL in readings:  # more points of the same image
            if (whole := as_reading(rows_in(self.readings) + rows_in(readings))) == self.readings:
                raise duplicate()
            return replace(self, readings=whole)
        known = [self.readings, *self.others]
        if readings in known:
            raise duplicate()
        if len(known) >= MAX_DETECTIONS:
            raise Refused("overflow", f"there are over {MAX_DETECTIONS} detections with this stamp")
        first, *others = sorted([*known, readings], key=lambda each: list(each.values()))
        return replace(self, readings=first, others=tuple(others))


def check_measurement(item: Any, form: InputForm, frames: Frames) -> Report:
    readings, frame = form.check(item), item.frame
    is_directional = not _DIRECTIONAL.isdisjoint(readings)
    sensors = frames.sensor_with_axes if is_directional else frames.sensor_of
    if frame not in sensors:
        if frame in frames.shared:
            forms = " or ".join(with_sensor(sensor, frame) for sensor in frames.shared[frame])
            detail = f"several sensors have the frame {brief(frame)}; give each its own topic"
            raise Refused("unknown_frame", f"{detail}, or write the frame as {forms}")
        raise unknown_frame(frame, sensors, BODY, SENSOR, ORBITAL)
    if frame in frames.features:
        frame, feature = frames.features[frame]
        return Report(
            form, readings, is_directional, sensors[frame], frames.frame_id(frame), (), feature
        )
    return Report(form, readings, is_directional, sensors[frame], frames.frame_id(frame))


def check_thrust(item: Thrust | Force, frames: Frames, mass: float = 1.0) -> tuple[Vec3, str]:
    """The vector, and its frame: empty for the orbital one. A force's limit needs a mass, in kg."""
    _, (x, y, z), frame = item
    if not hypot(x, y, z) <= MAX_THRUST * mass:
        raise out_of_bounds(("the size of the thrust", hypot(x, y, z), MAX_THRUST * mass))
    return Vec3(float(x), float(y), float(z)), "" if frame in frames.orbital else _text(frame)


def _bounded(name: str, values: Vector, limit: float) -> Vec3:
    x, y, z = map(float, values)
    if not hypot(x, y, z) <= limit:
        raise out_of_bounds((f"the size of {name}", hypot(x, y, z), limit))
    return Vec3(x, y, z)


def check_attitude(item: Attitude | SensorAttitude, frames: Frames) -> AttitudeSample:
    is_inertial = item.frame not in frames.is_body
    if is_inertial and item.frame not in frames.is_earth_fixed:
        known = [*frames.is_body, *frames.is_earth_fixed]
        raise unknown_frame(item.frame, known, INERTIAL, EARTH_FIXED, ORBITAL)
    quaternion, stddev, whose = unit_quaternion(item.quaternion), 0.0, frames.of_attitude
    if isinstance(item, SensorAttitude):
        stddev, whose = float(item.stddev), whose or _text(item.child_frame)
        if not 0.0 <= stddev <= math.pi:
            raise out_of_bounds(("stddev", stddev, math.pi))
    if is_inertial and frames.is_earth_fixed[item.frame]:
        with _from_earth_fixed(item.stamp):
            quaternion = quaternion_of(earth_fixed_axes(item.stamp) @ quaternion_matrix(quaternion))
    return AttitudeSample(
        quaternion, is_inertial, "" if frames.is_body.get(whose) else whose, stddev
    )


def quaternion_of(rotation: Mat3) -> Quaternion:
    from scipy.spatial.transform import Rotation  # it is slow to load

    return unit_quaternion(Rotation.from_matrix(as_array(rotation)).as_quat())


def _text(frame: object) -> str:
    if not isinstance(frame, str):
        raise TypeError("frames must be text")
    return frame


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
        raise unknown_frame(item.frame, frames.is_earth_fixed, INERTIAL, EARTH_FIXED)
    if not frames.is_earth_fixed[item.frame]:
        return position, velocity
    with _from_earth_fixed(item.stamp):
        return earth_fixed_to_inertial(item.stamp, position, velocity)


def check_transform(item: StaticTransform | Transform) -> tuple[str, Link]:
    """The child, and where it is."""
    child, parent = (tf_name(_text(frame)) for frame in (item.child_frame, item.frame))
    origin = _bounded("translation", item.translation, MAX_RADIUS)
    return child, Link(parent, unit_quaternion(item.rotation), origin)


def check_ephemeris(item: TargetEphemeris, frames: Frames) -> PackedEphemeris:
    _, (a, b, c), (d, e, f), (x, y, z), (p, q, r), frame = item
    omega, alpha, radius = hypot(a, b, c), hypot(d, e, f), hypot(x, y, z)
    if not (omega <= MAX_OMEGA and alpha <= MAX_ALPHA and radius <= MAX_RADIUS):
        raise out_of_bounds(
            ("the size of omega", omega, MAX_OMEGA),
            ("the size of alpha", alpha, MAX_ALPHA),
            ("the size of position", radius, MAX_RADIUS),
        )
    if frame not in frames.orbital:
        raise unknown_frame(frame, frames.orbital, ORBITAL)
    pole = direction("pole", p, q, r) if p or q or r else NONE
    return (
        (float(a), float(b), float(c)),
        (float(d), float(e), float(f)),
        (float(x), float(y), float(z)),
        pole,
    )
