"""What a tracker's state means to a user: the estimate with its status, and the health."""

from __future__ import annotations

import math

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.measurements.channel import Channel
from eqf_relnav.measurements.position import POSITION_KINDS
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.innovation_monitor import InnovationMonitor
from eqf_relnav.navigation.integrity.signal_monitor import Evidence, how_to_raise_noise
from eqf_relnav.navigation.integrity.track import Signals, Track
from eqf_relnav.navigation.integrity.tracker import ChannelState, Tracker, TrackState
from eqf_relnav.navigation.results import ChannelHealth, Estimate, Finding, Health, Status

UNKNOWN_VARIANCE = 1e18  # reported while there is no estimate
STATE_TOPIC, AMBIGUOUS = "relnav/state", "ambiguous"
_ADVICE = "A frame, sign, unit or clock may be wrong: run 'eqf-relnav diagnose' on a log or bag"


def estimate_of(tracker: Tracker, stamp: int, config: Configuration, unsupported: bool) -> Estimate:
    """`unsupported`: an input that the prediction needs is missing."""
    track, alert = tracker.track, tracker.alert
    if track is None:
        unknown = UNKNOWN_VARIANCE * np.eye(6)
        return Estimate(stamp, np.zeros(3), np.zeros(3), unknown, Status.WAITING)
    position, velocity, P, stddev, distance = config.equations.report(track.state)
    if alert is not None and alert.candidate is not None:
        P += _covering(alert.candidate, position, velocity, config)
    for alternative in tracker.alternatives:
        P += _covering(alternative, position, velocity, config)
    if track.association:
        variances = track.association_variances(stamp)
        P += np.diag(np.repeat(variances, 3))
        stddev = math.sqrt(stddev**2 + 3.0 * variances[0])
    status = Status.LOST
    if tracker.state(stamp) is TrackState.NOMINAL and not unsupported:
        status = _nominal_status(track, tracker.signals, stamp, stddev, distance, config)
    if tracker.alternatives and status is not Status.LOST:
        status = Status.CONVERGING
    return Estimate(stamp, position, velocity, P, status)


def _covering(other: Track, position: Array, velocity: Array, config: Configuration) -> Array:
    """Pose and odometry carry no status, so the covariance must cover another track too."""
    mean, covariance = config.equations.in_metres(other.state)
    apart = mean[:MOTION_SIZE] - np.concatenate((position, velocity))
    own = covariance[:MOTION_SIZE, :MOTION_SIZE]
    return own + np.outer(apart, apart) + 1e-9 * np.diag(apart**2)


def _nominal_status(
    track: Track,
    signals: Signals,
    stamp: int,
    stddev: float,
    distance: float,
    config: Configuration,
) -> Status:
    """For this σ of the position, at this range."""
    limits, measured = config.limits, set()
    is_fed = stamp - track.started <= limits.coast_after
    for channel, monitor, signal in zip(config.channels, track.monitors, signals, strict=True):
        if monitor.is_tainted:
            return Status.LOST
        if monitor.agreed:
            since = stamp - monitor.last_agreed
            if since <= limits.coast_after or since <= limits.coast_periods * signal.period:
                is_fed = True
            if signal.is_recent(monitor.last_agreed, stamp):
                measured.add(channel.kind)
    if not is_fed:
        return Status.COASTING
    if track.has_lost_direction or not track.is_confirmed(signals, stamp, config):
        return Status.CONVERGING
    is_tight = limits.is_tight(stddev, distance, not measured.issuperset(POSITION_KINDS))
    return Status.TRACKING if is_tight else Status.CONVERGING


def _in_words(
    tracker: Tracker, channel: Channel, stamp: int, config: Configuration
) -> tuple[str, str]:
    """The channel's state as users get it, and what to tell them if that is a fault."""
    state, signal = tracker.channel_state(channel, stamp), tracker.signals[channel.index]
    if state is ChannelState.STUCK:
        return "stuck", f"{channel} is stuck at one value, and is set aside until that changes"
    if state is ChannelState.EXCLUDED:
        return "set_aside", f"{channel} is set aside: {tracker.excluded[channel.index].why}"
    if state is ChannelState.SILENT:
        return "silent", ""
    monitor = tracker.monitor_of(channel) or InnovationMonitor()
    # No track may fit such readings, or a wide allowance for something else may hide their noise.
    is_proven = monitor.agreed >= thresholds.PROVEN_READINGS
    is_hidden = signal.is_rough and not (is_proven and monitor.raw_scatter < thresholds.NEAR_MISS)
    has_choices = bool(tracker.track and tracker.track.association)  # which zigzag too
    if monitor.is_scattered or (is_hidden and not (has_choices or config.has_constant_gains)):
        return "scattered", (
            f"{channel} scatters more than stated, so the covariance is too small; "
            f"{how_to_raise_noise(channel, signal)}"
        )
    if state is ChannelState.SUSPECT:
        return "rejected", ""
    # A rounded reading is weighted down on purpose, and constant gains take no notice of noise.
    is_rounded = signal.evidence is Evidence.BOUND
    if monitor.is_overstated and not (is_rounded or config.has_constant_gains):
        names = " and ".join(channel.noise_settings)
        fix = f"lower {names}, or run 'eqf-relnav tune'"
        if signal.is_noise_stated:
            fix = f"its messages overstate its noise: lower that, or leave it zero and set {names}"
        return "overstated", (
            f"{channel} scatters under a fifth as much as is stated, so the covariance is too "
            f"large and faults are found late; {fix}"
        )
    return "ok", ""


def _loss_finding(tracker: Tracker, stamp: int) -> Finding | None:
    faults, alert = tracker.faults, tracker.alert
    if stamp < faults.hold_off_ends and faults.in_a_row > 1:
        detail = (
            f"the track was lost {faults.in_a_row} times in a row, so the status stays lost "
            "until the model has held for longer"
        )
        return Finding(STATE_TOPIC, "repeated_losses", f"{detail}. {_ADVICE}")
    if alert and alert.failed_candidates and stamp - alert.since > thresholds.LONG_ALERT:
        detail = "the track is lost, and no new one fits the measurements either"
        return Finding(STATE_TOPIC, "no_track_fits", f"{detail}. {_ADVICE}")
    return None


def _ambiguity(tracker: Tracker) -> Finding | None:
    """Not at a start, which takes a few measurements to tell the false detections."""
    track, seen = tracker.track, [each for each in tracker.latest.values() if each.detections]
    if not (tracker.alternatives and seen and track):
        return None
    if track.confirmations < thresholds.PROVEN_READINGS:
        return None
    detail = (
        "more than one of its detections moves as the target could, so the status stays at "
        "converging; publish only the target, or give the state with set_state or initial.position"
    )
    return Finding(seen[0].topic, AMBIGUOUS, detail)


def health_of(
    tracker: Tracker, stamp: int, config: Configuration, *others: Finding | None
) -> Health:
    findings, channels = [_loss_finding(tracker, stamp), _ambiguity(tracker)], []
    findings.append(tracker.faults.failure_finding(STATE_TOPIC, stamp))
    for channel, signal in zip(config.channels, tracker.signals, strict=True):
        if signal.topic:
            state, detail = _in_words(tracker, channel, stamp, config)
            channels.append(
                ChannelHealth(channel.sensor, channel.kind, state, signal.period / SECOND)
            )
            if detail:
                cause = "_".join(filter(None, (channel.sensor, channel.kind, state)))
                findings.append(Finding(signal.topic, cause, detail))
    is_held_off = stamp < tracker.faults.hold_off_ends
    found = tuple(filter(None, (*findings, *others)))
    return Health(tracker.faults.alerts, is_held_off, found, tuple(channels))
