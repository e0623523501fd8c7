"""What goes into the Navigator: the types, their checks, and their history."""

from eqf_relnav.navigation.inputs.types import (
    NONE,
    TOPICS,
    Attitude,
    Input,
    Range,
    RangeBearing,
    TargetEphemeris,
    Thrust,
    Vector,
    ephemeris_from_inertial,
)

__all__ = [
    "NONE",
    "TOPICS",
    "Attitude",
    "Input",
    "Range",
    "RangeBearing",
    "TargetEphemeris",
    "Thrust",
    "Vector",
    "ephemeris_from_inertial",
]
