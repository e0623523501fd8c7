"""Values of one input, in order of stamp."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from typing import Generic, TypeVar

from eqf_relnav.common.errors import Refused
from eqf_relnav.common.stamps import MAX_STAMP

V = TypeVar("V")
CAPACITY = 200_000  # inputs of one kind in the history


def duplicate() -> Refused:
    return Refused("duplicate", "one with this stamp came before")


def overflow() -> Refused:
    return Refused("overflow", f"the history already holds {CAPACITY} of these")


class Series(Generic[V]):
    """Values in order of stamp, one for each stamp."""

    def __init__(self) -> None:
        self.stamps: list[int] = []
        self.values: list[V] = []

    def insert(self, stamp: int, value: V) -> int:
        stamps = self.stamps
        index = len(stamps)
        if index >= CAPACITY:
            raise overflow()
        if not index or stamp > stamps[-1]:
            stamps.append(stamp)
            self.values.append(value)
            return index
        index = bisect_left(stamps, stamp)
        if stamps[index] == stamp:
            raise duplicate()
        stamps.insert(index, stamp)
        self.values.insert(index, value)
        return index

    def has(self, stamp: int) -> bool:
        return bool(self.stamps) and stamp <= self.stamps[-1] and self.next_from(stamp) == stamp

    def next_from(self, stamp: int) -> int:
        """The first stamp that is not earlier; MAX_STAMP if there is none."""
        index = bisect_left(self.stamps, stamp)
        return self.stamps[index] if index < len(self.stamps) else MAX_STAMP

    def in_force(self, stamp: int) -> tuple[int, V] | None:
        index = bisect_right(self.stamps, stamp) - 1
        return (self.stamps[index], self.values[index]) if index >= 0 else None

    def in_force_or_first(self, stamp: int) -> tuple[int, V]:
        index = (bisect_right(self.stamps, stamp) or 1) - 1
        return self.stamps[index], self.values[index]

    def remove(self, stamp: int) -> None:
        index = bisect_left(self.stamps, stamp)
        if self.stamps[index : index + 1] == [stamp]:
            del self.stamps[index], self.values[index]

    def forget_before(self, stamp: int) -> None:
        """Keep only what is in force from `stamp` on."""
        stale = bisect_left(self.stamps, stamp) - 1
        if stale > 0:
            del self.stamps[:stale], self.values[:stale]


class Samples(Series[V]):
    """Values of something that moves, which are interpolated over gaps of up to `max_gap`."""

    def __init__(self, max_gap: int) -> None:
        super().__init__()
        self.max_gap = max_gap

    def around(self, stamp: int) -> tuple[V, V, float] | None:
        """The values before and after a stamp, and how far it is from one to the other."""
        stamps, after = self.stamps, bisect_left(self.stamps, stamp)
        if after == len(stamps):
            return None
        if stamps[after] == stamp:
            return self.values[after], self.values[after], 0.0
        if after == 0 or (gap := stamps[after] - stamps[after - 1]) > self.max_gap:
            return None
        return self.values[after - 1], self.values[after], (stamp - stamps[after - 1]) / gap

    def reach_of(self, stamp: int) -> tuple[int, int]:
        """The stamps, both included, whose value depends on a sample at `stamp`."""
        stamps = self.stamps
        before, after = bisect_left(stamps, stamp) - 1, bisect_right(stamps, stamp)
        start = stamp
        if before >= 0 and stamp - stamps[before] <= self.max_gap:
            start = stamps[before] + 1
        return start, min([stamp + self.max_gap, *stamps[after : after + 1]])
