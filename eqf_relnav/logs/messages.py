"""Messages to and from records and estimates.

rclpy's and rosbags' messages have the same fields, so the node and the bags share this code.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.rotations import quaternion_matrix
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Quaternion, Vec3
from eqf_relnav.logs.topics import TRUE_TARGET, TRUTH
from eqf_relnav.measurements import input_forms
from eqf_relnav.navigation.inputs import (
    TOPICS,
    Attitude,
    ChaserOrbit,
    Force,
    StaticTransform,
    TargetEphemeris,
    TargetOrbit,
    Thrust,
    Transform,
)
from eqf_relnav.navigation.inputs.types import FORMS
from eqf_relnav.navigation.results import (
    ErrorEstimate,
    Estimate,
    PoseEstimate,
    Refusal,
    Status,
    TargetEstimate,
    Update,
)
from eqf_relnav.simulation.run import Record
from eqf_relnav.simulation.truth import Truth
from eqf_relnav.simulation.tumbling import TrueRotation


def stamp_of(time: Any) -> int:
    return int(time.sec * SECOND + time.nanosec)


def xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def xyzw(quaternion: Any) -> Quaternion:
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def _orbit(
    kind: type[TargetOrbit] | type[ChaserOrbit], message: Any, stamp: int, frame: str
) -> Record | Refusal:
    """An Odometry's twist is in the axes of its child frame, which its pose gives."""
    pose, velocity = message.pose.pose, xyz(message.twist.twist.linear)
    if message.child_frame_id not in ("", frame):
        orientation = xyzw(pose.orientation)
        if not 0.9 <= (size := math.hypot(*orientation)) <= 1.1:
            detail = f"its twist is in the child frame, but its orientation has length {size:g}"
            return Refusal(TOPICS[kind], "invalid", detail)
        velocity = (quaternion_matrix(orientation) @ Vec3(*velocity))[:]
    return kind(stamp, xyz(pose.position), velocity, frame)


_READERS: dict[str, Callable[[Any, int, str], Record | Refusal]] = {
    **{form.topic: form.from_message for form in input_forms()},
    "chaser/thrust": lambda m, stamp, frame: Thrust(stamp, xyz(m.accel.linear), frame),
    "chaser/attitude": lambda m, stamp, frame: Attitude(stamp, xyzw(m.quaternion), frame),
    "chaser/force": lambda m, stamp, frame: Force(stamp, xyz(m.wrench.force), frame),
    "target/orbit": functools.partial(_orbit, TargetOrbit),
    "chaser/orbit": functools.partial(_orbit, ChaserOrbit),
    "target/ephemeris": lambda m, stamp, frame: TargetEphemeris(
        stamp, xyz(m.omega), xyz(m.alpha), xyz(m.position), xyz(m.pole), frame
    ),
    TRUTH: lambda m, stamp, _: Truth(stamp, xyz(m.position) + xyz(m.velocity)),
    TRUE_TARGET: lambda m, stamp, _: TrueRotation(stamp, xyzw(m.orientation), xyz(m.rate)),
}


def read_message(topic: str, message: Any) -> Record | Refusal:
    header = message.header
    return _READERS[topic](message, stamp_of(header.stamp), header.frame_id)


def unstamped(topic: str, received: int) -> Refusal | None:
    """The refusal for a zero stamp, unless the clock has itself only just left zero."""
    return Refusal(topic, "zero_stamp", "its header has no stamp") if received >= SECOND else None


def topic_of(record: Record) -> str:
    return TRUE_TARGET if type(record) is TrueRotation else TOPICS.get(type(record), TRUTH)


def set_time(time: Any, stamp: int) -> None:
    time.sec, time.nanosec = divmod(stamp, SECOND)


def set_xyz(vector: Any, values: Any) -> None:
    vector.x, vector.y, vector.z = values


def set_xyzw(quaternion: Any, values: Any) -> None:
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = values


def fill_transform(message: Any, record: StaticTransform | Transform) -> Any:
    """Write into a blank TransformStamped."""
    set_time(message.header.stamp, record.stamp)
    message.header.frame_id, message.child_frame_id = record.frame, record.child_frame
    set_xyz(message.transform.translation, map(float, record.translation))
    set_xyzw(message.transform.rotation, map(float, record.rotation))
    return message


def fill_record(message: Any, record: Record, orbital_frame: str) -> Any:
    """Write a record into a blank message of its topic's type."""
    set_time(message.header.stamp, record.stamp)
    message.header.frame_id = getattr(record, "frame", "") or orbital_frame
    if form := FORMS.get(type(record)):
        form.to_message(message, record)
    elif isinstance(record, Thrust):
        set_xyz(message.accel.linear, record.acceleration)
    elif isinstance(record, Attitude):
        set_xyzw(message.quaternion, record.quaternion)
    elif isinstance(record, Force):
        set_xyz(message.wrench.force, record.force)
    elif isinstance(record, (TargetOrbit, ChaserOrbit)):
        message.header.frame_id = message.child_frame_id = record.frame  # empty: inertial
        message.pose.pose.orientation.w = 1.0
        set_xyz(message.pose.pose.position, record.position)
        set_xyz(message.twist.twist.linear, record.velocity)
    elif isinstance(record, TargetEphemeris):
        for field in ("omega", "alpha", "position", "pole"):
            set_xyz(getattr(message, field), getattr(record, field))
    elif isinstance(record, Truth):
        set_xyz(message.position, record.state[:3])
        set_xyz(message.velocity, record.state[3:])
        message.status = int(Status.TRACKING)
    elif isinstance(record, TrueRotation):
        set_xyzw(message.orientation, record.orientation)
        set_xyz(message.rate, record.rate)
        message.status = int(Status.TRACKING)
    return message


def fill_state(message: Any, estimate: Estimate) -> Any:
    """Everything of a RelativeState but its frame_id."""
    set_time(message.header.stamp, estimate.stamp)
    set_xyz(message.position, estimate.position.tolist())
    set_xyz(message.velocity, estimate.velocity.tolist())
    message.covariance[:] = estimate.covariance.ravel()
    message.status = int(estimate.status)
    return message


def read_state(message: Any) -> Estimate:
    position, velocity = np.array(xyz(message.position)), np.array(xyz(message.velocity))
    covariance = np.array(message.covariance).reshape(6, 6)
    stamp = stamp_of(message.header.stamp)
    return Estimate(stamp, position, velocity, covariance, Status(message.status))


def fill_target(message: Any, estimate: TargetEstimate) -> Any:
    """Everything of a TargetState but its frame_id."""
    set_time(message.header.stamp, estimate.stamp)
    set_xyzw(message.orientation, estimate.orientation.tolist())
    set_xyz(message.rate, estimate.rate.tolist())
    message.covariance[:] = estimate.covariance.ravel()
    message.status = int(estimate.status)
    return message


def read_target(message: Any) -> TargetEstimate:
    orientation, rate = np.array(xyzw(message.orientation)), np.array(xyz(message.rate))
    covariance, stamp = np.array(message.covariance).reshape(6, 6), stamp_of(message.header.stamp)
    return TargetEstimate(stamp, orientation, rate, covariance, Status(message.status))


class Odometry(NamedTuple):
    """The numbers of that message. Its twist is in the axes of its child frame."""

    position: Array
    orientation: Array
    pose_covariance: Array
    linear: Array
    angular: Array
    twist_covariance: Array

    @classmethod
    def of(cls, pose: PoseEstimate) -> Odometry:
        to_child = so3.from_quaternion(pose.orientation).T
        twist, P = np.array((pose.velocity, pose.rate)), pose.covariance
        J = np.zeros((6, 9))  # by the errors of orientation, velocity and rate
        J[:, :3] = (to_child @ so3.skew(twist)).reshape(6, 3)
        J[:3, 3:6] = J[3:, 6:] = to_child
        linear, angular = twist @ to_child.T
        return cls(pose.position, pose.orientation, P[:6, :6], linear, angular, J @ P[3:, 3:] @ J.T)


def fill_odometry(message: Any, stamp: int, odometry: Odometry) -> Any:
    """Everything but its frames."""
    set_time(message.header.stamp, stamp)
    set_xyz(message.pose.pose.position, odometry.position.tolist())
    set_xyzw(message.pose.pose.orientation, odometry.orientation.tolist())
    message.pose.covariance[:] = odometry.pose_covariance.ravel()
    set_xyz(message.twist.twist.linear, odometry.linear.tolist())
    set_xyz(message.twist.twist.angular, odometry.angular.tolist())
    message.twist.covariance[:] = odometry.twist_covariance.ravel()
    return message


def fill_update(message: Any, update: Update) -> Any:
    """Everything of a FilterUpdate but its frame_ids."""
    estimate, bearing, distance = update
    set_time(message.header.stamp, estimate.stamp)
    fill_state(message.state, estimate)
    set_xyz(message.bearing_innovation, bearing.innovation)
    message.bearing_innovation_covariance[:] = bearing.covariance
    message.bearing_nis, message.bearing_outcome = bearing.nis, int(bearing.outcome)
    message.range_innovation, message.range_innovation_variance, message.range_nis = distance[1:]
    message.range_outcome = int(distance.outcome)
    return message


def fill_calibration(message: Any, stamp: int, errors: Sequence[ErrorEstimate]) -> Any:
    """Everything of rclpy's Calibration but its frame_id."""
    set_time(message.header.stamp, stamp)
    for field in ErrorEstimate._fields:
        setattr(message, field, [getattr(error, field) for error in errors])
    return message
