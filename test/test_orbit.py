"""Gravity, the ephemeris and the relative dynamics, against independent computations."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from eqf_relnav import InputError, Navigator, TargetEphemeris, Thrust, ephemeris_from_inertial
from eqf_relnav.common.vectors import E3, ZERO, Vec3
from eqf_relnav.orbit.dynamics import free_acceleration, jacobian_blocks
from eqf_relnav.orbit.ephemeris import Ephemeris, carry, lvlh_axes, lvlh_ephemeris
from eqf_relnav.orbit.gravity import EARTH, EARTH_MU, differential_gravity
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from eqf_relnav.simulation.truth import target_start
from support import RADIUS, N, S, derivative, flat, vec


@pytest.mark.parametrize("separation", [1e-6, 1.0, 1e6])
def test_differential_gravity_keeps_its_digits(rng, separation):
    r, r_t = separation * rng.normal(size=3), 7e6 * rng.normal(size=3)
    with localcontext() as context:
        context.prec = 60
        near, far = (np.array([Decimal(x) for x in v]) for v in (r, r_t))
        g = [-Decimal(EARTH_MU) * p / (p @ p).sqrt() ** 3 for p in (far + near, far)]
        exact = (g[0] - g[1]).astype(float)
    computed = differential_gravity(vec(r), vec(r_t), EARTH_MU)
    assert_allclose(computed, exact, rtol=0, atol=1e-14 * np.linalg.norm(exact))


def test_the_jacobian_is_the_derivative_of_the_acceleration(rng):
    position, velocity = np.array([[5e6, 3e6, 4e6], [-5e3, 6e3, 2e3]]) * rng.uniform(0.9, 1.1, 3)
    target = lvlh_ephemeris(vec(position), vec(velocity), E3, EARTH)
    x = rng.normal(size=6) * np.repeat([1e5, 10.0], 3)

    def acceleration(x):
        return free_acceleration(vec(x[:3]), vec(x[3:]), target, EARTH)

    columns = [derivative(lambda h, e=e: acceleration(x + h * e), 1.0) for e in np.eye(6)]
    blocks = np.reshape(jacobian_blocks(vec(x[:3]), target, EARTH), (2, 3, 3))
    assert_allclose(np.hstack(blocks), np.transpose(columns), atol=1e-14)


def test_a_circular_orbit_has_the_documented_signs():
    target = ephemeris_from_inertial(5, (0, RADIUS, 0), (-N * RADIUS, 0, 0))
    assert_allclose(target.omega, (0, -N, 0), atol=1e-15)
    assert_allclose(target.position, (0, 0, -RADIUS))
    assert_allclose(target.pole, (0, -1, 0))
    with pytest.raises(InputError, match="not parallel"):
        ephemeris_from_inertial(0, (RADIUS, 0, 0), (1, 0, 0))


def kepler(state, time):
    def rate(_, x):
        return np.r_[x[3:], -EARTH_MU * x[:3] / np.linalg.norm(x[:3]) ** 3]

    return solve_ivp(rate, (0, time), state, "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]


@pytest.mark.parametrize("time", [-900.0, 60.0, 4000.0])
@pytest.mark.parametrize("e", [0.0, 0.2, 0.7])
def test_the_ephemeris_is_carried_along_the_orbit(e, time):
    start = flat(target_start(Scenario("eccentric", {"orbit.eccentricity": e})))
    before, after = (
        lvlh_ephemeris(vec(x[:3]), vec(x[3:]), ZERO, EARTH) for x in (start, kepler(start, time))
    )
    carried = carry(before, EARTH, time)
    assert_allclose(carried.omega, after.omega, atol=1e-11)
    assert_allclose(carried.alpha, after.alpha, atol=1e-14)
    assert_allclose(carried.r_t, after.r_t, atol=0.1)


def test_a_frame_that_follows_no_orbit_is_held():
    still = Ephemeris(ZERO, ZERO, Vec3(7e6, 0.0, 0.0), ZERO)
    assert carry(still, EARTH, 100.0) == still
    spinning = carry(still._replace(omega=0.05 * E3, alpha=1e-4 * E3), EARTH, 1.0)
    assert_allclose(spinning.omega, (0, 0, 0.0501), atol=1e-6)


def test_with_j2_the_truth_and_the_prediction_agree_with_brahe():
    brahe = pytest.importorskip("brahe")
    scenario = Scenario(
        "j2", {"duration": 3000, "orbit.eccentricity": 0.05, "chaser.process_noise_density": 0}
    )
    run = SimulatedRun(scenario, 0)

    def rate(_, x):
        gravity = brahe.accel_earth_zonal_gravity(x[:3].copy(), 2)
        return np.r_[x[3:], gravity]

    def axes(x):
        return np.reshape(lvlh_axes(vec(x[:3]), vec(x[3:])), (3, 3))

    target, (r, v) = flat(target_start(scenario)), run.truth.state[0].reshape(2, 3)
    first = ephemeris_from_inertial(0, target[:3], target[3:])
    chaser = target + np.r_[r @ axes(target), (v + np.cross(first.omega, r)) @ axes(target)]
    target, chaser = (
        solve_ivp(rate, (0, 3000), x, "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]
        for x in (target, chaser)
    )
    expected = axes(target) @ (chaser - target)[:3]
    assert_allclose(run.truth.state[-1, :3], expected, atol=1e-3)

    def miss(ephemeris):
        navigator = Navigator()
        navigator.add(ephemeris)
        navigator.set_state(0, r, v)
        return np.linalg.norm(navigator.estimate(3000 * S).position - expected)

    assert miss(first) < 2e-3
    assert miss(first._replace(pole=(0, 0, 0))) > 1.0


def test_thrust_that_changes_within_a_step_is_integrated_piece_by_piece():
    rng, navigator = np.random.default_rng(0), Navigator()
    navigator.add(TargetEphemeris(0, (0, -N, 0), (0, 0, 0), (0, 0, -RADIUS)))
    x = np.array([10.0, 5.0, -3.0, 0.0, 0.0, 0.0])
    navigator.set_state(0, x[:3], x[3:])
    for k, u in enumerate(0.01 * rng.normal(size=(40, 3))):
        navigator.add(Thrust(k * S // 4, u))

        def hill(_, x, u=u):
            return np.r_[x[3:], u + N * np.array([2 * x[5], -N * x[1], 3 * N * x[2] - 2 * x[3]])]

        x = solve_ivp(hill, (0, 0.25), x, rtol=1e-12, atol=1e-12).y[:, -1]
    estimate = navigator.estimate(10 * S)
    assert_allclose(np.r_[estimate.position, estimate.velocity], x, atol=1e-6)
