"""Which topics the filter reads under some settings, and with which types."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from eqf_relnav.camera.points import KEYPOINTS, TAG_NAMES, has_points
from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.measurements import input_forms
from eqf_relnav.settings.table import (
    ATTITUDE_TYPES,
    CAMERA_INFO_TYPE,
    IMAGE_TYPES,
    INPUT_TOPICS,
    NAMED_POSES,
    SENSOR_TYPES,
    TAG_CORNERS,
    TF_TYPE,
    full_type,
    is_test_bed,
    sensor_type,
)

TF, TF_STATIC = "/tf", "/tf_static"
ATTITUDE = "chaser/attitude"
ORBITS = ("target/ephemeris", "target/orbit", "chaser/orbit")
USUAL_MEASUREMENTS = tuple(form.topic for form in input_forms())
_TOPIC = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_MAY_SHARE = {ATTITUDE, "chaser/orbit"}  # one Odometry holds both


class Connection(NamedTuple):
    name: str  # in refusals, findings and diagnostics: the usual topic, or a sensor's own
    topic: str
    type: str  # in full, as in geometry_msgs/msg/PointStamped
    setting: str  # that gives the topic; none for /tf and /tf_static

    @property
    def is_of_a_sensor(self) -> bool:
        return self.setting.startswith("sensors.") and not self.is_of_a_lens

    @property
    def is_of_a_lens(self) -> bool:
        return self.type == CAMERA_INFO_TYPE

    @property
    def has_measurements(self) -> bool:
        return self.is_of_a_sensor or self.name in USUAL_MEASUREMENTS


_TRANSFORMS = [Connection(topic, topic, TF_TYPE, "") for topic in (TF_STATIC, TF)]


def attitude_type(settings: Mapping[str, Any]) -> str:
    return full_type(settings["attitude.type"], ATTITUDE_TYPES)


def stated_connections(settings: Mapping[str, Any]) -> list[Connection]:
    """One for each setting that names a topic. What has the type TF has none of its own."""
    ignored = [form.topic for form in input_forms() if not form.is_on(settings)]
    ignored += ORBITS * is_test_bed(settings)
    usual = [
        Connection(name, topic, attitude_type(settings) if name == ATTITUDE else kind, setting)
        for key, (name, kind) in INPUT_TOPICS.items()
        if (topic := settings[setting := f"topics.{key}"]) and name not in ignored
    ]
    of_sensors = [
        Connection(topic, topic, sensor_type(settings[f"sensors.{sensor}.type"]), setting)
        for sensor in settings["sensor_names"]
        if (topic := settings[setting := f"sensors.{sensor}.topic"])
    ]
    of_lenses = [
        Connection(topic, topic, CAMERA_INFO_TYPE, setting)
        for sensor in settings["sensor_names"]
        if (topic := settings[setting := f"sensors.{sensor}.camera_info"])
        and not settings[f"sensors.{sensor}.camera.intrinsics"]
    ]
    return [each for each in (*usual, *of_sensors, *of_lenses) if each.type != TF_TYPE]


def connections(settings: Mapping[str, Any]) -> dict[str, Connection]:
    """By name."""
    return {each.name: each for each in (*stated_connections(settings), *_TRANSFORMS)}


def check_wiring(settings: Mapping[str, Any]) -> None:
    """Raises InputError."""
    _check_type(settings, "attitude.type", ATTITUDE_TYPES)
    for sensor in settings["sensor_names"]:
        _check_sensor(settings, f"sensors.{sensor}")
    if attitude_type(settings) == TF_TYPE and settings["topics.attitude"] not in ("", TF, ATTITUDE):
        raise InputError("topics.attitude is not read, since attitude.type is TF")
    others = list(_TRANSFORMS)
    for ours in stated_connections(settings):
        if not _TOPIC.fullmatch(ours.topic):
            raise InputError(f"{ours.setting}: {brief(ours.topic)} is not a topic's name")
        for other in others:
            if problem := _clash(ours, other):
                raise InputError(f"{ours.setting}: {ours.topic} {problem}")
        others.append(ours)


def _clash(ours: Connection, other: Connection) -> str:
    if ours.topic != other.topic:
        return f"is the name of the input of {other.setting}" * (ours.name == other.name)
    if ours.type != other.type:
        return f"already carries another type, {other.type}"
    are_measurements = ours.has_measurements and other.has_measurements
    if are_measurements or ours.is_of_a_lens or {ours.name, other.name} == _MAY_SHARE:
        return ""
    return f"is already the topic of {other.setting}"


def _check_type(settings: Mapping[str, Any], name: str, types: Mapping[str, str]) -> str:
    if not (full := full_type(settings[name], types)):
        raise InputError(f"{name} must be one of {', '.join(types)}, not {brief(settings[name])}")
    return full


def _check_sensor(settings: Mapping[str, Any], group: str) -> None:
    kind = _check_type(settings, f"{group}.type", SENSOR_TYPES)
    topic, target = settings[f"{group}.topic"], settings[f"{group}.target_frame"]
    if kind in (*IMAGE_TYPES, NAMED_POSES) and not has_points(settings):
        raise InputError(f"{group}.type needs the target's points: set {TAG_NAMES} or {KEYPOINTS}")
    if kind == TAG_CORNERS and not settings[TAG_NAMES]:
        raise InputError(f"{group}.type needs {TAG_NAMES}")
    lens = f"{group}.camera_info", f"{group}.camera.intrinsics"
    if kind in IMAGE_TYPES and not any(settings[name] for name in lens):
        raise InputError(f"{group}.type needs the camera's intrinsics: set {' or '.join(lens)}")
    if kind != TF_TYPE:
        if target:
            raise InputError(f"{group}.target_frame is only for {group}.type TF")
        if not topic and kind not in (form.message_type for form in input_forms()):
            raise InputError(f"{group}.type needs {group}.topic")
    elif topic not in ("", TF):
        raise InputError(f"{group}.topic is not read, since {group}.type is TF")
    elif target in ("", settings[f"{group}.frame"], settings["frames.body"]):
        raise InputError(f"{group}.type TF needs {group}.target_frame, the target's frame on /tf")
