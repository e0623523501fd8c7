"""What a tracker's state means to a user: the estimate with its status, and the health."""

from __future__ import annotations

import numpy as np

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.configuration import Channel, Configuration
from eqf_relnav.navigation.inputs.types import Range, RangeBearing
from eqf_relnav.navigation.integrity.readings import Evidence, is_recent, is_stuck
from eqf_relnav.navigation.integrity.record import is_overstated
from eqf_relnav.navigation.integrity.tracker import Tracker
from eqf_relnav.navigation.results import ChannelHealth, Estimate, Finding, Health, Status
from eqf_relnav.navigation.sensor_topics import measurement_topic

UNKNOWN_VARIANCE = 1e18  # reported while there is no estimate
STATE_TOPIC = "relnav/state"
_LONG_CONTEST = 90 * SECOND
_ADVICE = "A frame, sign, unit or clock may be wrong: run 'eqf-relnav diagnose' on a log or bag"
_STATUSES = tuple(Status)


def estimate_of(tracker: Tracker, stamp: int, config: Configuration, unsupported: bool) -> Estimate:
    """`unsupported`: an input that the prediction needs is missing."""
    track, contest = tracker.track, tracker.contest
    if track is None:
        unknown = UNKNOWN_VARIANCE * np.eye(6)
        return Estimate(stamp, np.zeros(3), np.zeros(3), unknown, Status.WAITING)
    position, velocity, P, status = kernels.describe(
        track.state, track.records, tracker.readings, stamp, stamp - track.started, config.constants
    )
    if contest is not None and contest.rival is not None:
        # Pose and odometry carry no status, so the covariance must cover the rival too.
        rival = contest.rival.gaussian(stamp, config)
        apart = rival.mean[:MOTION_SIZE] - np.concatenate((position, velocity))
        P += (
            rival.covariance[:MOTION_SIZE, :MOTION_SIZE]
            + np.outer(apart, apart)
            + 1e-9 * np.diag(apart**2)
        )
    if unsupported or contest is not None or tracker.standing.is_on_probation(stamp):
        status = Status.LOST
    return Estimate(stamp, position, velocity, P, _STATUSES[status])


def _channel_state(
    tracker: Tracker, channel: Channel, stamp: int, config: Configuration
) -> tuple[str, str]:
    """One word, and what to tell the user if that is a fault."""
    own, record = (
        tracker.readings[channel.row],
        tracker.track.records[channel.row] if tracker.track else None,
    )
    if is_stuck(own):
        return "stuck", f"{channel} is stuck at one value, and is set aside until that changes"
    if channel in tracker.set_aside:
        return "set_aside", f"{channel} is set aside: {tracker.set_aside[channel].why}"
    if not is_recent(own, own.stamp, stamp):
        return "silent", ""
    if record is not None and record.is_scattered:
        return "scattered", (
            f"{channel} scatters more than stated, so the covariance is too small; "
            f"raise {channel.setting('stddev')}, or run 'eqf-relnav tune'"
        )
    if record is not None and record.rejections > 1:
        return "rejected", ""
    # A rounded reading is weighted down on purpose, and constant gains give no true NIS.
    has_true_nis = own.evidence != Evidence.BOUND and not config.model.constant_gains
    if record is not None and has_true_nis and is_overstated(record):
        names = ("stddev", "stddev_fraction") if channel.kind == "range" else ("stddev",)
        return "overstated", (
            f"{channel} scatters under a fifth as much as is stated, so the covariance is too "
            f"large and faults are found late; lower {' and '.join(map(channel.setting, names))} "
            "or the noise that its messages state, or run 'eqf-relnav tune'"
        )
    return "ok", ""


def _loss_finding(tracker: Tracker, stamp: int) -> Finding | None:
    standing, contest = tracker.standing, tracker.contest
    if standing.is_on_probation(stamp):
        detail = (
            f"the track was lost {standing.in_a_row} times in a row, so the status stays lost "
            "until the model has held for longer"
        )
        return Finding(STATE_TOPIC, "repeated_losses", f"{detail}. {_ADVICE}")
    if contest and contest.failed_rivals and stamp - contest.since > _LONG_CONTEST:
        detail = "the track is lost, and no new one fits the measurements either"
        return Finding(STATE_TOPIC, "no_track_fits", f"{detail}. {_ADVICE}")
    return None


def health_of(
    tracker: Tracker, stamp: int, config: Configuration, *others: Finding | None
) -> Health:
    findings, channels = [_loss_finding(tracker, stamp)], []
    for channel, own in zip(config.channels, tracker.readings, strict=True):
        if own.is_heard:
            state, detail = _channel_state(tracker, channel, stamp, config)
            channels.append(
                ChannelHealth(channel.sensor, channel.kind, state, float(own.period) / SECOND)
            )
            if detail:
                cause = "_".join(filter(None, (channel.sensor, channel.kind, state)))
                kind = Range if own.on_range_topic else RangeBearing
                topic = measurement_topic(config.settings, channel.sensor, kind)
                findings.append(Finding(topic, cause, detail))
    losses, on_probation = tracker.standing.losses, tracker.standing.is_on_probation(stamp)
    return Health(losses, on_probation, tuple(filter(None, (*findings, *others))), tuple(channels))
