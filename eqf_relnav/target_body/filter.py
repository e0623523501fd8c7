"""A Kalman filter on SO(3) for the target's rotation, from orientations alone.

Its state is R, and a vector x: three zeros in the place of R's error δ, the rate w, the inertia k,
and then the errors of the sensors' orientations.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.so3 import applied, transposed
from eqf_relnav.target_body import inertia
from eqf_relnav.target_body.dynamics import ATTITUDE, BODY_SIZE, INERTIA, RATE, ROTATION, turned
from eqf_relnav.target_body.symmetry import Symmetry

_CONSTRAINT_STEPS = 10
_DETERMINED = 0.003  # σ of k
# What linearising leaves out of ẇ is the product of two errors. It lasts as they do, and is
# given as white noise that lasts while the body turns by this angle (rad), or for this long (s).
_LASTING_TURN, _LASTING_TIME = 1.0, 30.0
_SECOND_ORDER = 0.1  # the variance of such a product on one axis, over that of its factors on all


class Rotation(NamedTuple):
    """One state, or a stack of them."""

    R: Array  # from T to fixed axes
    x: Array

    @property
    def w(self) -> Array:
        return self.x[..., RATE]

    def plus(self, step: Array) -> Rotation:
        x = self.x + step
        x[..., ATTITUDE] = 0.0
        return Rotation(self.R @ so3.exp(step[..., ATTITUDE]), x)

    def minus(self, other: Rotation) -> Array:
        step = self.x - other.x
        step[..., ATTITUDE] = so3.log(transposed(other.R) @ self.R)
        return step


class RotationModel(NamedTuple):
    """What the settings say of x."""

    mean: Array  # before any reading
    covariance: Array
    times: Array  # s: the correlation time of each entry; infinite but for a wander
    noise_density: float  # rad/s²/√Hz
    turns: Array  # for each sensor, 3 rows: how its bias and wander in x turn what it sees, in T
    delays: Array  # for each sensor, a row that picks its delay's error from x
    symmetry: Symmetry


class Motion(NamedTuple):
    """Where a state has gone, with the transition matrix and the noise of its error."""

    state: Rotation
    Phi: Array
    Q: Array


def propagated(
    state: Rotation, g: Array, seconds: Array | float, model: RotationModel, density: float
) -> Motion:
    """`g` is as in dynamics.py, and `density` is of the noise in ẇ."""
    R, w, of_body = turned(state.R, state.w, state.x[..., INERTIA], g, seconds)
    dt = np.asarray(seconds, dtype=float)[..., None]
    memory, identity = np.exp(-np.abs(dt) / model.times), np.eye(len(model.mean))
    x, Phi = memory * state.x, memory[..., None] * identity
    x[..., RATE], Phi[..., :BODY_SIZE, :BODY_SIZE] = w, of_body

    Q = (1.0 - memory**2)[..., None] * identity * model.covariance
    of_rate, dt = (density**2 * np.abs(dt))[..., None] * so3.I3, dt[..., None]
    Q[..., ATTITUDE, ATTITUDE], Q[..., RATE, RATE] = of_rate * dt**2 / 3.0, of_rate
    Q[..., ATTITUDE, RATE] = Q[..., RATE, ATTITUDE] = of_rate * dt / 2.0
    return Motion(Rotation(R, x), Phi, Q)


def compared(
    state: Rotation, seen: Array, sensor: int | np.ndarray, model: RotationModel
) -> tuple[Array, Array]:
    """The turn from a state to the attitude that a sensor has `seen`, in T; and its H."""
    late = model.delays[sensor][..., None, :]
    H = model.turns[sensor] - state.w[..., None] * late
    residual = so3.log(transposed(state.R) @ seen @ so3.exp(-applied(H, state.x)))
    H[..., ATTITUDE] = so3.I3
    return residual, H


def is_determined(P: Array) -> bool:
    """Whether the inertia is so well known that the filter is linear in it."""
    return bool(P[INERTIA, INERTIA].trace() < _DETERMINED**2)


def kept_physical(x: Array, step: Array, P: Array) -> Array:
    """The likeliest step near this one that leaves x with an inertia that a body can have."""
    if is_determined(P):
        return step
    for _ in range(_CONSTRAINT_STEPS):
        if (found := inertia.violation((x + step)[INERTIA])) is None:
            return step
        excess, gradient = found
        along = P[:, INERTIA] @ gradient
        step = step - along * (excess / (gradient @ along[INERTIA]))
    k = (x + step)[INERTIA]  # in a corner of the bounds, where those steps go to and fro
    return step + P[:, INERTIA] @ np.linalg.solve(P[INERTIA, INERTIA], inertia.shrunk(k) - k)


def reset_matrix(step: Array) -> Array:
    """How an error changes when the state that it is measured from moves by this step."""
    G = np.eye(len(step))
    G[ATTITUDE, ATTITUDE] = so3.exp(-0.5 * step[ATTITUDE])
    return G


def curvature_noise(w: Array, P: Array, age: float) -> float:
    """The density (rad/s²/√Hz) that stands for the second-order terms of Euler's equations.

    Through the inertia's error, one in w may grow. A track that is `age` seconds old has shown
    that it does not grow much faster than in that time.
    """
    of_rate, of_inertia, speed2 = P[RATE, RATE].trace(), P[INERTIA, INERTIA].trace(), float(w @ w)
    lasts = min(_LASTING_TURN / math.sqrt(speed2 + of_rate), _LASTING_TIME)
    growth = min(_SECOND_ORDER * lasts * speed2 * of_inertia, 1.0 / (age + 1.0))  # 1/s
    # The square of the error in w counts in full, since it keeps its sign.
    return math.sqrt(of_rate * (growth + lasts * of_rate))


def reported_covariance(w: Array, P: Array) -> Array:
    """Of (δ, w), from that of x.

    An error along the path bends as the path does. And while the inertia is unsure, a nutation
    that is too faint to see can still be an error in w.
    """
    of_attitude, reported = P[ATTITUDE, ATTITUDE].trace(), P[ROTATION, ROTATION].copy()
    bend = (0.5 * min(of_attitude, 1.0)) ** 2
    unseen = _SECOND_ORDER * P[INERTIA, INERTIA].trace() * of_attitude
    reported[ATTITUDE, ATTITUDE] += bend * so3.I3
    reported[RATE, RATE] += (w @ w) * (bend + unseen) * so3.I3
    return reported
