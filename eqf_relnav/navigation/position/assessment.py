"""What the position's supervisor means to a user: the estimate with its status, and findings."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.measurements.position import POSITION_KINDS
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.assessment import (
    DIAGNOSE,
    UNKNOWN_VARIANCE,
    Subject,
    covering,
    status_of,
    track_findings,
)
from eqf_relnav.navigation.position.supervisor import PositionSupervisor
from eqf_relnav.navigation.results import Estimate, Finding, Status
from eqf_relnav.settings.table import DISTURBANCE

STATE_TOPIC, AMBIGUOUS = "relnav/state", "ambiguous"
_SUBJECT = Subject(
    STATE_TOPIC,
    "the track",
    f"A frame, sign, unit or clock may be wrong: {DIAGNOSE}",
    DISTURBANCE,
    "m",
)


def estimate_of(
    supervisor: PositionSupervisor, stamp: int, config: Configuration, lacks_an_input: bool
) -> Estimate:
    """`lacks_an_input`: one that the prediction needs is missing."""
    track, limits = supervisor.track, config.limits
    if track is None:
        unknown = UNKNOWN_VARIANCE * np.eye(6)
        return Estimate(stamp, np.zeros(3), np.zeros(3), unknown, Status.WAITING)
    position, velocity, P, stddev, distance = config.equations.report(track.state)
    # Pose and odometry carry no status, so the covariance must cover the other tracks too.
    for rival in (
        supervisor.rivals if supervisor.alert or supervisor.alternatives or track.backup else ()
    ):
        mean, covariance = config.equations.in_metres(rival.state)
        apart = mean[:MOTION_SIZE] - np.concatenate((position, velocity))
        P += covering(apart, covariance[:MOTION_SIZE, :MOTION_SIZE])
    if track.association:
        variances = track.association_variances(stamp)
        P += np.diag(np.repeat(variances, 3))
        stddev = math.sqrt(stddev**2 + 3.0 * variances[0])
    status, measured = status_of(supervisor, stamp, config.channels, limits)
    if lacks_an_input:
        status = Status.LOST
    elif status is Status.TRACKING:
        is_tight = limits.is_tight(stddev, distance, not measured.issuperset(POSITION_KINDS))
        if supervisor.has_lost_direction or not is_tight:
            status = Status.CONVERGING
    return Estimate(stamp, position, velocity, P, status)


def findings_of_position(supervisor: PositionSupervisor, stamp: int) -> Iterator[Finding]:
    yield from track_findings(supervisor, stamp, _SUBJECT)
    if supervisor.manoeuvres and supervisor.track:
        yield from supervisor.manoeuvres.findings(supervisor.track, stamp)
    track, seen = supervisor.track, [each for each in supervisor.latest.values() if each.detections]
    # Not at a start, which takes a few measurements to tell the false detections.
    if (
        supervisor.alternatives
        and seen
        and track
        and track.confirmations >= thresholds.PROVEN_READINGS
    ):
        detail = (
            "more than one of its detections moves as the target could, so the status stays at "
            "converging; publish only the target, or give the state with set_state or "
            "initial.position"
        )
        yield Finding(seen[0].topic, AMBIGUOUS, detail)
