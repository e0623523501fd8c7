"""Series of bounded size, however many rows stream into them."""

from __future__ import annotations

import numpy as np

from eqf_relnav.common.matrices import Array

POINTS = 3000  # a few for each pixel of a chart
FEWER_POINTS = 1500  # for the series of which there are many
_SLACK = 4  # rows pile up to this many times the limit before they are thinned


def _starts(buckets: np.ndarray) -> np.ndarray:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.diff(buckets, prepend=buckets[:1] - 1))


def _extreme_rows(buckets: np.ndarray, values: Array) -> np.ndarray:
    """The first row, the last, and those where a column is least or greatest in its bucket."""
    count, starts = len(buckets), _starts(buckets)
    sizes, rows = np.diff(starts, append=count), [np.array([0, count - 1])]
    for extreme in (np.minimum, np.maximum):
        reached = values == np.repeat(extreme.reduceat(values, starts), sizes, axis=0)
        rows.append(
            np.minimum.reduceat(np.where(reached, np.arange(count)[:, None], count), starts)
        )
    return np.unique(np.concatenate([found.ravel() for found in rows]))


class Thinned:
    """Stamped rows. Beyond `limit` of them, only each column's extremes in each span of time stay.

    So a spike always survives. The spans are 2ⁿ ns, so that thinning again loses no extreme.
    """

    def __init__(self, limit: int = POINTS) -> None:
        self._limit, self._count, self._span_bits = limit, 0, 0
        self._batches: list[tuple[np.ndarray, Array]] = []
        self.is_thinned = False

    def __bool__(self) -> bool:
        return self._count > 0

    def add(self, stamps: np.ndarray, *columns: Array) -> None:
        """Rows with a value that is not finite are left out."""
        values = np.column_stack(columns)
        known = np.isfinite(values).all(axis=1)
        if known.any():
            self._batches.append((stamps[known], values[known]))
            self._count += int(known.sum())
        if self._count > _SLACK * self._limit:
            self._thin()

    def rows(self) -> tuple[np.ndarray, Array]:
        """The stamps in order, and the values with a row for each column. It must not be empty."""
        self._thin()
        stamps, values = self._batches[0]
        return stamps, values.T

    def _thin(self) -> None:
        stamps, values = map(np.concatenate, zip(*self._batches, strict=True))
        order = np.argsort(stamps, kind="stable")
        stamps, values = stamps[order], values[order]
        if len(stamps) > self._limit and not self.is_thinned:
            self.is_thinned = True
            self._span_bits = int(np.median(np.diff(stamps))).bit_length()
        while len(stamps) > self._limit:
            kept = _extreme_rows(stamps >> self._span_bits, values)
            stamps, values = stamps[kept], values[kept]
            self._span_bits += len(stamps) > self._limit
        self._batches, self._count = [(stamps, values)], len(stamps)


class Intervals:
    """When something held. Beyond `limit` intervals the closest are joined, so none disappears."""

    def __init__(self, limit: int = 500) -> None:
        self._limit = limit
        self._intervals: list[tuple[int, int]] = []

    def add(self, start: int, end: int) -> None:
        self._intervals.append((start, end))
        if len(self._intervals) > _SLACK * self._limit:
            self.joined()

    def add_where(self, holds: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> None:
        """Each row in order lasts from its start to its end."""
        starts, ends = starts[holds], ends[holds]
        if len(starts):
            for start, end in _join(starts, ends, len(starts)):
                self.add(start, end)

    def joined(self) -> list[tuple[int, int]]:
        """Starts and ends, in order."""
        if self._intervals:
            starts, ends = np.array(sorted(self._intervals)).T
            self._intervals = _join(starts, ends, self._limit)
        return self._intervals


def _join(starts: np.ndarray, ends: np.ndarray, limit: int) -> list[tuple[int, int]]:
    ends = np.maximum.accumulate(ends)
    gaps = starts[1:] - ends[:-1]
    widest_closed = max(np.sort(gaps)[-limit], 0) if len(gaps) >= limit else 0
    is_open = gaps > widest_closed
    starts, ends = starts[np.append(True, is_open)], ends[np.append(is_open, True)]
    return list(zip(starts.tolist(), ends.tolist(), strict=True))


class Pooled:
    """Means over at most `limit` stretches of successive samples, each of at least `least`."""

    def __init__(self, least: int = 30, limit: int = 200) -> None:
        self._size, self._limit = least, limit
        self._sums = np.zeros((3, 0))  # of weight, weight × stamp and weight × value

    def add(self, stamps: np.ndarray, values: Array, weights: Array | float = 1.0) -> None:
        """A value that is the mean of several samples has their number as its weight."""
        terms = weights * np.array([np.ones(len(stamps)), stamps, values])
        sums = np.hstack((self._sums, terms[:, np.isfinite(values)]))
        counts = sums[0]
        while counts.sum() > self._size * self._limit:
            self._size *= 2
        if len(counts):
            self._sums = np.add.reduceat(
                sums, _starts((np.cumsum(counts) - counts) // self._size), axis=1
            )

    def means(self) -> tuple[Array, Array, Array]:
        """Of each stretch: its mean stamp, its mean value, and its number of samples."""
        sums = self._sums
        if sums.shape[1] > 1:  # the last is not full, so it joins the one before
            sums = np.add.reduceat(sums, np.arange(sums.shape[1] - 1), axis=1)
        counts, stamps, values = sums
        return stamps / counts, values / counts, counts
