"""Split the σ that the attitude's messages state into white noise and a *passing* error.

The least σ so far is the sensor's noise. What a message states beyond that, as while a star tracker
is blind, is an error that has built up and that stays. So is that of interpolating over a gap.

The filter holds the passing error in units of its own σ. Its `renewal` is like a clock: the error
at two stamps has the correlation exp(−Δrenewal). With Δrenewal = |Δ ln σ|, that is a random walk's.
"""

from __future__ import annotations

import math
from typing import NamedTuple

WHOLE_RENEWAL = 3.0  # which leaves a correlation of 5%
_GROWN = 1.01  # times the least σ, above which it is not just rounded otherwise
_MEMORY = 5.0  # samples, of the scatter


class SplitStddev(NamedTuple):
    """After one sample. Each σ is in rad per axis."""

    white: float = 0.0
    passing: float = 0.0
    renewal: float = 0.0
    least: float = math.inf  # that has been stated
    scatter: float = 0.0  # rad² per axis, as the samples themselves show it

    def after(self, stated: float, zigzag: float, is_after_gap: bool) -> SplitStddev:
        """`zigzag` is the length of the samples' last second difference, in rad."""
        if stated == self.white and not (self.passing or is_after_gap):
            return self
        least = min(self.least, stated or math.inf)
        passing = math.sqrt(stated**2 - least**2) if stated > _GROWN * least else 0.0
        renewal = WHOLE_RENEWAL * (is_after_gap or bool(passing or self.passing))
        if passing and self.passing and not is_after_gap:
            renewal = min(abs(math.log(passing / self.passing)), WHOLE_RENEWAL)
        if not passing:
            return SplitStddev(stated, 0.0, self.renewal + renewal, least)
        # It may be white noise that has grown, whose second difference has 18 times its variance.
        scatter = self.scatter if self.passing else stated**2
        scatter += (min(zigzag**2 / 18.0, 4.0 * stated**2) - scatter) / _MEMORY
        white = min(stated, math.sqrt(max(least**2, 2.0 * scatter - least**2)))
        return SplitStddev(white, passing, self.renewal + renewal, least, scatter)
