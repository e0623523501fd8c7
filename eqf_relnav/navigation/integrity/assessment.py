"""What a supervisor's state means to a user: the status, the channels' health, and the findings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.measurements.channel import Channel
from eqf_relnav.navigation.channel_causes import (
    OVERSTATED,
    SCATTERED,
    SET_ASIDE,
    STUCK,
    channel_cause,
)
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.innovation_monitor import InnovationMonitor, Limits
from eqf_relnav.navigation.integrity.signal_monitor import Evidence, how_to_raise_noise
from eqf_relnav.navigation.integrity.supervisor import ChannelState, Supervisor, TrackState
from eqf_relnav.navigation.results import ChannelHealth, Finding, Status

UNKNOWN_VARIANCE = 1e18  # reported while there is no estimate
DIAGNOSE = "run 'eqf-relnav diagnose' on a log or bag"
DISTURBED, GRADUAL_LOSS = "disturbed", "gradual_loss"


def status_of(
    supervisor: Supervisor[Any], stamp: int, channels: Sequence[Channel], limits: Limits
) -> tuple[Status, set[str]]:
    """Before the estimate's σ is looked at. Also gives the kinds that have agreed of late."""
    track, measured = supervisor.track, set[str]()
    if track is None:
        return Status.WAITING, measured
    if supervisor.state(stamp) is not TrackState.NOMINAL:
        return Status.LOST, measured
    is_fed = stamp - track.started <= limits.coast_after
    for channel, monitor, signal in zip(channels, track.monitors, supervisor.signals, strict=True):
        if monitor.is_tainted:
            return Status.LOST, measured
        if monitor.agreed:
            since = stamp - monitor.last_agreed
            if since <= limits.coast_after or since <= limits.coast_periods * signal.period:
                is_fed = True
            if signal.is_recent(monitor.last_agreed, stamp):
                measured.add(channel.kind)
    if supervisor.alternatives or supervisor.is_contested:
        return Status.CONVERGING, measured
    if not is_fed:
        return Status.COASTING, measured
    is_confirmed = track.is_confirmed(supervisor.signals, stamp, channels)
    return Status.TRACKING if is_confirmed else Status.CONVERGING, measured


def covering(apart: Array, covariance: Array) -> Array:
    """What a covariance must gain to cover a rival track, which is so far apart and has its own."""
    return covariance + np.outer(apart, apart) + 1e-9 * np.diag(apart**2)


def _in_words(
    supervisor: Supervisor[Any], channel: Channel, stamp: int, has_true_noise: bool
) -> tuple[str, str]:
    """The channel's state as users get it, and what to tell them if that is a fault."""
    state, signal = supervisor.channel_state(channel, stamp), supervisor.signals[channel.index]
    if state is ChannelState.STUCK:
        return STUCK, f"{channel} is stuck at one value, and is set aside until that changes"
    if state is ChannelState.EXCLUDED:
        return SET_ASIDE, f"{channel} is set aside: {supervisor.excluded[channel.index].why}"
    if state is ChannelState.SILENT:
        return "silent", ""
    track = supervisor.track
    monitor = track.monitors[channel.index] if track else InnovationMonitor()
    # No track may fit such readings, or a wide allowance for something else may hide their noise.
    is_proven = monitor.agreed >= thresholds.PROVEN_READINGS
    is_hidden = signal.is_rough and not (is_proven and monitor.raw_scatter < thresholds.NEAR_MISS)
    has_choices = bool(track and track.association)  # which zigzag too
    if monitor.is_scattered or (is_hidden and has_true_noise and not has_choices):
        return SCATTERED, (
            f"{channel} scatters more than stated, so the covariance is too small; "
            f"{how_to_raise_noise(channel, signal)}"
        )
    if state is ChannelState.SUSPECT:
        return "rejected", ""
    # A rounded reading is weighted down on purpose, and so may be one from an image.
    is_weighted_down = signal.evidence is Evidence.BOUND or signal.source
    if monitor.is_overstated and has_true_noise and not is_weighted_down:
        names = " and ".join(channel.noise_settings)
        fix = f"lower {names}, or run 'eqf-relnav tune'"
        if signal.is_noise_stated:
            fix = f"its messages overstate its noise: lower that, or leave it zero and set {names}"
        return OVERSTATED, (
            f"{channel} scatters under a fifth as much as is stated, so the covariance is too "
            f"large and faults are found late; {fix}"
        )
    return "ok", ""


def channel_health(
    supervisor: Supervisor[Any], channel: Channel, stamp: int, has_true_noise: bool
) -> tuple[ChannelHealth, Finding | None]:
    """For a channel that has been heard. Constant gains take no notice of its true noise."""
    signal = supervisor.signals[channel.index]
    state, detail = _in_words(supervisor, channel, stamp, has_true_noise)
    health = ChannelHealth(channel.sensor, channel.kind, state, signal.period / SECOND)
    return health, Finding(signal.topic, channel_cause(*health[:3]), detail) if detail else None


class Subject(NamedTuple):
    """What a supervisor's track is of, in the words of findings."""

    topic: str  # that its estimate is published on
    name: str
    advice: str  # for when no track holds
    disturbance: str  # the setting
    unit: str  # of its value, as in m/s²


def _how_to_follow(supervisor: Supervisor[Any], subject: Subject) -> str:
    backup = supervisor.track and supervisor.track.backup
    size = 2.0 * max(supervisor.faults.acceleration, backup.stated if backup else 0.0)
    return (
        f"If that is a true motion which nobody reports, {'raise' if backup else 'set'} "
        f"{subject.disturbance}, starting from {size:.1g} {subject.unit}/s²"
    )


def track_findings(supervisor: Supervisor[Any], stamp: int, subject: Subject) -> Iterator[Finding]:
    faults, alert, (topic, name, advice, _, unit) = supervisor.faults, supervisor.alert, subject
    is_held_off = stamp < faults.hold_off_ends
    if is_held_off and faults.in_a_row > 1:
        detail = (
            f"{name} was lost {faults.in_a_row} times in a row, so the status stays lost until "
            f"the model has held for longer. {_how_to_follow(supervisor, subject)}"
        )
        yield Finding(topic, "repeated_losses", f"{detail}. {advice}")
    elif alert and alert.failed_candidates and stamp - alert.since > thresholds.LONG_ALERT:
        detail = f"{name} is lost, and no new one fits the measurements either"
        yield Finding(topic, "no_track_fits", f"{detail}. {advice}")
    elif is_held_off and faults.in_a_row and not any(s.is_stuck for s in supervisor.signals):
        detail = (
            f"{name} drifted off its measurements, so the status stays lost until the model has "
            f"held for longer. {_how_to_follow(supervisor, subject)}"
        )
        yield Finding(topic, GRADUAL_LOSS, f"{detail}. {advice}")
    handover = supervisor.track and supervisor.track.handover
    if handover and handover.is_recent(stamp):
        detail = (
            f"{name} follows a motion that nobody has reported, of about "
            f"{handover.mean_acceleration(stamp):.1g} {unit}/s² on average over the last "
            f"{max(stamp - handover.series_began, SECOND) / SECOND:.0f} s. Its covariance allows "
            f"for {handover.allowance_at(stamp):.1g} {unit}/s²"
        )
        yield Finding(topic, DISTURBED, detail)
    if failure := faults.failure_finding(topic, stamp):
        yield failure
