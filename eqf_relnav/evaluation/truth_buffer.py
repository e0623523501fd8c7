"""A log's truth at the stamps of the estimates."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.sampled import Sampled
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.simulation.truth import Truth
from eqf_relnav.simulation.tumbling import TrueRotation

MAX_GAP = 10 * SECOND  # that is interpolated
_MAX_TURNING_GAP = SECOND
_LARGEST = 1e12


def true_motion(samples: Sequence[Truth], max_gap: int | None) -> Sampled:
    """Rows of r and v."""
    motion = Sampled.of([s.stamp for s in samples], [s.state for s in samples], 6, max_gap)
    motion.values[~(np.abs(motion.values) < _LARGEST)] = np.nan
    return motion


def true_rotation(samples: Sequence[TrueRotation], max_gap: int | None) -> Sampled:
    """Rows of the quaternion and w."""
    valid = [each for each in samples if 0.9 <= math.hypot(*each.orientation) <= 1.1]
    states = [each.orientation + each.rate for each in valid]
    rotation = Sampled.of([each.stamp for each in valid], states, 7, max_gap)
    rotation.values[~(np.abs(rotation.values) < _LARGEST)] = np.nan
    return rotation


class TruthBuffer:
    def __init__(self) -> None:
        self.samples: list[Truth] = []

    def forget_before(self, stamp: int) -> None:
        self.samples[:] = [sample for sample in self.samples if sample.stamp >= stamp - MAX_GAP]

    def at(self, stamps: np.ndarray) -> Array:
        """A row for each stamp: the sample there, or a parabola between its neighbours, or NaN."""
        return true_motion(self.samples, MAX_GAP).motion_at(stamps)


class RotationBuffer:
    def __init__(self) -> None:
        self.samples: list[TrueRotation] = []

    def forget_before(self, stamp: int) -> None:
        self.samples[:] = [sample for sample in self.samples if sample.stamp >= stamp - MAX_GAP]

    def at(self, stamps: np.ndarray) -> Array:
        """A row of quaternion and rate for each stamp, interpolated over a short gap; or NaN."""
        return true_rotation(self.samples, _MAX_TURNING_GAP).turning_at(stamps)
