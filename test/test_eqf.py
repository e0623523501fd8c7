"""Å, C, the chart, prediction and update."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from eqf_relnav.common.vectors import E3, IDENTITY, ZERO, Vec3, norm
from eqf_relnav.eqf.chart import element_at, estimate, from_chart, to_chart, wedge
from eqf_relnav.eqf.group import Tangent, exp, inverse, product
from eqf_relnav.eqf.innovation import SensorNoise, bearing_innovation, plain_sighting
from eqf_relnav.eqf.linearisation import output_matrix_C, state_matrix_A
from eqf_relnav.eqf.predict import Leg, predict, predict_stepwise
from eqf_relnav.eqf.state import FilterState, Model
from eqf_relnav.eqf.symmetry import Output, State, dynamics, lift, state_action
from eqf_relnav.eqf.update import update
from eqf_relnav.orbit.ephemeris import lvlh_ephemeris
from eqf_relnav.orbit.gravity import EARTH
from eqf_relnav.orbit.thrust import ThrustPiece
from support import derivative, flat, random_element, random_input, random_state, vec

GAMMA, MU = 1.7, 30.0
ORIGIN = State(GAMMA * E3, ZERO)
NO_ERRORS = np.zeros(0)


def true_state(X, epsilon):
    return state_action(product(exp(wedge(vec(epsilon[:3]), vec(epsilon[3:]))), X), ORIGIN)


def chart(X, xi):
    e = state_action(inverse(X), xi)
    return np.array([e.r.y / norm(e.r), -e.r.x / norm(e.r), math.log(GAMMA / norm(e.r)), *-e.v])


def measure(xi):
    return Output(-xi.r / norm(xi.r), norm(xi.r))


def test_A_is_the_derivative_of_the_real_error_dynamics(rng):
    X, u = random_element(rng), random_input(rng)
    Omega, tau, eta = lift(estimate(X, GAMMA), u, MU)

    def error_rate(epsilon):
        xi = true_state(X, epsilon)
        rate = dynamics(xi, u, MU)
        return derivative(
            lambda t: chart(
                product(X, exp(Tangent(t * Omega, t * tau, t * eta))),
                State(xi.r + t * rate.r, xi.v + t * rate.v),
            ),
            1e-5,
        )

    columns = [derivative(lambda h, axis=axis: error_rate(h * axis), 1e-4) for axis in np.eye(6)]
    assert_allclose(state_matrix_A(X, u, GAMMA, MU), np.transpose(columns), atol=1e-4)


def test_C_leaves_a_third_order_residual(rng):
    X, direction = random_element(rng), rng.normal(size=6)
    predicted = measure(estimate(X, GAMMA))

    def residual(size):
        y = measure(true_state(X, size * direction))
        linear = output_matrix_C(X, y, predicted) @ (size * direction)
        return np.linalg.norm(flat(y) - flat(predicted) - linear)

    assert residual(0.02) / residual(0.01) == pytest.approx(8.0, rel=0.05)


def test_the_chart_maps_to_metres_and_back(rng):
    X = random_element(rng)
    assert_allclose(flat(estimate(X, GAMMA)), flat(state_action(X, ORIGIN)), atol=1e-12)
    columns = [derivative(lambda h, axis=axis: true_state(X, h * axis)) for axis in np.eye(6)]
    assert_allclose(from_chart(X, GAMMA), np.transpose(columns), atol=1e-7)
    assert_allclose(to_chart(X, GAMMA) @ from_chart(X, GAMMA), np.eye(6), atol=1e-12)


def test_every_state_has_a_group_element(rng):
    near, v = random_element(rng).R, random_state(rng).v
    for r in (random_state(rng).r, vec(near[:3]), -vec(near[6:]), ZERO):
        X = element_at(State(r, v), near, GAMMA)
        R = np.reshape(X.R, (3, 3))
        assert_allclose(R @ R.T, np.eye(3), atol=1e-14)
        assert np.linalg.det(R) > 0
        assert_allclose(flat(estimate(X, GAMMA)), [*r, *v], atol=2e-9)


@pytest.mark.parametrize("seed", range(2))
def test_predict_is_the_limit_of_the_lifted_steps(seed):
    rng = np.random.default_rng(seed)
    target = lvlh_ephemeris(Vec3(7e6, 0.0, 0.0), Vec3(900.0, 8200.0, 100.0), ZERO, EARTH)
    xi = State(vec(30 * rng.normal(size=3)), vec(rng.normal(size=3)))
    X, root = element_at(xi, random_element(rng).R, 100.0), rng.normal(size=(6, 6))
    state = FilterState(X, NO_ERRORS, root @ root.T)
    leg = Leg(target, [ThrustPiece(1.0, 3.0, Vec3(0.01, -0.02, 0.03), IDENTITY)], 4.0, False)

    def model(step):
        return Model(100.0, *EARTH, step, 0.0, False, 0.0, 1.0, 1.0, 1.0, 1.0)

    def in_metres(state, _):
        J = from_chart(state.X, 100.0)
        return np.array([*flat(estimate(state.X, 100.0)), *(J @ state.Sigma @ J.T).flat])

    exact = in_metres(*predict(state, leg, model(5.0), []))
    coarse, fine = (in_metres(*predict_stepwise(state, leg, model(h))) for h in (0.02, 0.01))
    assert_allclose((2 * fine - coarse)[:6], exact[:6], atol=1e-5)
    assert_allclose(2 * fine - coarse, exact, atol=1e-5 * np.abs(exact).max())


@pytest.mark.parametrize("prior_stddev", [3.0, 300.0])
def test_an_update_agrees_with_the_linear_one_on_the_converted_measurement(rng, prior_stddev):
    r = np.array([300.0, -100.0, 400.0])
    root = rng.normal(size=(6, 6)) * np.repeat([prior_stddev, 0.1], 3)[:, None] / 2
    P, mean = root @ root.T, np.r_[r, 0, 0, 0] + root @ rng.normal(size=6)
    X = element_at(State(vec(mean[:3]), vec(mean[3:])), random_element(rng).R, 100.0)
    J, y = to_chart(X, 100.0), measure(State(vec(r), ZERO))
    seen = plain_sighting(y, SensorNoise(0.002, 2.0, 0.0, 1.0), J @ P @ J.T)
    X, _, Sigma = update(FilterState(X, NO_ERRORS, J @ P @ J.T), seen, 100.0)

    along = np.outer(y.bearing, y.bearing)
    R = 4.0 * along + (0.002 * y.range) ** 2 * (np.eye(3) - along)
    K = P[:, :3] @ np.linalg.inv(P[:3, :3] + R)
    expected = P - K @ P[:3]
    scale, J = np.sqrt(np.diag(expected)), from_chart(X, 100.0)
    assert_allclose((flat(estimate(X, 100.0)) - mean - K @ (r - mean[:3])) / scale, 0, atol=0.15)
    assert_allclose((J @ Sigma @ J.T - expected) / np.outer(scale, scale), 0, atol=0.1)


def test_the_bearing_innovation_points_at_the_measurement(rng):
    X, root = random_element(rng), 0.01 * rng.normal(size=(6, 6))
    predicted = measure(estimate(X, GAMMA)).bearing
    offset = np.cross(predicted, 1e-3 * rng.normal(size=3))
    seen = predicted + vec(offset)
    noise = SensorNoise(0.01, 0.0, 0.0, 1.0)
    state, y = FilterState(X, NO_ERRORS, root @ root.T), Output(seen / norm(seen), 0.0)
    arc, S, _, nis, _ = bearing_innovation(state, plain_sighting(y, noise, state.Sigma), GAMMA)
    assert_allclose(arc, offset, atol=1e-7)
    assert nis == pytest.approx(offset @ np.linalg.pinv(np.reshape(S, (3, 3)), 1e-9) @ offset, 1e-4)
