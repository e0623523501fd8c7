"""The noise that a message's covariance states, and the axes that it says are not measured.

A pose's covariance is as in ROS: x, y, z, and then the turns about those axes of its frame.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.errors import Refused
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.vectors import Mat3, Triple, Vec3

_NOT_MEASURED = (-1.0, 1e6)  # the variances that drivers give by convention
_WIDEST_TURN = 1.0  # rad. About an axis with a larger σ, an orientation may as well be anything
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
        P = np.where(np.outer(is_measured, is_measured), P, 0.0)
        sight = np.divide(position, distance)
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


class PoseNoise(NamedTuple):
    """A pose's whole covariance, in its frame. A part that says no more than one σ is None."""

    position: Triple  # as measured
    of_position: Array | None
    of_orientation: Array | None
    unmeasured_axes: Array | None  # rows of unit vectors, about which the orientation says nothing
    between: Array | None  # 3×3: of the orientation's error with the position's

    def turned(self, axes: Mat3) -> PoseNoise:
        """In the frame that `axes` turn its own into."""
        R = np.reshape(axes, (3, 3))
        P, N, between = (
            None if M is None else R @ M @ R.T
            for M in (self.of_position, self.of_orientation, self.between)
        )
        free = None if self.unmeasured_axes is None else self.unmeasured_axes @ R.T
        return PoseNoise((axes @ Vec3(*self.position))[:], P, N, free, between)


class WholeStddev(float):
    """The largest σ of a part of a pose, which brings the whole covariance with it.

    The inputs are named tuples that cannot gain a field, so this stands in their field for a σ.
    """

    whole: PoseNoise

    @classmethod
    def of(cls, stddev: float, whole: PoseNoise) -> WholeStddev:
        new = cls(stddev)
        new.whole = whole
        return new


def whole_of(stddev: float, axes: Mat3) -> PoseNoise | None:
    """What a message's σ brings with it, turned by `axes`."""
    return stddev.whole.turned(axes) if type(stddev) is WholeStddev else None


def as_stated(stddev: float) -> float:
    """A plain float, unless it has more to say."""
    return stddev if isinstance(stddev, WholeStddev) else float(stddev)


def _is_definite(P: Array) -> bool:
    if not (np.isfinite(P).all() and (P.diagonal() > 0.0).all()):
        return False
    scale = np.sqrt(P.diagonal())
    return bool(np.linalg.eigvalsh(0.5 * (P + P.T) / np.outer(scale, scale))[0] > 1e-9)


def orientation_noise(pose_covariance: Sequence[float]) -> tuple[float, Array, Array]:
    """The largest σ of what is measured, the covariance, and rows of the axes that are not.

    Those axes get that σ, and so does one whose variance is left at zero. Raises Refused.
    """
    P = np.reshape(pose_covariance, (6, 6))[3:, 3:]
    is_measured = _measured_axes(P.diagonal().tolist(), math.inf) & np.isfinite(P.diagonal())
    P = np.where(np.outer(is_measured, is_measured), P, np.diag(~is_measured * 1e6))
    if not np.isfinite(P).all():
        raise Refused("invalid", "its covariance is not finite")
    variances, axes = np.linalg.eigh(P)
    is_free = variances > _WIDEST_TURN**2
    largest = max(variances[~is_free], default=0.0)
    if variances[0] < -1e-6 * largest - 1e-14 * variances[-1]:
        raise Refused("invalid", "its covariance is not positive semi-definite")
    variances[is_free | (variances <= 1e-12 * largest)] = largest
    return math.sqrt(largest), (axes * variances) @ axes.T, axes.T[is_free]


def whole_noise(position: Triple, pose_covariance: Sequence[float]) -> PoseNoise | None:
    """None where a σ for the bearing, the range and the orientation says it all."""
    C, distance = np.reshape(pose_covariance, (6, 6)), math.hypot(*position)
    if not (0.0 < distance < math.inf and C.any()):
        return None
    try:
        stddev, N, free = orientation_noise(pose_covariance)
        is_measured = _measured_axes(C.diagonal()[:3].tolist(), max(_WIDEST_POSITION, distance))
    except Refused:  # which the reader of that part says
        return None
    P, along = C[:3, :3], np.outer(position, position) / distance**2
    has_position = all(is_measured) and _is_definite(P)
    is_linked = has_position and C[3:, :3].any() and not len(free) and _is_definite(C)
    if has_position and not is_linked:
        of_range = (along * P).sum()
        sideways = 0.5 * (P.trace() - of_range)
        apart = P - of_range * along - sideways * (np.eye(3) - along)
        has_position = np.abs(apart).max() > 1e-6 * sideways
    is_round = np.abs(N - stddev**2 * np.eye(3)).max() <= 1e-6 * stddev**2
    if is_round and not (has_position or len(free)):
        return None
    return PoseNoise(
        position,
        P.copy() if has_position else None,
        N if stddev else None,
        free if len(free) == 1 else None,
        C[3:, :3].copy() if is_linked else None,
    )
