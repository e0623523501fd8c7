"""How one channel's readings have fared against one track: the gate, the mean and the variance."""

from __future__ import annotations

import math
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from eqf_relnav.eqf.innovation import Gate
from eqf_relnav.measurements.channel import CLOSED, Innovation, Observation, Values
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.signal_monitor import Evidence, SignalMonitor
from eqf_relnav.navigation.results import Outcome

_ROUNDING_NIS = 1e-8  # below it, an innovation is the arithmetic's and not the sensor's
_SOME_SCATTER = 0.1  # a simulation without noise stays under it, however unevenly it moves
_MOST_QUIET = 2.0 * thresholds.CLEAR_SUM
_BOUND_SHARE = 0.5  # of the variance, above which a BOUND reading adds nothing


class Limits(NamedTuple):
    """The `status` and `lost` settings."""

    coast_after: int  # ns
    coast_periods: float
    tracking_fraction: float
    tracking_stddev: float
    max_rejections: int
    max_drift: float
    max_scatter: float
    max_hold_off: int  # ns

    def is_tight(self, stddev: float, distance: float, on_one_kind: bool) -> bool:
        """For a position's σ. On one kind of measurement, a fair prior may pass for knowledge."""
        fraction = self.tracking_fraction / (thresholds.ONE_KIND if on_one_kind else 1.0)
        return stddev <= fraction * distance or stddev <= self.tracking_stddev


def gate_for(stated: Gate, signal: SignalMonitor) -> Gate:
    """For a channel's latest reading. `force` fuses even repeats."""
    if signal.evidence is Evidence.NEW or stated.largest_nis == math.inf or stated == CLOSED:
        return stated
    return CLOSED if signal.evidence is Evidence.REPEAT else Gate(stated.largest_nis, _BOUND_SHARE)


def _extra_sigmas(degrees: int) -> float:
    """The thresholds are for up to three rows. With more, an innovation is this much longer."""
    return math.sqrt(degrees) - math.sqrt(3.0)


def _memory_and_weight(readings: int) -> tuple[float, float]:
    """Those that keep a fading mean of white vectors at unit variance."""
    memory = 1.0 - 1.0 / readings
    return memory, math.sqrt(1.0 - memory * memory)


_SHORT, _LONG = map(_memory_and_weight, (thresholds.SHORT_MEAN, thresholds.LONG_MEAN))
_SHORT_GAIN, _LONG_GAIN = (weight / (1.0 - memory) for memory, weight in (_SHORT, _LONG))


def _faded(mean: Values, fading: tuple[float, float], scale: float, news: Values) -> Values:
    """The mean is empty before the first vector."""
    memory, weight = fading[0], scale * fading[1]
    try:  # the usual size, which is worth spelling out
        (x, y, z), (a, b, c) = mean, news
    except ValueError:
        before = mean if len(mean) == len(news) else (0.0,) * len(news)
        return tuple(memory * old + weight * new for old, new in zip(before, news, strict=True))
    return memory * x + weight * a, memory * y + weight * b, memory * z + weight * c


@dataclass(slots=True)
class InnovationMonitor:
    """Once it is shared, it is not changed: `after` and the like give a new one."""

    is_founder: bool = False  # the track started from one reading of this channel
    # The latest innovation.
    vector: Values = ()
    miss: float = 0.0  # its size
    change: float = 0.0  # its distance from the one before
    variance: float = 0.0  # per axis
    noise_share: float = 0.0  # of that variance
    nis: float = 0.0  # with more than three rows, one of three that is as unlikely
    # The gate.
    agreed: int = 0  # readings that have passed it
    last_agreed: int = 0  # stamp
    rejected: int = 0  # readings that have failed it
    rejections: int = 0  # in a row
    jump: float = 0.0  # their size, if they began at once and have stayed the same
    # How unsure the track has been at most, on fusing this kind, since this channel last agreed.
    unchecked_variance: float = 0.0
    # The mean test, on whitened innovations.
    short_mean: Values = ()
    long_mean: Values = ()
    drift: float = 0.0  # σ: the longer of the two
    onset: int | None = None  # the stamp since which it has been building up
    # The variance test.
    scatter: float = 0.0  # mean NIS for each degree of freedom
    # The same in units of the stated white noise alone, without what the track allows besides.
    raw_scatter: float = 0.0
    is_scattered: bool = False
    quiet: float = 0.0  # a CUSUM of what that NIS has lately been below the clear limit
    quiet_readings: int = 0  # in that sum
    reversals: float = 0.0  # share of innovations that oppose the one before; half if white
    # What the track has fused.
    leans_on_repeats: bool = False  # one of the repeats of the channel's present value
    is_tainted: bool = False  # readings that have since proved bad, so it must be replaced

    def after(
        self,
        innovation: Innovation,
        observation: Observation,
        gate: Gate,
        is_barred: bool,
        signal: SignalMonitor,
        stamp: int,
        limits: Limits,
        lag: float = 0.0,
    ) -> tuple[InnovationMonitor, Outcome]:
        """`is_barred`: the gate is closed whatever the reading is.

        `lag` is the mean of the innovations, in σ, that a stated disturbance may give them.
        """
        new, degrees = InnovationMonitor(*_FIELDS(self)), observation.channel.degrees
        # The weight of this reading, in a mean over all so far or else the last LONG_MEAN.
        weight = 1.0 / (
            self.agreed + 1 if self.agreed < thresholds.LONG_MEAN else thresholds.LONG_MEAN
        )
        new._note_innovation(innovation, degrees, weight)
        new.leans_on_repeats = self.leans_on_repeats and signal.repeats > 0
        if is_barred or gate is CLOSED:
            new.is_tainted |= new.leans_on_repeats and signal.is_stuck
            return (new.cleared() if is_barred or signal.is_stuck else new), Outcome.INHIBITED
        if not innovation.nis <= gate.largest_nis:
            # Real errors move in steps, as from one value of the stated wander to any other. That
            # is no case against the track: the wander's variance grows until the gate opens again.
            widest = (1.0 + 2.0 * observation.wander**2 / new.variance) * gate.largest_nis
            if not (
                innovation.nis <= widest
                and self.agreed
                and signal.is_recent(self.last_agreed, stamp)
            ):
                new._note_rejection(signal, stamp)
            return new, Outcome.REJECTED
        new.agreed += 1
        new.last_agreed, new.rejections, new.jump = stamp, 0, 0.0
        new.unchecked_variance = new.variance - observation.stddev * observation.stddev
        if innovation.noise_share > gate.largest_noise_share:
            return new, Outcome.INHIBITED
        if gate.largest_noise_share == _BOUND_SHARE:
            new.leans_on_repeats = signal.repeats > 0
        new._note_fusion(innovation.direction, degrees, observation.wander, weight, limits, lag)
        raw = new.miss * new.miss / (degrees * observation.stddev * observation.stddev + 1e-100)
        raw = raw if raw < thresholds.PLAIN_JUMP_NIS else thresholds.PLAIN_JUMP_NIS
        new.raw_scatter += weight * (raw - new.raw_scatter)
        if self.rejections and self.nis < thresholds.NEAR_MISS * gate.largest_nis:
            # Or the gate would hide the very readings that show the noise to be understated.
            new._test_variance(thresholds.CLIPPING / degrees, weight, limits)
        return new, Outcome.FUSED

    def _note_innovation(self, innovation: Innovation, degrees: int, weight: float) -> None:
        vector, covariance, self.nis, self.noise_share, _ = innovation
        if degrees > 3:
            self.nis = max(math.sqrt(self.nis) - _extra_sigmas(degrees), 0.0) ** 2
        miss, size = math.hypot(*vector), len(vector)
        change = math.dist(vector, self.vector) if size == len(self.vector) else miss
        is_reversed = change > math.hypot(miss, self.miss) and self.nis > _ROUNDING_NIS
        self.reversals += weight * (is_reversed - self.reversals)
        self.vector, self.miss, self.change = vector, miss, change
        self.variance = sum(covariance[:: size + 1]) / degrees

    def _note_rejection(self, signal: SignalMonitor, stamp: int) -> None:
        if self.rejections == 0:
            since = stamp - self.last_agreed
            is_sudden = self.agreed > 0 and since <= thresholds.SILENT_PERIODS * signal.period
            self.jump = self.miss if is_sudden and self.nis > thresholds.JUMP_NIS else 0.0
        elif abs(self.miss - self.jump) > 0.1 * self.jump + 5.0 * math.sqrt(self.variance):
            self.jump = 0.0  # after a burn the miss grows with time; after a fault it stays
        elif self.nis < thresholds.PLAIN_JUMP_NIS and self.change > 0.5 * self.jump:
            self.jump = 0.0  # small misses that point anywhere are understated noise
        self.rejected, self.rejections = self.rejected + 1, self.rejections + 1

    def _note_fusion(
        self,
        direction: Values,
        degrees: int,
        wander: float,
        weight: float,
        limits: Limits,
        lag: float,
    ) -> None:
        extra = _extra_sigmas(degrees) if degrees > 3 else 0.0
        sigmas = (
            math.sqrt(self.nis if self.nis < thresholds.CLIPPING else thresholds.CLIPPING) + extra
        )
        if wander:
            # Real noise comes in spells. Beside a stated wander, which does not average out, a
            # spell adds little to the error.
            share = min(wander**2 / self.variance, 1.0)
            sigmas /= math.sqrt(1.0 + thresholds.WANDER_ALLOWANCE * share)
        whitening = sigmas / ((math.hypot(*direction) if direction else self.miss) or 1.0)
        direction = direction or self.vector
        self.short_mean = _faded(self.short_mean, _SHORT, whitening, direction)
        self.long_mean = _faded(self.long_mean, _LONG, whitening, direction)
        short, long = math.hypot(*self.short_mean), math.hypot(*self.long_mean)
        if lag:
            short, long = short - lag * _SHORT_GAIN, long - lag * _LONG_GAIN
        self.drift = (short if short > long else long) - extra
        if not self.is_drifting(limits):
            self.onset = None
        elif self.onset is None:
            self.onset = self.last_agreed
        self._test_variance(sigmas * sigmas / degrees, weight, limits)

    def _test_variance(self, nis: float, weight: float, limits: Limits) -> None:
        """`nis` is for each degree of freedom."""
        self.scatter += weight * (nis - self.scatter)
        quiet = self.quiet + thresholds.CLEAR_SHARE * limits.max_scatter - nis
        if quiet > 0.0:
            self.quiet = quiet if quiet < _MOST_QUIET else _MOST_QUIET
            self.quiet_readings += 1
        else:
            self.quiet, self.quiet_readings = 0.0, 0
        excess = self.agreed * (self.scatter - limits.max_scatter)
        # With a drift it may be a burn's doing, and no fault of the channel.
        if excess > thresholds.EXCESS and not (self.is_tainted or self.is_drifting(limits)):
            self.is_scattered = self.is_tainted = True

    def cleared(self) -> InnovationMonitor:
        """For a channel that can no longer speak against the track."""
        new = InnovationMonitor(*_FIELDS(self))
        new.rejections, new.jump, new.drift, new.is_scattered = 0, 0.0, 0.0, False
        new.short_mean, new.long_mean, new.onset = (), (), None
        return new

    def after_other(self, other: InnovationMonitor) -> InnovationMonitor:
        """The track has fused a reading of another channel of its kind."""
        if not self.agreed or other.unchecked_variance <= self.unchecked_variance:
            return self
        new = InnovationMonitor(*_FIELDS(self))
        new.unchecked_variance = other.unchecked_variance
        return new

    def tainted(self) -> InnovationMonitor:
        new = InnovationMonitor(*_FIELDS(self))
        new.is_tainted = True
        return new

    def contradicts(self, limits: Limits) -> bool:
        # A young track has less to show for itself, so it is given up sooner.
        is_rejected = self.rejections >= limits.max_rejections or self.rejections >= self.agreed + 2
        return is_rejected or self.drift > limits.max_drift

    def is_drifting(self, limits: Limits) -> bool:
        return self.drift >= thresholds.DRIFT_BEGUN * limits.max_drift

    def is_calm(self, limits: Limits) -> bool:
        return self.rejections == 0 and not self.is_drifting(limits)

    @property
    def may_be_right(self) -> bool:
        """Though rejected: an unsure track, as after a gap, may have followed a wrong reading."""
        return self.rejections > 0 and self.miss**2 < thresholds.JUMP_NIS * self.unchecked_variance

    @property
    def noise_variance(self) -> float:
        """Per axis, of the latest reading's stated white noise."""
        return self.variance * self.noise_share

    @property
    def jitter(self) -> float:
        """The NIS of the latest innovation's change, were that the stated noise alone."""
        return self.change**2 / max(2.0 * self.noise_variance, 1e-100)

    @property
    def shows_noise(self) -> bool:
        return self.scatter > _SOME_SCATTER

    @property
    def is_clearly_unscattered(self) -> bool:
        return self.quiet >= thresholds.CLEAR_SUM

    @property
    def is_overstated(self) -> bool:
        """Whether there is noise, and the innovations, which include it, are far below its σ."""
        is_proven = self.agreed >= thresholds.PROVEN_READINGS
        return is_proven and self.raw_scatter < thresholds.OVERSTATED_NIS and self.reversals > 0.25


_FIELDS = attrgetter(*InnovationMonitor.__slots__)
