"""Euler's equations under the gravity gradient, in axes that do not turn.

    Ṙ = R S(w)        J ẇ = u × J u − w × J w        u = Rᵀ g

g points at the central body, and is √(3μ/r³) long. The error δ has R_true = R Exp(δ). Arguments
may be stacks, so that a fit moves all its points at once.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.so3 import applied, skew, transposed
from eqf_relnav.target_body import inertia

ATTITUDE, RATE, INERTIA = slice(0, 3), slice(3, 6), slice(6, 11)  # δ, w and k in a covariance
ROTATION, BODY_SIZE = slice(0, 6), 11
_MAX_TURN, _MAX_STEP = 0.2, 20.0  # rad and s, of one integration step
_MOST_STEPS = 1000
_IDENTITY = np.eye(BODY_SIZE)


class Turned(NamedTuple):
    R: Array
    w: Array  # rad/s, in T
    Phi: Array  # of (δ, w, k)


class _Body:
    def __init__(self, k: Array) -> None:
        self.J = inertia.matrix(k)
        self.inverse = np.linalg.inv(self.J)

    def gyroscopic(self, x: Array) -> Array:
        """J⁻¹ (x × J x)."""
        return (self.inverse @ skew(x) @ self.J @ x[..., None])[..., 0]

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """Of x × J x, by x and by k."""
        S = skew(x)
        return S @ self.J - skew(applied(self.J, x)), S @ _by_k(x)


def _by_k(x: Array) -> Array:
    """∂(J x)/∂k."""
    return (x @ inertia.BASIS.T.reshape(3, 15)).reshape(*x.shape, 5)


def _state_matrix(body: _Body, w: Array, u: Array, acceleration: Array) -> Array:
    (by_w, of_w), (by_u, of_u) = body.derivatives(w), body.derivatives(u)
    A = np.zeros((*w.shape[:-1], BODY_SIZE, BODY_SIZE))
    A[..., ATTITUDE, ATTITUDE], A[..., ATTITUDE, RATE] = -skew(w), so3.I3
    torque = by_u @ skew(u), -by_w, of_u - of_w - _by_k(acceleration)
    A[..., RATE, :] = body.inverse @ np.concatenate(torque, axis=-1)
    return A


def _step(R: Array, w: Array, body: _Body, g: Array, dt: Array) -> Turned:
    """Runge-Kutta for w, and Magnus's series for R, both of the fourth order."""
    u = applied(transposed(R), g)
    u = u - 0.5 * dt * applied(skew(w), u)  # halfway
    of_gravity = body.gyroscopic(u)
    a = of_gravity - body.gyroscopic(w)
    b = of_gravity - body.gyroscopic(w + 0.5 * dt * a)
    c = of_gravity - body.gyroscopic(w + 0.5 * dt * b)
    d = of_gravity - body.gyroscopic(w + dt * c)
    end = w + dt / 6.0 * (a + 2.0 * (b + c) + d)
    middle = 0.5 * (w + end) + dt / 8.0 * (a - d)
    turn = dt / 6.0 * (w + 4.0 * middle + end) + dt**2 / 12.0 * applied(skew(w), end)

    A, Phi = _state_matrix(body, middle, u, 0.5 * (b + c)) * dt[..., None], _IDENTITY
    for order in (4.0, 3.0, 2.0, 1.0):
        Phi = _IDENTITY + A @ Phi / order
    return Turned(R @ so3.exp(turn), end, Phi)


def turned(R: Array, w: Array, k: Array, g: Array, seconds: Array | float) -> Turned:
    """So many seconds later or earlier. Raises ArithmeticError for a rate that is absurd."""
    dt, body = np.asarray(seconds, dtype=float)[..., None], _Body(k)
    largest = math.sqrt(((w * dt) ** 2).sum(axis=-1).max())
    steps = 1 + int(max(largest / _MAX_TURN, np.abs(dt).max() / _MAX_STEP))
    if steps > _MOST_STEPS:
        raise FloatingPointError("the target's rate is no longer plausible")
    R, w, Phi = _step(R, w, body, g, dt / steps)
    for _ in range(steps - 1):
        R, w, further = _step(R, w, body, g, dt / steps)
        Phi = further @ Phi
    return Turned(R, w, Phi)
