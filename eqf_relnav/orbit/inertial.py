"""Orbits in inertial axes, with J2 about z."""

from __future__ import annotations

import math

from eqf_relnav.common.jit import maths
from eqf_relnav.common.vectors import E3, ZERO, Vec3, cross, norm, plus, transpose
from eqf_relnav.orbit.ephemeris import (
    MAX_TURN,
    Ephemeris,
    lvlh_axes,
    lvlh_ephemeris,
    runge_kutta_sum,
)
from eqf_relnav.orbit.gravity import Gravity, j2_gravity

_ROUNDS = 4  # each gains a factor of the separation over the orbit's radius


@maths
def _acceleration(position: Vec3, gravity: Gravity) -> Vec3:
    return plus(j2_gravity(position, E3, gravity), -gravity.mu / norm(position) ** 3, position)


@maths
def coast(position: Vec3, velocity: Vec3, gravity: Gravity, duration: float) -> tuple[Vec3, Vec3]:
    """The state any number of seconds later or earlier."""
    while duration != 0.0:
        rate = max(norm(velocity) / norm(position), math.sqrt(gravity.mu / norm(position) ** 3))
        dt = duration / (1 + int(abs(duration) * min(rate, 1.0) / MAX_TURN))
        a1 = _acceleration(position, gravity)
        v2, a2 = (
            plus(velocity, dt / 2, a1),
            _acceleration(plus(position, dt / 2, velocity), gravity),
        )
        v3, a3 = plus(velocity, dt / 2, a2), _acceleration(plus(position, dt / 2, v2), gravity)
        v4, a4 = plus(velocity, dt, a3), _acceleration(plus(position, dt, v3), gravity)
        position = runge_kutta_sum(position, dt, velocity, v2, v3, v4)
        velocity = runge_kutta_sum(velocity, dt, a1, a2, a3, a4)
        duration -= dt
    return position, velocity


@maths
def ephemeris_of(position: Vec3, velocity: Vec3, gravity: Gravity) -> Ephemeris:
    return lvlh_ephemeris(position, velocity, E3 if gravity.oblateness > 0.0 else ZERO, gravity)


@maths
def target_of(
    position: Vec3, velocity: Vec3, r: Vec3, v: Vec3, gravity: Gravity
) -> tuple[Vec3, Vec3]:
    """The state of the target in whose LVLH a chaser with this state is at (r, v)."""
    there, speed = position, velocity
    for _ in range(_ROUNDS if norm(r) + norm(v) > 0.0 else 0):
        back, omega = transpose(lvlh_axes(there, speed)), ephemeris_of(there, speed, gravity).omega
        there, speed = position - back @ r, velocity - back @ (v + cross(omega, r))
    return there, speed
