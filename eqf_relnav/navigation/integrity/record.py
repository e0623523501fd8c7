"""How one channel's readings have fared against one hypothesis, and the gate that they pass."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from eqf_relnav.common.jit import maths
from eqf_relnav.common.vectors import ZERO, Vec3, combined, dot, norm, set_vec3, vec3
from eqf_relnav.eqf.innovation import Innovation
from eqf_relnav.navigation.integrity.readings import (
    SILENT_PERIODS,
    Evidence,
    Readings,
    is_recent,
    is_stuck,
)
from eqf_relnav.navigation.results import Outcome

INHIBIT = -1.0  # as a gate
_SHORT_MEMORY, _LONG_MEMORY = 0.9, 0.99
_MAX_WHITENED = 4.0  # σ: one forced outlier is not a drift
_SCATTER_MEMORY, _SCATTER_EVIDENCE = 100, 60  # readings
_CLEAR = 0.75  # of the limit on scatter, below which it is over
# Sums over the readings of what they lie beyond a limit, which decide the matter early.
_GROSS_MARGIN, _CLEAR_MARGIN = 40.0, 20.0
_WANDER_ALLOWANCE = 0.5  # of an innovation's variance, at most
_JUMP_NIS = 8.0**2
_SOME_SCATTER = 0.1
_ROUNDING_NIS = 1e-8  # below it, an innovation is the arithmetic's and not the sensor's
_QUIET_NIS, _QUIET_READINGS = 0.2**2, 30  # for each degree; stated noise has a chance of 1e-15


class Limits(NamedTuple):
    """The `status` and `lost` settings."""

    coast_after: int  # ns
    coast_periods: float
    tracking_fraction: float
    tracking_stddev: float
    max_rejections: int
    max_drift: float
    max_scatter: float


class Gate(NamedTuple):
    largest_nis: float  # INHIBIT for none, and infinite to force all
    wander: float  # the channel's stated σ of that, per axis


class Record:
    """A record for each channel, which starts as zeros."""

    is_founder: bool  # the hypothesis started from one reading of it
    # The latest innovation: its size, its variance per axis, and its NIS.
    miss: float
    variance: float
    nis: float
    noise_share: float  # of that variance
    vector: Vec3
    jitter: float  # the NIS of its change from the one before, were that the stated noise alone
    agreed: int  # readings that passed the gate
    last_agreed: int  # stamp
    # Means of about the last 10 and 100 whitened innovations, and the longer of the two in σ.
    short_drift: Vec3
    long_drift: Vec3
    drift: float
    scatter: float  # mean NIS for each degree of freedom
    is_scattered: bool
    reversals: float  # share of innovations that oppose the one before; half, for white noise
    quiet: float  # a CUSUM of what that NIS has lately been below the clear limit
    quiet_readings: int  # in that sum
    leans_on_repeats: bool  # of the channel's present value, one of which it has fused
    is_tainted: bool  # it has fused readings that have since proved bad, and must be replaced
    rejections: int  # in a row
    jump: float  # their size, if they began at once and stayed the same


@maths
def gate(
    record: Record,
    innovation: Innovation,
    limit: Gate,
    own: Readings,
    stamp: int,
    limits: Limits,
) -> int:
    """Decide a reading's Outcome, and enter it in the record."""
    _enter_innovation(record, innovation)
    largest_nis = limit.largest_nis
    evidence = Evidence.NEW.value if largest_nis == math.inf else own.evidence  # `force` is force
    record.leans_on_repeats = record.leans_on_repeats and own.repeats > 0
    if largest_nis == INHIBIT or evidence == Evidence.REPEAT.value:
        if record.leans_on_repeats and is_stuck(own):
            record.is_tainted = True
        if largest_nis == INHIBIT or is_stuck(own):
            excuse(record)
        return Outcome.INHIBITED.value
    if not innovation.nis <= largest_nis:
        # Real errors move in steps, as from one value of the stated wander to any other. That is
        # no case against the track: the wander's variance grows until the gate opens again.
        widening = 1.0 + 2.0 * limit.wander**2 / record.variance
        may_be_wander = record.nis <= widening * largest_nis
        if not (may_be_wander and record.agreed and is_recent(own, record.last_agreed, stamp)):
            _enter_rejection(record, own, stamp)
        return Outcome.REJECTED.value
    record.agreed += 1
    record.last_agreed, record.rejections, record.jump = stamp, 0, 0.0
    if evidence == Evidence.BOUND.value:
        if innovation.noise_share > 0.5:
            return Outcome.INHIBITED.value
        record.leans_on_repeats = own.repeats > 0
    _enter_fusion(record, innovation, limit.wander, limits)
    return Outcome.FUSED.value


@maths
def _enter_innovation(record: Record, innovation: Innovation) -> None:
    covariance = innovation.covariance
    record.miss, record.nis = norm(innovation.miss), innovation.nis
    record.variance = (covariance.xx + covariance.yy + covariance.zz) / innovation.rank
    record.noise_share = innovation.noise_share
    noise_variance = max(record.variance * record.noise_share, 1e-100)
    record.jitter = norm(innovation.miss - vec3(record.vector)) ** 2 / (2.0 * noise_variance)
    is_reversed = dot(innovation.miss, vec3(record.vector)) < 0.0 and record.nis > _ROUNDING_NIS
    memory = min(record.agreed + 1, _SCATTER_MEMORY)
    record.reversals += (1.0 * is_reversed - record.reversals) / memory
    set_vec3(record.vector, innovation.miss)


@maths
def _enter_rejection(record: Record, own: Readings, stamp: int) -> None:
    if record.rejections == 0:
        is_sudden = record.agreed > 0 and stamp - record.last_agreed <= SILENT_PERIODS * own.period
        record.jump = record.miss if is_sudden and record.nis > _JUMP_NIS else 0.0
    elif abs(record.miss - record.jump) > 0.1 * record.jump + 5.0 * math.sqrt(record.variance):
        record.jump = 0.0  # after a burn the miss grows with time; after a sensor's fault it stays
    record.rejections += 1


@maths
def _fade(mean: Vec3, memory: float, news: Vec3) -> float:
    """Update a fading mean of white vectors, kept at unit variance. Returns its size."""
    faded = combined(memory, vec3(mean), math.sqrt(1.0 - memory**2), news)
    set_vec3(mean, faded)
    return norm(faded)


@maths
def _enter_fusion(record: Record, innovation: Innovation, wander: float, limits: Limits) -> None:
    # Real noise comes in spells. Beside a stated wander, which does not average out, a spell
    # adds little to the error.
    allowance = 1.0 + _WANDER_ALLOWANCE * min(wander**2 / record.variance, 1.0)
    sigmas = min(math.sqrt(innovation.nis), _MAX_WHITENED) / math.sqrt(allowance)
    whitened = (sigmas / max(record.miss, 1e-100)) * innovation.miss
    short = _fade(record.short_drift, _SHORT_MEMORY, whitened)
    record.drift = max(short, _fade(record.long_drift, _LONG_MEMORY, whitened))
    _enter_scatter(record, sigmas**2 / innovation.rank, limits)


@maths
def _enter_scatter(record: Record, nis: float, limits: Limits) -> None:
    """`nis` is for each degree of freedom."""
    record.scatter += (nis - record.scatter) / min(record.agreed, _SCATTER_MEMORY)
    quiet = record.quiet + _CLEAR * limits.max_scatter - nis
    record.quiet = min(max(quiet, 0.0), 2.0 * _CLEAR_MARGIN)
    record.quiet_readings = record.quiet_readings + 1 if quiet > 0.0 else 0
    excess = record.agreed * (record.scatter - limits.max_scatter)
    # With a drift it may be a burn's doing, and no fault of the channel.
    if record.agreed >= _SCATTER_EVIDENCE:
        is_evident = excess > 0.0 and record.drift <= limits.max_drift
    else:
        is_evident = excess > _GROSS_MARGIN and not is_drifting(record, limits)
    if is_evident and not record.is_tainted:
        record.is_scattered = record.is_tainted = True


@maths
def excuse(record: Record) -> None:
    """For a channel that can no longer speak against the hypothesis."""
    record.rejections, record.jump, record.drift, record.is_scattered = 0, 0.0, 0.0, False
    set_vec3(record.short_drift, ZERO)
    set_vec3(record.long_drift, ZERO)


@maths
def show_noise(records: Sequence[Record]) -> bool:
    """As those of a simulation without noise do not, however unevenly its readings change."""
    for record in records:  # noqa: SIM110 (numba compiles no generator)
        if record.scatter > _SOME_SCATTER:
            return True
    return False


@maths
def is_drifting(record: Record, limits: Limits) -> bool:
    return record.drift >= 0.5 * limits.max_drift


@maths
def contradicts(record: Record, limits: Limits) -> bool:
    # A young hypothesis has less to show for itself, so it is given up sooner.
    patience = min(limits.max_rejections, record.agreed + 2)
    return record.rejections >= patience or record.drift > limits.max_drift


@maths
def casts_doubt(record: Record, limits: Limits) -> bool:
    return record.is_tainted or contradicts(record, limits)


def is_calm(record: Record, limits: Limits) -> bool:
    return record.rejections == 0 and not is_drifting(record, limits)


def is_overstated(record: Record) -> bool:
    """Whether there is noise, and it is the stated size of that which makes the NIS small."""
    is_quiet = record.agreed >= _QUIET_READINGS and record.scatter < _QUIET_NIS
    return is_quiet and record.noise_share > 0.5 and record.reversals > 0.25


def is_clearly_unscattered(record: Record) -> bool:
    return record.quiet >= _CLEAR_MARGIN
