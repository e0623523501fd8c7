"""Hold a sensor's message for a moment, if a slower sensor is about to send an older one.

That one would have the first fused again. The results are the same either way.
"""

from __future__ import annotations

import math
from bisect import insort
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Generic, NamedTuple, TypeVar

from eqf_relnav.common.stamps import nanoseconds

T = TypeVar("T")

_JITTER = nanoseconds(0.001)  # of a sensor's stamps


class _Latest(NamedTuple):
    """A topic's latest message. It is expected to go on as it has."""

    stamp: int
    period: int
    arrival: int  # by the node's clock

    def has_come_by(self, stamp: int) -> int:
        """When all its messages up to that stamp will have. Zero if none is missing."""
        missing = (stamp + _JITTER - self.stamp) // self.period if self.period > 0 else 0
        return self.arrival + missing * self.period if missing > 0 else 0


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
        self._latest: dict[str, _Latest] = {}
        self.held: list[_Held[T]] = []  # in order of stamp

    @property
    def held_since(self) -> float:
        return min([each.since for each in self.held], default=math.inf)

    def add(self, topic: str, stamp: int, message: T, now: int, wall: float) -> None:
        before = self._latest.get(topic)
        self._latest[topic] = _Latest(stamp, stamp - before.stamp if before else 0, now)
        insort(self.held, _Held(stamp, topic, wall, message), key=attrgetter("stamp"))

    def release(self, now: int, wall: float) -> Iterator[T]:
        """Those that are to wait no longer, in order of stamp."""
        while self.held and (self.is_overdue(wall) or not self._awaits_one(self.held[0], now)):
            yield self.held.pop(0).message

    def is_overdue(self, wall: float) -> bool:
        return bool(self.held) and wall >= self.held_since + self._longest_wait

    def _awaits_one(self, held: _Held[T], now: int) -> bool:
        others = (latest for topic, latest in self._latest.items() if topic != held.topic)
        expected = filter(None, (each.has_come_by(held.stamp) for each in others))
        return any(abs(arrival - now) <= self._reach for arrival in expected)
