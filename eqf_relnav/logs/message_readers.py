"""From a message on any of the filter's input topics, of any type it may have, to records."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from eqf_relnav.common.errors import Refused, brief
from eqf_relnav.common.vectors import Triple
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
from eqf_relnav.navigation.inputs.frames import Frames
from eqf_relnav.navigation.results import Finding, Refusal
from eqf_relnav.navigation.sensor_topics import SensorTopic, sensor_topics
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import ATTITUDE_TYPES, SENSOR_TYPES
from eqf_relnav.settings.wiring import ATTITUDE, TF, TF_STATIC, attitude_type
from eqf_relnav.simulation.run import Record
from eqf_relnav.target_body.declarations import ESTIMATE

Reader = Callable[[Any], Sequence[Record | Refusal]]  # of one message

ASSUMED_ORIGIN = "assumed_origin"
USUAL_TOPIC = {SENSOR_TYPES[kind.__name__]: TOPICS[kind] for kind in (Range, RangeBearing)}


def message_reader(
    name: str,
    settings: Settings,
    on_finding: Callable[[Finding], object] = lambda _: None,
    aliases: Collection[str] = (),
) -> Reader:
    """For the connection of that name, or the truth. `aliases` are other names of its topic."""
    for sensor in sensor_topics(settings):
        if sensor.topic == name:
            return _refusing(name, _SensorReader(sensor, settings, on_finding, aliases))
    if name in (TF, TF_STATIC):
        kind = Transform if name == TF else StaticTransform
        return lambda message: [_transform(kind, each) for each in message.transforms]
    if name == ATTITUDE and (read := _ATTITUDES.get(attitude_type(settings))):
        inertial = settings["frames.inertial"]
        return _refusing(name, lambda message: (read(inertial, message),))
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


def _largest_stddev(variances: Sequence[float]) -> float:
    if not all(0.0 <= variance < math.inf for variance in variances):
        raise Refused("invalid", "a variance in its covariance is negative or not finite")
    return math.sqrt(max(variances))


def _imu_attitude(inertial: str, message: Any) -> SensorAttitude:
    """Its frame_id is the unit's own."""
    header, covariance = message.header, message.orientation_covariance
    if covariance[0] == -1.0:
        raise Refused("no_orientation", "orientation_covariance[0] is -1: it has no orientation")
    quaternion, stddev = xyzw(message.orientation), _largest_stddev(covariance[::4])
    return SensorAttitude(stamp_of(header.stamp), quaternion, stddev, header.frame_id, inertial)


def _pose_attitude(_: str, message: Any) -> SensorAttitude:
    header = message.header
    return SensorAttitude(
        stamp_of(header.stamp), xyzw(message.pose.orientation), frame=header.frame_id
    )


def _odometry_attitude(inertial: str, message: Any) -> SensorAttitude:
    """As in an orbit, an empty frame_id is inertial."""
    header, child = message.header, message.child_frame_id
    stddev, frame = _largest_stddev(message.pose.covariance[21::7]), header.frame_id or inertial
    quaternion = xyzw(message.pose.pose.orientation)
    return SensorAttitude(
        stamp_of(header.stamp), quaternion, stddev, child * (child != frame), frame
    )


_ATTITUDES = {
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


def _noise_of(position: Triple, pose_covariance: Sequence[float]) -> tuple[float, float]:
    """The σ of the bearing, in its worse direction, and of the range."""
    P, distance = np.reshape(pose_covariance, (6, 6))[:3, :3], math.hypot(*position)
    if not (_largest_stddev(P.diagonal().tolist()) and 0.0 < distance < math.inf):
        return 0.0, 0.0
    sight = np.divide(position, distance)
    across = np.eye(3) - np.outer(sight, sight)
    if not np.isfinite(P).all() or np.linalg.eigvalsh(P)[0] < -1e-6 * P.trace():
        raise Refused("invalid", "its covariance is not positive semi-definite")
    sideways, along = np.linalg.eigvalsh(across @ P @ across)[-1], sight @ P @ sight
    # What rounding leaves of a variance that was zero must not pass for a perfect sensor.
    sideways, along = (v * (v > 1e-12 * P.trace()) for v in (sideways, along))
    return min(math.sqrt(sideways) / distance, math.pi), math.sqrt(along)


class _SensorReader:
    """Of the messages on a named sensor's own topic."""

    def __init__(
        self,
        sensor: SensorTopic,
        settings: Settings,
        on_finding: Callable[[Finding], object],
        aliases: Collection[str],
    ) -> None:
        self._sensor, self._on_finding = sensor, on_finding
        self._owners = Frames(settings).sensor_of  # by frame
        self._orbital, self._at_chaser = settings["frames.orbital"], settings["frames.chaser"]
        own = {topic.lstrip("/") for topic in (sensor.topic, *aliases)}
        others = (each for each in sensor_topics(settings) if each.topic.lstrip("/") not in own)
        self._other_topics = {each.frame: each.topic for each in others}
        self._is_position = sensor.type not in (*USUAL_TOPIC, SENSOR_TYPES["Vector3Stamped"])
        self._has_orientations = settings[ESTIMATE] and sensor.type in POSES
        self._has_told = False

    def __call__(self, message: Any) -> list[Record]:
        kind, frame = self._sensor.type, self._frame_of(message)
        if kind in USUAL_TOPIC:
            measurement: Any = read_message(USUAL_TOPIC[kind], message)
            return [measurement._replace(frame=frame)]
        stamp, detections = stamp_of(message.header.stamp), list[Record]()
        for vector in _vectors(kind, message):
            distance, noise = math.hypot(*vector) if self._is_position else 0.0, (0.0, 0.0)
            if kind == _WITH_COVARIANCE:
                noise = _noise_of(vector, message.pose.covariance)
            detections.append(RangeBearing(stamp, vector, distance, *noise, frame))
        if self._has_orientations:
            stddev = (
                _largest_stddev(message.pose.covariance[21::7]) if kind == _WITH_COVARIANCE else 0.0
            )
            # A pose at the sensor itself is how a driver says that it sees nothing.
            seen = (pose for pose in POSES[kind](message) if any(xyz(pose.position)))
            detections += [
                Orientation(stamp, xyzw(pose.orientation), stddev, frame) for pose in seen
            ]
        return detections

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
        if frame == self._orbital and self._is_position and not self._has_told:
            self._has_told = True
            detail = (
                f"its positions are in {brief(frame)}, whose origin is the target, and are taken "
                "for the target's from the chaser, in those axes. If that is meant, give them the "
                f"frame_id {brief(self._at_chaser)}; if they are the chaser's, negate them too"
            )
            self._on_finding(Finding(sensor.topic, ASSUMED_ORIGIN, detail))
        return frame
