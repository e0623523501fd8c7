"""The frame_ids that the filter knows, and whose they are."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from eqf_relnav.camera.points import KEYPOINTS, TAG_NAMES
from eqf_relnav.common.errors import Refused, brief
from eqf_relnav.navigation.inputs.transform_tree import tf_name
from eqf_relnav.settings.checked import UNNAMED, Settings
from eqf_relnav.settings.table import NAMED_POSES, is_test_bed, sensor_type
from eqf_relnav.target_body.declarations import ESTIMATE

# What an unknown frame may be, and the setting that then names it.
ORBITAL = "the orbital frame", "frames.orbital"
BODY = "the body", "frames.body"
INERTIAL = "inertial", "frames.inertial"
EARTH_FIXED = "Earth-fixed", "frames.earth_fixed"
SENSOR = "a sensor's", "sensor.frame, range_sensor.frame or sensors.NAME.frame"


def with_sensor(sensor: str, frame: str) -> str:
    """The `frame` of a measurement whose frame_id alone does not tell its sensor."""
    return f"{sensor}@{frame}"


def with_feature(frame: str, name: str) -> str:
    """The `frame` of a measurement of one tag or keypoint, by its name or its id."""
    return f"{frame}#{name}"


def frame_of(settings: Settings, sensor: str) -> str:
    """The `frame` of a measurement that a sensor gives in its own."""
    frame = settings.of_sensor(sensor, "sensor.frame")
    return with_sensor(sensor, frame) if len(settings.sensors_in_frame_of(sensor)) > 1 else frame


class Frames:
    """Tables by frame_id, one for each kind of input."""

    def __init__(self, settings: Settings) -> None:
        self.orbital_name: str = settings["frames.orbital"]
        self.orbital: dict[str, None] = {"": None, self.orbital_name: None}
        self.is_body = {**dict.fromkeys(self.orbital, False), settings["frames.body"]: True}
        inertial, earth_fixed = settings["frames.inertial"], settings["frames.earth_fixed"]
        self.is_earth_fixed = {"": False, inertial: False, earth_fixed: True}
        self.of_attitude: str = settings["attitude.frame"]
        self.sensor_with_axes = dict.fromkeys(self.is_body, UNNAMED)
        self.sensor_with_axes |= {frame_of(settings, sensor): sensor for sensor in settings.sensors}
        self.shared: dict[str, list[str]] = {}  # the sensors of each frame that has several
        for sensor in settings["sensor_names"]:
            own = settings.of_sensor(sensor, "sensor.frame")
            for frame in (self.orbital_name, settings["frames.body"], own):
                self.sensor_with_axes[with_sensor(sensor, frame)] = sensor
            if len(sharing := settings.sensors_in_frame_of(sensor)) > 1:
                self.shared[own] = sharing
                self.sensor_with_axes.pop(own, None)
        names = [*map(str, range(len(settings[KEYPOINTS] or ()) // 3)), *settings[TAG_NAMES]]
        self.features = {
            with_feature(frame, name): (frame, feature)
            for frame, sensor in self.sensor_with_axes.items()
            if sensor and sensor_type(settings[f"sensors.{sensor}.type"]) == NAMED_POSES
            for feature, name in enumerate(names)
        }
        for named, (frame, _) in self.features.items():
            self.sensor_with_axes[named] = self.sensor_with_axes[frame]
        self.sensor_of = {**self.sensor_with_axes, settings["range_sensor.frame"]: UNNAMED}
        if is_test_bed(settings):  # not for measurements: a position in the room is not relative
            self.orbital[inertial], self.is_body[inertial] = None, False

    def frame_id(self, frame: str) -> str:
        """Of a measurement, without the sensor's name that `with_sensor` has put before it."""
        return frame.removeprefix(with_sensor(self.sensor_of[frame], ""))


def output_frame_settings(settings: Settings) -> list[str]:
    """Those that name the frames which the node hangs under the orbital frame on /tf."""
    return ["frames.chaser", *["frames.target", "frames.port"] * settings[ESTIMATE]]


def output_frames(settings: Settings) -> list[str]:
    return [settings[name] for name in output_frame_settings(settings)]


class OutputLink(NamedTuple):
    """A transform that the node sends. Its parent tells it from a user's with the same child."""

    child: str
    parent: str
    setting: str  # that names the child

    @property
    def clash(self) -> str:
        return (
            f"your frame {brief(self.child)} has the name of one that the filter sends on /tf, "
            f"where a frame can have only one parent; rename yours, or set {self.setting}"
        )


def output_links(settings: Settings) -> dict[str, OutputLink]:
    """By the child's name on TF."""
    parents = dict.fromkeys(output_frame_settings(settings), "frames.orbital")
    if settings["publish_tf_from_body"]:
        parents["frames.orbital"] = "frames.body"
    links = (OutputLink(tf_name(settings[c]), tf_name(settings[p]), c) for c, p in parents.items())
    return {link.child: link for link in links if settings["publish_tf"]}


def how_to_name(*meanings: tuple[str, str]) -> str:
    """'if it is inertial, set frames.inertial to it; if Earth-fixed, frames.earth_fixed'"""
    (first, setting), *others = meanings
    cases = [f"if it is {first}, set {setting} to it"]
    return "; ".join(cases + [f"if {meaning}, {name}" for meaning, name in others])


def unknown_frame(frame: str, known: Iterable[str], *meanings: tuple[str, str]) -> Refused:
    names = ", ".join(name for name in known if name and "@" not in name and "#" not in name)
    detail = f"frame {brief(frame)} is not one of {names}; {how_to_name(*meanings)}"
    return Refused("unknown_frame", detail)
