"""One pass of an iterated Kalman smoother over the recent orientations.

A filter keeps what it has concluded from a wrong inertia. Each pass here linearises all its
readings again, which is a step of Gauss-Newton with multiple shooting.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqf_relnav.common.jit import kernel
from eqf_relnav.common.matrices import Array, inverse, symmetrised
from eqf_relnav.common.so3 import I3, applied
from eqf_relnav.error_models.motion import Interval
from eqf_relnav.target_body.dynamics import ATTITUDE, INERTIA
from eqf_relnav.target_body.filter import (
    Rotation,
    RotationModel,
    compared,
    kept_physical,
    propagated,
)

_SETTLED_INERTIA, _SETTLED_MISFIT = 0.02, 2.0  # by which a pass may change k, and the χ²


class Window(NamedTuple):
    """A row for each point. A point is the mean of one sensor's readings over a short time."""

    times: Array  # s
    sensors: np.ndarray
    seen: Array  # from T to fixed axes
    weights: Array  # 1/rad²; zero for a point that only bridges a gap
    gravity: Array  # g, as in dynamics.py
    R: Array  # these two are the best estimate so far
    x: Array
    renewals: Array  # of the attitude's passing error, since the track started
    shapes: Array  # the square root of a point's information in fixed axes, over its weight's
    by_turn: Array  # as `compared` takes it

    def residuals(self, model: RotationModel) -> tuple[Array, Array]:
        return compared(self.states(), self.seen, self.sensors, self.by_turn, model)

    def states(self, rows: slice | int = slice(None)) -> Rotation:
        return Rotation(self.R[rows], self.x[rows])


class Pass(NamedTuple):
    window: Window  # with better estimates
    P: Array  # of the last of them
    cost: float  # the χ² of readings, prior and noise that they are expected to have
    has_settled: bool


@kernel
def filter_window(
    step: Array, P: Array, Phi: Array, Q: Array, defects: Array, residuals: Array, H: Array
) -> tuple[Array, Array, float, tuple[Array, Array, Array, Array]]:
    """A Kalman filter for the steps from the window's estimates. The readings have unit noise.

    It gives the last step, its covariance and the cost. Then come, for each point, the step and its
    covariance before the reading, the gain, and the innovation over its covariance.
    """
    (count, _, size), cost = H.shape, 0.0
    steps, covariances = np.empty((count, size)), np.empty((count, size, size))
    gains, misses = np.empty((count, size, 3)), np.empty((count, 3))
    for i in range(count):
        if i:
            onward = Phi[i - 1]
            step, P = onward.dot(step) + defects[i - 1], onward.dot(P).dot(onward.T) + Q[i - 1]
        seen = H[i]
        cross, miss = P.dot(seen.T), residuals[i] - seen.dot(step)
        information = inverse(seen.dot(cross) + I3)
        gain, weighted = cross.dot(information), information.dot(miss)
        steps[i], covariances[i], gains[i], misses[i] = step, P, gain, weighted
        step, cost = step + gain.dot(miss), cost + weighted.dot(miss)
        P = symmetrised(P - gain.dot(cross.T))
    return step, P, cost, (steps, covariances, gains, misses)


@kernel
def adjoints_of_window(last: Array, Phi: Array, H: Array, gains: Array, misses: Array) -> Array:
    """For Bryson and Frazier's form of the smoother, which inverts no covariance."""
    adjoints, adjoint = np.empty((len(H), len(last))), last
    for i in range(len(H) - 1, -1, -1):
        adjoints[i] = adjoint = adjoint + (misses[i] - adjoint.dot(gains[i])).dot(H[i])
        adjoint = adjoint.dot(Phi[i - 1])
    return adjoints


def refined(window: Window, model: RotationModel) -> Pass:
    """Raises LinAlgError if it has diverged."""
    states, g = window.states(), 0.5 * (window.gravity[:-1] + window.gravity[1:])
    intervals = Interval(np.diff(window.times), np.diff(window.renewals))
    ends, Phi, Q = propagated(
        window.states(slice(None, -1)), g, intervals, model, model.noise_density
    )
    defects = ends.minus(window.states(slice(1, None)))
    (residuals, H), scale = window.residuals(model), np.sqrt(window.weights)[:, None]
    whitening = scale[..., None] * window.shapes @ window.R
    residuals, H = applied(whitening, residuals), whitening @ H

    last, P, cost, (steps, covariances, gains, misses) = filter_window(
        model.mean - states.x[0], model.covariance, Phi, Q, defects, residuals, H
    )
    np.linalg.cholesky(P)
    to_physical, adjoint = kept_physical(states.x[-1], last, P) - last, np.zeros(len(last))
    adjoint[INERTIA] = np.linalg.solve(P[INERTIA, INERTIA], to_physical[INERTIA])
    steps += applied(covariances, adjoints_of_window(adjoint, Phi, H, gains, misses))

    has_settled = bool(
        np.linalg.norm(steps[-1, INERTIA]) < _SETTLED_INERTIA
        and ((scale * steps[:, ATTITUDE]) ** 2).sum() < _SETTLED_MISFIT
    )
    R, x = states.plus(steps)
    return Pass(window._replace(R=R, x=x), P, cost + float(adjoint @ to_physical), has_settled)
