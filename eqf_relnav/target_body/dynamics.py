"""Euler's equations under the gravity gradient, in axes that do not turn.

    Ṙ = R S(w)        J ẇ = u × J u − w × J w        u = Rᵀ g

g points at the central body, and is √(3μ/r³) long. The error δ has R_true = R Exp(δ). Arguments
may be stacks, so that a fit moves all its points at once.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.jit import kernel, maths
from eqf_relnav.common.matrices import Array, inverse
from eqf_relnav.common.so3 import applied, skew, transposed
from eqf_relnav.target_body import inertia

ATTITUDE, RATE, INERTIA = slice(0, 3), slice(3, 6), slice(6, 11)  # δ, w and k in a covariance
ROTATION, BODY_SIZE = slice(0, 6), 11
_MAX_TURN, _MAX_STEP = 0.2, 20.0  # rad and s, of one integration step
_MOST_STEPS = 1000
_IDENTITY = np.eye(BODY_SIZE)

# J x is linear in k, and so is x × J x, which is a quadratic form in x. With i for the axis:
#     (J x)ᵢ = xᵢ + Σ kₙ Bₙᵢⱼ xⱼ        (x × J x)ᵢ = Σ kₙ Cₙᵢⱼₗ xⱼ xₗ,  symmetric in j and l
_C = np.einsum("jim,nml->nijl", skew(so3.I3), inertia.BASIS)
_C = 0.5 * (_C + _C.swapaxes(2, 3))
_C_BY_K, _C_BY_XX = _C.reshape(5, 27), _C.transpose(2, 3, 1, 0).reshape(9, 15)
_B_BY_X = inertia.BASIS.T.reshape(3, 15)


class Turned(NamedTuple):
    R: Array
    w: Array  # rad/s, in T
    Phi: Array  # of (δ, w, k)


class _Body(NamedTuple):
    inverse: Array  # J⁻¹
    form: Array  # 9×3: J⁻¹ Σ kₙ Cₙ


@maths
def _body(k: Array) -> _Body:
    stack, J = k.shape[:-1], inertia.matrix(k)
    J_inverse: Any = inverse(J) if k.ndim == 1 else np.linalg.inv(J)
    form = J_inverse @ k.dot(_C_BY_K).reshape((*stack, 3, 9))
    return _Body(J_inverse, form.reshape((*stack, 9, 3)))


@maths
def _half_slope(body: _Body, x: Array) -> Array:
    """Half of the derivative of J⁻¹ (x × J x) by x."""
    return applied(body.form, x).reshape((*x.shape, 3))


@maths
def _gyroscopic(body: _Body, x: Array) -> Array:
    """J⁻¹ (x × J x)."""
    return applied(_half_slope(body, x), x)


@maths
def _state_matrix(body: _Body, w: Array, u: Array, acceleration: Array) -> Array:
    stack = w.shape[:-1]
    squares = u[..., None] * u[..., None, :] - w[..., None] * w[..., None, :]
    by_k = squares.reshape((*stack, 9)).dot(_C_BY_XX) - acceleration.dot(_B_BY_X)
    A = np.zeros((*stack, BODY_SIZE, BODY_SIZE))
    A[..., :3, :3], A[..., :3, 3:6] = skew(-w), so3.I3
    A[..., 3:6, :3] = _half_slope(body, u) @ skew(2.0 * u)
    A[..., 3:6, 3:6] = _half_slope(body, -2.0 * w)
    A[..., 3:6, 6:] = body.inverse @ by_k.reshape((*stack, 3, 5))
    return A


@maths
def _step(R: Array, w: Array, body: _Body, g: Array, dt: Any) -> tuple[Array, Array, Array]:
    """Runge-Kutta for w, and Magnus's series for R, both of the fourth order.

    `dt` is a number, or for a stack a column.
    """
    u, half = applied(transposed(R), g), 0.5 * dt
    u = u - half * applied(skew(w), u)  # halfway
    of_gravity = _gyroscopic(body, u)
    a = of_gravity - _gyroscopic(body, w)
    b = of_gravity - _gyroscopic(body, w + half * a)
    c = of_gravity - _gyroscopic(body, w + half * b)
    d = of_gravity - _gyroscopic(body, w + dt * c)
    acceleration = 0.5 * (b + c)
    end = w + dt / 6.0 * (a + 4.0 * acceleration + d)
    middle = 0.5 * (w + end) + dt / 8.0 * (a - d)
    turn = dt / 6.0 * (w + 4.0 * middle + end + half * applied(skew(w), end))

    A = _state_matrix(body, middle, u, acceleration) * (dt if w.ndim == 1 else dt[..., None])
    Phi = _IDENTITY + A / 4.0
    for order in (3.0, 2.0, 1.0):
        Phi = _IDENTITY + A @ Phi / order
    return R @ so3.exp(turn), end, Phi


@maths
def _steps(
    R: Array, w: Array, k: Array, g: Array, dt: Any, count: int
) -> tuple[Array, Array, Array]:
    body = _body(k)
    R, w, Phi = _step(R, w, body, g, dt)
    for _ in range(count - 1):
        R, w, further = _step(R, w, body, g, dt)
        Phi = further @ Phi
    return R, w, Phi


@kernel
def turn_one_body(
    R: Array, w: Array, k: Array, g: Array, dt: float, count: int
) -> tuple[Array, Array, Array]:
    return _steps(R, w, k, g, dt, count)


def _step_count(turn: float, seconds: float) -> int:
    if not (count := 1.0 + max(turn / _MAX_TURN, seconds / _MAX_STEP)) <= _MOST_STEPS:
        raise FloatingPointError("the target's rate is no longer plausible")
    return int(count)


def turned(R: Array, w: Array, k: Array, g: Array, seconds: Array | float) -> Turned:
    """So many seconds later or earlier. Raises ArithmeticError for a rate that is absurd."""
    if w.ndim == 1:
        seconds = float(seconds)
        count = _step_count(math.hypot(*w.tolist()) * abs(seconds), abs(seconds))
        R, w, k, g = map(np.ascontiguousarray, (R, w, k, g))
        return Turned(*turn_one_body(R, w, k, g, seconds / count, count))
    dt = np.asarray(seconds, dtype=float)[..., None]
    count = _step_count(math.sqrt(((w * dt) ** 2).sum(axis=-1).max()), np.abs(dt).max())
    return Turned(*_steps(R, w, k, g, dt / count, count))
