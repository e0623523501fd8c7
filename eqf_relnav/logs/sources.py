"""The topics that inputs and truth travel on under some settings, and their messages both ways."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from eqf_relnav.common.errors import brief
from eqf_relnav.logs.messages import (
    fill_record,
    fill_transform,
    read_message,
    read_transform,
    set_time,
    set_xyz,
    stamp_of,
    topic_of,
    xyz,
)
from eqf_relnav.logs.topics import SOURCE_TYPES, TF_STATIC, TYPES
from eqf_relnav.navigation.inputs import NONE, TOPICS, Range, RangeBearing, StaticTransform
from eqf_relnav.navigation.inputs.frames import Frames
from eqf_relnav.navigation.results import Refusal
from eqf_relnav.navigation.sensor_topics import SensorTopic, sensor_topics
from eqf_relnav.navigation.setting_table import SENSOR_TYPES
from eqf_relnav.navigation.settings import Settings
from eqf_relnav.simulation.run import Record

Reader = Callable[[Any], Sequence[Record | Refusal]]  # of one message

_POINT, _POSE = SENSOR_TYPES["PointStamped"], SENSOR_TYPES["PoseStamped"]
_DIRECTION = SENSOR_TYPES["Vector3Stamped"]
_USUAL_TOPIC = {
    SENSOR_TYPES["Range"]: TOPICS[Range],
    SENSOR_TYPES["RangeBearing"]: TOPICS[RangeBearing],
}


def source_types(sensors: Iterable[SensorTopic]) -> dict[str, str]:
    """The type on each topic."""
    own = {sensor.topic: sensor.type for sensor in sensors}
    return {**SOURCE_TYPES, TF_STATIC: TYPES[TF_STATIC], **own}


def message_reader(topic: str, settings: Settings) -> Reader:
    for sensor in sensor_topics(settings):
        if sensor.topic == topic:
            return functools.partial(_read_own, sensor, Frames(settings).sensor_of_ranges)
    if topic == TF_STATIC:
        return lambda message: [read_transform(transform) for transform in message.transforms]
    return lambda message: (read_message(topic, message),)


def _vector_in(message: Any, type_name: str) -> Any:
    """From the sensor to the target."""
    if type_name == _DIRECTION:
        return message.vector
    return message.point if type_name == _POINT else message.pose.position


def _read_own(
    sensor: SensorTopic, owners: Mapping[str, str], message: Any
) -> list[Record | Refusal]:
    """`owners` has the sensor of each frame that is known."""
    frame = message.header.frame_id or sensor.frame
    if frame not in owners:
        detail = (
            f"its frame_id is {brief(frame)}, but sensors.{owners[sensor.frame]}.frame is "
            f"{brief(sensor.frame)}"
        )
        return [Refusal(sensor.topic, "unknown_frame", detail)]
    if sensor.type in _USUAL_TOPIC:
        measurement: Any = read_message(_USUAL_TOPIC[sensor.type], message)
        return [measurement._replace(frame=frame)]
    vector = xyz(_vector_in(message, sensor.type))
    distance = 0.0 if sensor.type == _DIRECTION else math.hypot(*vector)
    return [RangeBearing(stamp_of(message.header.stamp), vector, distance, frame=frame)]


def _as_carried_by(type_name: str, item: RangeBearing | Range) -> RangeBearing | Range | None:
    """None if that type cannot hold what was measured."""
    if type_name == SENSOR_TYPES["Range"]:
        if isinstance(item, Range):
            return item
        is_range = item.range and not any(item.bearing)
        return (
            Range(item.stamp, item.range, item.range_stddev, frame=item.frame) if is_range else None
        )
    if isinstance(item, Range):
        item = RangeBearing(item.stamp, NONE, item.range, 0.0, item.stddev, item.frame)
    if type_name == _DIRECTION:
        return None if item.range else item
    return None if type_name in (_POINT, _POSE) and any(item.bearing) != bool(item.range) else item


class MessageWriter:
    """`blank` makes an empty message from a type's name. A message is good until the next.

    What a sensor's own type cannot hold, as a point cannot a lone bearing, takes the usual topic.
    """

    def __init__(
        self, sensors: Sequence[SensorTopic], blank: Callable[[str], Any], orbital_frame: str
    ) -> None:
        self.types = source_types(sensors)
        self._sensors = {sensor.frame: sensor for sensor in sensors}
        self._blank, self._reused, self._orbital_frame = (
            blank,
            functools.cache(blank),
            orbital_frame,
        )
        self._transforms: dict[str, Any] = {}

    def message_of(self, record: Record) -> tuple[str, Any]:
        """The topic, and the message."""
        if isinstance(record, StaticTransform):
            return TF_STATIC, self._with_transform(record)
        if isinstance(record, (RangeBearing, Range)) and record.frame in self._sensors:
            sensor = self._sensors[record.frame]
            if measurement := _as_carried_by(sensor.type, record):
                return sensor.topic, self._own_message(sensor.type, measurement)
        topic = topic_of(record)
        return topic, fill_record(self._reused(TYPES[topic]), record, self._orbital_frame)

    def _with_transform(self, record: StaticTransform) -> Any:
        """All so far, since a reader that joins late may get only the last message."""
        transform = self._blank("geometry_msgs/msg/TransformStamped")
        self._transforms[record.child_frame] = fill_transform(transform, record)
        message = self._blank(TYPES[TF_STATIC])
        message.transforms = list(self._transforms.values())
        return message

    def _own_message(self, type_name: str, item: RangeBearing | Range) -> Any:
        message = self._reused(type_name)
        if isinstance(item, Range) or type_name in _USUAL_TOPIC:
            return fill_record(message, item, self._orbital_frame)
        set_time(message.header.stamp, item.stamp)
        message.header.frame_id = item.frame
        scale = item.range / math.hypot(*item.bearing) if item.range else 1.0
        set_xyz(_vector_in(message, type_name), [float(scale * part) for part in item.bearing])
        if type_name == _POSE:
            message.pose.orientation.w = 1.0
        return message
