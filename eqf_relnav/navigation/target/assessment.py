"""What the rotation's state means to a user: the estimate with its status, and the findings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.assessment import UNKNOWN_VARIANCE
from eqf_relnav.navigation.integrity.tracker import Tracker
from eqf_relnav.navigation.results import Finding, Status, TargetEstimate
from eqf_relnav.navigation.target import coupling
from eqf_relnav.navigation.target.target import Target
from eqf_relnav.navigation.target.track import Belief, RotationTrack
from eqf_relnav.navigation.target.tracker import RotationTracker
from eqf_relnav.target_body.dynamics import ROTATION
from eqf_relnav.target_body.filter import Rotation, reported_covariance

TARGET_TOPIC = "relnav/target"
FLIPPED, MARKER_MISFIT = "flipped", "marker_misfit"
_ADVICE = "run 'eqf-relnav diagnose' on a log or bag"


class Assessed(NamedTuple):
    estimate: TargetEstimate
    is_joint: bool = False  # it is the one that the position's track holds


def target_estimate(stamp: int, R: Array, belief: Belief, status: Status) -> TargetEstimate:
    """R is in orbital axes."""
    w = belief.state.w.copy()
    return TargetEstimate(stamp, so3.quaternion(R), w, reported_covariance(w, belief.P), status)


def joint_belief(tracker: Tracker, config: Configuration) -> Belief | None:
    """Unless a fault in the position may have reached it: then the reference is the better."""
    reference, track = tracker.target and tracker.target.reference, tracker.track
    if not (reference and track and config.target) or tracker.alert or tracker.alternatives:
        return None
    if any(monitor.is_drifting(config.limits) for monitor in track.monitors):
        return None
    (errors, Sigma), (state, P) = config.equations.errors(track.state), reference.belief
    step, places = coupling.apart(errors, state, config.target), config.target.places
    if (
        step[ROTATION] @ np.linalg.solve(P[ROTATION, ROTATION], step[ROTATION])
        > thresholds.SEPARATION
    ):
        return None
    return Belief(state.plus(step), Sigma[np.ix_(places, places)])


def _status(
    tracker: Tracker, target: Target, track: RotationTrack, config: Configuration
) -> Status:
    stamp, limits = track.stamp, config.limits
    if not target.rotation.is_nominal or target.check.blames_rotation(stamp):
        return Status.LOST
    periods = (tracker.signals[index].period for index, m in track.monitors.items() if m.agreed)
    if stamp - track.last_agreed > max(
        limits.coast_after, limits.coast_periods * min(periods, default=0.0)
    ):
        return Status.COASTING
    # The position fits without the rotation, and has yet to show that it does with it.
    is_suspect = target.check.is_on_trial(stamp) and not tracker.alert
    is_unsure = track.attitude_stddev > thresholds.TRACKING_ATTITUDE
    is_new = track.confirmations < thresholds.CONFIRMATIONS
    return Status.CONVERGING if is_suspect or is_unsure or is_new else Status.TRACKING


def _covering(other: RotationTrack, state: Rotation) -> Array:
    step = other.belief.state.minus(state)[ROTATION]
    return other.belief.P[ROTATION, ROTATION] + np.outer(step, step)


def _tracks(rotation: RotationTracker) -> list[RotationTrack]:
    """The one to report, and then those that its covariance must cover."""
    candidates = (rotation.candidates[0], *rotation.close_candidates) if rotation.candidates else ()
    return list(filter(None, (rotation.track, *map(rotation.current, candidates))))


def assess(tracker: Tracker, stamp: int, config: Configuration) -> Assessed:
    target = tracker.target
    if not (target and (tracks := _tracks(target.rotation))):
        unturned, unknown = np.array([0.0, 0.0, 0.0, 1.0]), UNKNOWN_VARIANCE * np.eye(6)
        return Assessed(TargetEstimate(stamp, unturned, np.zeros(3), unknown, Status.WAITING))

    shown, *others = tracks
    status = Status.CONVERGING if stamp >= target.rotation.faults.hold_off_ends else Status.LOST
    if target.rotation.track:
        status = _status(tracker, target, shown, config)
    joint = joint_belief(tracker, config)
    belief = joint or shown.belief
    estimate = target_estimate(stamp, target.rotation.axes.T @ belief.state.R, belief, status)
    for other in others:
        estimate.covariance[:] += _covering(other, belief.state)
    return Assessed(estimate, joint is not None)


def findings_of_rotation(tracker: Tracker, stamp: int, config: Configuration) -> Iterator[Finding]:
    if (target := tracker.target) is None:
        return
    rotation, faults, track = target.rotation, target.rotation.faults, target.rotation.track
    if failure := faults.failure_finding(TARGET_TOPIC, stamp):
        yield failure
    for channel in config.channels:
        monitor = track and track.monitors.get(channel.index)
        signal = tracker.signals[channel.index]
        if not (track and monitor and signal.is_recent(signal.stamp, stamp)):
            continue
        if monitor.rejections >= config.limits.max_rejections and not rotation.alert:
            detail = (
                f"{channel} has been {np.degrees(monitor.miss):.0f}° off for several readings, as "
                "in a run of flips, and is left out until it agrees again. If the target looks "
                "alike from several sides, set target_body.symmetry_axis and .symmetry_order"
            )
            cause = "_".join(filter(None, (channel.sensor, channel.kind, FLIPPED)))
            yield Finding(signal.topic, cause, detail)
    if target.check.blames_rotation(stamp):
        detail = (
            "the marker does not move as the orientations say, so the position goes on without "
            f"them. Check marker.position, marker.rotation and the centre of mass, or {_ADVICE}"
        )
        yield Finding(TARGET_TOPIC, MARKER_MISFIT, detail)
    if stamp < faults.hold_off_ends and faults.in_a_row > 1:
        detail = (
            f"the rotation was lost {faults.in_a_row} times in a row, so its status stays lost "
            "until the model has held for longer. Check target_body.inertia; for a target that "
            f"is under control, raise target_body.noise_density; or {_ADVICE}"
        )
        yield Finding(TARGET_TOPIC, "repeated_losses", detail)
    if rotation.candidates and any(
        each.confirmations >= thresholds.PROVEN_READINGS for each in rotation.close_candidates
    ):
        detail = (
            "the orientations fit more than one rotation, so none is tracked. If the target looks "
            "alike from several sides, set target_body.symmetry_axis and .symmetry_order"
        )
        yield Finding(TARGET_TOPIC, "ambiguous_orientation", detail)
