"""The baselines' Kalman filter, in Cartesian axes. baseline_models.py describes its state x.

Each model is evaluated at a state `about`, and is taken as linear from there to the estimate.
"""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.jit import kernel, maths
from eqf_relnav.common.matrices import Array, as_array
from eqf_relnav.common.rotations import rotation, turn_to_e3
from eqf_relnav.common.vectors import ZERO, Mat3, Vec3, cross, norm, plus, skew
from eqf_relnav.evaluation.baseline_models import MOTION, Dynamics, Sensors
from eqf_relnav.orbit.dynamics import free_acceleration, process_covariance, propagate_step
from eqf_relnav.orbit.ephemeris import Ephemeris
from eqf_relnav.orbit.gravity import EARTH, gravity_gradient
from eqf_relnav.simulation.geometry import vector

_MOTION_SIZE = len(MOTION)
_MIN_RANGE = 1e-9  # m
_NOISE_FLOOR = 1e-6  # m: noise that scales with range must not vanish at r = 0


class Baseline(enum.Enum):
    """Where the filter linearises."""

    IDEAL = enum.auto()  # on the truth
    EKF = enum.auto()  # on its estimate
    # Dynamics on the target, in a circular orbit (Clohessy-Wiltshire), and measurements on the
    # point that they give (converted measurements).
    CW = enum.auto()


class History(NamedTuple):
    """A row for each time, of as many leading entries of x as the arrays have room for."""

    states: Array
    covariances: Array
    predicted_states: Array  # before that time's measurements
    predicted_covariances: Array
    transitions: Array  # from the time before


class _View(NamedTuple):
    """The sensor's position p from the point that it sees, when it took the measurement."""

    p: Vec3
    p_by_x: Array
    body: Mat3  # body to orbital frame


@maths
def _flat(v: Vec3) -> Array:
    return np.array(v[:])


@maths
def _ephemeris(model: Dynamics, row: int, about: Array) -> Ephemeris:
    return Ephemeris(
        vector(model.reported.omega[row]) + vector(model.omega_error @ about),
        vector(model.reported.alpha[row]) + vector(model.alpha_error @ about),
        vector(model.reported.r_t[row]) + vector(model.r_t_error @ about),
        vector(model.reported.pole[row]),
    )


@maths
def _circular_orbit(n: float) -> Ephemeris:
    radius = (EARTH.mu / n**2) ** (1.0 / 3.0)
    return Ephemeris(Vec3(0.0, -n, 0.0), ZERO, Vec3(0.0, 0.0, -radius), ZERO)


@maths
def _push(model: Dynamics, row: int, about: Array) -> tuple[Vec3, Array]:
    """(1 + scale) Exp(pointing) · thrust + acceleration, and its Jacobian."""
    body = rotation(float(model.times[row]) * vector(model.spin))
    pointing = rotation(vector(model.thrust_pointing @ about))
    aimed = body @ (pointing @ vector(model.reported.thrust[row]))
    thrust = (1.0 + float(model.thrust_scale @ about)) * aimed
    by_scale = np.outer(_flat(aimed), model.thrust_scale)
    by_pointing = as_array(skew(-thrust) @ body) @ model.thrust_pointing
    return thrust + vector(model.acceleration @ about), by_scale + by_pointing + model.acceleration


@maths
def _by_ephemeris(model: Dynamics, r: Vec3, v: Vec3, target: Ephemeris) -> Array:
    """∂v̇/∂x through the errors of ω, α and r_t."""
    omega, r_t = target.omega, target.r_t
    by_omega = 2.0 * skew(v) + skew(cross(omega, r)) + skew(omega) @ skew(r)
    by_r_t = gravity_gradient(r_t + r, EARTH.mu) - gravity_gradient(r_t, EARTH.mu)
    return (
        as_array(by_omega) @ model.omega_error
        + as_array(skew(r)) @ model.alpha_error
        + as_array(by_r_t) @ model.r_t_error
    )


@maths
def _flow(model: Dynamics, row: int, about: Array, target: Ephemeris) -> tuple[Array, Array, Array]:
    """The state at the next time, the transition matrix, and the noise that the step adds."""
    dt = float(model.times[row + 1] - model.times[row])
    r, v = vector(model.r @ about), vector(model.v @ about)
    u, u_by_x = _push(model, row, about)
    moments = (dt * u, (dt**2 / 2.0) * u, (dt**3 / 6.0) * u)
    next_r, next_v, _, motion_transition = propagate_step(r, v, target, moments, EARTH, dt)
    next_v = next_v + vector(model.burns[row + 1])

    memory = np.exp(-dt * model.decay_rates)
    state, transition, noise = memory * about, np.diag(memory), np.diag(1.0 - memory**2)
    _fill(transition, motion_transition)
    _fill(noise, process_covariance(model.noise_density, dt))
    for i, value in enumerate(next_r[:] + next_v[:]):
        state[i] = value
    # An acceleration acts as a change of velocity, half at each end of the step.
    response = (0.5 * dt) * (model.v.T + transition @ model.v.T)
    return state, transition + response @ (u_by_x + _by_ephemeris(model, r, v, target)), noise


@maths
def _view(
    model: Dynamics, sensors: Sensors, sensor: int, row: int, lever_arm: Array, about: Array
) -> _View:
    """p = r(t − delay) + lever arm + offset: to second order in the known delay, else first."""
    r, v = vector(model.r @ about), vector(model.v @ about)
    known, unknown = float(sensors.known_delay[sensor]), float(sensors.delay[sensor] @ about)
    if known != 0.0:
        a = free_acceleration(r, v, _ephemeris(model, row, about), EARTH)
        r = r - known * plus(v, -0.5 * known, a) + vector(sensors.r_by_thrust[sensor, row])
        v = v - known * a + vector(sensors.v_by_thrust[sensor, row])
    spin, delay = vector(model.spin), known + unknown
    body = rotation((float(model.times[row]) - delay) * spin)
    lever = body @ vector(lever_arm)
    p = r - unknown * v + lever + vector(sensors.offset[sensor] @ about)
    by_delay = np.outer(_flat(-v - cross(spin, lever)), sensors.delay[sensor])
    return _View(p, model.r - delay * model.v + by_delay + sensors.offset[sensor], body)


@maths
def _fuse(x: Array, P: Array, about: Array, residual: float, h: Array, variance: float) -> None:
    """Update x and P in place with one number, in Joseph's form."""
    Ph = P @ h
    gain = Ph / (h @ Ph + variance)
    x += gain * (residual - h @ (x - about))
    P -= np.outer(gain, Ph)
    P -= np.outer(P @ h - variance * gain, gain)


@maths
def _fuse_bearing(
    x: Array, P: Array, about: Array, model: Dynamics, sensors: Sensors, sensor: int, row: int
) -> None:
    """As two angles about the predicted bearing, Exp(bias + wander) · (−p/‖p‖)."""
    p, p_by_x, body = _view(model, sensors, sensor, row, sensors.bearing_lever[sensor], about)
    reach = max(norm(p), _MIN_RANGE)
    turn_by_x = as_array(body) @ sensors.turn[sensor]
    misalignment = rotation(vector(turn_by_x @ about))
    predicted = misalignment @ (-p / reach)
    # A later stamp makes us turn the bearing by an attitude that is further on.
    turn_by_x = turn_by_x + np.outer(model.spin, sensors.delay[sensor])

    aim = rotation(turn_to_e3(predicted))  # to axes in which the prediction is z
    by_p, by_turn = (-1.0 / reach) * (aim @ misalignment), aim @ skew(-predicted)
    H = as_array(by_p) @ p_by_x + as_array(by_turn) @ turn_by_x
    back = turn_to_e3(aim @ (body @ vector(sensors.bearing[sensor, row])))
    variance = float(sensors.bearing_stddev[sensor, row]) ** 2 + (_NOISE_FLOOR / reach) ** 2
    for axis, angle in enumerate((-back.y, back.x)):
        _fuse(x, P, about, angle, H[axis], variance)


@maths
def _fuse_range(
    x: Array, P: Array, about: Array, model: Dynamics, sensors: Sensors, sensor: int, row: int
) -> None:
    """range = ‖p‖ (1 + scale) + bias, where each is a known part, a constant and a wander."""
    p, p_by_x, _ = _view(model, sensors, sensor, row, sensors.range_lever[sensor], about)
    reach = max(norm(p), _MIN_RANGE)
    factor = 1.0 + float(sensors.known_scale[sensor] + sensors.scale[sensor] @ about)
    predicted = reach * factor + sensors.known_bias[sensor] + sensors.bias[sensor] @ about
    h = _flat(factor * p / reach) @ p_by_x + reach * sensors.scale[sensor] + sensors.bias[sensor]
    variance = float(sensors.range_stddev[sensor, row]) ** 2 + _NOISE_FLOOR**2
    _fuse(x, P, about, sensors.range[sensor, row] - predicted, h, variance)


@maths
def _at_measured_point(x: Array, model: Dynamics, sensors: Sensors, sensor: int, row: int) -> Array:
    p, _, body = _view(model, sensors, sensor, row, sensors.bearing_lever[sensor], x)
    distance = sensors.range[sensor, row] - sensors.known_bias[sensor]
    distance /= 1.0 + sensors.known_scale[sensor]
    measured = float(-distance) * (body @ vector(sensors.bearing[sensor, row]))
    return x + _flat(measured - p) @ model.r


@maths
def _fill(target: Array, source: Array) -> None:
    """Copy the top left corner that two square matrices have in common."""
    size = min(len(target), len(source))
    for i in range(size):
        for j in range(size):
            target[i, j] = source[i, j]


@maths
def _keep(states: Array, covariances: Array, row: int, x: Array, P: Array) -> None:
    for i in range(len(states[row])):
        states[row, i] = x[i]
    _fill(covariances[row], P)


@kernel
def filter_baseline(
    baseline: Baseline,
    x: Array,
    P: Array,
    model: Dynamics,
    sensors: Sensors,
    truth: Array,
    history: History,
) -> None:
    """Fill in `history`. Only the ideal filter reads `truth`."""
    for row in range(len(model.times)):
        if row > 0:
            about = truth[row - 1] if baseline == Baseline.IDEAL else x.copy()
            target = _ephemeris(model, row - 1, about)
            if baseline == Baseline.CW:
                about[:_MOTION_SIZE], target = 0.0, _circular_orbit(model.mean_motion)
            moved, transition, noise = _flow(model, row - 1, about, target)
            x, P = moved + transition @ (x - about), transition @ P @ transition.T + noise
            P = 0.5 * (P + P.T)
            _fill(history.transitions[row], transition)
        _keep(history.predicted_states, history.predicted_covariances, row, x, P)

        for sensor in range(len(sensors.range)):
            has_bearing = norm(vector(sensors.bearing[sensor, row])) > 0.0
            has_range = sensors.range[sensor, row] > 0.0
            about = truth[row] if baseline == Baseline.IDEAL else x.copy()
            if baseline == Baseline.CW and has_bearing and has_range:
                about = _at_measured_point(x, model, sensors, sensor, row)
            if has_bearing:
                _fuse_bearing(x, P, about, model, sensors, sensor, row)
            if has_range:
                _fuse_range(x, P, about, model, sensors, sensor, row)
        _keep(history.states, history.covariances, row, x, P)
