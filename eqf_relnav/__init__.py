"""Spacecraft relative navigation with an equivariant filter on SIM(3).

The names in `__all__` are public. docs/library.md names the few others that are.
"""

from __future__ import annotations

import importlib
import os
import pkgutil
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eqf_relnav.common.errors import InputError
    from eqf_relnav.navigation.inputs import (
        Attitude,
        CameraInfo,
        ChaserOrbit,
        Force,
        Keypoints,
        Orientation,
        Range,
        RangeBearing,
        SensorAttitude,
        StaticTransform,
        TargetEphemeris,
        TargetOrbit,
        Thrust,
        Transform,
        ephemeris_from_inertial,
        inputs_from_pose,
    )
    from eqf_relnav.navigation.navigator import Navigator
    from eqf_relnav.navigation.results import (
        BearingResult,
        ChannelHealth,
        ErrorEstimate,
        Estimate,
        Finding,
        Health,
        KeepOut,
        Outcome,
        PoseEstimate,
        Protection,
        RangeResult,
        Refusal,
        Status,
        TargetEstimate,
        Update,
    )
    from eqf_relnav.navigation.smoother import Smoothed, Smoother
    from eqf_relnav.navigation.timeline.epoch import Epoch
    from eqf_relnav.settings.checked import Settings

__version__ = "0.3.0"
__all__ = [
    "Attitude",
    "BearingResult",
    "CameraInfo",
    "ChannelHealth",
    "ChaserOrbit",
    "Epoch",
    "ErrorEstimate",
    "Estimate",
    "Finding",
    "Force",
    "Health",
    "InputError",
    "KeepOut",
    "Keypoints",
    "Navigator",
    "Orientation",
    "Outcome",
    "PoseEstimate",
    "Protection",
    "Range",
    "RangeBearing",
    "RangeResult",
    "Refusal",
    "SensorAttitude",
    "Settings",
    "Smoothed",
    "Smoother",
    "StaticTransform",
    "Status",
    "TargetEphemeris",
    "TargetEstimate",
    "TargetOrbit",
    "Thrust",
    "Transform",
    "Update",
    "ephemeris_from_inertial",
    "inputs_from_pose",
]

# The generated eqf_relnav.msg and .srv live where colcon or ros/interfaces.py installed them.
_GENERATED = os.path.join(sys.prefix, "lib", "eqf_relnav", "generated")
__path__ = [*pkgutil.extend_path(__path__, __name__), os.path.join(_GENERATED, __name__)]


def __getattr__(name: str) -> Any:
    # On demand, so that the messages and `--help` load without NumPy and numba.
    if name in __all__:
        for module in ("inputs", "results", "navigator", "smoother"):
            found = importlib.import_module(f"{__name__}.navigation.{module}")
            if hasattr(found, name):
                return getattr(found, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
