"""From a message on any of the filter's input topics, of any type it may have, to records."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

from eqf_relnav.common.errors import Refused, brief
from eqf_relnav.common.vectors import Triple
from eqf_relnav.logs.detections import DetectionReader, camera_info
from eqf_relnav.logs.messages import read_message, stamp_of, xyz, xyzw
from eqf_relnav.measurements.covariances import AngularNoise
from eqf_relnav.measurements.pose import PoseWithCovariance, taken_as_given
from eqf_relnav.navigation.inputs import (
    NONE,
    TOPICS,
    Keypoints,
    Orientation,
    Range,
    RangeBearing,
    SensorAttitude,
    StaticTransform,
    Transform,
)
from eqf_relnav.navigation.inputs.checks import MAX_DETECTIONS
from eqf_relnav.navigation.inputs.frames import Frames, with_sensor
from eqf_relnav.navigation.results import Finding, Refusal
from eqf_relnav.navigation.sensor_topics import SensorTopic, sensor_topics
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import ATTITUDE_TYPES, IMAGE_TYPES, SENSOR_TYPES
from eqf_relnav.settings.wiring import ATTITUDE, TF, TF_STATIC, attitude_type
from eqf_relnav.simulation.run import Record
from eqf_relnav.target_body.declarations import ESTIMATE

Reader = Callable[[Any], Sequence[Record | Refusal]]  # of one message
_Tell = Callable[[str, str], object]  # the cause and the detail of a finding

ASSUMED_ORIGIN, NOT_MEASURED = "assumed_origin", "not_measured"
USUAL_TOPIC = {
    SENSOR_TYPES[kind.__name__]: TOPICS[kind] for kind in (Range, RangeBearing, Keypoints)
}


def message_reader(
    name: str,
    settings: Settings,
    on_finding: Callable[[Finding], object] = lambda _: None,
    aliases: Collection[str] = (),
) -> Reader:
    """For the connection of that name, or the truth. `aliases` are other names of its topic."""
    tell = functools.cache(lambda cause, detail: on_finding(Finding(name, cause, detail)))  # once
    for sensor in sensor_topics(settings):
        if sensor.topic == name:
            return _refusing(name, _SensorReader(sensor, settings, tell, aliases))
    if cameras := [
        s for s in settings["sensor_names"] if settings[f"sensors.{s}.camera_info"] == name
    ]:
        return lambda message: [camera_info(message, settings, sensor) for sensor in cameras]
    if name in (TF, TF_STATIC):
        kind = Transform if name == TF else StaticTransform
        return lambda message: [_transform(kind, each) for each in message.transforms]
    if name == ATTITUDE and (read := _ATTITUDES.get(attitude_type(settings))):
        inertial = settings["frames.inertial"]
        return _refusing(name, lambda message: (read(message, inertial, tell),))
    return lambda message: (read_message(name, message),)


def _refusing(name: str, read: Reader) -> Reader:
    def reader(message: Any) -> Sequence[Record | Refusal]:
        try:
            return read(message)
        except Refused as refused:
            return (Refusal(name, *refused.args),)

    return reader


def _transform(kind: type[StaticTransform] | type[Transform], message: Any) -> Record:
    header, pose = message.header, message.transform
    where = xyz(pose.translation), xyzw(pose.rotation)
    return kind(stamp_of(header.stamp), *where, message.child_frame_id, header.frame_id)


def _attitude_stddev(variances: Sequence[float], tell: _Tell) -> float:
    stddev, unmeasured = AngularNoise.of(variances)
    if len(unmeasured) == 3:
        raise Refused("no_orientation", "its covariance says that the orientation is not measured")
    if unmeasured:
        tell(NOT_MEASURED, taken_as_given(f"the turn about {' and '.join(unmeasured)}"))
    return stddev


def _imu_attitude(message: Any, inertial: str, tell: _Tell) -> SensorAttitude:
    """Its frame_id is the unit's own."""
    header, covariance = message.header, message.orientation_covariance
    if covariance[0] == -1.0:
        raise Refused("no_orientation", "orientation_covariance[0] is -1: it has no orientation")
    quaternion, stddev = xyzw(message.orientation), _attitude_stddev(covariance[::4].tolist(), tell)
    return SensorAttitude(stamp_of(header.stamp), quaternion, stddev, header.frame_id, inertial)


def _pose_attitude(message: Any, *_: object) -> SensorAttitude:
    header = message.header
    return SensorAttitude(
        stamp_of(header.stamp), xyzw(message.pose.orientation), frame=header.frame_id
    )


def _odometry_attitude(message: Any, inertial: str, tell: _Tell) -> SensorAttitude:
    """As in an orbit, an empty frame_id is inertial."""
    header, child = message.header, message.child_frame_id
    stddev = _attitude_stddev(message.pose.covariance[21::7].tolist(), tell)
    quaternion, frame = xyzw(message.pose.pose.orientation), header.frame_id or inertial
    return SensorAttitude(
        stamp_of(header.stamp), quaternion, stddev, child * (child != frame), frame
    )


_ATTITUDES: dict[str, Callable[[Any, str, _Tell], SensorAttitude]] = {
    ATTITUDE_TYPES["Imu"]: _imu_attitude,
    ATTITUDE_TYPES["PoseStamped"]: _pose_attitude,
    ATTITUDE_TYPES["Odometry"]: _odometry_attitude,
}


_WITH_COVARIANCE = SENSOR_TYPES["PoseWithCovarianceStamped"]
# Of each detection, in the sensor's frame.
POSES: dict[str, Callable[[Any], Sequence[Any]]] = {
    SENSOR_TYPES["PoseStamped"]: lambda message: [message.pose],
    _WITH_COVARIANCE: lambda message: [message.pose.pose],
    SENSOR_TYPES["PoseArray"]: lambda message: message.poses[:MAX_DETECTIONS],
}


def _vectors(kind: str, message: Any) -> list[Triple]:
    """From the sensor to each detection. An empty array is one measurement with nothing in it."""
    if kind in POSES:
        return [xyz(pose.position) for pose in POSES[kind](message)] or [NONE]
    return [xyz(message.point if kind == SENSOR_TYPES["PointStamped"] else message.vector)]


class _SensorReader:
    """Of the messages on a named sensor's own topic."""

    def __init__(
        self, sensor: SensorTopic, settings: Settings, tell: _Tell, aliases: Collection[str]
    ) -> None:
        self._sensor, self._tell = sensor, tell
        frames = Frames(settings)
        self._known = {*frames.sensor_of, *frames.shared}
        self._orbital, self._at_chaser = settings["frames.orbital"], settings["frames.chaser"]
        own = {topic.lstrip("/") for topic in (sensor.topic, *aliases)}
        others = (each for each in sensor_topics(settings) if each.topic.lstrip("/") not in own)
        self._others = {each.frame: each for each in others if each.frame != sensor.frame}
        # A message whose frame does not tell its sensor comes from the sensor of its topic.
        taken = {settings.of_sensor(name, "sensor.frame") for name in settings.sensors}
        untold = {self._orbital, settings["frames.body"]} - taken | {sensor.frame} & {
            *frames.shared
        }
        self._as_its_own = {frame: with_sensor(sensor.sensor, frame) for frame in untold}
        self._is_position = sensor.type not in (
            *USUAL_TOPIC,
            *IMAGE_TYPES,
            SENSOR_TYPES["Vector3Stamped"],
        )
        detections = DetectionReader(settings, sensor.sensor, functools.partial(tell, NOT_MEASURED))
        self._read_detections = detections.readers.get(sensor.type)
        self._has_orientations = settings[ESTIMATE] and sensor.type in POSES

    def __call__(self, message: Any) -> list[Record | Refusal]:
        kind, frame = self._sensor.type, self._frame_of(message)
        frame = self._as_its_own.get(frame, frame)
        if kind in USUAL_TOPIC:
            measurement: Any = read_message(USUAL_TOPIC[kind], message)
            return [measurement._replace(frame=frame)]
        stamp = stamp_of(message.header.stamp)
        if self._read_detections:
            return [
                Refusal(self._sensor.topic, *each.args) if isinstance(each, Refused) else each
                for each in self._read_detections(message, stamp, frame)
            ]
        if kind == _WITH_COVARIANCE:
            return list(self._with_covariance(message.pose, stamp, frame))
        records: list[Record | Refusal] = [
            RangeBearing(
                stamp, vector, math.hypot(*vector) if self._is_position else 0.0, frame=frame
            )
            for vector in _vectors(kind, message)
        ]
        if self._has_orientations:
            # A pose at the sensor itself is how a driver says that it sees nothing.
            seen = (pose for pose in POSES[kind](message) if any(xyz(pose.position)))
            records += [Orientation(stamp, xyzw(pose.orientation), frame=frame) for pose in seen]
        if kind == SENSOR_TYPES["PoseArray"] and (count := len(message.poses)) > MAX_DETECTIONS:
            detail = f"an array has {count} poses, and only the first {MAX_DETECTIONS} are used"
            records.append(Refusal(self._sensor.topic, "overflow", detail))
        return records

    def _with_covariance(self, given: Any, stamp: int, frame: str) -> Iterator[Record | Refusal]:
        """A fault in one half of a pose does not cost the other."""
        position, quaternion = xyz(given.pose.position), xyzw(given.pose.orientation)
        pose = PoseWithCovariance(
            position, given.covariance, lambda text: self._tell(NOT_MEASURED, text)
        )
        halves: list[Callable[[], Record | None]] = [lambda: pose.position(stamp, frame)]
        if self._has_orientations and any(position):
            halves.append(lambda: pose.orientation(stamp, quaternion, frame))
        for half in halves:
            try:
                yield from filter(None, [half()])
            except Refused as refused:
                yield Refusal(self._sensor.topic, *refused.args)

    def _frame_of(self, message: Any) -> str:
        sensor, frame = self._sensor, message.header.frame_id or self._sensor.frame
        if frame == self._at_chaser and frame not in self._known:
            return self._orbital
        if frame not in self._known or frame in self._others:
            setting = f"sensors.{sensor.sensor}.frame"
            detail = f"its frame_id is {brief(frame)}, but {setting} is {brief(sensor.frame)}"
            if frame not in self._known:
                raise Refused(
                    "unknown_frame", f"{detail}; if it is the body, set frames.body to it"
                )
            other = f"sensor '{self._others[frame].sensor}', on {self._others[frame].topic}"
            raise Refused("frame_clash", f"{detail}; that frame and its mount belong to {other}")
        if frame == self._orbital and self._is_position:
            detail = (
                f"its positions are in {brief(frame)}, whose origin is the target, and are taken "
                "for the target's from the chaser, in those axes. If that is meant, give them the "
                f"frame_id {brief(self._at_chaser)}; if they are the chaser's, negate them too"
            )
            self._tell(ASSUMED_ORIGIN, detail)
        return frame
