"""Messages to and from records and estimates.

rclpy's and rosbags' messages have the same fields, so the node and the bags share this code.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.logs.topics import TRUTH
from eqf_relnav.navigation.inputs import (
    TOPICS,
    Attitude,
    Range,
    RangeBearing,
    TargetEphemeris,
    Thrust,
)
from eqf_relnav.navigation.results import ErrorEstimate, Estimate, Refusal, Status, Update
from eqf_relnav.simulation.run import Record
from eqf_relnav.simulation.truth import Truth


def stamp_of(time: Any) -> int:
    return int(time.sec * SECOND + time.nanosec)


def xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def _range(message: Any, stamp: int, frame: str) -> Range:
    variance = getattr(message, "variance", 0.0)  # Humble has none
    stddev = math.copysign(math.sqrt(abs(variance)), variance)
    return Range(stamp, message.range, stddev, message.min_range, message.max_range, frame)


_READERS: dict[str, Callable[[Any, int, str], Record]] = {
    "range_bearing": lambda m, stamp, frame: RangeBearing(
        stamp, xyz(m.bearing), m.range, m.bearing_stddev, m.range_stddev, frame
    ),
    "range": _range,
    "chaser/thrust": lambda m, stamp, frame: Thrust(stamp, xyz(m.accel.linear), frame),
    "chaser/attitude": lambda m, stamp, frame: Attitude(
        stamp, (*xyz(m.quaternion), m.quaternion.w), frame
    ),
    "target/ephemeris": lambda m, stamp, frame: TargetEphemeris(
        stamp, xyz(m.omega), xyz(m.alpha), xyz(m.position), xyz(m.pole), frame
    ),
    TRUTH: lambda m, stamp, _: Truth(stamp, xyz(m.position) + xyz(m.velocity)),
}


def read_message(topic: str, message: Any) -> Record:
    header = message.header
    return _READERS[topic](message, stamp_of(header.stamp), header.frame_id)


def unstamped(topic: str, received: int) -> Refusal | None:
    """The refusal for a zero stamp, unless the clock has itself only just left zero."""
    return Refusal(topic, "zero_stamp", "its header has no stamp") if received >= SECOND else None


def topic_of(record: Record) -> str:
    return TOPICS.get(type(record), TRUTH)


def set_time(time: Any, stamp: int) -> None:
    time.sec, time.nanosec = divmod(stamp, SECOND)


def set_xyz(vector: Any, values: Any) -> None:
    vector.x, vector.y, vector.z = values


def fill_record(message: Any, record: Record, orbital_frame: str) -> Any:
    """Write a record into a blank message of its topic's type."""
    set_time(message.header.stamp, record.stamp)
    message.header.frame_id = getattr(record, "frame", "") or orbital_frame
    if isinstance(record, RangeBearing):
        set_xyz(message.bearing, record.bearing)
        message.range, message.bearing_stddev, message.range_stddev = record[2:5]
    elif isinstance(record, Range):
        message.range, message.min_range, message.max_range = record.range, *record[3:5]
        if hasattr(message, "variance"):
            message.variance = record.stddev**2
    elif isinstance(record, Thrust):
        set_xyz(message.accel.linear, record.acceleration)
    elif isinstance(record, Attitude):
        set_xyz(message.quaternion, record.quaternion[:3])
        message.quaternion.w = record.quaternion[3]
    elif isinstance(record, TargetEphemeris):
        for field in ("omega", "alpha", "position", "pole"):
            set_xyz(getattr(message, field), getattr(record, field))
    elif isinstance(record, Truth):
        set_xyz(message.position, record.state[:3])
        set_xyz(message.velocity, record.state[3:])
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
