"""All that an image says of the pose, as two readings whose noises are independent.

The first is the attitude, whatever the position is. The second is the position at a given attitude.
That is a factorisation of the fit's normal equations, so to fuse both is to fuse each pixel. Unlike
a solved pose, they need no more points than there are. Symbols are as in projection.py.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.camera.projection import SHIFT, TURN, Fit, Image
from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array, inverse

_WIDEST_TURN = 0.3  # rad. About an axis with a larger σ, the attitude counts as not measured


class SeenAttitude(NamedTuple):
    R: Array
    stddev: float  # rad, about the worst axis that is measured
    covariance: Array  # of φ. The other axes have that σ too
    unmeasured_axes: Array  # as rows


class SeenPosition(NamedTuple):
    """Of the points' weighted mean, where the errors of its direction and range are independent."""

    arm: Array  # its m
    position: Array  # m, if the attitude is the fit's
    across: float  # rad: the σ of its direction, on the worse axis
    along: float  # m: of its range
    by_turn: Array  # how much more that reads than is true, for each φ from the fit's attitude


def stddevs_about(sight: Array, N: Array) -> tuple[float, float]:
    """Of a vector with the covariance N: in rad on its worse axis across, and in m along it."""
    range2, S = float(sight.dot(sight)), so3.skew(sight)
    sideways = S.dot(N).dot(S.T)
    # The larger of two eigenvalues, from their sum and the sum of their squares.
    total, squares = float(sideways.trace()), float(np.vdot(sideways, sideways))
    largest = 0.5 * (total + math.sqrt(max(2.0 * squares - total**2, 0.0)))
    return math.sqrt(largest) / range2, math.sqrt(sight.dot(N).dot(sight) / range2)


class Reduction:
    def __init__(self, image: Image, fit: Fit) -> None:
        self._image, self._fit, t = image, fit, fit.pose.t
        self._weight = 1.0 / (1.0 + fit.bending)
        self._J = fit.at.J * fit.is_used[:, None, None]
        rows = self._J.reshape(-1, 6)
        weighted = self._weight * rows.T
        information, pull = weighted.dot(rows), weighted.dot(fit.at.residuals.ravel())
        # One point has no range. A σ as large as the range itself keeps this invertible.
        self._of_shift = inverse(information[SHIFT, SHIFT] + t[:, None] * (t / t.dot(t) ** 2))
        self._K = self._of_shift.dot(information[SHIFT, TURN])
        self._shift = self._of_shift.dot(pull[SHIFT])
        self._turn_information = information[TURN, TURN] - information[TURN, SHIFT].dot(self._K)
        self._turn_pull = pull[TURN] - pull[SHIFT].dot(self._K)
        self._of_turn = np.zeros((3, 3))  # about the axes that `attitude` finds to be measured

    def attitude(self) -> SeenAttitude | None:
        strengths, axes = np.linalg.eigh(self._turn_information)
        unmeasured = sum(strength < _WIDEST_TURN**-2 for strength in strengths.tolist())
        if unmeasured == 3:
            return None
        free, measured = axes[:, :unmeasured], axes[:, unmeasured:]
        self._of_turn = covariance = (measured / strengths[unmeasured:]).dot(measured.T)
        R, variance = so3.exp(covariance.dot(self._turn_pull)), 1.0 / float(strengths[unmeasured])
        if unmeasured:
            covariance = covariance + variance * free.dot(free.T)
        return SeenAttitude(R.dot(self._fit.pose.R), variance**0.5, covariance, free.T)

    def position(self) -> SeenPosition:
        (t, R), across = self._fit.pose, self._J[..., :2]
        weights = (across * across).sum(axis=(1, 2)) ** 1.5
        arm = weights.dot(self._image.arms) / weights.sum()
        turned = R.dot(arm)
        # The shift is taken along and across the line of sight, in which the image is linear.
        sight = t + turned
        longer = self._shift.dot(sight) / sight.dot(sight)
        position = (1.0 + longer) * (sight + self._shift - longer * sight)
        across, along = stddevs_about(sight, self._of_shift)
        return SeenPosition(arm, position, across, along, self._K + so3.skew(turned))

    def by_model_errors(self) -> tuple[Array, Array]:
        """For each point, 3×3: how an error in its m moves `position`, and turns `attitude`."""
        by_shift = self._J[..., SHIFT]
        by_point = self._weight * by_shift @ self._fit.pose.R
        by_turn = self._J[..., TURN] - by_shift @ self._K
        return (
            self._of_shift @ so3.transposed(by_shift) @ by_point,
            self._of_turn @ so3.transposed(by_turn) @ by_point,
        )
