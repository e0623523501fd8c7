"""From inputs and truth to messages, on their usual topics and the sensors' own."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from eqf_relnav.logs.message_readers import POSES, USUAL_TOPIC
from eqf_relnav.logs.messages import (
    fill_record,
    fill_transform,
    set_time,
    set_xyz,
    set_xyzw,
    topic_of,
)
from eqf_relnav.logs.topics import SOURCE_TYPES, TF, TF_STATIC, TYPES
from eqf_relnav.navigation.inputs import (
    NONE,
    Keypoints,
    Orientation,
    Range,
    RangeBearing,
    StaticTransform,
    Transform,
)
from eqf_relnav.navigation.sensor_topics import SensorTopic
from eqf_relnav.settings.table import SENSOR_TYPES
from eqf_relnav.simulation.run import Record

_DIRECTION = SENSOR_TYPES["Vector3Stamped"]


def source_types(sensors: Iterable[SensorTopic]) -> dict[str, str]:
    """The type on each topic."""
    own = {sensor.topic: sensor.type for sensor in sensors}
    return {**SOURCE_TYPES, TF_STATIC: TYPES[TF_STATIC], **own}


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
    is_position = type_name not in USUAL_TOPIC
    return None if is_position and any(item.bearing) != bool(item.range) else item


class MessageWriter:
    """`blank` makes an empty message from a type's name. A message is good until the next.

    What a sensor's own type cannot hold, as a point cannot a lone bearing, takes the usual topic.
    """

    def __init__(
        self, sensors: Sequence[SensorTopic], blank: Callable[[str], Any], orbital_frame: str
    ) -> None:
        self.types = source_types(sensors)
        self._sensors = {sensor.frame: sensor for sensor in sensors}
        self._blank = blank
        self._reused = functools.cache(blank)
        self._orbital_frame = orbital_frame
        self._transforms: dict[str, Any] = {}

    def messages(
        self, timed: Iterable[tuple[int, Record]]
    ) -> Iterator[tuple[int, Record, str, Any]]:
        """Each with its time, record and topic. A pose holds a position and its orientation."""
        is_merged = False
        for (time, record), (_, following) in itertools.pairwise(
            itertools.chain(timed, [(0, None)])
        ):
            if is_merged or record is None:
                is_merged = False
                continue
            is_merged = isinstance(following, Orientation) and self._are_one_pose(record, following)
            yield time, record, *self.message_of(record, following if is_merged else None)

    def _are_one_pose(self, record: Record, orientation: Orientation) -> bool:
        sensor = self._sensors.get(orientation.frame)
        if not (sensor and sensor.type in POSES and isinstance(record, RangeBearing)):
            return False
        is_beside = (record.stamp, record.frame) == (orientation.stamp, orientation.frame)
        return is_beside and _as_carried_by(sensor.type, record) is not None

    def message_of(self, record: Record, orientation: Any = None) -> tuple[str, Any]:
        """The topic, and the message."""
        if isinstance(record, (StaticTransform, Transform)):
            return self._with_transform(record)
        if isinstance(record, (RangeBearing, Range)) and record.frame in self._sensors:
            sensor = self._sensors[record.frame]
            if measurement := _as_carried_by(sensor.type, record):
                return sensor.topic, self._own_message(sensor.type, measurement, orientation)
        topic = topic_of(record)
        if isinstance(record, Keypoints) and (camera := self._sensors.get(record.frame)):
            topic_type = TYPES[topic]
            message = fill_record(self._reused(topic_type), record, self._orbital_frame)
            return camera.topic if camera.type == topic_type else topic, message
        return topic, fill_record(self._reused(TYPES[topic]), record, self._orbital_frame)

    def _with_transform(self, record: StaticTransform | Transform) -> tuple[str, Any]:
        """A static one goes with all before it, since a late reader may get only the last."""
        transform = fill_transform(self._blank("geometry_msgs/msg/TransformStamped"), record)
        message = self._blank(TYPES[TF])
        if isinstance(record, Transform):
            message.transforms = [transform]
            return TF, message
        self._transforms[record.child_frame] = transform
        message.transforms = list(self._transforms.values())
        return TF_STATIC, message

    def _own_message(
        self, type_name: str, item: RangeBearing | Range, orientation: Orientation | None
    ) -> Any:
        message = self._reused(type_name)
        if isinstance(item, Range) or type_name in USUAL_TOPIC:
            return fill_record(message, item, self._orbital_frame)
        set_time(message.header.stamp, item.stamp)
        message.header.frame_id = item.frame
        scale = item.range / math.hypot(*item.bearing) if item.range else 1.0
        vector = [float(scale * part) for part in item.bearing]
        if type_name in (_DIRECTION, SENSOR_TYPES["PointStamped"]):
            set_xyz(message.vector if type_name == _DIRECTION else message.point, vector)
            return message
        pose = self._blank("geometry_msgs/msg/Pose")
        set_xyz(pose.position, vector)
        set_xyzw(pose.orientation, orientation.quaternion if orientation else (0.0, 0.0, 0.0, 1.0))
        if type_name == SENSOR_TYPES["PoseArray"]:
            message.poses = [pose] if item.range else []
        elif type_name == SENSOR_TYPES["PoseStamped"]:
            message.pose = pose
        else:
            message.pose.pose = pose
            message.pose.covariance.reshape(6, 6)[:3, :3] = _position_covariance(item)
        return message


def _position_covariance(item: RangeBearing) -> Any:
    sight = np.divide(item.bearing, math.hypot(*item.bearing) or 1.0)
    along = np.outer(sight, sight)
    return item.range_stddev**2 * along + (item.range * item.bearing_stddev) ** 2 * (
        np.eye(3) - along
    )
