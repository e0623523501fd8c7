"""The cause of a finding about one channel is SENSOR_KIND_STATE, such as camera_bearing_stuck."""

from __future__ import annotations

from eqf_relnav.measurements import KINDS
from eqf_relnav.navigation.results import Finding

CHANNEL_FAULTS = STUCK, SET_ASIDE, SCATTERED, OVERSTATED, FLIPPED, MIRRORED = (
    "stuck",
    "set_aside",
    "scattered",
    "overstated",
    "flipped",
    "mirrored",
)


def channel_cause(sensor: str, kind: str, state: str) -> str:
    return "_".join(filter(None, (sensor, kind, state)))


def kind_and_fault(finding: Finding) -> tuple[str, str]:
    """Both are empty unless it is about one channel. A sensor's name may hold such words too."""
    pairs = ((kind.kind, fault) for kind in KINDS for fault in CHANNEL_FAULTS)
    endings = (
        pair for pair in pairs if f"_{finding.cause}".endswith(f"_{channel_cause('', *pair)}")
    )
    return next(endings, ("", ""))
