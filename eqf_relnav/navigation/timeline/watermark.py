"""Decide from stamps alone what time it is, so that no single wild stamp can move it.

An input within the history of the present advances it. One further ahead is unconfirmed: it is
used, but the present follows only once more inputs bear the jump out. If the old timeline goes
on instead, the input is thrown out again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from eqf_relnav.common.errors import Refused
from eqf_relnav.common.stamps import MAX_STAMP, SECOND

_CONTRADICTIONS = 2  # one straggler from before a blackout must not undo what came after it


@dataclass
class _Unconfirmed:
    stamp: int
    token: Any
    contradictions: int = 0


class Watermark:
    """How far time has come: the `present`, and the `oldest` stamp that is still taken."""

    def __init__(self, history: int, max_gap: int, evict: Callable[[Any, str], None]) -> None:
        self.present: int | None = None
        self.oldest = -MAX_STAMP  # stamps before this are too late
        self.vouched = -MAX_STAMP  # a clock has come this far, so a backlog disproves none of it
        self._history, self._max_gap, self._evict = history, max_gap, evict
        self._unconfirmed: list[_Unconfirmed] = []
        self._unopposed: set[int] = set()  # unconfirmed stamps that nothing has contradicted
        self._first = self._last = 0  # of those

    @property
    def newest(self) -> int | None:
        """The latest stamp that can be believed."""
        if self._unopposed and (self.present is None or self._last - self.present <= self._max_gap):
            return self._last
        return self.present

    def check(self, stamp: int, may_be_old: bool = False) -> None:
        """Raises Refused for a stamp that can have no place."""
        if not -MAX_STAMP < stamp < MAX_STAMP:
            raise Refused("invalid", "the stamp does not fit in 64 bits")
        if stamp < self.oldest and not may_be_old:
            late, history = ((self.present or 0) - stamp) / SECOND, self._history / SECOND
            detail = f"{late:.6g} s behind the newest input; history is {history:g} s"
            raise Refused("too_old", detail)

    def note(self, stamp: int, token: Any) -> None:
        """Take account of an accepted input. `token` is handed back if it is thrown out."""
        present = self.present
        if present is None or stamp - present > self._history:
            self._hold_unconfirmed(stamp, token)
        elif stamp > present:
            self.present, self.oldest = stamp, stamp - self._history
            if self._unconfirmed:
                self._unopposed.clear()
                self._move_to(stamp, against=1)

    def close(self) -> None:
        """No more inputs will come: believe what is plausible and throw out the rest."""
        newest = self.newest
        if newest is not None:
            self._move_to(newest, against=_CONTRADICTIONS)

    def _hold_unconfirmed(self, stamp: int, token: Any) -> None:
        self._unconfirmed.append(_Unconfirmed(stamp, token))
        unopposed = self._unopposed
        if stamp in unopposed:
            return
        if self.present is None and any(abs(stamp - s) <= self._history for s in unopposed):
            self._move_to(stamp, against=0)
            return
        self._first = min(self._first, stamp) if unopposed else stamp
        self._last = max(self._last, stamp) if unopposed else stamp
        unopposed.add(stamp)
        if len(unopposed) >= 3 and self._last - self._first > self._history:
            self._move_to(sorted(unopposed)[(len(unopposed) - 1) // 2], against=0)

    def _move_to(self, present: int, against: int) -> None:
        """Move the present, and keep or throw out the unconfirmed stamps that this decides."""
        reach, newest, open_unconfirmed, thrown_out = present + self._history, -MAX_STAMP, [], []
        for jump in self._unconfirmed:
            if jump.stamp > reach:
                jump.contradictions += against if jump.stamp > self.vouched else 0
                if jump.contradictions < _CONTRADICTIONS:
                    open_unconfirmed.append(jump)
                else:
                    thrown_out.append((jump.token, "future"))
            elif jump.stamp < max(newest - self._history, present - self._max_gap):
                thrown_out.append((jump.token, "too_old"))
            else:
                newest = max(newest, jump.stamp)
        self.present = max(present, newest)
        self.oldest = self.present - self._history
        self._unconfirmed = open_unconfirmed
        self._unopposed = {jump.stamp for jump in open_unconfirmed if jump.contradictions == 0}
        self._first, self._last = min(self._unopposed, default=0), max(self._unopposed, default=0)
        for token, cause in thrown_out:
            self._evict(token, cause)
