"""The filter's topics, by relative name, and their types."""

from __future__ import annotations

import re

INPUT_TYPES = {
    "target/ephemeris": "eqf_relnav/msg/TargetEphemeris",
    "chaser/attitude": "geometry_msgs/msg/QuaternionStamped",
    "chaser/thrust": "geometry_msgs/msg/AccelStamped",
    "range_bearing": "eqf_relnav/msg/RangeBearing",
    "range": "sensor_msgs/msg/Range",
    "target/orbit": "nav_msgs/msg/Odometry",
    "chaser/orbit": "nav_msgs/msg/Odometry",
    "chaser/force": "geometry_msgs/msg/WrenchStamped",
}
# Their types serve many other ends in a stack, so only the name tells that a topic is one of them.
KNOWN_BY_NAME = ("target/orbit", "chaser/orbit", "chaser/force")
TF_STATIC = "/tf_static"  # apart from the other inputs: it has no header, and its type is optional
TRUTH = "truth/state"
STATE, POSE, ODOMETRY, UPDATE = "relnav/state", "relnav/pose", "relnav/odometry", "relnav/update"
CALIBRATION = "relnav/calibration"
SOURCE_TYPES = {**INPUT_TYPES, TRUTH: "eqf_relnav/msg/RelativeState"}
OUTPUT_TYPES = {
    STATE: "eqf_relnav/msg/RelativeState",
    POSE: "geometry_msgs/msg/PoseWithCovarianceStamped",
    ODOMETRY: "nav_msgs/msg/Odometry",
    UPDATE: "eqf_relnav/msg/FilterUpdate",
    CALIBRATION: "eqf_relnav/msg/Calibration",
}
TYPES = {**SOURCE_TYPES, **OUTPUT_TYPES, TF_STATIC: "tf2_msgs/msg/TFMessage"}


def update_topic(sensor: str) -> str:
    """Where a named sensor's updates go, besides UPDATE."""
    return f"{UPDATE}/{sensor}"


def type_of(topic: str) -> str:
    return TYPES[UPDATE if topic.startswith(update_topic("")) else topic]


def output_in(name: str) -> str | None:
    """The filter's output that a topic is, in whatever namespace."""
    outputs = "|".join((update_topic(r"\w+"), *OUTPUT_TYPES))
    found = re.search(f"(?:^|/)({outputs})$", name)
    return found[1] if found else None
