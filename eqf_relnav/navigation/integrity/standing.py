"""How often the track was lost, and the probation that repeated losses earn."""

from __future__ import annotations

import math
from typing import NamedTuple

from eqf_relnav.common.stamps import SECOND

# Losses further apart than this are separate accidents, such as burns that were not reported.
SEPARATE = 1080 * SECOND
_PROBATION_FACTOR = 4.0  # times how long the trouble has gone on
_CLEARLY_LONGER = 1.2  # times how long the last track lasted


class Standing(NamedTuple):
    losses: int = 0  # times that the track came into doubt
    in_a_row: int = 0  # believed tracks that were replaced, each soon after the one before
    first_replaced: float = -math.inf  # stamps, of that series
    last_replaced: float = -math.inf
    probation_ends: float = -math.inf

    def is_on_probation(self, stamp: int) -> bool:
        return stamp < self.probation_ends

    def has_held(self, stamp: int) -> bool:
        return stamp - self.last_replaced > SEPARATE

    def after_replacing(
        self, doubted: int, stamp: int, served: float, max_probation: int
    ) -> Standing:
        """A track that was believed, and in doubt since `doubted`, gives way to its rival."""
        if self.has_held(doubted):
            return Standing(self.losses, 1, stamp, stamp)
        probation = min(_PROBATION_FACTOR * (stamp - self.first_replaced), max_probation)
        if max_probation:
            probation = max(probation, _CLEARLY_LONGER * (doubted - self.last_replaced))
        return Standing(
            self.losses, self.in_a_row + 1, self.first_replaced, stamp, stamp + probation - served
        )
