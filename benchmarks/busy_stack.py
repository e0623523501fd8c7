"""What an ordinary stack publishes beside a tumbling target, for benchmarks/node.py.

An IMU and /tf come at 200 Hz, a force at 50 Hz and the target's orbit at 1 Hz. Two cameras give
poses at 30 Hz, 50 and 80 ms late. Their clocks drift apart, so they meet in every phase.
"""

import math
from collections.abc import Iterator
from typing import Any

from rclpy.serialization import serialize_message

from eqf_relnav import Attitude, Settings, Transform
from eqf_relnav.logs.messages import set_time, set_xyzw
from eqf_relnav.logs.sources import MessageWriter
from eqf_relnav.navigation.sensor_topics import sensor_topics
from eqf_relnav.ros.message_classes import is_installed, message_class
from eqf_relnav.settings.table import TF_TYPE
from eqf_relnav.settings.wiring import TF, connections
from eqf_relnav.simulation.run import TRUTHS, SimulatedRun
from eqf_relnav.simulation.scenario import Scenario

HAS_TF = is_installed(TF_TYPE)
IMU_STDDEV = 1e-4  # rad
_LATE = {"camera": 50_000_000, "second": 80_000_000}  # ns
_CAMERA = {
    "type": "PoseStamped",
    "rotation": [0.5, 0.5, 0.5, 0.5],
    "bearing.stddev": 3e-3,
    "range.stddev_fraction": 5e-3,
    "orientation.stddev": 0.0349,
    "marker.position": [0.64, 0.48, 0.0],
}
_CHANGES = {
    "faults.blackout": [0.0, 0.0],
    "chaser.mass": 100.0,
    "thrust.period": 0.02,
    "ephemeris.period": 0.0,
    "target_orbit.period": 1.0,
    "attitude.period": 0.005,
    "attitude.frame": "inertial",
    "attitude.stddev": IMU_STDDEV,
    "sensor_names": list(_LATE),
    **{f"sensors.second.{key}": value for key, value in _CAMERA.items()},
    **{f"sensors.camera.{kind}.period": 1.0 / 30.0 for kind in ("bearing", "range")},
    **{f"sensors.second.{kind}.period": 1.0 / 30.03 for kind in ("bearing", "range")},
}


def scenario(seconds: float) -> Scenario:
    return Scenario("tumbling", {**_CHANGES, "duration": seconds})


def parameters() -> dict[str, Any]:
    return {**scenario(1.0).filter_settings(0), "attitude.type": "Imu"}


def input_types() -> dict[str, str]:
    """By topic."""
    used = {"target/orbit", "chaser/attitude", "chaser/force", *(f"{s}/target" for s in _LATE)}
    found = connections(Settings(parameters())).values()
    return {each.topic: each.type for each in found if each.topic in used | {TF * HAS_TF}}


def _imu(attitude: Attitude) -> Any:
    message = message_class("sensor_msgs/msg/Imu")()
    set_time(message.header.stamp, attitude.stamp)
    message.header.frame_id = "chaser_body"
    set_xyzw(message.orientation, attitude.quaternion)
    message.orientation_covariance[::4] = IMU_STDDEV**2
    return message


def _solar_array(stamp: int) -> Transform:
    half = 0.5e-12 * (stamp % 10**12)
    turn = 0.0, math.sin(half), 0.0, math.cos(half)
    return Transform(stamp, (0.0, 1.0, 0.0), turn, "solar_array", "chaser_body")


def messages(run: SimulatedRun, start: int) -> Iterator[tuple[int, str, bytes]]:
    """Each with its time of arrival and its topic, in order of stamp."""
    sensors = sensor_topics(Settings(parameters()))
    writer = MessageWriter(sensors, lambda name: message_class(name)(), "target_lvlh")
    inputs = (each for each in run.records(start) if not isinstance(each[1], TRUTHS))
    for stamp, record, topic, message in writer.messages(inputs):
        is_attitude = isinstance(record, Attitude)
        arrival = stamp + _LATE.get(topic.partition("/")[0], 0)
        yield arrival, topic, serialize_message(_imu(record) if is_attitude else message)
        if is_attitude and HAS_TF:
            yield arrival, TF, serialize_message(writer.message_of(_solar_array(stamp))[1])
