"""Thrust, attitude and ephemeris as functions of time."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from typing import Generic, NamedTuple, TypeVar

from eqf_relnav.common.records import as_records
from eqf_relnav.common.rotations import quaternion_matrix, slerp, turn_of
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import IDENTITY, ZERO, Mat3, Quaternion, Vec3, transpose
from eqf_relnav.navigation.results import Refused
from eqf_relnav.orbit.thrust import ThrustPiece, ThrustTable, thrust_moments

V = TypeVar("V")
CAPACITY = 200_000  # inputs of one kind in the history
RATE_BASELINE = 2 * SECOND  # long enough that the attitude's noise does not pass for a turn
_NO_THRUST = as_records(ThrustPiece, [])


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

    def rate_before(self, stamp: int, attitude: Mat3) -> Vec3:
        """The body's rate in the orbital frame (rad/s, orbital axes), given its attitude then."""
        since = max(stamp - RATE_BASELINE, self.stamps[0])
        earlier = self.at(since) if since < stamp else None
        if earlier is None:
            return ZERO
        return turn_of(attitude @ transpose(earlier)) / ((stamp - since) / SECOND)

    def reach_of(self, stamp: int) -> tuple[int, int]:
        """The stamps, both included, whose attitude depends on a sample at `stamp`."""
        stamps = self.stamps
        before, after = bisect_left(stamps, stamp) - 1, bisect_right(stamps, stamp)
        start = stamp
        if before >= 0 and stamp - stamps[before] <= self.max_gap:
            start = stamps[before] + 1
        return start, min([stamp + self.max_gap, *stamps[after : after + 1]])


class HeldThrust(NamedTuple):
    acceleration: Vec3  # orbital axes
    axes: Mat3 = IDENTITY  # from the frame in which it was given


class Thrusts(Series[HeldThrust | None]):
    """None stands for one in the body frame with no attitude."""

    def __init__(self, attitudes: Attitudes) -> None:
        super().__init__()
        self._attitudes = attitudes
        self._in_body: Series[Vec3] = Series()

    def insert_in_body(self, stamp: int, acceleration: Vec3) -> None:
        if acceleration == ZERO:
            self.insert(stamp, HeldThrust(ZERO))
        else:
            self.insert(stamp, self._turned(stamp, acceleration))
            self._in_body.insert(stamp, acceleration)

    def turn_again(self, start: int, end: int) -> None:
        """The attitude from `start` to `end` has changed."""
        body = self._in_body
        for index in range(bisect_left(body.stamps, start), bisect_right(body.stamps, end)):
            stamp, held = body.stamps[index], bisect_left(self.stamps, body.stamps[index])
            if self.stamps[held : held + 1] == [stamp]:
                self.values[held] = self._turned(stamp, body.values[index])

    def _turned(self, stamp: int, acceleration: Vec3) -> HeldThrust | None:
        attitude = self._attitudes.at(stamp, hold=True)
        return None if attitude is None else HeldThrust(attitude @ acceleration, attitude)

    def remove(self, stamp: int) -> None:
        super().remove(stamp)
        self._in_body.remove(stamp)

    def forget_before(self, stamp: int) -> None:
        super().forget_before(stamp)
        self._in_body.forget_before(stamp)

    def _pieces(self, start: int, end: int, lifetime: float) -> tuple[list[ThrustPiece], bool]:
        stamps, values = self.stamps, self.values
        pieces, unknown, until = [], False, (end - start) / SECOND
        index = bisect_left(stamps, end)
        while index and until > 0.0:
            index -= 1
            since, held = (stamps[index] - start) / SECOND, values[index]
            if held is None:
                unknown = unknown or since + lifetime > 0.0
            elif held.acceleration != ZERO:
                pieces.append(ThrustPiece(since, min(until, since + lifetime), *held))
            until = since
        return pieces, unknown

    def table(self, start: int, end: int, lifetime: float) -> tuple[ThrustTable, bool]:
        """The thrust from `start` to `end`, and whether any of it lacked an attitude."""
        pieces, unknown = self._pieces(start, end, lifetime)
        return as_records(ThrustPiece, pieces) if pieces else _NO_THRUST, unknown

    def during_delay(self, stamp: int, delay: int, lifetime: float) -> Vec3:
        """The steady thrust that, run back from `stamp`, leads to where the chaser was.

        For no delay, or for a stamp that is early, it is the thrust up to the stamp.
        """
        delay = max(delay, 1)
        pieces, _ = self._pieces(stamp - delay, stamp, lifetime)
        if not pieces:
            return ZERO
        seconds = delay / SECOND
        dv, dr, _ = thrust_moments(pieces, 0.0, seconds)
        return (seconds * dv - dr) / (0.5 * seconds**2)
