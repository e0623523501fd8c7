"""The noise that a message's covariance states, and the axes that it says are not measured."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.errors import Refused
from eqf_relnav.common.vectors import Triple

_NOT_MEASURED = (-1.0, 1e6)  # the variances that drivers give by convention
_WIDEST_POSITION = 30.0  # m. A σ above both this and the range says the same, as 1e3 or 1e9 does


def _measured_axes(variances: Sequence[float], widest: float) -> list[bool]:
    """`widest` is the largest σ that still tells anything. Raises Refused."""
    if not all(variance >= 0.0 or variance in _NOT_MEASURED for variance in variances):
        raise Refused("invalid", "a variance in its covariance is negative or NaN")
    return [variance not in _NOT_MEASURED and variance <= widest**2 for variance in variances]


def _names_of_the_rest(is_measured: Sequence[bool]) -> str:
    return "".join(axis for axis, has in zip("xyz", is_measured, strict=True) if not has)


class AngularNoise(NamedTuple):
    stddev: float  # rad, of the worst axis that is measured
    unmeasured: str  # the other axes, such as "xy"

    @classmethod
    def of(cls, variances: Sequence[float]) -> AngularNoise:
        is_measured = _measured_axes(variances, math.pi)
        largest = max(itertools.compress(variances, is_measured), default=0.0)
        return cls(math.sqrt(largest), _names_of_the_rest(is_measured))


class PositionNoise(NamedTuple):
    """A σ of zero is not stated, and None is not measured."""

    bearing: float | None = 0.0  # rad, in its worse direction
    range: float | None = 0.0  # m
    taken_as_given: str = ""  # the axis that is not measured, if both of those are used without it

    @classmethod
    def of(cls, position: Triple, pose_covariance: Sequence[float]) -> PositionNoise:
        """For a position in the sensor's frame. Raises Refused."""
        P, distance = np.reshape(pose_covariance, (6, 6))[:3, :3], math.hypot(*position)
        is_measured = _measured_axes(P.diagonal().tolist(), max(_WIDEST_POSITION, distance))
        if not 0.0 < distance < math.inf:
            return cls()
        P, sight = (
            np.where(np.outer(is_measured, is_measured), P, 0.0),
            np.divide(position, distance),
        )
        if not np.isfinite(P).all() or np.linalg.eigvalsh(P)[0] < -1e-6 * P.trace():
            raise Refused("invalid", "its covariance is not positive semi-definite")
        across = np.eye(3) - np.outer(sight, sight)
        sideways, along = np.linalg.eigvalsh(across @ P @ across)[-1], sight @ P @ sight
        # What rounding leaves of a variance that was zero must not pass for a perfect sensor.
        sideways, along = (v * (v > 1e-12 * P.trace()) for v in (sideways, along))
        has_bearing, has_range = sum(is_measured) >= 2, sight**2 @ is_measured > 0.5
        return cls(
            min(math.sqrt(sideways) / distance, math.pi) if has_bearing else None,
            math.sqrt(along) if has_range else None,
            _names_of_the_rest(is_measured) if has_bearing and has_range else "",
        )
