"""The filter's topics, by relative name, and their types."""

from __future__ import annotations

INPUT_TYPES = {
    "target/ephemeris": "eqf_relnav/msg/TargetEphemeris",
    "chaser/attitude": "geometry_msgs/msg/QuaternionStamped",
    "chaser/thrust": "geometry_msgs/msg/AccelStamped",
    "range_bearing": "eqf_relnav/msg/RangeBearing",
    "range": "sensor_msgs/msg/Range",
}
TRUTH = "truth/state"
STATE, POSE, ODOMETRY, UPDATE = "relnav/state", "relnav/pose", "relnav/odometry", "relnav/update"
SOURCE_TYPES = {**INPUT_TYPES, TRUTH: "eqf_relnav/msg/RelativeState"}
OUTPUT_TYPES = {
    STATE: "eqf_relnav/msg/RelativeState",
    POSE: "geometry_msgs/msg/PoseWithCovarianceStamped",
    ODOMETRY: "nav_msgs/msg/Odometry",
    UPDATE: "eqf_relnav/msg/FilterUpdate",
}
TYPES = {**SOURCE_TYPES, **OUTPUT_TYPES}
