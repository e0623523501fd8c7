"""Thrust, attitude and ephemeris as functions of time."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from typing import Generic, TypeVar

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.rotations import quaternion_matrix, slerp
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Mat3, Quaternion, Triple, Vec3
from eqf_relnav.navigation.checks import Refused
from eqf_relnav.navigation.inputs import NONE

V = TypeVar("V")
CAPACITY = 200_000  # inputs of one kind in the history
_NO_THRUST = np.empty(0)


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

    def in_force(self, stamp: int) -> tuple[int, V] | None:
        index = bisect_right(self.stamps, stamp) - 1
        return (self.stamps[index], self.values[index]) if index >= 0 else None

    def remove(self, stamp: int) -> None:
        index = bisect_left(self.stamps, stamp)
        if self.stamps[index : index + 1] == [stamp]:
            del self.stamps[index], self.values[index]

    def forget_before(self, stamp: int) -> None:
        """Keep only what is in force from `stamp` on."""
        stale = bisect_left(self.stamps, stamp) - 1
        if stale > 0:
            del self.stamps[:stale], self.values[:stale]


class Attitudes(Series[Quaternion]):
    def __init__(self, max_gap: int) -> None:
        super().__init__()
        self.max_gap = max_gap

    def at(self, stamp: int, hold: bool = False) -> Mat3 | None:
        """Body to orbital frame, interpolated; with `hold`, a recent one failing that."""
        stamps, index = self.stamps, bisect_right(self.stamps, stamp)
        if index == 0:
            return None
        before = stamps[index - 1]
        if before < stamp and index < len(stamps) and stamps[index] - before <= self.max_gap:
            fraction = (stamp - before) / (stamps[index] - before)
            return slerp(self.values[index - 1], self.values[index], fraction)
        if stamp - before <= (self.max_gap if hold else 0):
            return quaternion_matrix(self.values[index - 1])
        return None

    def reach_of(self, stamp: int) -> tuple[int, int]:
        """The stamps, both included, whose attitude depends on a sample at `stamp`."""
        stamps = self.stamps
        before, after = bisect_left(stamps, stamp) - 1, bisect_right(stamps, stamp)
        start = stamp
        if before >= 0 and stamp - stamps[before] <= self.max_gap:
            start = stamps[before] + 1
        return start, min([stamp + self.max_gap, *stamps[after : after + 1]])


class Thrusts(Series[Triple | None]):
    """Accelerations in orbital axes; None for one in the body frame with no attitude."""

    def __init__(self, attitudes: Attitudes) -> None:
        super().__init__()
        self._attitudes = attitudes
        self._in_body: Series[Vec3] = Series()

    def insert_in_body(self, stamp: int, acceleration: Triple) -> None:
        if acceleration == NONE:
            self.insert(stamp, NONE)
        else:
            self.insert(stamp, self._turned(stamp, Vec3(*acceleration)))
            self._in_body.insert(stamp, Vec3(*acceleration))

    def turn_again(self, start: int, end: int) -> None:
        """The attitude from `start` to `end` has changed."""
        body = self._in_body
        for index in range(bisect_left(body.stamps, start), bisect_right(body.stamps, end)):
            stamp, held = body.stamps[index], bisect_left(self.stamps, body.stamps[index])
            if self.stamps[held : held + 1] == [stamp]:
                self.values[held] = self._turned(stamp, body.values[index])

    def _turned(self, stamp: int, acceleration: Vec3) -> Triple | None:
        attitude = self._attitudes.at(stamp, hold=True)
        return None if attitude is None else (attitude @ acceleration)[:]

    def remove(self, stamp: int) -> None:
        super().remove(stamp)
        self._in_body.remove(stamp)

    def forget_before(self, stamp: int) -> None:
        super().forget_before(stamp)
        self._in_body.forget_before(stamp)

    def table(self, start: int, end: int, lifetime: float) -> tuple[Array, bool]:
        """The ThrustTable from `start` to `end`, and whether any of it lacked an attitude."""
        stamps, values = self.stamps, self.values
        rows: list[float] = []
        unknown, until = False, (end - start) / SECOND
        index = bisect_left(stamps, end)
        while index and until > 0.0:
            index -= 1
            since, value = (stamps[index] - start) / SECOND, values[index]
            if value is None:
                unknown = unknown or since + lifetime > 0.0
            elif value != NONE:
                rows += (since, until if until - since < lifetime else since + lifetime, *value)
            until = since
        return np.array(rows) if rows else _NO_THRUST, unknown
