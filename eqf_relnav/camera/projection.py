"""Fit the target's pose to one image, near a pose that is expected, and leave out wild points.

    direction = (X/Z, Y/Z),  with (X, Y, Z) = t + R m

Here m is a point in T, from the mean of those in the image, and t is where that mean is. A *step*
is (Δt, φ), which moves t and turns R to Exp(φ) R. All is in the camera's optical frame.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqf_relnav.camera.lens import Lens
from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array, inverse, variance_of

SHIFT, TURN = slice(0, 3), slice(3, 6)  # the parts of a step
_NEAREST = 1e-3  # m in front of the camera
_MOST_STEPS = 6
_LINEAR = 0.3  # σ: what a step may leave beyond the derivatives, for the fit to be done


class Image(NamedTuple):
    """A row for each point."""

    arms: Array  # m: its m
    directions: Array  # as measured
    whitening: Array  # 2×2: takes a change of direction to σ of its pixel
    model_variance: float  # m² per axis, of each m

    @classmethod
    def of(cls, points: Array, pixels: Array, stddevs: Array, lens: Lens, of_model: float) -> Image:
        """`points` are in T, and may be off by `of_model`. A pixel beyond the lens gives NaN."""
        directions, by_direction = lens.directions(pixels)
        arms = points - points.sum(axis=0) / len(points)
        return cls(arms, directions, by_direction / stddevs[:, None, None], of_model**2)


class Pose(NamedTuple):
    """One, or a stack of them."""

    t: Array
    R: Array

    def plus(self, step: Array) -> Pose:
        return Pose(self.t + step[..., SHIFT], so3.exp(step[..., TURN]) @ self.R)


class Linearised(NamedTuple):
    """At one pose or a stack. A row for each point, in σ of its pixel."""

    residuals: Array  # measured less predicted
    J: Array  # 2×6, by a step
    is_in_front: np.ndarray
    variances: Array  # of each residual per axis: 1, and what the model's error adds


def linearised(image: Image, pose: Pose) -> Linearised:
    arms = image.arms @ so3.transposed(pose.R)
    X = arms + pose.t[..., None, :]
    depth = np.maximum(X[..., 2:], _NEAREST)
    predicted = X[..., :2] / depth
    J = np.empty((*predicted.shape, 6))
    J[..., :2] = across = image.whitening / depth[..., None]
    J[..., 2] = -so3.applied(across, predicted)
    J[..., TURN] = J[..., SHIFT] @ so3.skew(-arms)
    variances = np.ones(depth.shape[:-1])
    if image.model_variance:
        variances += 0.5 * image.model_variance * np.square(J[..., SHIFT]).sum(axis=(-1, -2))
    residuals = so3.applied(image.whitening, image.directions - predicted)
    return Linearised(residuals, J, X[..., 2] > _NEAREST, variances)


class Fit(NamedTuple):
    pose: Pose
    at: Linearised  # there
    is_used: np.ndarray  # each point
    step: Array  # from there to the best pose
    covariance: Array  # of that
    residuals: Array  # that it leaves
    nis: Array  # of each point, against the prior and the other points that are used
    is_sound: bool  # enough points are used, and each of those passes the gate

    @property
    def best(self) -> Pose:
        return self.pose.plus(self.step)

    @property
    def bending(self) -> float:
        """The χ² that the attitude's uncertainty gives through the second derivatives."""
        return _bending(variance_of(self.covariance, TURN), self.at.J[self.is_used])


def _bending(squared_angle: float, J: Array) -> float:
    """A turn by θ moves each point by θ²/2 of its arm, beyond what its derivative says."""
    by_turn = J[..., TURN].ravel()
    return squared_angle**2 * float(by_turn.dot(by_turn)) / 8.0


def _spread(J: Array, covariance: Array) -> Array:
    """The variance, over both axes, that a step with this covariance gives each point."""
    return (J.dot(covariance) * J).sum(axis=(1, 2))


def screened(
    pose: Pose,
    at: Linearised,
    is_used: np.ndarray,
    prior: tuple[Array, Array],
    gate: float,
    fewest: float,
) -> Fit:
    """Leave out the worst point until all pass. `prior` is the step's information, and its pull."""
    (residuals, J, _, variances), is_used = at, is_used.copy()
    rows, count = J.reshape(-1, 6), int(np.count_nonzero(is_used))
    while True:
        weighted = rows.T * (is_used / variances).repeat(2)
        covariance = np.linalg.inv(weighted.dot(rows) + prior[0])
        step = covariance.dot(weighted.dot(residuals.ravel()) + prior[1])
        left = residuals - J.dot(step)
        # The fit is drawn towards a point that it uses, and is unsure of one that it does not.
        expected = variances + (0.5 - is_used) * _spread(J, covariance)
        nis = (left * left).sum(axis=1) / np.maximum(expected, 1e-6)
        worst = (nis * is_used).argmax()
        has_passed = count >= fewest and nis[worst] * is_used[worst] <= gate
        if has_passed or count - 1 < fewest:
            return Fit(pose, at, is_used, step, covariance, left, nis, has_passed)
        is_used[worst], count = False, count - 1


def fit_near(
    image: Image, pose: Pose, prior: Array, gate: float, candidates: np.ndarray, fewest: float
) -> Fit | None:
    """`prior` is the covariance of that pose. None unless the `fewest` of the `candidates` fit.

    The fit stays linearised at that pose if it can. At one that the image itself has given, the
    weights would go with the noise, which is what biases the range of a solved pose.
    """
    at = linearised(image, pose)
    misses = (at.residuals * at.residuals).sum(axis=1)
    is_near = candidates & (misses < gate * (at.variances + _spread(at.J, prior)))
    information, moved = inverse(prior), np.zeros(6)
    for _ in range(_MOST_STEPS):
        pull = -information.dot(moved)
        fit = screened(pose, at, is_near & at.is_in_front, (information, pull), gate, fewest)
        shift, turn = fit.step[SHIFT], fit.step[TURN]
        angle2 = turn.dot(turn) + shift.dot(shift) / max(pose.t.dot(pose.t), _NEAREST**2)
        if _bending(2.0 * angle2, at.J[fit.is_used]) < _LINEAR**2:
            return fit if fit.is_sound else None
        pose, moved = pose.plus(fit.step), moved + fit.step
        at = linearised(image, pose)
    return None
