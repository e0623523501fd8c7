"""What goes into the Navigator: the types, their checks, and their history."""

from eqf_relnav.navigation.inputs.types import (
    NONE,
    TOPICS,
    Attitude,
    ChaserOrbit,
    Force,
    Input,
    Range,
    RangeBearing,
    StaticTransform,
    TargetEphemeris,
    TargetOrbit,
    Thrust,
    Vector,
    ephemeris_from_inertial,
)

__all__ = [
    "NONE",
    "TOPICS",
    "Attitude",
    "ChaserOrbit",
    "Force",
    "Input",
    "Range",
    "RangeBearing",
    "StaticTransform",
    "TargetEphemeris",
    "TargetOrbit",
    "Thrust",
    "Vector",
    "ephemeris_from_inertial",
]
