"""The settings of the target's body, and their checks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from eqf_relnav.common.declarations import Declaration as D
from eqf_relnav.common.errors import InputError
from eqf_relnav.target_body.inertia import why_impossible

ESTIMATE = "target_body.estimate"
_ORIGIN, _UNTURNED = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)

# fmt: off
TARGET_BODY = (
    D(ESTIMATE, False, "", "Estimate the target's attitude and rate. Off: orientations are ignored"),
    D("target_body.motion", "auto", "", "free: a rigid body left to itself. controlled: it holds or slews its attitude. auto: controlled while it is nearly still", choices=("auto", "free", "controlled")),
    D("target_body.dead_band", math.radians(1.0), "rad", "How far a controlled target strays to either side, per axis", 0, 0.3),
    D("target_body.dead_band_time", 200.0, "s", "How long one cycle through that takes", 1, 1e6),
    D("target_body.inertia", None, "", "xx, yy, zz, xy, xz, yz of the matrix in T, at any scale. Unset: unknown, and learnt", -1e15, 1e15, length=6),
    D("target_body.inertia_stddev", 0.0, "", "Its relative σ. 0: exact", 0, 1),
    D("target_body.centre_of_mass", _ORIGIN, "m", "In T", -1e3, 1e3, length=3),
    D("target_body.centre_of_mass_stddev", 0.0, "m", "Its σ per axis. 0: exact", 0, 1e3),
    D("target_body.noise_density", 1e-6, "rad/s²/√Hz", "Unmodelled angular acceleration", 0, 1, live=True),
    D("target_body.symmetry_axis", (0.0, 0.0, 1.0), "", "In T, through the marker", -1e3, 1e3, length=3),
    D("target_body.symmetry_order", 1, "", "How many turns about it the sensors cannot tell apart. 1: no symmetry. 0: every turn", 0, 12),
    D("target_body.port.position", _ORIGIN, "m", "Of the docking port, in T", -1e3, 1e3, length=3),
    D("target_body.port.rotation", _UNTURNED, "", "Its quaternion x, y, z, w, port to T", -1.001, 1.001, length=4),
    D("target_body.publish_rate", 0.0, "Hz", "Node: rate of the target, the port and their frames, if it is to be under publish_rate. 0: the same", 0, 1000),
    D("marker.position", _ORIGIN, "m", "Of what the sensor sees, in T", -1e3, 1e3, length=3),
    D("marker.rotation", _UNTURNED, "", "Its quaternion x, y, z, w, marker to T", -1.001, 1.001, length=4),
    D("frames.target", "target_body", "", "Output frame: T, which is fixed in the target"),
    D("frames.port", "target_port", "", "Output frame: the docking port"),
)
# fmt: on


def check_unit_quaternion(settings: Mapping[str, Any], name: str) -> None:
    if abs(math.hypot(*settings[name]) - 1.0) > 0.01:
        raise InputError(f"{name} must be a unit quaternion x, y, z, w")


def check_target_body(settings: Mapping[str, Any]) -> None:
    """Raises InputError."""
    check_unit_quaternion(settings, "target_body.port.rotation")
    elements = settings["target_body.inertia"]
    if elements and (why := why_impossible(elements)):
        raise InputError(f"target_body.inertia is that of no body: {why}")
    if settings["target_body.inertia_stddev"] and not elements:
        raise InputError("target_body.inertia_stddev needs target_body.inertia")
    if not math.hypot(*settings["target_body.symmetry_axis"]) > 1e-6:
        raise InputError("target_body.symmetry_axis cannot be zero")
    if settings[ESTIMATE] and settings["gains"] == "constant":
        raise InputError(f"{ESTIMATE} needs a true covariance, which constant gains do not give")
