"""Hold a sensor's message for a moment, if a slower sensor is about to send an older one.

That one would have the first fused again. The results are the same either way.
"""

from __future__ import annotations

import math
from bisect import insort
from dataclasses import dataclass
from operator import attrgetter
from typing import Generic, NamedTuple, TypeVar

from eqf_relnav.common.stamps import nanoseconds

T = TypeVar("T")

_JITTER = nanoseconds(0.001)  # of a sensor's stamps


class _Expected(NamedTuple):
    """A topic's next message, if it goes on as it has."""

    last_stamp: int
    stamp: int
    arrival: int  # by the node's clock


@dataclass(slots=True)
class _Held(Generic[T]):
    stamp: int
    topic: str
    since: float
    message: T


class Reordering(Generic[T]):
    """`now` is the node's clock. `wall` is a steady time in seconds, as is `longest_wait`."""

    def __init__(self, longest_wait: float) -> None:
        self._longest_wait, self._reach = longest_wait, nanoseconds(longest_wait)
        self._expected: dict[str, _Expected] = {}
        self.held: list[_Held[T]] = []  # in order of stamp

    @property
    def held_since(self) -> float:
        return min([each.since for each in self.held], default=math.inf)

    def add(self, topic: str, stamp: int, message: T, now: int, wall: float) -> None:
        before = self._expected.get(topic)
        period = stamp - before.last_stamp if before else 0
        self._expected[topic] = _Expected(stamp, stamp + period, now + period)
        insort(self.held, _Held(stamp, topic, wall, message), key=attrgetter("stamp"))

    def release(self, now: int, wall: float) -> list[T]:
        """Those that are to wait no longer, in order of stamp."""
        released = []
        while self.held and (
            wall >= self.held_since + self._longest_wait or not self._awaits_one(self.held[0], now)
        ):
            released.append(self.held.pop(0).message)
        return released

    def _awaits_one(self, held: _Held[T], now: int) -> bool:
        return any(
            topic != held.topic
            and last_stamp < held.stamp
            and stamp <= held.stamp + _JITTER
            and abs(arrival - now) <= self._reach
            for topic, (last_stamp, stamp, arrival) in self._expected.items()
        )
