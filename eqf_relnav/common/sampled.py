"""Something that moves, known at some stamps and interpolated between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND

_SHORT_GAP, _GAP_PERIODS = SECOND // 4, 2.5  # either is interpolated, unless a gap is given
_SMOOTHING = SECOND // 2  # on each side of a stamp, for a rate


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

    def rates(self) -> Array:
        """Per second, at its own stamps: the mean just after each, less the mean just before."""
        stamps, reach = self.stamps, max(_SMOOTHING, 3 * self.period // 2)
        timed = np.column_stack(((stamps - stamps[:1]) / SECOND, self.values))
        sums = np.vstack((np.zeros(timed.shape[1]), timed.cumsum(axis=0)))
        own, first = np.arange(len(stamps)), np.searchsorted(stamps, stamps - reach)
        last = np.searchsorted(stamps, stamps + reach, side="right")
        before = (sums[own + 1] - sums[first]) / (own + 1 - first)[:, None]
        after = (sums[last] - sums[own]) / (last - own)[:, None]
        # Beside a gap the two sides are unequal, and would give the rate at another time.
        seconds, off_centre = (after - before)[:, :1], (after + before - 2.0 * timed)[:, :1]
        is_even = np.abs(off_centre) < 0.25 * seconds
        return (after - before)[:, 1:] / np.where(is_even, seconds, np.nan)
