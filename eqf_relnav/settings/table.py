"""Every setting of the filter and its node. ROS parameters, YAML, --set and docs all read this."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from eqf_relnav.camera.points import IMAGE, LENS, POINTS
from eqf_relnav.common.declarations import Declaration as D
from eqf_relnav.common.declarations import by_name
from eqf_relnav.error_models.attitude_errors import ATTITUDE_ERRORS
from eqf_relnav.error_models.force_errors import FORCE_ERRORS
from eqf_relnav.error_models.kind import ErrorKind
from eqf_relnav.error_models.sensor_errors import SENSOR_ERRORS
from eqf_relnav.measurements import KINDS, input_forms
from eqf_relnav.orbit.gravity import EARTH_J2, EARTH_MU, EARTH_RADIUS
from eqf_relnav.target_body.declarations import TARGET_BODY

_ORIGIN = (0.0, 0.0, 0.0)

MAX_SENSORS = 8
DISTURBANCE, ANGULAR_DISTURBANCE = "disturbance.acceleration", "disturbance.angular_acceleration"
RISK = "protection.risk"
FIXED = "fixed"  # as `truth.target`

TF_TYPE = "tf2_msgs/msg/TFMessage"
SENSOR_TYPES = {
    "PointStamped": "geometry_msgs/msg/PointStamped",
    "PoseStamped": "geometry_msgs/msg/PoseStamped",
    "PoseWithCovarianceStamped": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "PoseArray": "geometry_msgs/msg/PoseArray",
    "Vector3Stamped": "geometry_msgs/msg/Vector3Stamped",
    "Range": "sensor_msgs/msg/Range",
    "RangeBearing": "eqf_relnav/msg/RangeBearing",
    "TF": TF_TYPE,
    "Keypoints": "eqf_relnav/msg/Keypoints",
    "AprilTagDetectionArray": "apriltag_msgs/msg/AprilTagDetectionArray",
    "Detection2DArray": "vision_msgs/msg/Detection2DArray",
    "Detection3DArray": "vision_msgs/msg/Detection3DArray",
}
TAG_CORNERS, NAMED_POSES = SENSOR_TYPES["AprilTagDetectionArray"], SENSOR_TYPES["Detection3DArray"]
IMAGE_TYPES = (SENSOR_TYPES["Keypoints"], TAG_CORNERS, SENSOR_TYPES["Detection2DArray"])
CAMERA_INFO_TYPE = "sensor_msgs/msg/CameraInfo"
ATTITUDE_TYPES = {
    "QuaternionStamped": "geometry_msgs/msg/QuaternionStamped",
    "Imu": "sensor_msgs/msg/Imu",
    "PoseStamped": "geometry_msgs/msg/PoseStamped",
    "Odometry": "nav_msgs/msg/Odometry",
    "TF": TF_TYPE,
}
# What follows `topics.`, with that input's usual topic and type.
INPUT_TOPICS = {
    "ephemeris": ("target/ephemeris", "eqf_relnav/msg/TargetEphemeris"),
    "attitude": ("chaser/attitude", ATTITUDE_TYPES["QuaternionStamped"]),
    "thrust": ("chaser/thrust", "geometry_msgs/msg/AccelStamped"),
    **{form.topic: (form.topic, form.message_type) for form in input_forms()},
    "target_orbit": ("target/orbit", "nav_msgs/msg/Odometry"),
    "chaser_orbit": ("chaser/orbit", "nav_msgs/msg/Odometry"),
    "force": ("chaser/force", "geometry_msgs/msg/WrenchStamped"),
}


def _topic_settings() -> Iterator[D]:
    for key, (topic, type_name) in INPUT_TOPICS.items():
        kind = "attitude.type" if key == "attitude" else type_name.replace("/msg/", "/")
        yield D(f"topics.{key}", topic, "", f"Its messages are of {kind}. Empty: not read")


def _error_settings(kinds: Sequence[ErrorKind]) -> Iterator[D]:
    """Each error's size, and a correlation time after the last error that shares it."""
    for kind, following in itertools.zip_longest(kinds, kinds[1:]):
        yield kind.stddev
        if kind.time and not (following and following.time is kind.time):
            yield kind.time


# fmt: off
DECLARATIONS = by_name(
    D("environment", "orbit", "", "test_bed: no gravity and no ephemeris, and the orbital frame has the room's axes", choices=("orbit", "test_bed")),
    D("process_noise_density", 1e-6, "m/s²/√Hz", "Unmodelled relative acceleration", 0, 100, live=True),
    D(DISTURBANCE, 0.0, "m/s²", "The largest relative acceleration that nobody reports, which a backup filter is to follow. 0: none", 0, 1000, live=True),
    D(ANGULAR_DISTURBANCE, 0.0, "rad/s²", "The same for the target's rotation", 0, 100, live=True),
    D(RISK, 1e-7, "", "The chance, for one axis of one estimate, that the error is beyond the protection level", 1e-15, 0.1, live=True),
    D("keep_out.radius", 0.0, "m", "Of a sphere about the target, which a free drift must not enter. 0: none", 0, 1e7, live=True),
    D("keep_out.horizon", 0.0, "s", "How far ahead that drift is followed. 0: one orbit, or 100 s on a test bed", 0, 1e6, live=True),
    *(entry for kind in KINDS for entry in kind.settings()),
    D("sensor.delay", 0.0, "s", "Known time by which stamps are late; negative if early", -30, 30),
    D("sensor.max_rate", 0.0, "Hz", "Use only the first measurement in each period of this rate. 0: use all", 0, 1e6),
    *_error_settings(SENSOR_ERRORS),
    *_error_settings(FORCE_ERRORS),
    *TARGET_BODY,
    *POINTS,
    *LENS,
    IMAGE,
    D("initial.position", None, "m", "Prior at the first measurement's stamp. Unset: start from measurements", -1e9, 1e9, length=3),
    D("initial.velocity", _ORIGIN, "m/s", "Prior velocity", -1e5, 1e5, length=3),
    D("initial.position_stddev", 100.0, "m", "Of the prior, for all axes or for each", 1e-6, 1e8, or_length=3),
    D("initial.velocity_stddev", 1.0, "m/s", "Of the prior, for all axes or for each", 1e-9, 1e4, or_length=3),
    D("initial.from_orbits", False, "", "Take the prior from the chaser's orbit less the target's"),
    D("chaser.mass", 0.0, "kg", "Turns chaser/force into thrust. 0: not known", 0, 1e9, live=True),
    D("thrust.scale", 0.0, "", "Known fraction by which the true thrust exceeds the reported", -0.99, 10),
    D("thrust.timeout", 5.0, "s", "Age at which thrust is stale", 1e-3, 1e9, live=True),
    D("thrust.stale_policy", "hold", "", "Keep stale thrust, or take it as zero", choices=("hold", "zero"), live=True),
    D("ephemeris.source", "auto", "", "Of the target's orbit. auto: the first of these that is fresh", choices=("auto", "chaser_orbit", "ephemeris", "target_orbit", "file")),
    D("ephemeris.file", "", "", "The target's orbit as a CCSDS OEM or OMM, or a TLE"),
    D("ephemeris.object", "", "", "Its name or number, where that file has several", may_be_a_number=True),
    D("ephemeris.timeout", 600.0, "s", "Age at which it is stale, and how long measurements wait for the first", 1e-3, 1e9, live=True),
    D("ephemeris.stale_policy", "propagate", "", "Carry a stale ephemeris on, or do so and report lost", choices=("propagate", "lost"), live=True),
    D("ephemeris.check", True, "", "Refuse an ephemeris that is no orbit about the central body"),
    *_topic_settings(),
    D("attitude.type", "QuaternionStamped", "", f"One of {', '.join(ATTITUDE_TYPES)}"),
    D("attitude.frame", "", "", "Whose attitude it is, if not the body's. TF gives its mount"),
    *ATTITUDE_ERRORS,
    D("attitude.max_gap", 20.0, "s", "Longest gap between attitudes, or values on /tf, that is interpolated", 1e-3, 3600),
    D("frames.orbital", "target_lvlh", "", "frame_id of the orbital frame. An empty frame_id means it too"),
    D("frames.body", "chaser_body", "", "frame_id of the chaser's body, at its centre of mass"),
    D("frames.chaser", "chaser_lvlh", "", "Output frame: at the chaser, with the orbital frame's axes"),
    D("frames.inertial", "eci", "", "frame_id of inertial axes (GCRF), or of a test bed's room"),
    D("frames.earth_fixed", "ecef", "", "frame_id of Earth-fixed axes (ITRF)"),
    D("sensor.frame", "chaser_sensor", "", "frame_id of a mounted sensor. It may be that of the body"),
    D("sensor.rotation", (0.0, 0.0, 0.0, 1.0), "", "Its quaternion x, y, z, w, sensor to body", -1.001, 1.001, length=4),
    D("sensor.lever_arm", _ORIGIN, "m", "Its position in the body frame", -1e3, 1e3, length=3),
    D("range_sensor.frame", "chaser_range_sensor", "", "frame_id of a second sensor, for range alone"),
    D("range_sensor.lever_arm", _ORIGIN, "m", "Its position in the body frame", -1e3, 1e3, length=3),
    D("sensor_names", (), "", "Names of further sensors, each with settings under sensors.NAME", high=MAX_SENSORS),
    D("truth.chaser", "", "", "In a bag: the topic, or the frame on TF, with the chaser's pose from motion capture"),
    D("truth.target", "", "", "The same for the target. fixed: it stands still, and nobody measured where"),
    D("history", 30.0, "s", "How late an input may be, behind the newest", 0.1, 3600),
    D("max_gap", 86400.0, "s", "After this long without a measurement, the filter starts afresh", 60, 1e7),
    D("status.coast_after", 5.0, "s", "Time without a fused measurement before coasting", 1e-3, 1e9, live=True),
    D("status.coast_periods", 1.5, "", "Or this many of a sensor's own periods, if that is longer", 0, 1e3, live=True),
    D("status.tracking_fraction", 0.05, "", "Position σ over range below which it tracks; a fifth of this on one measurement type", 0, 1e6, live=True),
    D("status.tracking_stddev", 0.05, "m", "Position σ below which it tracks at any range", 0, 1e9, live=True),
    D("lost.after_rejections", 5, "", "Rejections of one type in a row before lost", 1, 1e6, live=True),
    D("lost.drift_sigmas", 6.0, "σ", "One-sided drift of the innovations before lost. 0: not watched", 0, 1e3, live=True),
    D("lost.scatter", 2.0, "", "Mean NIS over its expected value before lost. 0: not watched", 0, 1e3, live=True),
    D("lost.probation", 600.0, "s", "The longest hold-off after a gradual loss or repeated ones. 0: none", 0, 1e6, live=True),
    D("lost.on_clock_faults", True, "", "Report lost while stamps are found wrong. Turn off for a true latency of 18 s"),
    D("gravity.mu", EARTH_MU, "m³/s²", "Of the central body", 1e-3, 1e21),
    D("gravity.j2", EARTH_J2, "", "Used when the ephemeris has a pole", 0, 0.1),
    D("gravity.radius", EARTH_RADIUS, "m", "Equatorial radius that goes with J2", 1, 1e9),
    D("gravity.unmodelled", "auto", "", "auto: add noise for the Earth's field beyond J2, when J2 is used", choices=("auto", "off")),
    D("gains", "physical", "", "Gains from the noise settings, or the constant ones below", choices=("physical", "constant")),
    D("constant.state_gain", 0.1, "", "M = this · I", 1e-12, 1e6),
    D("constant.output_gain", (1.0, 1.0, 1.0, 1e4), "", "Diagonal of N; an update uses N / prediction_step", 1e-6, 1e12, length=4),
    D("constant.initial_riccati", 1.0, "", "Σ₀ = this · I", 1e-9, 1e6),
    D("origin_range", 100.0, "m", "γ, the chart's origin. With physical gains it has no effect", 1e-3, 1e7),
    D("prediction_step", 5.0, "s", "Longest integration step", 1e-3, 10),
    D("calibration_notice", True, "", "Say at the start if no systematic error is stated, or no drag in a low orbit"),
    D("autostart", True, "", "Node: configure and activate by itself"),
    D("publish_rate", 100.0, "Hz", "Node: rate of state, pose and odometry", 0.1, 1000),
    D("publish_tf", True, "", "Node: broadcast /tf, where tf2_msgs is installed"),
    D("publish_tf_from_body", False, "", "Node: also hang the orbital frame under frames.body on /tf. It needs the attitude"),
    D("state_file.path", "", "", "Node: file to save the state in and resume from"),
    D("state_file.period", 1.0, "s", "Node: wall time between saves", 0.05, 3600),
    D("state_file.max_age", 600.0, "s", "Node: an older saved state is ignored", 0, 1e7),
)
# fmt: on

# What follows `sensors.NAME.`, and the top-level setting that it stands for and defaults to.
SENSOR_KEYS = {
    name.removeprefix("sensor."): name
    for name in DECLARATIONS
    if name.startswith(
        ("sensor.", "target.", "marker.", "camera.", *(f"{kind.kind}." for kind in KINDS))
    )
}

# What follows `sensors.NAME.` and has no top-level twin.
SENSOR_ONLY = by_name(
    D("topic", "", "", "The sensor's own topic. Unset: it shares range_bearing and range"),
    D("type", "RangeBearing", "", f"Of the messages on that topic: {', '.join(SENSOR_TYPES)}"),
    D("target_frame", "", "", "With the type TF, which needs no topic: the target's frame on /tf"),
    D("camera_info", "", "", "The topic of a camera's CameraInfo"),
)
ALL_SENSOR_KEYS = (*SENSOR_KEYS, *SENSOR_ONLY)
WIRING_SETTINGS = {*(f"topics.{key}" for key in INPUT_TOPICS), "attitude.type", "attitude.frame"}


def is_test_bed(settings: Mapping[str, Any]) -> bool:
    return settings["environment"] == "test_bed"


def is_protection_stated(settings: Mapping[str, Any]) -> bool:
    """Whether a disturbance or a risk is. A summary's settings may be from before those."""
    names = DISTURBANCE, ANGULAR_DISTURBANCE, RISK
    return any(name in settings and settings[name] != DECLARATIONS[name].default for name in names)


def full_type(spelling: str, types: Mapping[str, str]) -> str:
    """The full name of a type that is given with or without its package; empty if unknown."""
    for short, full in types.items():
        if spelling.lower() in map(str.lower, (short, full, full.replace("/msg/", "/"))):
            return full
    return ""


def sensor_type(spelling: str) -> str:
    return full_type(spelling, SENSOR_TYPES)
