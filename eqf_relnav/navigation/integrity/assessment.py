"""What a tracker's state means to a user: the estimate with its status, and the health."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.configuration import Channel, Configuration
from eqf_relnav.navigation.integrity.record import NO_RECORD
from eqf_relnav.navigation.integrity.tracker import Tracker
from eqf_relnav.navigation.results import ChannelHealth, Estimate, Finding, Health, Status

UNKNOWN_VARIANCE = 1e18  # reported while there is no estimate
STATE_TOPIC = "relnav/state"


def estimate_of(tracker: Tracker, stamp: int, config: Configuration, unsupported: bool) -> Estimate:
    """`unsupported`: an input that the prediction needs is missing."""
    track, contest = tracker.track, tracker.contest
    if track is None:
        unknown = UNKNOWN_VARIANCE * np.eye(6)
        return Estimate(stamp, np.zeros(3), np.zeros(3), unknown, Status.WAITING)
    motion, P, stddev, distance = kernels.describe(track.state, config.gamma)
    if contest is not None and contest.rival is not None:
        # Pose and odometry carry no status, so the covariance must cover the rival too.
        other, other_P, *_ = kernels.describe(contest.rival.state, config.gamma)
        apart = other - motion
        P += other_P + np.outer(apart, apart) + 1e-9 * np.diag(apart**2)
    if unsupported or contest is not None or stamp < tracker.standing.probation_ends:
        status = Status.LOST
    else:
        status = track.status(stamp, stddev, distance, tracker.readings, config)
    return Estimate(stamp, motion[:3], motion[3:], P, status)


def _channel_state(tracker: Tracker, channel: Channel, stamp: int) -> tuple[str, str]:
    """One word, and what to tell the user if that is a fault."""
    own = tracker.readings[channel]
    record = tracker.track.records.get(channel, NO_RECORD) if tracker.track else NO_RECORD
    if own.is_stuck:
        return "stuck", f"{channel} is stuck at one value, and is set aside until that changes"
    if channel in tracker.set_aside:
        return "set_aside", f"{channel} is set aside: {tracker.set_aside[channel].why}"
    if not own.is_recent(own.stamp, stamp):
        return "silent", ""
    if record.is_scattered:
        return "scattered", (
            f"{channel} scatters more than stated, so the covariance is too small; "
            f"raise {channel.setting('stddev')}, or run 'eqf-relnav tune'"
        )
    return "rejected" if record.rejections > 1 else "ok", ""


def _findings(tracker: Tracker, stamp: int) -> Iterator[Finding]:
    if stamp < tracker.standing.probation_ends:
        detail = (
            f"the track was lost {tracker.standing.in_a_row} times in a row, so the status stays "
            "lost until the model has held for longer. A frame, sign, unit or clock may be wrong: "
            "run 'eqf-relnav diagnose' on a log or bag"
        )
        yield Finding(STATE_TOPIC, "repeated_losses", detail)
    for channel, own in tracker.readings.items():
        state, detail = _channel_state(tracker, channel, stamp)
        if detail:
            cause = "_".join(filter(None, (channel.sensor, channel.kind, state)))
            yield Finding(own.topic, cause, detail)


def health_of(tracker: Tracker, stamp: int, *others: Finding | None) -> Health:
    channels = tuple(
        ChannelHealth(*channel, _channel_state(tracker, channel, stamp)[0], own.period / SECOND)
        for channel, own in tracker.readings.items()
    )
    findings = (*_findings(tracker, stamp), *filter(None, others))
    return Health(
        tracker.standing.losses, stamp < tracker.standing.probation_ends, findings, channels
    )
