"""Hold a sensor to its `max_rate`.

Time is cut into slots of one period, and only the earliest stamp in each is used. So the choice
depends on the stamps alone, and not on the order in which they come.
"""

from __future__ import annotations

from typing import Any

_SWEEP = 4096  # slots, at which those that have passed out of the history are forgotten


class Thinning:
    def __init__(self) -> None:
        self._earliest: dict[tuple[int, str], int] = {}  # by the end of a slot, and the stream
        self._next_sweep = _SWEEP

    def earliest_before(self, key: tuple[Any, ...], period: int, oldest: int) -> int:
        """Note an event's key. Returns the stamp that its slot has had so far, or else its own.

        No stamp before `oldest` can come any more.
        """
        stamp, *stream = key
        slot = (stamp // period + 1) * period, repr(stream)
        before = self._earliest.get(slot, stamp)
        self._earliest[slot] = min(before, stamp)
        if len(self._earliest) >= self._next_sweep:
            self._earliest = {s: first for s, first in self._earliest.items() if s[0] > oldest}
            self._next_sweep = 2 * len(self._earliest) + _SWEEP
        return before
