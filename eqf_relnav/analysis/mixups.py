"""The usual mix-ups, each with what undoes it; and the errors that may just be unstated."""

from __future__ import annotations

import enum
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from eqf_relnav.analysis.streams import Quantity, field_of, stddev_of, with_stddev
from eqf_relnav.common.rotations import quaternion_matrix
from eqf_relnav.common.stamps import nanoseconds
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.navigation.inputs import Range, Vector
from eqf_relnav.settings.checked import Settings

BEARING, RANGE, ATTITUDE, THRUST, EPHEMERIS, ORBIT, MOUNT, ORIENTATION, _ = Quantity


@dataclass(frozen=True)
class Context:
    """What undoing a mix-up may depend on."""

    settings: Settings
    sensor: str
    noise: float  # typical of the stream: rad, or a fraction of range
    period: float  # typical of the stream, s; 0 if it has one message or none
    size: float  # of a mix-up that has one


class Fitted(enum.Enum):
    """A size that is found from the log."""

    THRUST_SCALE = enum.auto()
    TIME_OFFSET = enum.auto()


Undo = Callable[[Any, Context], Any]
Restate = Callable[[Context], Mapping[str, Any]]


@dataclass(frozen=True)
class MixUp:
    """`undo` gives an input as it should have been; `restate` the settings, by top-level name.

    The texts may name `{size}` and `{frame}`, and begin a setting with `{sensor}` (for sensor.*) or `{prefix}`.
    """

    name: str
    quantity: Quantity
    finding: str
    fix: str
    undo: Undo | None = None
    restate: Restate | None = None
    rarity: float = 0.0  # log of the odds against it, beside the commonest; it settles ties
    sizes: tuple[float, ...] | Fitted = (1.0,)  # to try
    is_wiring: bool = True
    needs_attitude: bool = False
    needs_orbit: bool = False  # an inertial one


def _axes(order: str) -> Callable[[Vector], Any]:
    """For the order `y -z -x`, the function from (x, y, z) to (y, −z, −x)."""
    picks = [("xyzw".index(axis[-1]), -1.0 if "-" in axis else 1.0) for axis in order.split()]
    return lambda vector: tuple([sign * vector[index] for index, sign in picks])


def _changed(item: Any, quantity: Quantity, change: Callable[[Vector], Vector]) -> Any:
    field = field_of(item, quantity)
    return item._replace(**{field: change(getattr(item, field))})


def _reordered(quantity: Quantity, order: str) -> Undo:
    reorder = _axes(order)
    return lambda item, _: _changed(item, quantity, reorder)


def _restamped(item: Any, at: Context) -> Any:
    return item._replace(stamp=item.stamp - nanoseconds(at.size))


def _thrust_divided(item: Any, at: Context) -> Any:
    return _changed(item, THRUST, lambda vector: tuple([part / at.size for part in vector]))


def _noisier(quantity: Quantity, most: float) -> Undo:
    return lambda item, at: with_stddev(
        item, quantity, min(at.size * stddev_of(item, quantity), most)
    )


def _inverse_mount(at: Context) -> Mapping[str, Any]:
    return {"sensor.rotation": _INVERSE(at.settings.of_sensor(at.sensor, "sensor.rotation"))}


def _inverse_transform(item: Any, _: Context) -> Any:
    rotation = _INVERSE(item.rotation)
    origin = -(quaternion_matrix(rotation) @ Vec3(*item.translation))
    return item._replace(rotation=rotation, translation=origin[:])


def attitude_of(frame: str) -> MixUp:
    """For a frame on TF."""
    name = repr(frame).replace("{", "{{").replace("}", "}}")
    finding = f"The attitude is that of {name}, not the body's."
    fix = f"Set attitude.frame to {name}."
    return MixUp(
        "attitude_frame",
        ATTITUDE,
        finding,
        fix,
        restate=lambda _: {"attitude.frame": frame},
        rarity=1,
    )


def _thrust_expiring(at: Context) -> Mapping[str, Any]:
    timeout = max(at.period or at.settings["thrust.timeout"], 1e-3)
    return {"thrust.stale_policy": "zero", "thrust.timeout": timeout}


def _other_axes(name: str, quantity: Quantity, finding: str, order: str, rarity: float) -> MixUp:
    fix = f"Publish ({order.replace(' ', ', ')}) of what is sent now."
    return MixUp(name, quantity, finding, fix, _reordered(quantity, order), rarity=rarity)


def _other_frame(name: str, quantity: Quantity, frame: str, rarity: float) -> MixUp:
    def undo(item: Any, at: Context) -> Any:
        return item._replace(frame=at.settings[f"frames.{frame}"])

    words = frame.replace("_", "-")
    finding = f"The {quantity.name.lower()} is in the {words} frame, but is not labelled so."
    fix = f"Give it the frame_id of frames.{frame}."
    return MixUp(
        name,
        quantity,
        finding,
        fix,
        undo,
        rarity=rarity,
        needs_attitude=quantity is not ORBIT,
        needs_orbit=quantity is ATTITUDE,
    )


def _range_unit(unit: str, metres: float, rarity: float) -> MixUp:
    def undo(item: Any, _: Context) -> Any:
        item = with_stddev(item, RANGE, metres * stddev_of(item, RANGE))
        if type(item) is Range:
            item = item._replace(min_range=0.0, max_range=math.inf)
        return item._replace(range=metres * item.range)

    def restate(at: Context) -> Mapping[str, Any]:
        # Or a shrunken flight would fit better for the freedom alone that the noise then gives.
        return {"process_noise_density": min(metres, 1.0) * at.settings["process_noise_density"]}

    fix = f"Publish metres: multiply the range by {metres:g}."
    name = f"range_in_{unit.replace(' ', '_')}"
    return MixUp(name, RANGE, f"The range is in {unit}.", fix, undo, restate, rarity)


def _time_offset(quantity: Quantity, fix: str, rarity: float) -> MixUp:
    finding = "The stamps are {size:+.3g} s off those of the other topics."
    fix = f"Stamp each message with the time at which it was true{fix}."
    return MixUp(
        "time_offset", quantity, finding, fix, _restamped, None, rarity, Fitted.TIME_OFFSET
    )


def _unstated(
    name: str, quantity: Quantity, finding: str, fix: str, restate: Restate, *sizes: float
) -> MixUp:
    return MixUp(name, quantity, finding, fix, None, restate, 2.0, sizes, is_wiring=False)


def _orientation_turned(name: str, finding: str, turn: tuple[float, ...], rarity: float) -> MixUp:
    def undo(item: Any, _: Context) -> Any:
        turned = Rotation.from_quat(turn) * Rotation.from_quat(item.quaternion)
        return item._replace(quaternion=tuple(turned.as_quat().tolist()))

    fix = f"Multiply it on the left by the quaternion {turn}, and check the position's axes too."
    return MixUp(name, ORIENTATION, finding, fix, undo, rarity=rarity)


def _marker_restated(name: str, order: str) -> Restate:
    return lambda at: {name: _axes(order)(at.settings.of_sensor(at.sensor, name))}


def _marker_turned(axis: str, degrees: int, hint: str, rarity: float) -> MixUp:
    turn = Rotation.from_euler(axis, degrees, degrees=True)

    def restate(at: Context) -> Mapping[str, Any]:
        stated = Rotation.from_quat(at.settings.of_sensor(at.sensor, "marker.rotation"))
        return {"marker.rotation": (stated * turn).as_quat().tolist()}

    how_far = "a half turn" if degrees == 180 else f"{degrees}°"
    finding = f"The marker's axes are {how_far} about their {axis} from those stated: {hint}."
    quaternion = ", ".join(f"{part:.4g}" for part in turn.as_quat().round(4) + 0.0)
    fix = f"Multiply {{prefix}}marker.rotation on the right by the quaternion ({quaternion})."
    name = "marker_half_turn" if degrees == 180 else "marker_quarter_turn"
    return MixUp(name, ORIENTATION, finding, fix, restate=restate, rarity=rarity)


def range_scaled(scale: float, stddev: float) -> MixUp:
    """For a sensor of poses, with the `range.scale` that fits."""
    finding = (
        f"The ranges have the wrong scale: they are {1.0 + scale:.2f} times the true ones, as when "
        "a tag's size is given as that of another of its squares."
    )
    fix = (
        f"Divide the size that the detector is given by {1.0 + scale:.2f}: it is the edge between "
        f"the corners that it finds. Or set {{prefix}}range.scale to {scale:.2g}."
    )
    restated = {"range.scale": scale, "range.scale_stddev": stddev}
    return MixUp("range_scale", RANGE, finding, fix, None, lambda _: restated, 3)


_INVERSE = _axes("-x -y -z w")
_DELAY = ", or add {size:.3g} to {sensor}delay"
_TUNE = "`eqf-relnav tune` fits it."

# fmt: off
USUAL = (
    _other_axes("bearing_reversed", BEARING, "The bearing points from the target to the chaser.", "-x -y -z", 0),
    _other_axes("bearing_optical", BEARING, "The bearing is in optical axes (x right, y down, z forward).", "z -x -y", 1),
    _other_axes("bearing_not_optical", BEARING, "The bearing has x forward, but its frame is an optical one.", "-y -z x", 3),
    _other_axes("bearing_rtn", BEARING, "The bearing is in RTN axes (x radial, y along-track, z normal).", "y -z -x", 1),
    _other_axes("bearing_lvlh", BEARING, "The bearing is in LVLH axes (z down), but the orbital frame is RTN.", "-z x -y", 2),
    _other_axes("bearing_half_turn", BEARING, "The bearing has y and z reversed: VNB for LVLH, or FRD for FLU.", "x -y -z", 2),
    _other_frame("bearing_in_body", BEARING, "body", 2),
    _other_frame("bearing_in_orbital", BEARING, "orbital", 2),
    MixUp("mount_inverted", BEARING, "{sensor}rotation is body to sensor.", "Give sensor to body: negate its x, y and z.", restate=_inverse_mount, rarity=2),
    MixUp("transform_inverted", MOUNT, "The transform to {frame} is the wrong way round.", "Give the pose of child_frame_id in frame_id, and not the reverse.", _inverse_transform, rarity=1),
    MixUp("transform_rotation_inverted", MOUNT, "The rotation in the transform to {frame} is inverted.", "Give child to parent: negate its x, y and z.", _reordered(MOUNT, "-x -y -z w"), rarity=2),
    MixUp("transform_wxyz", MOUNT, "The rotation in the transform to {frame} is in w, x, y, z order.", "Publish (y, z, w, x) of what is sent now.", _reordered(MOUNT, "y z w x"), rarity=2),
    _other_axes("quaternion_inverted", ATTITUDE, "The quaternion is inverted: it turns the reference frame to the body.", "-x -y -z w", 0),
    _other_axes("quaternion_wxyz", ATTITUDE, "The quaternion is in w, x, y, z order.", "y z w x", 0),
    _other_axes("quaternion_xyzw_twice", ATTITUDE, "The quaternion was x, y, z, w, and was read as w, x, y, z.", "w x y z", 1),
    _other_axes("quaternion_wxyz_inverted", ATTITUDE, "The quaternion is in w, x, y, z order, and inverted.", "-y -z -w x", 2),
    _other_frame("attitude_inertial", ATTITUDE, "inertial", 0),
    _other_frame("attitude_orbital", ATTITUDE, "orbital", 2),
    _other_frame("attitude_earth_fixed", ATTITUDE, "earth_fixed", 2),
    _other_frame("orbit_earth_fixed", ORBIT, "earth_fixed", 1),
    _other_frame("orbit_inertial", ORBIT, "inertial", 2),
    _other_axes("thrust_reversed", THRUST, "Thrust has the wrong sign: it points along the exhaust.", "-x -y -z", 1),
    _other_axes("thrust_rtn", THRUST, "Thrust is in RTN axes (x radial, y along-track, z normal).", "y -z -x", 1),
    _other_frame("thrust_in_body", THRUST, "body", 1),
    _other_frame("thrust_in_orbital", THRUST, "orbital", 1),
    MixUp("thrust_stale", THRUST, "Stale thrust is held: no zero follows the burn.", "Publish zero when a burn ends, or set thrust.stale_policy to zero and thrust.timeout to the period of its messages.", restate=_thrust_expiring),
    MixUp("thrust_sparse", THRUST, "Thrust goes on between its messages, but is taken as zero.", "Raise thrust.timeout, or set thrust.stale_policy to hold.", restate=lambda _: {"thrust.stale_policy": "hold"}),
    MixUp("thrust_scale", THRUST, "Thrust is about {size:.3g} times too large, as newtons would be for that many kg.", "On chaser/thrust publish m/s². On chaser/force publish newtons, and check chaser.mass.", _thrust_divided, rarity=4, sizes=Fitted.THRUST_SCALE),
    _range_unit("kilometres", 1000.0, 0),
    _range_unit("millimetres", 0.001, 0),
    _range_unit("centimetres", 0.01, 0),
    _range_unit("feet", 0.3048, 0),
    _range_unit("inches", 0.0254, 1),
    _range_unit("metres there and back", 0.5, 1),
    _other_axes("omega_reversed", EPHEMERIS, "ω has the wrong sign: in target_lvlh it is (0, −n, 0).", "-x -y -z", 1.5),
)

OF_ORIENTATIONS = (
    _other_axes("orientation_inverted", ORIENTATION, "The orientation is inverted: it turns the sensor's frame to the marker.", "-x -y -z w", 0),
    _other_axes("orientation_wxyz", ORIENTATION, "The orientation is in w, x, y, z order.", "y z w x", 0),
    _other_axes("orientation_xyzw_twice", ORIENTATION, "The orientation was x, y, z, w, and was read as w, x, y, z.", "w x y z", 1),
    _other_axes("orientation_wxyz_inverted", ORIENTATION, "The orientation is in w, x, y, z order, and inverted.", "-y -z -w x", 2),
    _orientation_turned("orientation_optical", "The orientation is in optical axes (x right, y down, z forward).", (-0.5, 0.5, -0.5, 0.5), 1),
    _orientation_turned("orientation_not_optical", "The orientation has x forward, but its frame is an optical one.", (0.5, -0.5, 0.5, 0.5), 2),
    MixUp("marker_reversed", ORIENTATION, "{prefix}marker.position points from the marker to the origin of T.", "Negate it.", restate=_marker_restated("marker.position", "-x -y -z"), rarity=2),
    MixUp("marker_inverted", ORIENTATION, "{prefix}marker.rotation is T to marker.", "Give marker to T: negate its x, y and z.", restate=_marker_restated("marker.rotation", "-x -y -z w"), rarity=2),
    _marker_turned("x", 180, "its z may point into the tag, and not out of it", 1),
    _marker_turned("y", 180, "its z may point into the tag, and not out of it", 1.5),
    _marker_turned("z", 180, "the tag may be upside down", 2),
    *(_marker_turned("z", degrees, "the tag may be on its side", 2) for degrees in (90, -90)),
)

OFFSETS = (
    _time_offset(BEARING, _DELAY, 4),
    _time_offset(RANGE, _DELAY, 4),
    _time_offset(ATTITUDE, "", 5),
    _time_offset(THRUST, "", 5),
)

UNREPORTED_BURN = _unstated("unreported_burn", THRUST, "The motion has accelerations that thrust does not report, such as a burn.", "Publish every burn, or raise process_noise_density.", lambda at: {"process_noise_density": at.size}, 1e-3, 6e-3, 4e-2)

# The wiring may be right, and the settings too hopeful.
UNSTATED = (
    _unstated("acceleration", THRUST, "A steady acceleration is not reported: drag, a leak, or an error of thrust.", f"State acceleration.stddev. {_TUNE}", lambda at: {"acceleration.stddev": at.size}, 1e-5, 1e-3),
    UNREPORTED_BURN,
    _unstated("bearing_wander", BEARING, "The bearing's error wanders: it is not white.", "State {prefix}bearing.wander_stddev and its time. " + _TUNE, lambda at: {"bearing.wander_stddev": min(at.size * at.noise, 0.3), "bearing.wander_time": 60.0}, 1.0, 5.0),
    _unstated("range_wander", RANGE, "The range's error wanders: it is not white.", "State {prefix}range.wander_fraction and its time. " + _TUNE, lambda at: {"range.wander_fraction": min(at.size * at.noise, 0.3), "range.wander_time": 60.0}, 1.0, 5.0),
    _unstated("bearing_bias", BEARING, "The bearing is misaligned.", "Check {sensor}rotation, and state {prefix}bearing.bias_stddev.", lambda at: {"bearing.bias_stddev": at.size}, 0.05),
    _unstated("range_bias", RANGE, "The range has a bias or an error of scale.", "Calibrate it, and state {prefix}range.bias_stddev and {prefix}range.scale_stddev.", lambda at: {"range.bias_stddev": at.size, "range.scale_stddev": 0.05}, 10.0),
    _unstated("prior", BEARING, "The measurements contradict initial.position.", "Correct it, widen initial.position_stddev, or leave it unset.", lambda _: {"initial.position": None}, 1.0),
    _unstated("prior_from_orbits", BEARING, "The measurements contradict the difference of the two orbits.", "Widen initial.position_stddev and initial.velocity_stddev, or unset initial.from_orbits.", lambda _: {"initial.from_orbits": False}, 1.0),
    MixUp("bearing_unexplained", BEARING, "The bearings disagree with the rest, in no way that was tried.", "Check the sensor, its mount and its frame.", _noisier(BEARING, 1.0), None, 2, (5.0, 200.0), is_wiring=False),
    MixUp("range_unexplained", RANGE, "The ranges disagree with the rest, in no way that was tried.", "Check the sensor, its unit and its bias.", _noisier(RANGE, 1e8), None, 2, (5.0, 200.0), is_wiring=False),
)
# fmt: on


def _all_other_axes(quantity: Quantity) -> Iterator[MixUp]:
    """The 23 other right-handed frames on the same axes."""
    for names in itertools.permutations("xyz"):
        for signs in itertools.product(("", "-"), repeat=3):
            order = " ".join(sign + name for sign, name in zip(signs, names, strict=True))
            if order != "x y z" and np.linalg.det([_axes(order)(e) for e in np.eye(3)]) > 0.0:
                what = quantity.name.lower()
                finding = f"The {what} is in a frame with other axes."
                yield _other_axes(f"{what}_axes", quantity, finding, order, 6)


# Tried only when none of the usual ones makes the log fit.
RARE = (*OFFSETS, *_all_other_axes(BEARING), *_all_other_axes(THRUST))
