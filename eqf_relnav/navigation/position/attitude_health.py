"""The attitude's health: from its own samples, and from the bearings that are turned by it."""

from __future__ import annotations

import math

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.eqf.equations import PackedState
from eqf_relnav.measurements.channel import Measurement
from eqf_relnav.navigation.inputs.attitude_monitor import AttitudeMonitor
from eqf_relnav.navigation.inputs.types import TOPICS, Attitude
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.innovation_monitor import Limits
from eqf_relnav.navigation.integrity.track import Track
from eqf_relnav.navigation.results import Finding

ATTITUDE_FAULTS = STUCK, JUMPED, SILENT, BUNCHED = "stuck", "jumped", "silent", "bunched"
_DETAILS = {
    STUCK: "the attitude is stuck at one value, and is left out until that changes",
    JUMPED: "the attitude has jumped as no body can turn. It is left out until it jumps back; if "
    "it does not, a new track starts with a hold-off",
    SILENT: "no attitude has come for over attitude.max_gap, so what needs it is left out",
    BUNCHED: "the attitude's stamps come in bunches, as when a driver stamps its samples on "
    "arrival. Only the last of each bunch is used; stamp each as of when it was measured",
}


def shows_it_stuck(
    track: Track[PackedState], seen: Measurement, attitude: AttitudeMonitor, limits: Limits
) -> bool:
    """For an attitude that repeats with no noise: whether the body has turned on without it."""
    if not attitude.was_steady or seen.stamp - attitude.changed < thresholds.REPUBLISHED:
        return False
    for channel in (observation.channel for observation in seen.observations.values()):
        monitor = track.monitors[channel.index]
        if channel.is_directional and (monitor.rejections > 1 or monitor.contradicts(limits)):
            # The turn that is missed, in σ. A body that has truly stopped goes on agreeing.
            now, when_agreed = (
                attitude.speed * (stamp - attitude.changed) / SECOND / math.sqrt(monitor.variance)
                for stamp in (seen.stamp, monitor.last_agreed)
            )
            return now > 1.0 and when_agreed < thresholds.MISSED_TURN
    return False


def attitude_finding(
    attitude: AttitudeMonitor, stuck_since: int | None, last_needed: int, max_gap: int
) -> Finding | None:
    """`last_needed` is the stamp of the last measurement."""
    if last_needed - attitude.stamp > max_gap:
        state = SILENT
    elif attitude.is_stuck or attitude.changed == stuck_since:
        state = STUCK
    elif attitude.stamp - attitude.last_jump <= thresholds.SILENCE:
        state = JUMPED
    elif attitude.bunched_share > thresholds.BUNCHED_SHARE:
        state = BUNCHED
    else:
        return None
    return Finding(TOPICS[Attitude], state, _DETAILS[state])
