"""Both spacecraft, integrated in the inertial frame with a gravity model of their own."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.jit import kernel, maths
from eqf_relnav.common.matrices import Array, column_vec
from eqf_relnav.common.rotations import rotation
from eqf_relnav.common.vectors import E3, ZERO, Vec3, cross, norm, plus, transpose
from eqf_relnav.orbit.dynamics import free_acceleration
from eqf_relnav.orbit.ephemeris import lvlh_axes, lvlh_ephemeris, pack_ephemeris, runge_kutta_sum
from eqf_relnav.orbit.gravity import EARTH, EARTH_J2, EARTH_MU, EARTH_RADIUS
from eqf_relnav.simulation.scenario import Scenario

_GUIDANCE_RATE = 0.02  # rad/s, critically damped
_MAX_STEP = 1.0  # s


class Truth(NamedTuple):
    """The true relative state (r, v) in the orbital frame. NaN: not known."""

    stamp: int
    state: tuple[float, ...]


class Trajectory(NamedTuple):
    """A row for each time, in target_lvlh."""

    state: Array  # r, v
    ephemeris: Array  # ω, α, r_t, pole
    thrust: Array  # from this time to the next


class _Pair(NamedTuple):
    """The target's inertial state and the chaser's offset from it, or their rates."""

    position: Vec3
    velocity: Vec3
    offset: Vec3
    offset_rate: Vec3


@maths
def _gravity(position: Vec3, j2: float) -> Vec3:
    radius = norm(position)
    bulge = 1.5 * j2 * (EARTH_RADIUS / radius) ** 2
    equatorial = 1.0 + bulge * (1.0 - 5.0 * (position.z / radius) ** 2)
    polar = equatorial + 2.0 * bulge
    x, y, z = position
    return (-EARTH_MU / radius**3) * Vec3(equatorial * x, equatorial * y, polar * z)


@maths
def _rates(pair: _Pair, thrust: Vec3, j2: float) -> _Pair:
    g = _gravity(pair.position, j2)
    push = transpose(lvlh_axes(pair.position, pair.velocity)) @ thrust
    pull = _gravity(pair.position + pair.offset, j2) - g
    return _Pair(pair.velocity, g, pair.offset_rate, pull + push)


@maths
def _along(p: _Pair, dt: float, k: _Pair) -> _Pair:
    return _Pair(
        plus(p[0], dt, k[0]), plus(p[1], dt, k[1]), plus(p[2], dt, k[2]), plus(p[3], dt, k[3])
    )


@maths
def _step(p: _Pair, thrust: Vec3, j2: float, dt: float) -> _Pair:
    a = _rates(p, thrust, j2)
    b = _rates(_along(p, 0.5 * dt, a), thrust, j2)
    c = _rates(_along(p, 0.5 * dt, b), thrust, j2)
    d = _rates(_along(p, dt, c), thrust, j2)
    return _Pair(
        runge_kutta_sum(p[0], dt, a[0], b[0], c[0], d[0]),
        runge_kutta_sum(p[1], dt, a[1], b[1], c[1], d[1]),
        runge_kutta_sum(p[2], dt, a[2], b[2], c[2], d[2]),
        runge_kutta_sum(p[3], dt, a[3], b[3], c[3], d[3]),
    )


@kernel
def integrate_truth(
    times: Array, steer: Array, kicks: Array, start: Array, j2: float, hold: float
) -> Array:
    """Rows of r, v, ω, α, r_t, pole and thrust.

    `start` has the columns: target position and velocity (inertial), r, v. `kicks` has a column
    of Δv for each time. Where `steer` is not zero, guidance sets the thrust for `hold` seconds.
    """
    rows = np.empty((len(times), 21))
    pole, thrust = (E3 if j2 > 0.0 else ZERO), ZERO
    position, velocity = column_vec(start, 0, 0), column_vec(start, 0, 1)
    r0, v0 = column_vec(start, 0, 2), column_vec(start, 0, 3)
    to_inertial = transpose(lvlh_axes(position, velocity))
    omega = lvlh_ephemeris(position, velocity, pole, EARTH).omega
    pair = _Pair(position, velocity, to_inertial @ r0, to_inertial @ (v0 + cross(omega, r0)))
    for i in range(len(times)):
        if i > 0:
            gap = float(times[i] - times[i - 1])
            steps = math.ceil(gap / _MAX_STEP)
            for _ in range(steps):
                pair = _step(pair, thrust, j2, gap / steps)
        axes = lvlh_axes(pair.position, pair.velocity)
        kicked = pair.offset_rate + transpose(axes) @ column_vec(kicks, 0, i)
        pair = _Pair(pair.position, pair.velocity, pair.offset, kicked)
        target = lvlh_ephemeris(pair.position, pair.velocity, pole, EARTH)
        r = axes @ pair.offset
        v = axes @ pair.offset_rate - cross(target.omega, r)
        if steer[i]:
            astray = r - plus(r0, float(times[i]), v0)
            thrust = -free_acceleration(plus(r, 0.5 * hold, v), v, target, EARTH)
            thrust = thrust - _GUIDANCE_RATE * plus(2.0 * (v - v0), _GUIDANCE_RATE, astray)
        row = r[:] + v[:] + pack_ephemeris(target)
        for column, value in enumerate(row + thrust[:]):
            rows[i, column] = value
    return rows


def target_start(scenario: Scenario) -> tuple[Vec3, Vec3]:
    """Inertial position and velocity; perigee is at the ascending node."""
    e, anomaly = scenario["orbit.eccentricity"], math.radians(scenario["orbit.true_anomaly_deg"])
    p = (EARTH_RADIUS + scenario["orbit.perigee_altitude"]) * (1.0 + e)
    cos, sin = math.cos(anomaly), math.sin(anomaly)
    tilt = rotation(Vec3(math.radians(scenario["orbit.inclination_deg"]), 0.0, 0.0))
    position = (p / (1.0 + e * cos)) * Vec3(cos, sin, 0.0)
    return tilt @ position, tilt @ (math.sqrt(EARTH_MU / p) * Vec3(-sin, e + cos, 0.0))


def fly(
    scenario: Scenario, start: Array, times: Array, steer: np.ndarray, kicks: Array
) -> Trajectory:
    columns = np.column_stack((*target_start(scenario), start[:3], start[3:]))
    guided = steer * float(scenario["chaser.guidance"] == "line")
    j2 = EARTH_J2 * scenario["orbit.j2"]
    rows = integrate_truth(times, guided, kicks.T.copy(), columns, j2, scenario["thrust.period"])
    return Trajectory(rows[:, :6], rows[:, 6:18], rows[:, 18:])
