"""What the spacecraft publish: standard ROS messages, with the errors of real sensors."""

from __future__ import annotations

from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from flight import Orbit, Truth
from geometry_msgs.msg import QuaternionStamped, Vector3Stamped, WrenchStamped
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Range
from std_msgs.msg import Header

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.msg import RelativeState

TOPICS = {
    "target/orbit": Odometry,
    "chaser/orbit": Odometry,
    "chaser/attitude": QuaternionStamped,
    "chaser/force": WrenchStamped,
}
MEASUREMENTS = {"camera/direction": Vector3Stamped, "lidar/range": Range}

# Each is 1σ per axis. Noise is drawn for each message, and a bias or scale once for each flight.
ORBIT_NOISE, ORBIT_RATE_NOISE = 3.0, 0.01  # m, m/s
ATTITUDE_NOISE = 5e-5  # rad
CAMERA_NOISE, CAMERA_BIAS = 1e-3, 3e-3  # rad
LIDAR_NOISE, LIDAR_BIAS = 0.01, 0.02  # m
LIDAR_NOISE_FRACTION, LIDAR_SCALE = 1e-3, 2e-3

CAMERA_AXES = Rotation.from_euler("x", -90.0, degrees=True)  # from the camera to the body
CAMERA_PLACE, LIDAR_PLACE = np.array([0.2, 0.8, 0.0]), np.array([-0.2, 0.8, 0.0])  # m, in the body

Messages = dict[str, Any]  # by topic


def ros_time(stamp: int) -> Time:
    return Time(sec=stamp // SECOND, nanosec=stamp % SECOND)


def header(stamp: int, frame: str) -> Header:
    return Header(stamp=ros_time(stamp), frame_id=frame)


def fill(field: Any, values: np.ndarray) -> None:
    for axis, value in zip("xyzw", values.tolist(), strict=False):
        setattr(field, axis, value)


def force_message(stamp: int, force: np.ndarray) -> Messages:
    message = WrenchStamped(header=header(stamp, "chaser_body"))
    fill(message.wrench.force, force)
    return {"chaser/force": message}


def truth_message(stamp: int, truth: Truth) -> Messages:
    """For the report. It goes to the bag, and is never published."""
    message = RelativeState(header=header(stamp, "target_lvlh"))
    fill(message.position, truth.position)
    fill(message.velocity, truth.velocity)
    return {"truth/state": message}


class Sensors:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._camera_bias = rng.normal(0.0, CAMERA_BIAS, 3)
        self._lidar_bias = rng.normal(0.0, LIDAR_BIAS)
        self._lidar_scale = rng.normal(1.0, LIDAR_SCALE)

    def inertial(self, stamp: int, truth: Truth) -> Messages:
        """Two GNSS receivers and a star tracker."""
        attitude = truth.attitude * Rotation.from_rotvec(self._rng.normal(0.0, ATTITUDE_NOISE, 3))
        star_tracker = QuaternionStamped(header=header(stamp, "eci"))
        fill(star_tracker.quaternion, attitude.as_quat())
        return {
            "target/orbit": self._odometry(stamp, truth.target, "eci", Rotation.identity()),
            "chaser/orbit": self._odometry(stamp, truth.chaser, "chaser_body", attitude),
            "chaser/attitude": star_tracker,
        }

    def relative(self, stamp: int, truth: Truth) -> Messages:
        """The camera and the lidar, which both see the target's centre of mass."""
        target = truth.attitude.inv().apply(truth.target.position - truth.chaser.position)
        sight = CAMERA_AXES.inv().apply(target - CAMERA_PLACE)
        camera_error = Rotation.from_rotvec(self._rng.normal(self._camera_bias, CAMERA_NOISE))
        camera = Vector3Stamped(header=header(stamp, "camera"))
        fill(camera.vector, camera_error.apply(sight / np.linalg.norm(sight)))

        distance = np.linalg.norm(target - LIDAR_PLACE)
        noise = np.hypot(LIDAR_NOISE, LIDAR_NOISE_FRACTION * distance)
        lidar = Range(header=header(stamp, "lidar"), min_range=0.3, max_range=3000.0)
        lidar.range = self._rng.normal(self._lidar_scale * distance + self._lidar_bias, noise)
        return {"camera/direction": camera, "lidar/range": lidar}

    def _odometry(self, stamp: int, orbit: Orbit, child: str, child_axes: Rotation) -> Odometry:
        """An Odometry's twist is in the axes of its child frame."""
        message = Odometry(header=header(stamp, "eci"), child_frame_id=child)
        velocity = self._rng.normal(orbit.velocity, ORBIT_RATE_NOISE)
        fill(message.pose.pose.position, self._rng.normal(orbit.position, ORBIT_NOISE))
        fill(message.pose.pose.orientation, child_axes.as_quat())
        fill(message.twist.twist.linear, child_axes.inv().apply(velocity))
        message.pose.covariance = np.diag([ORBIT_NOISE**2] * 3 + [ATTITUDE_NOISE**2] * 3).ravel()
        message.twist.covariance = np.diag([ORBIT_RATE_NOISE**2] * 3 + [0.0] * 3).ravel()
        return message
