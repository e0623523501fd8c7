"""From a message on any of the filter's input topics, of any type it may have, to records."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

from eqf_relnav.common.errors import Refused, brief
from eqf_relnav.common.vectors import Triple
from eqf_relnav.logs.covariances import AngularNoise, PositionNoise
from eqf_relnav.logs.messages import read_message, stamp_of, xyz, xyzw
from eqf_relnav.navigation.inputs import (
    NONE,
    TOPICS,
    Orientation,
    Range,
    RangeBearing,
    SensorAttitude,
    StaticTransform,
    Transform,
)
from eqf_relnav.navigation.inputs.frames import Frames, with_sensor
from eqf_relnav.navigation.results import Finding, Refusal
from eqf_relnav.navigation.sensor_topics import SensorTopic, sensor_topics
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import ATTITUDE_TYPES, SENSOR_TYPES
from eqf_relnav.settings.wiring import ATTITUDE, TF, TF_STATIC, attitude_type
from eqf_relnav.simulation.run import Record
from eqf_relnav.target_body.declarations import ESTIMATE

Reader = Callable[[Any], Sequence[Record | Refusal]]  # of one message
_Tell = Callable[[str, str], object]  # the cause and the detail of a finding

ASSUMED_ORIGIN, NOT_MEASURED = "assumed_origin", "not_measured"
USUAL_TOPIC = {SENSOR_TYPES[kind.__name__]: TOPICS[kind] for kind in (Range, RangeBearing)}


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
        tell(NOT_MEASURED, _taken_as_given(f"the turn about {' and '.join(unmeasured)}"))
    return stddev


def _taken_as_given(what: str) -> str:
    return (
        f"its covariance says that {what} is not measured, so that is taken as the message gives "
        "it, which is right only for motion in a plane"
    )


def _imu_attitude(message: Any, inertial: str, tell: _Tell) -> SensorAttitude:
    """Its frame_id is the unit's own."""
    header, covariance = message.header, message.orientation_covariance
    if covariance[0] == -1.0:
        raise Refused("no_orientation", "orientation_covariance[0] is -1: it has no orientation")
    quaternion, stddev = xyzw(message.orientation), _attitude_stddev(covariance[::4], tell)
    return SensorAttitude(stamp_of(header.stamp), quaternion, stddev, header.frame_id, inertial)


def _pose_attitude(message: Any, *_: object) -> SensorAttitude:
    header = message.header
    return SensorAttitude(
        stamp_of(header.stamp), xyzw(message.pose.orientation), frame=header.frame_id
    )


def _odometry_attitude(message: Any, inertial: str, tell: _Tell) -> SensorAttitude:
    """As in an orbit, an empty frame_id is inertial."""
    header, child = message.header, message.child_frame_id
    stddev = _attitude_stddev(message.pose.covariance[21::7], tell)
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
    SENSOR_TYPES["PoseArray"]: lambda message: message.poses,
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
        self._owners = Frames(settings).sensor_of  # by frame
        self._orbital, self._at_chaser = settings["frames.orbital"], settings["frames.chaser"]
        own = {topic.lstrip("/") for topic in (sensor.topic, *aliases)}
        others = (each for each in sensor_topics(settings) if each.topic.lstrip("/") not in own)
        self._other_topics = {each.frame: each.topic for each in others}
        # A message in a frame that is no sensor's still comes from the sensor of its topic.
        taken = {settings.of_sensor(name, "sensor.frame") for name in settings.sensors}
        self._as_its_own = {
            frame: with_sensor(self._owners[sensor.frame], frame)
            for frame in {self._orbital, settings["frames.body"]} - taken
        }
        self._is_position = sensor.type not in (*USUAL_TOPIC, SENSOR_TYPES["Vector3Stamped"])
        self._has_orientations = settings[ESTIMATE] and sensor.type in POSES

    def __call__(self, message: Any) -> list[Record | Refusal]:
        kind, frame = self._sensor.type, self._frame_of(message)
        frame = self._as_its_own.get(frame, frame)
        if kind in USUAL_TOPIC:
            measurement: Any = read_message(USUAL_TOPIC[kind], message)
            return [measurement._replace(frame=frame)]
        stamp = stamp_of(message.header.stamp)
        # A fault in one half of a pose does not cost the other.
        halves = (
            [self._positions, self._orientations] if self._has_orientations else [self._positions]
        )
        records: list[Record | Refusal] = []
        for read in halves:
            try:
                records += read(message, stamp, frame)
            except Refused as refused:
                records.append(Refusal(self._sensor.topic, *refused.args))
        return records

    def _positions(self, message: Any, stamp: int, frame: str) -> Iterator[Record]:
        for vector in _vectors(self._sensor.type, message):
            noise = PositionNoise(range=0.0 if self._is_position else None)
            if self._sensor.type == _WITH_COVARIANCE:
                noise = PositionNoise.of(vector, message.pose.covariance)
            if noise.taken_as_given:
                self._tell(NOT_MEASURED, _taken_as_given(f"the position's {noise.taken_as_given}"))
            if noise.bearing is None and noise.range is None:
                self._tell(NOT_MEASURED, "its covariance says that the position is not measured")
            bearing = NONE if noise.bearing is None else vector
            distance = 0.0 if noise.range is None else math.hypot(*vector)
            stddevs = noise.bearing or 0.0, noise.range or 0.0
            yield RangeBearing(stamp, bearing, distance, *stddevs, frame)

    def _orientations(self, message: Any, stamp: int, frame: str) -> Iterator[Record]:
        kind, noise = self._sensor.type, AngularNoise(0.0, "")
        if kind == _WITH_COVARIANCE:
            noise = AngularNoise.of(message.pose.covariance[21::7])
        if noise.unmeasured:
            axes = " and ".join(noise.unmeasured)
            detail = f"its covariance says that the turn about {axes} is not measured"
            self._tell(NOT_MEASURED, f"{detail}, so only its position is used")
            return
        for pose in POSES[kind](message):
            # A pose at the sensor itself is how a driver says that it sees nothing.
            if any(xyz(pose.position)):
                yield Orientation(stamp, xyzw(pose.orientation), noise.stddev, frame)

    def _frame_of(self, message: Any) -> str:
        sensor, frame = self._sensor, message.header.frame_id or self._sensor.frame
        if frame == self._at_chaser and frame not in self._owners:
            return self._orbital
        if frame not in self._owners or frame in self._other_topics:
            setting = f"sensors.{self._owners[sensor.frame]}.frame"
            detail = f"its frame_id is {brief(frame)}, but {setting} is {brief(sensor.frame)}"
            if frame not in self._owners:
                raise Refused(
                    "unknown_frame", f"{detail}; if it is the body, set frames.body to it"
                )
            other = f"sensor '{self._owners[frame]}', on {self._other_topics[frame]}"
            raise Refused("frame_clash", f"{detail}; that frame and its mount belong to {other}")
        if frame == self._orbital and self._is_position:
            detail = (
                f"its positions are in {brief(frame)}, whose origin is the target, and are taken "
                "for the target's from the chaser, in those axes. If that is meant, give them the "
                f"frame_id {brief(self._at_chaser)}; if they are the chaser's, negate them too"
            )
            self._tell(ASSUMED_ORIGIN, detail)
        return frame
