"""The simulated chaser's guidance. It knows the truth, so no error takes it off course."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.vectors import Vec3, norm, plus
from eqf_relnav.orbit.dynamics import free_acceleration
from eqf_relnav.orbit.ephemeris import Ephemeris
from eqf_relnav.orbit.gravity import EARTH
from eqf_relnav.simulation.geometry import lengths, unit, vector
from eqf_relnav.simulation.scenario import Scenario

_FOLLOWING_RATE = 0.02  # rad/s, critically damped
# The parts of a hop in which the chaser may thrust: to leave, and to correct its course.
_BURNS = ((0.0, 0.1), (0.6, 0.62))


class Plan(NamedTuple):
    """A row for each time. The chaser follows a moving goal, aims at a waypoint, or coasts."""

    steers: np.ndarray  # whether the thrust is set anew
    follows: np.ndarray
    time_to_go: Array  # s to the waypoint while aiming; else zero
    goal: Array  # m
    goal_velocity: Array  # m/s
    manoeuvre: Array  # m/s², in place of coasting
    hold: float  # s for which a thrust lasts
    max_thrust: float  # m/s²
    mean_motion: float  # rad/s


def plan_flight(scenario: Scenario, start: Array, times: Array, steers: np.ndarray) -> Plan:
    position, velocity = start.reshape(2, 3)
    plan = Plan(
        steers=steers,
        follows=np.full(len(times), scenario["chaser.guidance"] == "line"),
        time_to_go=np.zeros(len(times)),
        goal=position + np.outer(times, velocity),
        goal_velocity=np.tile(velocity, (len(times), 1)),
        manoeuvre=_manoeuvres(scenario, times),
        hold=scenario["thrust.period"],
        max_thrust=math.inf,
        mean_motion=math.tau / scenario.orbital_period,
    )
    return _with_hops(plan, scenario, times) if scenario["chaser.guidance"] == "hops" else plan


def _manoeuvres(scenario: Scenario, times: Array) -> Array:
    """The mean over the period from each time, so that any duration gives the whole Δv."""
    hold, duration = scenario["thrust.period"], scenario["manoeuvres.duration"]
    share = np.zeros(len(times))
    for number in range(scenario["manoeuvres.count"]):
        elapsed = times - scenario["manoeuvres.start"] - number * scenario["manoeuvres.interval"]
        burning = np.clip(elapsed + hold, 0.0, duration) - np.clip(elapsed, 0.0, duration)
        share += scenario["manoeuvres.ratio"] ** number * burning / duration
    return np.outer(share / hold, scenario["manoeuvres.delta_v"]) + 0.0  # no negative zeros


def _with_hops(plan: Plan, scenario: Scenario, times: Array) -> Plan:
    count, duration = scenario["hops.count"], scenario["hops.duration"]
    elapsed = times - scenario["hops.start"]
    hop, part = np.divmod(elapsed / duration, 1.0)
    burning = np.any([(part >= first) & (part < last) for first, last in _BURNS], axis=0)
    aims = burning & (hop >= 0) & (hop < count)

    origin = np.array(scenario["chaser.position"])
    waypoint_range = lengths(origin) * scenario["hops.shrink"] ** np.clip(hop + 1, 0, count)
    speed, contact = scenario["hops.approach_speed"], scenario["hops.contact_range"]
    goal_range = waypoint_range - speed * np.maximum(elapsed - count * duration, 0.0)
    return plan._replace(
        follows=hop >= count,
        time_to_go=aims * (1.0 - part) * duration,
        goal=np.outer(np.maximum(goal_range, contact), unit(origin)),
        goal_velocity=np.outer(-speed * (goal_range > contact), unit(origin)),
        max_thrust=scenario["hops.max_thrust"],
    )


@maths
def _transfer_velocity(r: Vec3, goal: Vec3, n: float, duration: float) -> Vec3:
    """The velocity that coasts from r to the goal, by the Clohessy-Wiltshire solution."""
    angle = n * duration
    sin, cos = math.sin(angle), math.cos(angle)
    from_rest = Vec3(r.x + 6.0 * (angle - sin) * r.z, cos * r.y, (4.0 - 3.0 * cos) * r.z)
    miss = n * (goal - from_rest)
    along, coupling = 4.0 * sin - 3.0 * angle, 2.0 * (1.0 - cos)
    determinant = along * sin + coupling**2
    return Vec3(
        (sin * miss.x - coupling * miss.z) / determinant,
        miss.y / sin,
        (coupling * miss.x + along * miss.z) / determinant,
    )


@maths
def guide(plan: Plan, row: int, r: Vec3, v: Vec3, target: Ephemeris) -> Vec3:
    """The thrust in orbital axes."""
    goal, time_to_go = vector(plan.goal[row]), float(plan.time_to_go[row])
    if plan.follows[row]:
        coasting = free_acceleration(plus(r, 0.5 * plan.hold, v), v, target, EARTH)
        astray = plus(2.0 * (v - vector(plan.goal_velocity[row])), _FOLLOWING_RATE, r - goal)
        thrust = -coasting - _FOLLOWING_RATE * astray
    elif time_to_go > 0.0:
        thrust = (_transfer_velocity(r, goal, plan.mean_motion, time_to_go) - v) / plan.hold
    else:
        thrust = vector(plan.manoeuvre[row])
    size = norm(thrust)
    return thrust if size <= plan.max_thrust else (plan.max_thrust / size) * thrust
