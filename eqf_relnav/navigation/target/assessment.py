"""What the rotation's state means to a user: the estimate with its status, and the findings."""

from __future__ import annotations

from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation.channel_causes import FLIPPED, MIRRORED, channel_cause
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
from eqf_relnav.navigation.results import Finding, Status, TargetEstimate
from eqf_relnav.navigation.target import coupling
from eqf_relnav.navigation.target.layout import TargetLayout
from eqf_relnav.navigation.target.reference import Belief
from eqf_relnav.navigation.target.tracker import RotationTracker
from eqf_relnav.navigation.target.two_poses import TwoPoses
from eqf_relnav.settings.table import ANGULAR_DISTURBANCE
from eqf_relnav.target_body.dynamics import ROTATION
from eqf_relnav.target_body.filter import (
    RATE_STDDEV,
    RotationModel,
    reported_covariance,
    with_any_roll,
)

TARGET_TOPIC = "relnav/target"
MARKER_MISFIT, ASSUMED_CONTROL = "marker_misfit", "assumed_control"
TWO_POSES = "two_poses"
_SUBJECT = Subject(
    TARGET_TOPIC,
    "the rotation",
    "Check target_body.inertia; for a target that is under control, set target_body.motion, or "
    f"raise target_body.noise_density; or {DIAGNOSE}",
    ANGULAR_DISTURBANCE,
    "rad",
)
_SYMMETRY = (
    "If the target looks alike from several sides, set target_body.symmetry_axis and "
    ".symmetry_order"
)


class Assessed(NamedTuple):
    estimate: TargetEstimate  # a round body's is with its roll fixed
    is_joint: bool = False  # it is the one that the position's track holds


def target_estimate(
    stamp: int, R: Array, belief: Belief, model: RotationModel, status: Status
) -> TargetEstimate:
    """R is in orbital axes."""
    w = belief.state.w.copy()
    return TargetEstimate(
        stamp, so3.quaternion(R), w, reported_covariance(w, belief.P, model), status
    )


def as_published(estimate: TargetEstimate, layout: TargetLayout | None) -> TargetEstimate:
    if layout is None or layout.symmetry.order or estimate.status is Status.WAITING:
        return estimate
    covariance = with_any_roll(estimate.rate, estimate.covariance, layout.symmetry.axis)
    return estimate._replace(covariance=covariance)


def _joint_belief(
    rotation: RotationTracker, position: PositionSupervisor, config: Configuration
) -> Belief | None:
    """The rotation as the position's track has it; None if a fault there may have reached it."""
    reference, track = rotation.reference, position.track
    if not (reference and track and config.target) or position.alert or position.alternatives:
        return None
    if any(monitor.is_drifting(config.limits) for monitor in track.precise_monitors):
        return None
    (errors, Sigma), (state, P) = config.equations.errors(track.state), reference.belief
    step, places = coupling.apart(errors, state, config.target), config.target.places
    separation = step[ROTATION] @ np.linalg.solve(P[ROTATION, ROTATION], step[ROTATION])
    if separation > thresholds.SEPARATION:
        return None
    return Belief(state.plus(step), Sigma.take(places, 0).take(places, 1))


def _has_lone_points(position: PositionSupervisor, stamp: int, config: Configuration) -> bool:
    """An image of one point has no orientation, and corrects the rotation through the position."""
    assert position.track
    return any(
        signal.source and stamp - monitor.last_agreed <= config.limits.coast_after
        for signal, monitor in zip(position.signals, position.track.monitors, strict=True)
    )


def _undecided(rotation: RotationTracker, stamp: int) -> TwoPoses | None:
    """What the latest image says by itself, if it is recent."""
    latest = max(rotation.two_poses.values(), key=attrgetter("stamp"), default=None)
    return latest if latest and stamp - latest.stamp <= thresholds.SLOW_READINGS else None


def assess(
    rotation: RotationTracker | None,
    position: PositionSupervisor,
    stamp: int,
    config: Configuration,
) -> Assessed:
    if not (rotation and rotation.axes and (track := rotation.supervisor.track)):
        if poses := rotation and _undecided(rotation, stamp):
            P = (
                np.diag(np.repeat((RATE_STDDEV * (stamp - poses.stamp) / SECOND, RATE_STDDEV), 3))
                ** 2
            )
            P[:3, :3] += thresholds.PRIOR_WIDENING**2 * poses.covariance
            orientation = so3.quaternion(poses.R)
            return Assessed(TargetEstimate(stamp, orientation, np.zeros(3), P, Status.CONVERGING))
        unturned, unknown = np.array([0.0, 0.0, 0.0, 1.0]), UNKNOWN_VARIANCE * np.eye(6)
        return Assessed(TargetEstimate(stamp, unturned, np.zeros(3), unknown, Status.WAITING))

    status, _ = status_of(rotation.supervisor, stamp, config.channels, config.limits)
    joint = _joint_belief(rotation, position, config)
    if status is Status.COASTING and joint and _has_lone_points(position, stamp, config):
        status = Status.TRACKING
    # The position fits without the rotation, and has yet to show that it does with it.
    is_suspect = rotation.check.is_on_trial(stamp) and not position.alert
    is_unsure = track.state.attitude_stddev > thresholds.TRACKING_ATTITUDE
    is_misfit = rotation.cameras and any(c.is_at_fault(stamp) for c in rotation.cameras.values())
    if rotation.check.blames_rotation(stamp) or is_misfit:
        status = Status.LOST
    elif status is Status.TRACKING and (is_suspect or is_unsure or rotation.mirrors.open):
        status = Status.CONVERGING

    belief = joint or track.state.belief
    R = rotation.axes.from_orbital.T @ belief.state.R
    estimate = target_estimate(stamp, R, belief, track.state.model, status)
    for *_, turn in rotation.mirrors.open:  # the image turns as fast, in another direction
        assert turn is not None
        estimate.covariance[:3, :3] += np.outer(turn, turn)
        estimate.covariance[3:, 3:] += 4.0 / 3.0 * (estimate.rate @ estimate.rate) * so3.I3
    for state, P in (rival.state.belief for rival in rotation.supervisor.rivals):
        estimate.covariance[:] += covering(
            state.minus(belief.state)[ROTATION], P[ROTATION, ROTATION]
        )
    if track.association:
        estimate.covariance[:] += np.diag(np.repeat(track.association_variances(stamp), 3))
    return Assessed(estimate, joint is not None)


def backup_estimate(rotation: RotationTracker, estimate: TargetEstimate) -> TargetEstimate:
    """In the place of that estimate: from the orientations alone, by the backup if there is one."""
    if not (rotation.axes and (track := rotation.supervisor.track)):
        return estimate
    state, stamp = track.gated.state, estimate.stamp
    R = rotation.axes.from_orbital.T @ state.belief.state.R
    backup = target_estimate(stamp, R, state.belief, state.model, estimate.status)
    backup.covariance[:] += np.diag(np.repeat(track.association_variances(stamp), 3))
    return backup


def _flipped(rotation: RotationTracker, stamp: int, config: Configuration) -> Iterator[Finding]:
    supervisor, track = rotation.supervisor, rotation.supervisor.track
    for channel in config.channels:
        signal = supervisor.signals[channel.index]
        if not (track and signal.topic and signal.is_recent(signal.stamp, stamp)):
            continue
        run, miss = track.gated.state.flips.get(channel.index), track.monitors[channel.index].miss
        is_run = run and run.steadiness > 0 and run.length >= config.limits.max_rejections
        if is_run or (channel.index in supervisor.excluded and miss > thresholds.WIDEST_ATTITUDE):
            detail = (
                f"{channel} has been {np.degrees(miss):.0f}° off for several readings, as in a run "
                f"of flips, and is left out until it agrees again. {_SYMMETRY}"
            )
            yield Finding(
                signal.topic, channel_cause(channel.sensor, channel.kind, FLIPPED), detail
            )


def _mirrored(rotation: RotationTracker) -> Iterator[Finding]:
    for channel, *_ in rotation.mirrors.open:
        detail = (
            f"{channel} is often the mirror image of the estimate about the line of sight, as with "
            "a small flat tag. Either may be true, so the rotation does not track and the position "
            "goes on without it. Use a larger tag, or several that are not in one plane"
        )
        topic = rotation.supervisor.signals[channel.index].topic
        yield Finding(topic, channel_cause(channel.sensor, channel.kind, MIRRORED), detail)


def _slow(rotation: RotationTracker) -> Iterator[Finding]:
    supervisor, track = rotation.supervisor, rotation.supervisor.track
    heard = [signal for signal in supervisor.signals if signal.period]
    if not heard or (track and not supervisor.is_contested):
        return
    fastest = min(heard, key=lambda signal: signal.period)
    if fastest.period > thresholds.SLOW_READINGS and fastest.changes > thresholds.CONFIRMATIONS:
        detail = (
            f"the orientations come {fastest.period / SECOND:.0f} s apart, and no rotation has "
            "settled on them. The target must turn by less than about 1 rad between two, so send "
            "them more often"
        )
        yield Finding(fastest.topic, "slow_orientations", detail)


def findings_of_rotation(
    rotation: RotationTracker, stamp: int, config: Configuration
) -> Iterator[Finding]:
    if not rotation.supervisor.is_contested:
        yield from _flipped(rotation, stamp, config)
    yield from _mirrored(rotation)
    for camera in rotation.cameras.values():
        yield from camera.findings(stamp)
    yield from _slow(rotation)
    model = rotation.reference and rotation.reference.model
    if model and model.is_controlled and model.control.motion == "auto":
        detail = (
            "the target is nearly still, so it is taken to hold its attitude within "
            "target_body.dead_band. Set target_body.motion to controlled if it does, or to free "
            "for a sharper estimate if it does not"
        )
        yield Finding(TARGET_TOPIC, ASSUMED_CONTROL, detail)
    if rotation.check.blames_rotation(stamp):
        detail = (
            "the marker does not move as the orientations say, so the position goes on without "
            f"them. Check marker.position, marker.rotation and the centre of mass, or {DIAGNOSE}"
        )
        yield Finding(TARGET_TOPIC, MARKER_MISFIT, detail)
    yield from track_findings(rotation.supervisor, stamp, _SUBJECT)
    poses = None if rotation.supervisor.track else _undecided(rotation, stamp)
    if poses and stamp - (poses.undecided_since or stamp) > thresholds.PROVEN_TIME:
        detail = (
            "two attitudes fit the images, as they do a flat target or a far one. Both are kept "
            "until another tag comes into view, or the target is near enough to tell"
        )
        yield Finding(TARGET_TOPIC, TWO_POSES, detail)
    alternatives = rotation.supervisor.alternatives
    if any(each.confirmations >= thresholds.PROVEN_READINGS for each in alternatives):
        detail = f"the orientations fit more than one rotation, so none is tracked. {_SYMMETRY}"
        yield Finding(TARGET_TOPIC, "ambiguous_orientation", detail)
