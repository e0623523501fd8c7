"""A log's truth at the stamps of the estimates."""

from __future__ import annotations

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.simulation.truth import Truth

MAX_GAP = 10 * SECOND  # that is interpolated
_LARGEST = 1e12


class TruthBuffer:
    def __init__(self) -> None:
        self.samples: list[Truth] = []

    def forget_before(self, stamp: int) -> None:
        self.samples[:] = [sample for sample in self.samples if sample.stamp >= stamp - MAX_GAP]

    def at(self, stamps: np.ndarray) -> Array:
        """A row for each stamp: the sample there, or a parabola between its neighbours, or NaN."""
        if not self.samples:
            return np.full((len(stamps), 6), np.nan)
        known, first = np.unique([sample.stamp for sample in self.samples], return_index=True)
        states = np.array([sample.state for sample in self.samples])[first]
        states[~(np.abs(states) < _LARGEST)] = np.nan
        before = np.maximum(np.searchsorted(known, stamps, side="right") - 1, 0)
        after = np.minimum(before + 1, len(known) - 1)
        gap = known[after] - known[before]
        between = (known[before] < stamps) & (stamps < known[after]) & (gap <= MAX_GAP)

        a, b = states[before], states[after]
        f = ((stamps - known[before]) / np.maximum(gap, 1))[:, None]
        blend = a + f * (b - a)
        bend = np.nan_to_num(a[:, 3:] - b[:, 3:])
        blend[:, :3] += 0.5 * f * (1.0 - f) * (gap / SECOND)[:, None] * bend
        exact = (known[before] == stamps)[:, None]
        return np.where(exact, a, np.where(between[:, None], blend, np.nan))
