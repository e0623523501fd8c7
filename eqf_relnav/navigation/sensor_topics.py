"""Named sensors that have a topic of their own, and the topic by which an input is known."""

from __future__ import annotations

from typing import NamedTuple

from eqf_relnav.navigation.inputs.frames import Frames, frame_of
from eqf_relnav.navigation.inputs.types import MEASUREMENTS, TOPICS, CameraInfo, Input
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import sensor_type
from eqf_relnav.settings.wiring import TF


class SensorTopic(NamedTuple):
    topic: str
    type: str  # in full, as in geometry_msgs/msg/PointStamped
    frame: str
    sensor: str


def sensor_topics(settings: Settings) -> list[SensorTopic]:
    return [
        SensorTopic(
            topic,
            sensor_type(settings[f"sensors.{name}.type"]),
            settings[f"sensors.{name}.frame"],
            name,
        )
        for name in settings["sensor_names"]
        if (topic := settings[f"sensors.{name}.topic"]) and not settings.is_on_tf(f"sensors.{name}")
    ]


def measurement_topic(settings: Settings, sensor: str, kind: type) -> str:
    """The sensor's own, or else the usual one for a `kind` of input."""
    if sensor and settings.is_on_tf(f"sensors.{sensor}"):
        return TF
    return (sensor and settings[f"sensors.{sensor}.topic"]) or TOPICS[kind]


class TopicNames:
    """Names an input in refusals and findings by the topic that the user has."""

    def __init__(self, settings: Settings) -> None:
        self._names: dict[tuple[type, str], str] = {
            (kind, frame): measurement_topic(settings, sensor, kind)
            for frame, sensor in Frames(settings).sensor_of.items()
            for kind in MEASUREMENTS
        }
        for sensor in settings["sensor_names"]:
            lens = CameraInfo, frame_of(settings, sensor)
            self._names[lens] = settings[f"sensors.{sensor}.camera_info"]

    def of(self, item: Input) -> str:
        kind, frame = type(item), getattr(item, "frame", None)
        return (isinstance(frame, str) and self._names.get((kind, frame))) or TOPICS[kind]
