"""Something that moves, known at some stamps and interpolated between them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND

_SHORT_GAP, _GAP_PERIODS = SECOND // 4, 2.5  # either is interpolated, unless a gap is given
_SHORTEST_SPAN, _LONGEST_SPAN = SECOND // 100, SECOND  # on each side of a stamp, for a rate
_FAST = SECOND // 5  # a period at which third differences are the samples' own noise


def _period(stamps: np.ndarray) -> int:
    return int(np.median(np.diff(stamps))) if len(stamps) > 1 else 0


class Sampled(NamedTuple):
    """Each method gives a row for each stamp, with NaN where it is in a gap or outside."""

    stamps: np.ndarray  # ns, increasing
    values: Array  # a row for each
    max_gap: int

    @classmethod
    def of(
        cls,
        stamps: Sequence[int] | np.ndarray,
        values: Sequence[Sequence[float]] | Array,
        width: int,
        max_gap: int | None = None,
    ) -> Sampled:
        """From samples in any order. Of those with one stamp, the first counts."""
        known, first = np.unique(np.array(stamps, dtype=np.int64), return_index=True)
        gap = max_gap or max(_SHORT_GAP, int(_GAP_PERIODS * _period(known)))
        return cls(known, np.array(values, dtype=float).reshape(-1, width)[first], gap)

    @property
    def period(self) -> int:
        """The usual one, in ns."""
        return _period(self.stamps)

    def between(self, begin: int, end: int) -> Sampled:
        """Both included."""
        rows = slice(*np.searchsorted(self.stamps, (begin, end + 1)))
        return Sampled(self.stamps[rows], self.values[rows], self.max_gap)

    def around(self, stamps: np.ndarray) -> tuple[Array, Array, Array, Array]:
        """The values on both sides; and columns of how far between them, and of the gap in s."""
        known, count = self.stamps, len(stamps)
        if not len(known):
            unknown = np.full((count, self.values.shape[1]), np.nan)
            return unknown, unknown.copy(), np.full((count, 1), np.nan), np.zeros((count, 1))
        before = np.maximum(np.searchsorted(known, stamps, side="right") - 1, 0)
        since = stamps - known[before]
        after = np.minimum(before + (since > 0), len(known) - 1)
        gap = known[after] - known[before]
        is_covered = (since == 0) | (since > 0) & (since < gap) & (gap <= self.max_gap)
        fraction = np.where(is_covered, since / np.maximum(gap, 1), np.nan)
        return self.values[before], self.values[after], fraction[:, None], gap[:, None] / SECOND

    def at(self, stamps: np.ndarray) -> Array:
        a, b, fraction, _ = self.around(stamps)
        return a + fraction * (b - a)

    def motion_at(self, stamps: np.ndarray) -> Array:
        """For rows of position and velocity: a parabola, where the velocity is known."""
        a, b, f, gap = self.around(stamps)
        blend = a + f * (b - a)
        blend[:, :3] += 0.5 * f * (1.0 - f) * gap * np.nan_to_num(a[:, 3:] - b[:, 3:])
        return blend

    def turning_at(self, stamps: np.ndarray) -> Array:
        """For rows of a quaternion and a rate, over short steps. It is not quite of unit length."""
        a, b, fraction, _ = self.around(stamps)
        b[:, :4] *= np.copysign(1.0, (a[:, :4] * b[:, :4]).sum(axis=1))[:, None]
        return a + fraction * (b - a)

    def rotations_at(self, stamps: np.ndarray) -> Array:
        """As matrices, for rows that begin with a quaternion."""
        a, b, fraction, _ = self.around(stamps)
        start, end = so3.from_quaternion(a[:, :4]), so3.from_quaternion(b[:, :4])
        return start @ so3.exp(fraction * so3.log(so3.transposed(start) @ end))

    def rates(self) -> tuple[Array, float]:
        """Per second, at its own stamps; and the σ of their error, per axis."""
        span, stddev = self.best_span()
        return self._rates_over(span), stddev

    def best_span(self) -> tuple[int, float]:
        """For a rate, in ns on each side; and the σ of that rate's error.

        Over a long span the rates lag behind the motion, and over a short one they are noisy.
        Both errors are small where halving the span changes the rates least.
        """
        period = max(self.period, _SHORTEST_SPAN)
        doublings = max((_LONGEST_SPAN // period).bit_length(), 2)
        spans = [(period << k) + period // 2 for k in range(doublings)]  # each ends between samples
        rates = [self._rates_over(span) for span in spans]
        changes = [_trimmed_rms(longer - shorter) for shorter, longer in itertools.pairwise(rates)]
        best = int(np.argmin(np.nan_to_num(changes, nan=np.inf)))
        return spans[best], float(np.nan_to_num(changes[best]))

    def _rates_over(self, span: int) -> Array:
        """The mean over that span after each stamp, less the mean over that before it."""
        stamps = self.stamps
        timed = np.column_stack(((stamps - stamps[:1]) / SECOND, self.values))
        sums = np.vstack((np.zeros(timed.shape[1]), timed.cumsum(axis=0)))
        own, first = np.arange(len(stamps)), np.searchsorted(stamps, stamps - span)
        last = np.searchsorted(stamps, stamps + span, side="right")
        before = (sums[own + 1] - sums[first]) / (own + 1 - first)[:, None]
        after = (sums[last] - sums[own]) / (last - own)[:, None]
        # Beside a gap the two sides are unequal, and would give the rate at another time.
        seconds, off_centre = (after - before)[:, :1], (after + before - 2.0 * timed)[:, :1]
        is_even = np.abs(off_centre) < 0.25 * seconds
        return (after - before)[:, 1:] / np.where(is_even, seconds, np.nan)

    def white_stddev(self) -> float:
        """Of the noise in its values, per axis. 0 if they are too slow to tell that from motion."""
        if self.period > _FAST or len(self.stamps) < 5:
            return 0.0
        return typical_size(np.diff(self.values, 3, axis=0)) / math.sqrt(20.0)


def typical_size(values: Array) -> float:
    """The σ per axis, were the rows Gaussian, from their median length."""
    return float(np.median(np.linalg.norm(values, axis=1))) / math.sqrt(values.shape[1] - 0.6)


def _trimmed_rms(values: Array) -> float:
    """Per axis, without the largest hundredth. NaN if no row is known."""
    squares = np.sort(np.mean(values[np.isfinite(values).all(axis=1)] ** 2, axis=1))
    return math.sqrt(squares[: math.ceil(0.99 * len(squares))].mean()) if len(squares) else math.nan
