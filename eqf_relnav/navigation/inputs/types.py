"""What goes into the Navigator. Stamps are integer nanoseconds; units are SI.

`frame` is a frame_id. Empty means the orbital frame, and for an orbit the inertial one.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.vectors import Vec3, cross, norm
from eqf_relnav.measurements import input_forms
from eqf_relnav.measurements.bearing import RangeBearing
from eqf_relnav.measurements.channel import NONE, Vector
from eqf_relnav.measurements.orientation import Orientation
from eqf_relnav.measurements.pixel import Keypoints
from eqf_relnav.measurements.range import Range
from eqf_relnav.orbit.ephemeris import lvlh_ephemeris
from eqf_relnav.orbit.gravity import EARTH_J2, EARTH_MU, EARTH_RADIUS, Gravity

FORMS = {form.type: form for form in input_forms()}  # of the inputs that are measurements
MEASUREMENTS = tuple(FORMS)


class Thrust(NamedTuple):
    """The chaser's acceleration, held from its stamp to the next."""

    stamp: int
    acceleration: Vector
    frame: str = ""


class Force(NamedTuple):
    """In newtons, held from its stamp to the next. One in the body frame turns with the body."""

    stamp: int
    force: Vector
    frame: str = ""


class Attitude(NamedTuple):
    stamp: int
    quaternion: Vector  # x, y, z, w; body to `frame`, which is orbital, inertial or Earth-fixed
    frame: str = ""


class SensorAttitude(NamedTuple):
    """An attitude that states its noise, or whose it is, as an Imu or an Odometry does."""

    stamp: int
    quaternion: Vector  # x, y, z, w; `child_frame` to `frame`
    stddev: float = 0.0  # rad per axis; it adds to the noise of bearings
    child_frame: str = ""  # attitude.frame wins over it. With neither, it is the body
    frame: str = ""


class TargetEphemeris(NamedTuple):
    """The orbital frame's rate ω and acceleration α, and the target's position r_t, in its axes."""

    stamp: int
    omega: Vector
    alpha: Vector
    position: Vector
    pole: Vector = NONE  # the central body's spin axis; zero for no J2
    frame: str = ""


class TargetOrbit(NamedTuple):
    """In the inertial or the Earth-fixed frame. The velocity is the position's rate in it."""

    stamp: int
    position: Vector
    velocity: Vector
    frame: str = ""


class ChaserOrbit(NamedTuple):
    """As for a TargetOrbit, of the chaser's centre of mass."""

    stamp: int
    position: Vector
    velocity: Vector
    frame: str = ""


class StaticTransform(NamedTuple):
    """Where `child_frame` sits in `frame`: at all times, or if it is a change, from its stamp."""

    stamp: int
    translation: Vector
    rotation: Vector  # x, y, z, w; child to parent
    child_frame: str
    frame: str


class Transform(NamedTuple):
    """Where `child_frame` is in `frame` at one time. It is interpolated to the next."""

    stamp: int
    translation: Vector
    rotation: Vector  # x, y, z, w; child to parent
    child_frame: str
    frame: str


class CameraInfo(NamedTuple):
    """The lens of the sensor that has this frame. The settings `camera.*` win over it.

    It holds from its stamp on, and the first one at all earlier times too.
    """

    stamp: int
    intrinsics: Sequence[float]  # fx, fy, cx, cy
    distortion: Sequence[float] = ()
    distortion_model: str = "plumb_bob"
    frame: str = ""


class SettingsChange(NamedTuple):
    """What `Navigator.configure` was given in a recorded flight. It holds after its stamp."""

    stamp: int
    changes: Mapping[str, Any]


Input: TypeAlias = (
    RangeBearing
    | Range
    | Orientation
    | Keypoints
    | CameraInfo
    | Thrust
    | Force
    | Attitude
    | SensorAttitude
    | TargetEphemeris
    | TargetOrbit
    | ChaserOrbit
    | StaticTransform
    | Transform
    | SettingsChange
)

# The usual topic of each. It names the input in refusals and findings, whatever topic it came on.
TOPICS: dict[type, str] = {
    **{form.type: form.topic for form in input_forms()},
    Thrust: "chaser/thrust",
    Attitude: "chaser/attitude",
    TargetEphemeris: "target/ephemeris",
    Force: "chaser/force",
    TargetOrbit: "target/orbit",
    ChaserOrbit: "chaser/orbit",
    SensorAttitude: "chaser/attitude",
    StaticTransform: "/tf_static",
    Transform: "/tf",
    SettingsChange: "relnav/settings",
    CameraInfo: "camera_info",
}


def ephemeris_from_inertial(
    stamp: int,
    position: Vector,
    velocity: Vector,
    pole: Vector = (0.0, 0.0, 1.0),
    *,
    mu: float = EARTH_MU,
    j2: float = EARTH_J2,
    radius: float = EARTH_RADIUS,
) -> TargetEphemeris:
    """The ephemeris in `target_lvlh` for a target's inertial position (m) and velocity (m/s).

    `pole` is the body's spin axis in the same inertial axes. Give zeros for an orbit without J2.
    """
    r, v, axis = (Vec3(*map(float, vector)) for vector in (position, velocity, pole))
    if not 0.0 < norm(cross(r, v)) < math.inf:
        raise InputError("the target's position and velocity must be finite and not parallel")
    axis = axis / (norm(axis) or 1.0)
    omega, alpha, r_t, axis = lvlh_ephemeris(r, v, axis, Gravity(mu, j2 * radius**2))
    return TargetEphemeris(stamp, omega[:], alpha[:], r_t[:], axis[:])
