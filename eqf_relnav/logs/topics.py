"""The filter's topics, by relative name, and their types."""

from __future__ import annotations

import re

from eqf_relnav.navigation.inputs import TOPICS, StaticTransform, Transform
from eqf_relnav.settings.table import INPUT_TOPICS, TF_TYPE

INPUT_TYPES = dict(INPUT_TOPICS.values())
TF, TF_STATIC = TOPICS[Transform], TOPICS[StaticTransform]  # apart: their type is optional
# Their types serve many other ends in a stack, so only the name tells that a topic is one of them.
KNOWN_BY_NAME = ("target/orbit", "chaser/orbit", "chaser/force", "orientation")
TRUTH, TRUE_TARGET = "truth/state", "truth/target"
TRUTH_TOPICS = (TRUTH, TRUE_TARGET)
STATE, POSE, ODOMETRY, UPDATE = "relnav/state", "relnav/pose", "relnav/odometry", "relnav/update"
CALIBRATION, SETTINGS = "relnav/calibration", "relnav/settings"
TARGET, PORT = "relnav/target", "relnav/port"  # only where the target's rotation is estimated
PROTECTION = "relnav/protection"
FREE_DRIFT, DRIFT_PATH = "relnav/free_drift", "relnav/free_drift/path"
RECORDED = "recorded/"  # goes before an earlier filter's outputs in a launched replay
SOURCE_TYPES = {
    **INPUT_TYPES,
    TRUTH: "eqf_relnav/msg/RelativeState",
    TRUE_TARGET: "eqf_relnav/msg/TargetState",
}
OUTPUT_TYPES = {
    STATE: "eqf_relnav/msg/RelativeState",
    POSE: "geometry_msgs/msg/PoseWithCovarianceStamped",
    ODOMETRY: "nav_msgs/msg/Odometry",
    UPDATE: "eqf_relnav/msg/FilterUpdate",
    CALIBRATION: "eqf_relnav/msg/Calibration",
    TARGET: "eqf_relnav/msg/TargetState",
    PORT: "nav_msgs/msg/Odometry",
    PROTECTION: "eqf_relnav/msg/Protection",
    FREE_DRIFT: "eqf_relnav/msg/FreeDrift",
    DRIFT_PATH: "nav_msgs/msg/Path",
    SETTINGS: "std_msgs/msg/String",
}
TYPES = {**SOURCE_TYPES, **OUTPUT_TYPES, TF_STATIC: TF_TYPE, TF: TF_TYPE}
LATCHED_TOPICS = (TF_STATIC, SETTINGS)  # neither has a header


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
