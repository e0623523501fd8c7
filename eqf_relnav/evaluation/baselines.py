"""Three Kalman filters in Cartesian axes, which differ only in where they linearise.

All get the run's noise, but only its good measurements, the true ephemeris and the true thrust.
"""

from __future__ import annotations

import math

import numpy as np

from eqf_relnav.common.jit import kernel, maths
from eqf_relnav.common.matrices import Array, add, column_vec, congruent, matmul, matrix, put
from eqf_relnav.common.rotations import rotation, turn_to_e3
from eqf_relnav.common.vectors import ZERO, Vec3, dot, norm
from eqf_relnav.eqf.chart import MIN_RANGE, position_axes
from eqf_relnav.eqf.innovation import POSITION_NOISE_FLOOR
from eqf_relnav.eqf.update import kalman_update
from eqf_relnav.navigation.settings import Settings
from eqf_relnav.orbit.dynamics import process_covariance, propagate_step
from eqf_relnav.orbit.ephemeris import Ephemeris
from eqf_relnav.orbit.gravity import EARTH
from eqf_relnav.simulation.run import SimulatedRun

# ideal: on the truth. ekf: on its estimate. cw: dynamics on the target, in a circular orbit
# (Clohessy-Wiltshire), and measurements on the point that they give (converted measurements).
BASELINES = ("ideal", "ekf", "cw")
_IDEAL, _EKF, _CW = range(3)

# Rows of the table that the kernel reads, a column for each time.
_TIME, _TRUTH, _TARGET, _THRUST, _BURN, _BEARING, _RANGE, _STDDEV, _LEVER = (
    0, 1, 7, 19, 22, 25, 28, 29, 31,
)  # fmt: skip


@maths
def _column(r: Vec3, v: Vec3) -> Array:
    return matrix(r[:] + v[:], 6)


@maths
def _predict(
    kind: int, x: Array, P: Array, table: Array, i: int, density: float, n: float
) -> tuple[Array, Array]:
    dt = float(table[_TIME, i + 1] - table[_TIME, i])
    r, v = column_vec(x, 0, 0), column_vec(x, 3, 0)
    target = Ephemeris(
        column_vec(table, _TARGET, i),
        column_vec(table, _TARGET + 3, i),
        column_vec(table, _TARGET + 6, i),
        column_vec(table, _TARGET + 9, i),
    )
    if kind == _IDEAL:
        r, v = column_vec(table, _TRUTH, i), column_vec(table, _TRUTH + 3, i)
    elif kind == _CW:
        r_t = Vec3(0.0, 0.0, -((EARTH.mu / n**2) ** (1.0 / 3.0)))
        r, v, target = ZERO, ZERO, Ephemeris(Vec3(0.0, -n, 0.0), ZERO, r_t, ZERO)
    u = column_vec(table, _THRUST, i)
    moments = (dt * u, (dt**2 / 2.0) * u, (dt**3 / 6.0) * u)
    next_r, next_v, _, transition = propagate_step(r, v, target, moments, EARTH, dt)
    next_v = next_v + column_vec(table, _BURN, i + 1)
    x = add(_column(next_r, next_v), matmul(transition, add(x, _column(-r, -v))))
    return x, add(congruent(transition, P), process_covariance(density, dt))


@maths
def _update(kind: int, x: Array, P: Array, table: Array, i: int) -> tuple[Array, Array]:
    bearing, distance = column_vec(table, _BEARING, i), float(table[_RANGE, i])
    has_bearing, r = dot(bearing, bearing) > 0.0, column_vec(x, 0, 0)
    camera, ranger = column_vec(table, _LEVER, i), column_vec(table, _LEVER + 3, i)
    about = r
    if kind == _IDEAL:
        about = column_vec(table, _TRUTH, i)
    elif kind == _CW and has_bearing and distance > 0.0:
        about = -distance * bearing - camera

    H, R, residual = np.zeros((3, 6)), np.eye(3), np.zeros((3, 1))
    if has_bearing:
        reach, aim = max(norm(about + camera), MIN_RANGE), rotation(turn_to_e3(about + camera))
        put(H, 0, 0, matrix(((1.0 / reach) * position_axes(aim))[:6], 2))
        residual[0, 0], residual[1, 0], _ = turn_to_e3(-(aim @ bearing))
        R[0, 0] = R[1, 1] = table[_STDDEV, i] ** 2 + (POSITION_NOISE_FLOOR / reach) ** 2
    if distance > 0.0:
        reach = max(norm(about + ranger), MIN_RANGE)
        H[2, 0], H[2, 1], H[2, 2] = (about + ranger) / reach
        residual[2, 0] = distance - reach
        R[2, 2] = table[_STDDEV + 1, i] ** 2 + POSITION_NOISE_FLOOR**2
    step, P = kalman_update(P, H, R, add(residual, matmul(H, _column(about - r, ZERO))))
    return add(x, step), P


@kernel
def filter_baseline(
    kind: int, x: Array, P: Array, table: Array, density: float, n: float
) -> tuple[Array, Array]:
    count = table.shape[1]
    states, covariances = np.empty((6, count)), np.empty((count, 6, 6))
    for i in range(count):
        if i > 0:
            x, P = _predict(kind, x, P, table, i - 1, density, n)
        x, P = _update(kind, x, P, table, i)
        put(states, 0, i, x)
        put(covariances[i], 0, 0, P)
    return states, covariances


def run_baseline(name: str, run: SimulatedRun, settings: Settings) -> tuple[Array, Array]:
    """States and covariances at the run's measurement times; NaN if the filter broke down."""
    truth, bearings, ranges = run.truth, run.bearings, run.ranges
    table = np.column_stack((
        run.times, truth.state, truth.ephemeris, truth.thrust, run.burns, bearings.good,
        ranges.good, bearings.stddev, ranges.stddev, run.bearing_lever, run.range_lever,
    )).T.copy()  # fmt: skip
    n = math.tau / run.scenario.orbital_period
    position, velocity_stddev = settings["initial.position"], settings["initial.velocity_stddev"]
    position_stddev = settings["initial.position_stddev"]
    if position is None or settings["gains"] == "constant":
        # As the EqF starts: at the first bearing and range, with no weight on that guess.
        distance = ranges.good[np.argmax(ranges.good > 0.0)]
        position = -distance * bearings.good[np.argmax(bearings.good.any(axis=1))]
        position_stddev = max(distance, 1.0)
        velocity_stddev = math.hypot(velocity_stddev, 2.0 * n * distance)
    x = np.array([*position, *settings["initial.velocity"]]).reshape(6, 1)
    P = np.diag(np.repeat([position_stddev, velocity_stddev], 3) ** 2)
    density = settings["process_noise_density"]
    try:
        states, covariances = filter_baseline(BASELINES.index(name), x, P, table, density, n)
    except (ArithmeticError, ValueError, np.linalg.LinAlgError):
        count = len(run.times)
        states, covariances = np.full((6, count), np.nan), np.full((count, 6, 6), np.nan)
    return states.T[run.measured], covariances[run.measured]
