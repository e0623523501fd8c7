"""Nonlinear relative motion in the rotating orbital frame. r is from target to chaser; SI units."""

from __future__ import annotations

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, from_blocks, identity
from eqf_relnav.common.vectors import (
    IDENTITY,
    ZERO_MATRIX,
    Mat3,
    Vec3,
    dot,
    make,
    plus,
    skew,
)
from eqf_relnav.orbit.ephemeris import Ephemeris, carry_step, halfway, runge_kutta_sum
from eqf_relnav.orbit.gravity import (
    Gravity,
    differential_gravity,
    differential_j2,
    gravity_gradient,
    j2_gradient,
)
from eqf_relnav.orbit.thrust import Moments


@maths
def frame_acceleration(r: Vec3, v: Vec3, omega: Vec3, alpha: Vec3) -> Vec3:
    """−S(α)r − S²(ω)r − 2S(ω)v."""
    (x, y, z), (p, q, w), (a, b, c) = r, omega, alpha
    i, j, k = q * z - w * y + 2.0 * v.x, w * x - p * z + 2.0 * v.y, p * y - q * x + 2.0 * v.z
    return make(Vec3, (
        y * c - z * b + j * w - k * q, z * a - x * c + k * p - i * w, x * b - y * a + i * q - j * p
    ))  # fmt: skip


@maths
def frame_gradient(omega: Vec3, alpha: Vec3) -> Mat3:
    """∂/∂r of `frame_acceleration`."""
    (p, q, w), (a, b, c) = omega, alpha
    return make(Mat3, (
        q * q + w * w, c - p * q, -b - p * w,
        -c - p * q, p * p + w * w, a - q * w,
        b - p * w, -a - q * w, p * p + q * q,
    ))  # fmt: skip


@maths
def free_acceleration(r: Vec3, v: Vec3, target: Ephemeris, gravity: Gravity) -> Vec3:
    """v̇ without thrust."""
    omega, alpha, r_t, pole = target
    total = frame_acceleration(r, v, omega, alpha) + differential_gravity(r, r_t, gravity.mu)
    return total + differential_j2(r, r_t, pole, gravity) if dot(pole, pole) > 0.0 else total


@maths
def jacobian_blocks(r: Vec3, target: Ephemeris, gravity: Gravity) -> tuple[Mat3, Mat3]:
    """∂v̇/∂r and ∂v̇/∂v."""
    r_c = target.r_t + r
    by_r = frame_gradient(target.omega, target.alpha) + gravity_gradient(r_c, gravity.mu)
    if dot(target.pole, target.pole) > 0.0:
        by_r = by_r + j2_gradient(r_c, target.pole, gravity)
    return by_r, skew(-2.0 * target.omega)


@maths
def propagate_step(
    r: Vec3, v: Vec3, target: Ephemeris, thrust: Moments, gravity: Gravity, dt: float
) -> tuple[Vec3, Vec3, Ephemeris, Array]:
    """r, v and the ephemeris after one step, and the 6×6 transition matrix of (r, v) over it."""
    end = carry_step(target, gravity, dt)
    middle = halfway(target, end, dt)

    a1 = free_acceleration(r, v, target, gravity)
    r2, v2 = plus(r, 0.5 * dt, v), plus(v, 0.5 * dt, a1)
    a2 = free_acceleration(r2, v2, middle, gravity)
    v3 = plus(v, 0.5 * dt, a2)
    a3 = free_acceleration(plus(r, 0.5 * dt, v2), v3, middle, gravity)
    v4 = plus(v, dt, a3)
    a4 = free_acceleration(plus(r, dt, v3), v4, end, gravity)

    by_r, by_v = jacobian_blocks(r2, middle, gravity)
    m0, m1, m2 = thrust
    pushed = m1 + by_v @ m2
    next_r = runge_kutta_sum(r + pushed, dt, v, v2, v3, v4)
    next_v = runge_kutta_sum(v + m0 + by_v @ pushed + by_r @ m2, dt, a1, a2, a3, a4)

    F = from_blocks(ZERO_MATRIX, IDENTITY, by_r, by_v)
    I6 = identity(6)
    series = I6 + (dt / 2.0) * (F @ (I6 + (dt / 3.0) * F))
    return next_r, next_v, end, I6 + dt * (F @ series)


@maths
def process_covariance(density: float, dt: float) -> Array:
    """What white acceleration noise of this density (m/s²/√Hz) adds to (r, v) over a step."""
    vv = density**2 * dt
    rr, rv = vv * dt**2 / 3.0, vv * dt / 2.0
    return from_blocks(rr * IDENTITY, rv * IDENTITY, rv * IDENTITY, vv * IDENTITY)
