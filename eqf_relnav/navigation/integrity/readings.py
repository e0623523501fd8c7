"""What a channel's own readings say of it: its rate, and whether a reading is news.

A repeated reading shares its error with the one before, so averaging the two gains nothing.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from eqf_relnav.common.stamps import SECOND

SILENCE = 60 * SECOND  # without a reading, or SILENT_PERIODS if longer, and a channel is absent
SILENT_PERIODS = 3.0
_STUCK_REPEATS = 10  # at least, and _STUCK_RUNS times as many as are usual
_STUCK_RUNS = 5.0
_COARSE_RUN = 1.4  # readings for each value, above which rounding outweighs noise
_MEMORY = 10  # changes of value


class Evidence(enum.Enum):
    NEW = "is fused"
    # Rounded or noise-free. It bounds the state as one reading does, however often it comes.
    BOUND = "is fused only where the estimate is less sure than the reading"
    REPEAT = "is not used"


@dataclass(slots=True)
class Readings:
    """Never changed: `after` gives the next."""

    topic: str
    stamp: int  # of the latest that was not a REPEAT
    value: Sequence[float]  # as the sensor gave it
    evidence: Evidence = Evidence.NEW
    period: float = 0.0  # ns; 0 until there are two
    repeats: int = 0  # of this value
    changes: int = 0
    step: float = 0.0  # size of the last change
    usual_run: float = 1.0  # readings for each value
    # Share of changes that were as large as the one before. Noise makes that rare.
    regularity: float = 1.0
    refuted: bool = False  # the estimate has moved away from this value

    def after(self, stamp: int, value: Sequence[float], stddev: float) -> Readings:
        step, gap = math.dist(value, self.value), stamp - self.stamp
        changes, run, regularity, repeats = self.changes, self.usual_run, self.regularity, 0
        if step == 0.0:
            repeats, step = self.repeats + 1, self.step
            if regularity < 0.6 or self.refuted:
                return replace(self, evidence=Evidence.REPEAT, repeats=repeats)
        else:
            if changes:
                is_same = abs(step - self.step) < 0.02 * step + 0.05 * stddev
                regularity += (is_same - regularity) / (changes if changes < _MEMORY else _MEMORY)
            changes += 1
            # A spell of being stuck must not come to look usual.
            length = min(self.repeats + 1, _STUCK_REPEATS * run)
            run += (length - run) / (changes if changes < _MEMORY else _MEMORY)
        # Among fine steps a single repeat is chance, and leaving it out would bias the rest.
        is_coarse = regularity >= 0.6 and (run > _COARSE_RUN or repeats > min(changes, 1))
        evidence = Evidence.BOUND if is_coarse else Evidence.NEW
        # A gap may be a blackout, so the period grows slowly.
        period = min(gap, 2.0 * self.period) if gap and self.period else gap or self.period
        period = max(period, 0.8 * self.period)
        return Readings(
            self.topic, stamp, value, evidence, period, repeats, changes, step, run, regularity
        )

    @property
    def is_stuck(self) -> bool:
        enough = max(_STUCK_REPEATS, _STUCK_RUNS * self.usual_run)
        return self.evidence is Evidence.REPEAT and (self.refuted or self.repeats >= enough)

    def is_recent(self, then: float, now: int) -> bool:
        """Whether so short a time has passed that this channel cannot be called absent."""
        return now - then <= SILENCE or now - then <= SILENT_PERIODS * self.period
