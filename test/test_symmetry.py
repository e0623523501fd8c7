"""The group, its actions and the lift, by properties and against 4×4 matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from eqf_relnav.common.vectors import IDENTITY, ZERO, norm, skew
from eqf_relnav.eqf.group import Sim3, Tangent, adjoint, exp, inverse, product
from eqf_relnav.eqf.symmetry import (
    Output,
    State,
    dynamics,
    input_action,
    lift,
    output_action,
    state_action,
)
from support import derivative, flat, random_element, random_input, random_state, vec

MU = 30.0


def close(a, b, tolerance=1e-11):
    assert_allclose(flat(a), flat(b), rtol=tolerance, atol=tolerance)


def as_matrix(X):
    return np.block([[X.s * np.reshape(X.R, (3, 3)), np.c_[list(X.z)]], [np.zeros(3), 1.0]])


def algebra_matrix(U):
    corner = np.reshape(skew(U.Omega), (3, 3)) + U.tau * np.eye(3)
    return np.block([[corner, np.c_[list(U.eta)]], [np.zeros(4)]])


def random_tangent(rng, turn=1.0, growth=1.0):
    return Tangent(vec(turn * rng.normal(size=3)), growth * rng.normal(), vec(rng.normal(size=3)))


def measure(xi):
    return Output(-xi.r / norm(xi.r), norm(xi.r))


def test_group_laws(rng):
    X, Y, Z = (random_element(rng) for _ in range(3))
    identity = Sim3(IDENTITY, 1.0, ZERO)
    close(product(product(X, Y), Z), product(X, product(Y, Z)))
    close(product(X, inverse(X)), identity)
    close(product(identity, X), X)
    close(as_matrix(product(X, Y)), as_matrix(X) @ as_matrix(Y))


@pytest.mark.parametrize(("turn", "growth"), [(1, 1), (0, 1), (1, 0), (0, 0), (1e-9, 1e-9)])
def test_exp_is_the_matrix_exponential(rng, turn, growth):
    U = random_tangent(rng, turn, growth)
    close(as_matrix(exp(U)), expm(algebra_matrix(U)))


def test_adjoint_is_conjugation(rng):
    X, U = random_element(rng), random_tangent(rng)
    conjugated = as_matrix(X) @ algebra_matrix(U) @ np.linalg.inv(as_matrix(X))
    close(algebra_matrix(adjoint(X, U)), conjugated)


def test_all_three_are_right_actions(rng):
    X, Y, xi = random_element(rng), random_element(rng), random_state(rng)
    for act, point in (
        (state_action, xi),
        (input_action, random_input(rng)),
        (output_action, measure(xi)),
    ):
        close(act(Y, act(X, point)), act(product(X, Y), point))


def test_the_system_is_equivariant(rng):
    X, xi, u = random_element(rng), random_state(rng), random_input(rng)
    rate = dynamics(xi, u, MU)
    pushed = derivative(lambda t: state_action(X, State(xi.r + t * rate.r, xi.v + t * rate.v)))
    close(pushed, dynamics(state_action(X, xi), input_action(X, u), MU), 1e-7)


def test_the_output_is_equivariant(rng):
    X, xi = random_element(rng), random_state(rng)
    close(output_action(X, measure(xi)), measure(state_action(X, xi)))


def test_the_lift_projects_onto_the_dynamics(rng):
    xi, u = random_state(rng), random_input(rng)
    Omega, tau, eta = lift(xi, u, MU)
    projected = derivative(lambda t: state_action(exp(Tangent(t * Omega, t * tau, t * eta)), xi))
    close(projected, dynamics(xi, u, MU), 1e-7)


def test_the_lift_is_equivariant(rng):
    X, xi, u = random_element(rng), random_state(rng), random_input(rng)
    close(adjoint(inverse(X), lift(xi, u, MU)), lift(state_action(X, xi), input_action(X, u), MU))
