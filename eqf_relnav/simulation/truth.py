"""Both spacecraft, integrated in the inertial frame with a gravity model of their own."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.jit import kernel, maths
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.rotations import rotation
from eqf_relnav.common.vectors import E3, ZERO, Vec3, cross, norm, plus, transpose
from eqf_relnav.orbit.ephemeris import lvlh_axes, lvlh_ephemeris, runge_kutta_sum
from eqf_relnav.orbit.gravity import EARTH, EARTH_J2, EARTH_MU, EARTH_RADIUS
from eqf_relnav.simulation.atmosphere import Atmosphere, drag, draw_atmosphere
from eqf_relnav.simulation.errors import draw_acceleration
from eqf_relnav.simulation.geometry import store, vector
from eqf_relnav.simulation.guidance import Plan, guide, plan_flight
from eqf_relnav.simulation.scenario import Scenario
from eqf_relnav.simulation.upsets import draw_pushes

_MAX_STEP = 1.0  # s


class Truth(NamedTuple):
    """The true relative state (r, v) in the orbital frame. NaN: not known."""

    stamp: int
    state: tuple[float, ...]


class Trajectory(NamedTuple):
    """A flight's vectors side by side."""

    state: Array  # r, v
    ephemeris: Array  # ω, α, r_t, pole
    thrust: Array


class Flight(NamedTuple):
    """A row for each time, in target_lvlh but for the last two."""

    times: Array  # s
    kicks: Array  # m/s, added at that time
    r: Array
    v: Array  # after the kick
    omega: Array
    alpha: Array
    r_t: Array
    pole: Array
    thrust: Array  # from this time to the next
    acceleration: Array  # what is neither gravity nor thrust, differential drag included
    target_position: Array  # inertial
    target_velocity: Array

    def trajectory(self) -> Trajectory:
        ephemeris = np.hstack((self.omega, self.alpha, self.r_t, self.pole))
        return Trajectory(np.hstack((self.r, self.v)), ephemeris, self.thrust)

    def position_at(self, times: Array) -> Array:
        """By cubics between the rows, where nothing jumps; at a constant velocity beyond them."""
        inside = np.clip(times, self.times[0], self.times[-1])
        row = np.searchsorted(self.times, inside, side="right") - 1
        after = np.minimum(row + 1, len(self.times) - 1)
        gap = np.where(after > row, self.times[after] - self.times[row], 1.0)[:, None]
        s = (inside - self.times[row])[:, None] / gap
        leaving, arriving = self.v[row], self.v[after] - self.kicks[after]
        chord = s**2 * (3.0 - 2.0 * s) * (self.r[after] - self.r[row])
        bend = gap * s * (1.0 - s) * ((1.0 - s) * leaving - s * arriving)
        return self.r[row] + chord + bend + (times - inside)[:, None] * leaving


class _Environment(NamedTuple):
    j2: float
    air: Atmosphere
    target_area_to_mass: float  # m²/kg
    chaser_area_to_mass: float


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
def _drags(pair: _Pair, world: _Environment) -> tuple[Vec3, Vec3]:
    """On the target, and on the chaser less that."""
    if world.air.density == 0.0:
        return ZERO, ZERO
    on_target = drag(pair.position, pair.velocity, world.target_area_to_mass, world.air)
    position, velocity = pair.position + pair.offset, pair.velocity + pair.offset_rate
    return on_target, drag(position, velocity, world.chaser_area_to_mass, world.air) - on_target


@maths
def _rates(pair: _Pair, push: Vec3, world: _Environment) -> _Pair:
    """`push` is the chaser's acceleration in orbital axes, beside gravity and drag."""
    g = _gravity(pair.position, world.j2)
    pull = _gravity(pair.position + pair.offset, world.j2) - g
    inertial_push = transpose(lvlh_axes(pair.position, pair.velocity)) @ push
    on_target, differential = _drags(pair, world)
    relative = pull + inertial_push + differential
    return _Pair(pair.velocity, g + on_target, pair.offset_rate, relative)


@maths
def _along(pair: _Pair, dt: float, rates: _Pair) -> _Pair:
    return _Pair(
        plus(pair.position, dt, rates.position),
        plus(pair.velocity, dt, rates.velocity),
        plus(pair.offset, dt, rates.offset),
        plus(pair.offset_rate, dt, rates.offset_rate),
    )


@maths
def _step(p: _Pair, push: Vec3, world: _Environment, dt: float) -> _Pair:
    a = _rates(p, push, world)
    b = _rates(_along(p, 0.5 * dt, a), push, world)
    c = _rates(_along(p, 0.5 * dt, b), push, world)
    d = _rates(_along(p, dt, c), push, world)
    return _Pair(
        runge_kutta_sum(p.position, dt, a.position, b.position, c.position, d.position),
        runge_kutta_sum(p.velocity, dt, a.velocity, b.velocity, c.velocity, d.velocity),
        runge_kutta_sum(p.offset, dt, a.offset, b.offset, c.offset, d.offset),
        runge_kutta_sum(
            p.offset_rate, dt, a.offset_rate, b.offset_rate, c.offset_rate, d.offset_rate
        ),
    )


@kernel
def integrate_truth(
    flight: Flight, pair: _Pair, plan: Plan, disturbance: Array, world: _Environment
) -> None:
    """Fill in `flight` from its times and kicks."""
    pole, thrust = (E3 if world.j2 > 0.0 else ZERO), ZERO
    for i in range(len(flight.times)):
        if i > 0:
            gap = float(flight.times[i] - flight.times[i - 1])
            steps = math.ceil(gap / _MAX_STEP)
            for _ in range(steps):
                pair = _step(pair, thrust + vector(disturbance[i - 1]), world, gap / steps)
        axes = lvlh_axes(pair.position, pair.velocity)
        kicked = pair.offset_rate + transpose(axes) @ vector(flight.kicks[i])
        pair = _Pair(pair.position, pair.velocity, pair.offset, kicked)
        target = lvlh_ephemeris(pair.position, pair.velocity, pole, EARTH)
        r = axes @ pair.offset
        v = axes @ pair.offset_rate - cross(target.omega, r)
        if plan.steers[i]:
            thrust = guide(plan, i, r, v, target)
        _, differential_drag = _drags(pair, world)
        store(flight.r[i], r)
        store(flight.v[i], v)
        store(flight.omega[i], target.omega)
        store(flight.alpha[i], target.alpha)
        store(flight.r_t[i], target.r_t)
        store(flight.pole[i], target.pole)
        store(flight.thrust[i], thrust)
        store(flight.acceleration[i], vector(disturbance[i]) + axes @ differential_drag)
        store(flight.target_position[i], pair.position)
        store(flight.target_velocity[i], pair.velocity)


def target_start(scenario: Scenario) -> tuple[Vec3, Vec3]:
    """Inertial position and velocity; perigee is at the ascending node."""
    e, anomaly = scenario["orbit.eccentricity"], math.radians(scenario["orbit.true_anomaly_deg"])
    p = (EARTH_RADIUS + scenario["orbit.perigee_altitude"]) * (1.0 + e)
    cos, sin = math.cos(anomaly), math.sin(anomaly)
    tilt = rotation(Vec3(math.radians(scenario["orbit.inclination_deg"]), 0.0, 0.0))
    position = (p / (1.0 + e * cos)) * Vec3(cos, sin, 0.0)
    return tilt @ position, tilt @ (math.sqrt(EARTH_MU / p) * Vec3(-sin, e + cos, 0.0))


def _first_pair(scenario: Scenario, start: Array) -> _Pair:
    position, velocity = target_start(scenario)
    r, v = map(vector, start.reshape(2, 3))
    to_inertial = transpose(lvlh_axes(position, velocity))
    omega = lvlh_ephemeris(position, velocity, E3 if scenario["orbit.j2"] else ZERO, EARTH).omega
    return _Pair(position, velocity, to_inertial @ r, to_inertial @ (v + cross(omega, r)))


def fly(scenario: Scenario, seed: int, times: Array, steers: np.ndarray, kicks: Array) -> Flight:
    """Guidance sets the thrust at the times marked in `steers`."""
    start = scenario.start_state(seed)
    world = _Environment(
        EARTH_J2 * scenario["orbit.j2"],
        draw_atmosphere(scenario, seed),
        scenario["drag.target_area_to_mass"],
        scenario["drag.chaser_area_to_mass"],
    )
    blank = {name: np.empty_like(kicks) for name in Flight._fields}
    flight = Flight(**blank | {"times": times, "kicks": kicks})
    plan = plan_flight(scenario, start, times, steers)
    disturbance = draw_acceleration(scenario, seed, times)
    if scenario["upset.kind"] != "slews" and (pushes := draw_pushes(scenario, seed)):
        disturbance += pushes.means(times)
    integrate_truth(flight, _first_pair(scenario, start), plan, disturbance, world)
    return flight
