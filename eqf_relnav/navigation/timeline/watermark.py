"""Decide from stamps alone what time it is, so that no single wild stamp can move it.

An input within the history of the present advances it. One further ahead is on trial: it is
used, but the present follows only once more inputs bear the jump out. If the old timeline goes
on instead, the input is thrown out again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from eqf_relnav.common.errors import Refused
from eqf_relnav.common.stamps import MAX_STAMP, SECOND

_STRIKES = 2  # one straggler from before a blackout must not undo what came after it


@dataclass
class _Trial:
    stamp: int
    token: Any
    strikes: int = 0


class Watermark:
    """How far time has come: the `present`, and the `oldest` stamp that is still taken."""

    def __init__(self, history: int, max_gap: int, evict: Callable[[Any, str], None]) -> None:
        self.present: int | None = None
        self.oldest = -MAX_STAMP  # stamps before this are too late
        self.vouched = -MAX_STAMP  # a clock has come this far, so a backlog disproves none of it
        self._history, self._max_gap, self._evict = history, max_gap, evict
        self._trials: list[_Trial] = []
        self._witnesses: set[int] = set()  # stamps on trial that nothing has contradicted
        self._first = self._last = 0  # of the witnesses

    @property
    def newest(self) -> int | None:
        """The latest stamp that can be believed."""
        if self._witnesses and (self.present is None or self._last - self.present <= self._max_gap):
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
            self._put_on_trial(stamp, token)
        elif stamp > present:
            self.present, self.oldest = stamp, stamp - self._history
            if self._trials:
                self._witnesses.clear()
                self._judge(stamp, strike=1)

    def close(self) -> None:
        """No more inputs will come: believe what is plausible and throw out the rest."""
        newest = self.newest
        if newest is not None:
            self._judge(newest, strike=_STRIKES)

    def _put_on_trial(self, stamp: int, token: Any) -> None:
        self._trials.append(_Trial(stamp, token))
        witnesses = self._witnesses
        if stamp in witnesses:
            return
        if self.present is None and any(abs(stamp - s) <= self._history for s in witnesses):
            self._judge(stamp, strike=0)
            return
        self._first = min(self._first, stamp) if witnesses else stamp
        self._last = max(self._last, stamp) if witnesses else stamp
        witnesses.add(stamp)
        if len(witnesses) >= 3 and self._last - self._first > self._history:
            self._judge(sorted(witnesses)[(len(witnesses) - 1) // 2], strike=0)

    def _judge(self, present: int, strike: int) -> None:
        """Move the present, and settle the trials that this decides."""
        reach, newest, open_trials, thrown_out = present + self._history, -MAX_STAMP, [], []
        for trial in self._trials:
            if trial.stamp > reach:
                trial.strikes += strike if trial.stamp > self.vouched else 0
                if trial.strikes < _STRIKES:
                    open_trials.append(trial)
                else:
                    thrown_out.append((trial.token, "future"))
            elif trial.stamp < max(newest - self._history, present - self._max_gap):
                thrown_out.append((trial.token, "too_old"))
            else:
                newest = max(newest, trial.stamp)
        self.present = max(present, newest)
        self.oldest = self.present - self._history
        self._trials = open_trials
        self._witnesses = {trial.stamp for trial in open_trials if trial.strikes == 0}
        self._first, self._last = min(self._witnesses, default=0), max(self._witnesses, default=0)
        for token, cause in thrown_out:
            self._evict(token, cause)
