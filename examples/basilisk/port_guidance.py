"""Meet a port that turns, on `relnav/port` and the chaser's own gyro.

The chaser goes round the target at a safe distance until it is on the port's axis, and then comes
in along that axis. Vectors are in the port's frame, whose x points out of the target.
"""

from __future__ import annotations

import math

import numpy as np
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation

PORT_RADIUS = 1.0  # m from the port back to the target's centre, which is what it turns about
CONTACT_RANGE = 1.0  # m from the port to the chaser's centre of mass, when they touch
SAFE_RADIUS, CORRIDOR = 6.0, math.radians(5.0)  # m; and the half-angle within which it comes in
CRUISE_SPEED, CONTACT_SPEED, BRAKING_TIME = 0.15, 0.03, 20.0  # m/s, m/s and s
CENTRING_TIME, RESPONSE_TIME = 8.0, 2.0  # s, to take out an offset and a velocity error
MAX_ACCELERATION, MAX_TURN_RATE = 0.05, math.radians(3.0)  # m/s² on each axis; rad/s
AXIS = np.array([1.0, 0.0, 0.0])


def _vector(field: object) -> np.ndarray:
    return np.array([getattr(field, axis) for axis in "xyz"])


def _limited(vector: np.ndarray, most: float) -> np.ndarray:
    return vector * min(1.0, most / (np.linalg.norm(vector) + 1e-12))


def _wanted_velocity(position: np.ndarray) -> np.ndarray:
    from_centre = position + PORT_RADIUS * AXIS
    radius = np.linalg.norm(from_centre)
    outward = from_centre / radius
    off_axis = math.acos(np.clip(outward @ AXIS, -1.0, 1.0))
    if off_axis < CORRIDOR:
        closing = np.clip((position[0] - CONTACT_RANGE) / BRAKING_TIME, CONTACT_SPEED, CRUISE_SPEED)
        return np.array([-closing, *(-position[1:] / CENTRING_TIME)])
    towards_axis = AXIS - (AXIS @ outward) * outward
    round_it = _limited(
        radius * off_axis / CENTRING_TIME * towards_axis / np.linalg.norm(towards_axis),
        2 * CRUISE_SPEED,
    )
    return round_it + _limited((SAFE_RADIUS - radius) / BRAKING_TIME * outward, CRUISE_SPEED)


def accelerations(port: Odometry | None, gyro: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Linear and angular, in the body. With no pose it stops turning, and does not fire."""
    if port is None:
        return np.zeros(3), -gyro / RESPONSE_TIME
    pose, twist = port.pose.pose, port.twist.twist
    attitude = Rotation.from_quat([*_vector(pose.orientation), pose.orientation.w])
    position, velocity = _vector(pose.position), attitude.apply(_vector(twist.linear))
    spin = attitude.apply(gyro - _vector(twist.angular))  # of the port
    carried = np.cross(spin, 2.0 * velocity + np.cross(spin, position + PORT_RADIUS * AXIS))
    linear = attitude.inv().apply((_wanted_velocity(position) - velocity) / RESPONSE_TIME + carried)
    wanted_rate = _limited(-attitude.as_rotvec() / CENTRING_TIME, MAX_TURN_RATE)
    angular = (wanted_rate - _vector(twist.angular)) / RESPONSE_TIME
    return np.clip(linear, -MAX_ACCELERATION, MAX_ACCELERATION), angular
