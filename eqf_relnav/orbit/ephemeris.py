"""The target's ephemeris in its own orbital frame, and carrying it through time.

The frame keeps r_t and the orbit normal fixed, whatever its axes are called. So the radius, its
rate, the turn rate about the normal and the pole describe the whole orbit, and ω and α give them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from eqf_relnav.common.jit import maths
from eqf_relnav.common.vectors import (
    ZERO,
    Mat3,
    Vec3,
    combined,
    cross,
    dot,
    from_rows,
    make,
    norm,
    plus,
    transpose,
)
from eqf_relnav.orbit.gravity import Gravity

MAX_TURN = 0.01  # rad of orbit per integration step
UNEXPLAINED_FADE = 300.0  # s: α that the gravity model cannot explain is trusted for this long


class Ephemeris(NamedTuple):
    """All in the axes of the orbital frame."""

    omega: Vec3  # rad/s
    alpha: Vec3  # rad/s²
    r_t: Vec3  # m, from the central body
    pole: Vec3  # unit, or zero for no J2


@maths
def step_count(target: Ephemeris, mu: float, duration: float) -> int:
    """How many Runge-Kutta steps `duration` seconds need on this orbit."""
    rate2 = max(dot(target.omega, target.omega), mu / norm(target.r_t) ** 3, norm(target.alpha))
    return 1 + int(abs(duration) * math.sqrt(rate2) / MAX_TURN)


@maths
def _rates(motion: Vec3, pole: Vec3, gravity: Gravity) -> tuple[Vec3, Vec3, float, float]:
    """Rates of (radius, radius rate, ω_N) and of the pole in RTN axes; then ω_R and α_R."""
    radius, climb, omega_n = motion
    p_r, p_t, p_n = pole
    g_r = -gravity.mu / radius**2
    if p_r == 0.0 and p_t == 0.0 and p_n == 0.0:
        kepler = (climb, radius * omega_n**2 + g_r, -2.0 * climb * omega_n / radius)
        return make(Vec3, kepler), pole, 0.0, 0.0
    k = 3.0 * gravity.mu * gravity.oblateness / radius**4
    g_r -= 0.5 * k * (1.0 - 3.0 * p_r**2)
    alpha_n = (-k * p_r * p_t - 2.0 * climb * omega_n) / radius
    omega_r = -k * p_r * p_n / (radius * omega_n)
    pole_rate = Vec3(omega_n * p_t, omega_r * p_n - omega_n * p_r, -omega_r * p_t)
    alpha_r = -k * (pole_rate.x * p_n + p_r * pole_rate.z) / (radius * omega_n)
    alpha_r -= omega_r * (5.0 * climb / radius + alpha_n / omega_n)
    return Vec3(climb, radius * omega_n**2 + g_r, alpha_n), pole_rate, omega_r, alpha_r


@maths
def _is_closed_orbit(motion: Vec3, mu: float) -> bool:
    radius, climb, omega_n = motion
    speed2 = (radius * omega_n) ** 2
    return speed2 > 0.01 * mu / radius and speed2 + climb**2 < 2.0 * mu / radius


@maths
def runge_kutta_sum(start: Vec3, dt: float, k1: Vec3, k2: Vec3, k3: Vec3, k4: Vec3) -> Vec3:
    h = dt / 6.0
    return make(Vec3, (
        start.x + h * (k1.x + k4.x + 2.0 * (k2.x + k3.x)),
        start.y + h * (k1.y + k4.y + 2.0 * (k2.y + k3.y)),
        start.z + h * (k1.z + k4.z + 2.0 * (k2.z + k3.z)),
    ))  # fmt: skip


@maths
def _integrate(
    motion: Vec3, pole: Vec3, m1: Vec3, p1: Vec3, gravity: Gravity, dt: float
) -> tuple[Vec3, Vec3]:
    """One Runge-Kutta step from the rates m1 and p1. A zero pole stays so, at no cost."""
    turns = dot(pole, pole) > 0.0
    m2, p2, _, _ = _rates(
        plus(motion, dt / 2, m1), plus(pole, dt / 2, p1) if turns else pole, gravity
    )
    m3, p3, _, _ = _rates(
        plus(motion, dt / 2, m2), plus(pole, dt / 2, p2) if turns else pole, gravity
    )
    m4, p4, _, _ = _rates(plus(motion, dt, m3), plus(pole, dt, p3) if turns else pole, gravity)
    pole = runge_kutta_sum(pole, dt, p1, p2, p3, p4) if turns else pole
    return runge_kutta_sum(motion, dt, m1, m2, m3, m4), pole


@maths
def carry_step(target: Ephemeris, gravity: Gravity, dt: float) -> Ephemeris:
    """The ephemeris dt seconds later or earlier, for a dt that `step_count` allows."""
    fade = math.exp(-abs(dt) / UNEXPLAINED_FADE)
    faded_dt = math.copysign(UNEXPLAINED_FADE * (1.0 - fade), dt)
    radius = norm(target.r_t)
    radial = target.r_t / radius
    along = cross(target.omega, radial)
    omega_n = norm(along)
    if omega_n > 0.0:
        along = along / omega_n
        to_rtn = from_rows(radial, along, cross(radial, along))
        pole, alpha = to_rtn @ target.pole, to_rtn @ target.alpha
        # α_N is linear in the radius rate, which is how the ephemeris tells it.
        level_alpha = _rates(Vec3(radius, 0.0, omega_n), pole, gravity)[0].z
        motion = Vec3(radius, 0.5 * radius * (level_alpha - alpha.z) / omega_n, omega_n)
        if _is_closed_orbit(motion, gravity.mu):
            motion_rate, pole_rate, omega_r, alpha_r = _rates(motion, pole, gravity)
            motion, pole = _integrate(motion, pole, motion_rate, pole_rate, gravity, dt)
            rates, _, next_omega_r, next_alpha_r = _rates(motion, pole, gravity)
            unexplained = alpha.x - alpha_r
            next_omega_r += dot(target.omega, radial) - omega_r + faded_dt * unexplained
            from_rtn = transpose(to_rtn)
            return Ephemeris(
                from_rtn @ Vec3(next_omega_r, 0.0, motion.z),
                from_rtn @ Vec3(next_alpha_r + fade * unexplained, fade * alpha.y, rates.z),
                motion.x * radial,
                from_rtn @ pole,
            )
    # Not the orbital frame of any closed orbit, so there are no dynamics to follow.
    omega = plus(target.omega, faded_dt, target.alpha)
    return Ephemeris(omega, fade * target.alpha, target.r_t, target.pole)


@maths
def halfway(start: Ephemeris, end: Ephemeris, dt: float) -> Ephemeris:
    """The ephemeris in the middle of one step. ω is cubic, since its rate is known."""
    omega = plus(combined(0.5, start.omega, 0.5, end.omega), dt / 8.0, start.alpha - end.alpha)
    pole = combined(0.5, start.pole, 0.5, end.pole)
    return Ephemeris(
        omega,
        combined(0.5, start.alpha, 0.5, end.alpha),
        combined(0.5, start.r_t, 0.5, end.r_t),
        pole,
    )


@maths
def carry(target: Ephemeris, gravity: Gravity, duration: float) -> Ephemeris:
    """The ephemeris any number of seconds later or earlier."""
    while duration != 0.0:
        dt = duration / step_count(target, gravity.mu, duration)
        target = carry_step(target, gravity, dt)
        duration -= dt
    return target


@maths
def lvlh_axes(position: Vec3, velocity: Vec3) -> Mat3:
    """The rotation from inertial axes to LVLH: x along-track, y against the normal, z down."""
    down = -position / norm(position)
    momentum = cross(position, velocity)
    against_normal = -momentum / norm(momentum)
    return from_rows(cross(against_normal, down), against_normal, down)


@maths
def lvlh_ephemeris(position: Vec3, velocity: Vec3, pole: Vec3, gravity: Gravity) -> Ephemeris:
    """The ephemeris in LVLH of a target with this inertial state (m, m/s) and inertial pole."""
    axes, radius = lvlh_axes(position, velocity), norm(position)
    omega_n = norm(cross(position, velocity)) / radius**2
    pole = axes @ pole if dot(pole, pole) > 0.0 else ZERO
    motion = Vec3(radius, dot(position, velocity) / radius, omega_n)
    rates, _, omega_r, alpha_r = _rates(motion, Vec3(-pole.z, pole.x, -pole.y), gravity)
    return Ephemeris(
        Vec3(0.0, -omega_n, -omega_r), Vec3(0.0, -rates.z, -alpha_r), Vec3(0.0, 0.0, -radius), pole
    )


def orbital_period(
    omega: Iterable[float], alpha: Iterable[float], r_t: Iterable[float], mu: float
) -> float:
    """s; zero for what is no closed orbit."""
    w = Vec3(*omega)
    radius, rate2 = math.hypot(*r_t), dot(w, w)
    climb = 0.5 * radius * dot(Vec3(*alpha), w) / rate2 if rate2 > 1e-30 else 0.0
    inverse_axis = 2.0 / radius - (climb**2 + rate2 * radius**2) / mu if mu else 0.0
    return math.tau / math.sqrt(mu * inverse_axis**3) if inverse_axis > 0.0 else 0.0
