"""How good a log's truth is, so that its own errors are not blamed on the filter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqf_relnav.common.sampled import Sampled

_ALIKE = 0.3  # of the range, within which a position is the one before or its opposite


class TruthErrors(NamedTuple):
    """Each is a σ per axis."""

    position: float = 0.0  # m
    velocity: float = 0.0  # m/s
    attitude: float = 0.0  # rad
    is_placed: bool = False  # nobody measured the target's pose, so the run itself has given it


EXACT = TruthErrors()


def swapped_samples(r: Sampled) -> np.ndarray:
    """Where motion capture has taken each body for the other, so that r has jumped to −r.

    The way round that most samples have counts as right.
    """
    is_reversed, is_between = np.zeros((2, len(r.stamps)), dtype=bool)
    stamps, steady = r.stamps.tolist(), 0
    for row in range(1, len(stamps)):
        now, before = r.values[row], r.values[steady]
        limit = _ALIKE**2 * (before @ before)
        is_reversed[row] = is_reversed[steady]
        if (now + before) @ (now + before) < limit:
            is_reversed[row] ^= True
            is_between[steady + 1 : row] = True  # one body's pose comes before the other's
        elif (now - before) @ (now - before) > limit and stamps[row] - stamps[steady] < r.max_gap:
            continue
        steady = row
    return is_between | (is_reversed if 2 * is_reversed.sum() <= len(stamps) else ~is_reversed)
