"""What a channel's own readings say of it: its rate, and whether a reading is news.

A repeated reading shares its error with the one before, so averaging the two gains nothing.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence

from eqf_relnav.common.jit import maths
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Vec3, norm, set_vec3, vec3

SILENCE = 60 * SECOND  # without a reading, or SILENT_PERIODS if longer, and a channel is absent
SILENT_PERIODS = 3.0
_STUCK_REPEATS = 10  # at least, and _STUCK_RUNS times as many as are usual
_STUCK_RUNS = 5.0
_COARSE_RUN = 1.4  # readings for each value, above which rounding outweighs noise
_MEMORY = 10  # changes of value
_FINEST_ROUNDING = 0.1  # of the stated σ; finer steps cannot hide the noise
_SINGLE_PRECISION = 2.0**-23  # of a sensor_msgs/Range
# A BOUND is fused a dozen times or so in a flight. With σ this much larger, they count as one.
_BOUND_FACTOR = 3.0


class Evidence(enum.IntEnum):
    NEW = 0  # is fused
    # Rounded or noise-free. However often it comes, it bounds the state as one reading does,
    # so it is fused only where the estimate is less sure than the reading.
    BOUND = 1
    REPEAT = 2  # is not used


class Readings:
    """A record for each channel, which starts as zeros."""

    is_heard: bool
    on_range_topic: bool
    stamp: int  # of the latest that was not a REPEAT
    value: Vec3  # as the sensor gave it; a range is along x
    evidence: int  # of the latest
    period: float  # ns; 0 until there are two
    repeats: int  # of this value
    changes: int
    step: float  # size of the last change
    usual_repeats: float
    # Share of changes that were not as large as the one before. Noise makes that nearly all.
    irregularity: float
    is_refuted: bool  # the estimate has moved away from this value, or it never came alive


@maths
def is_noisy(own: Readings) -> bool:
    return own.irregularity > 0.4


@maths
def note(own: Readings, stamp: int, value: Vec3, stddev: float) -> None:
    """Take account of one more reading, of this stated noise."""
    step, gap = norm(value - vec3(own.value)), stamp - own.stamp
    if not own.is_heard:
        own.is_heard, gap = True, 0
    elif step > 0.0:
        _note_change(own, step, stddev)
    else:
        own.repeats += 1
        if is_noisy(own) or own.is_refuted:
            own.evidence = Evidence.REPEAT.value
            return
    # Among fine steps a single repeat is chance, and leaving it out would bias the rest.
    is_coarse = 1.0 + own.usual_repeats > _COARSE_RUN or own.repeats > min(own.changes, 1)
    own.evidence = Evidence.BOUND.value if is_coarse and not is_noisy(own) else Evidence.NEW.value
    if gap > 0:
        # A gap may be a blackout, so the period changes slowly.
        period = own.period
        own.period = min(max(gap, 0.8 * period), 2.0 * period) if period else gap
    own.stamp = stamp
    set_vec3(own.value, value)


@maths
def _note_change(own: Readings, step: float, stddev: float) -> None:
    if own.changes:
        is_other = abs(step - own.step) > 0.02 * step + 0.05 * stddev
        own.irregularity += (1.0 * is_other - own.irregularity) / min(own.changes, _MEMORY)
    own.changes += 1
    # A spell of being stuck must not come to look usual.
    repeats = min(own.repeats, _STUCK_REPEATS * (1.0 + own.usual_repeats))
    own.usual_repeats += (repeats - own.usual_repeats) / min(own.changes, _MEMORY)
    own.step, own.repeats, own.is_refuted = step, 0, False


@maths
def any_is_noisy(readings: Sequence[Readings]) -> bool:
    """Where none is, it is a simulation, whose readings repeat without being rounded or stuck."""
    for own in readings:  # noqa: SIM110 (numba compiles no generator)
        if is_noisy(own):
            return True
    return False


@maths
def never_came_alive(own: Readings, stddev: float) -> bool:
    """Whether a range has kept its first value, with more digits than rounding would leave."""
    if own.changes or own.repeats < _STUCK_REPEATS or stddev == 0.0:
        return False
    step = 10.0 ** math.floor(math.log10(_FINEST_ROUNDING * stddev))
    steps = own.value.x / step
    return abs(steps - round(steps)) > _SINGLE_PRECISION * steps


@maths
def noise_factor(readings: Sequence[Readings], row: int) -> float:
    """By which a channel's σ is raised while rounding gives its readings one and the same error."""
    own = readings[row]
    if own.evidence == Evidence.BOUND.value and (own.usual_repeats > 0.0 or any_is_noisy(readings)):
        return _BOUND_FACTOR
    return 1.0


@maths
def is_stuck(own: Readings) -> bool:
    enough = max(_STUCK_REPEATS, _STUCK_RUNS * (1.0 + own.usual_repeats))
    return own.is_refuted or (own.evidence == Evidence.REPEAT.value and own.repeats >= enough)


@maths
def is_recent(own: Readings, then: int, now: int) -> bool:
    """Whether so short a time has passed that this channel cannot be called absent."""
    return now - then <= max(SILENCE, SILENT_PERIODS * own.period)
