"""One pass of an iterated Kalman smoother over the recent orientations.

A filter keeps what it has concluded from a wrong inertia. Each pass here linearises all its
readings again, which is a step of Gauss-Newton with multiple shooting.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array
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


class _Forwards(NamedTuple):
    """What the Kalman filter leaves, for steps from the window's estimates. A row for each."""

    steps: Array  # before the point's reading
    P: Array
    gains: Array
    misses: Array  # each innovation, times the inverse of its covariance


def _filtered(
    start: Array, P: Array, motion: tuple[Array, Array, Array], readings: tuple[Array, Array]
) -> tuple[_Forwards, Array, Array, float]:
    """The readings have unit noise. Also gives the last step, its covariance, and the cost."""
    (Phi, Q, defects), (residuals, H) = motion, readings
    step, cost, rows = start, 0.0, []
    for i in range(len(residuals)):
        if i:
            step, P = Phi[i - 1] @ step + defects[i - 1], Phi[i - 1] @ P @ Phi[i - 1].T + Q[i - 1]
        cross, miss = P @ H[i].T, residuals[i] - H[i] @ step
        information = np.linalg.inv(H[i] @ cross + I3)
        gain, weighted = cross @ information, information @ miss
        rows.append((step, P, gain, weighted))
        step, P, cost = step + gain @ miss, P - gain @ cross.T, cost + weighted @ miss
        P = 0.5 * (P + P.T)
    return _Forwards(*map(np.array, zip(*rows, strict=True))), step, P, float(cost)


def _smoothed(forwards: _Forwards, Phi: Array, H: Array, adjoint: Array) -> Array:
    """Bryson and Frazier's form, which inverts no covariance. `adjoint` is the one at the end."""
    adjoints = np.empty_like(forwards.steps)
    for i in reversed(range(len(adjoints))):
        adjoints[i] = adjoint + (forwards.misses[i] - adjoint @ forwards.gains[i]) @ H[i]
        adjoint = adjoints[i] @ Phi[i - 1]
    return forwards.steps + applied(forwards.P, adjoints)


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

    forwards, last, P, cost = _filtered(
        model.mean - states.x[0], model.covariance, (Phi, Q, defects), (residuals, H)
    )
    np.linalg.cholesky(P)
    to_physical, adjoint = kept_physical(states.x[-1], last, P) - last, np.zeros(len(last))
    adjoint[INERTIA] = np.linalg.solve(P[INERTIA, INERTIA], to_physical[INERTIA])
    steps = _smoothed(forwards, Phi, H, adjoint)

    has_settled = bool(
        np.linalg.norm(steps[-1, INERTIA]) < _SETTLED_INERTIA
        and ((scale * steps[:, ATTITUDE]) ** 2).sum() < _SETTLED_MISFIT
    )
    R, x = states.plus(steps)
    return Pass(window._replace(R=R, x=x), P, cost + float(adjoint @ to_physical), has_settled)
