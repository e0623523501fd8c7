"""What goes into the Navigator: the types, their checks, and their history."""

from eqf_relnav.measurements.bearing import RangeBearing
from eqf_relnav.measurements.channel import NONE, Vector
from eqf_relnav.measurements.orientation import Orientation
from eqf_relnav.measurements.pixel import Keypoints
from eqf_relnav.measurements.pose import inputs_from_pose
from eqf_relnav.measurements.range import Range
from eqf_relnav.navigation.inputs.types import (
    MEASUREMENTS,
    TOPICS,
    Attitude,
    CameraInfo,
    ChaserOrbit,
    Force,
    Input,
    SensorAttitude,
    SettingsChange,
    StaticTransform,
    TargetEphemeris,
    TargetOrbit,
    Thrust,
    Transform,
    ephemeris_from_inertial,
)

__all__ = [
    "MEASUREMENTS",
    "NONE",
    "TOPICS",
    "Attitude",
    "CameraInfo",
    "ChaserOrbit",
    "Force",
    "Input",
    "Keypoints",
    "Orientation",
    "Range",
    "RangeBearing",
    "SensorAttitude",
    "SettingsChange",
    "StaticTransform",
    "TargetEphemeris",
    "TargetOrbit",
    "Thrust",
    "Transform",
    "Vector",
    "ephemeris_from_inertial",
    "inputs_from_pose",
]
