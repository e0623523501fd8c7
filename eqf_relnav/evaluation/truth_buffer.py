"""A log's truth at the stamps of the estimates."""

from __future__ import annotations

import math

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.simulation.truth import Truth
from eqf_relnav.simulation.tumbling import TrueRotation

MAX_GAP = 10 * SECOND  # that is interpolated
_MAX_TURNING_GAP = SECOND
_LARGEST = 1e12


def _neighbours(
    known: np.ndarray, stamps: np.ndarray, max_gap: int
) -> tuple[np.ndarray, np.ndarray, Array]:
    """The samples on both sides of each stamp; and a column of how far between them it is."""
    before = np.maximum(np.searchsorted(known, stamps, side="right") - 1, 0)
    after = np.minimum(before + 1, len(known) - 1)
    gap, since = known[after] - known[before], stamps - known[before]
    is_covered = (since == 0) | (since > 0) & (since < gap) & (gap <= max_gap)
    return before, after, np.where(is_covered, since / np.maximum(gap, 1), np.nan)[:, None]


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
        before, after, f = _neighbours(known, stamps, MAX_GAP)
        a, b, gap = states[before], states[after], known[after] - known[before]
        blend = a + f * (b - a)
        bend = np.nan_to_num(a[:, 3:] - b[:, 3:])
        blend[:, :3] += 0.5 * f * (1.0 - f) * (gap / SECOND)[:, None] * bend
        return np.where(f == 0.0, a, blend)


class RotationBuffer:
    def __init__(self) -> None:
        self.samples: list[TrueRotation] = []

    def forget_before(self, stamp: int) -> None:
        self.samples[:] = [sample for sample in self.samples if sample.stamp >= stamp - MAX_GAP]

    def at(self, stamps: np.ndarray) -> Array:
        """A row of quaternion and rate for each stamp, interpolated over a short gap; or NaN."""
        valid = [each for each in self.samples if 0.9 <= math.hypot(*each.orientation) <= 1.1]
        if not valid:
            return np.full((len(stamps), 7), np.nan)
        known, first = np.unique([sample.stamp for sample in valid], return_index=True)
        states = np.array([sample.orientation + sample.rate for sample in valid])[first]
        states[~(np.abs(states) < _LARGEST)] = np.nan
        before, after, fraction = _neighbours(known, stamps, _MAX_TURNING_GAP)
        a, b = states[before], states[after]
        b[:, :4] *= np.copysign(1.0, (a[:, :4] * b[:, :4]).sum(axis=1))[:, None]
        return np.where(fraction == 0.0, a, a + fraction * (b - a))
