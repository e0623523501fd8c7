"""Prediction: move X̂ along the lifted dynamics and Σ along the Riccati equation."""

from __future__ import annotations

import math

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, add, congruent, identity_plus
from eqf_relnav.common.rotations import orthonormalised
from eqf_relnav.common.vectors import ZERO
from eqf_relnav.eqf.chart import element_at, estimate, from_chart, to_chart
from eqf_relnav.eqf.group import Sim3, Tangent, exp, product
from eqf_relnav.eqf.linearisation import state_matrix_A
from eqf_relnav.eqf.symmetry import Input, State, lift
from eqf_relnav.orbit.dynamics import (
    ThrustTable,
    process_covariance,
    propagate_step,
    thrust_moments,
)
from eqf_relnav.orbit.ephemeris import Ephemeris, carry, halfway, step_count
from eqf_relnav.orbit.gravity import Gravity, differential_j2
from eqf_relnav.orbit.model_errors import ModelErrors, with_model_errors


@maths
def _steps(target: Ephemeris, mu: float, duration: float, max_step: float) -> int:
    return max(step_count(target, mu, duration), math.ceil(duration / max_step - 1e-9))


@maths
def predict_stepwise(
    X: Sim3,
    Sigma: Array,
    target: Ephemeris,
    thrust: ThrustTable,
    duration: float,
    max_step: float,
    gravity: Gravity,
    gamma: float,
    M: float,
) -> tuple[Sim3, Array, Ephemeris]:
    """First-order steps with Λ and Å, under the constant state gain M·I, over a few seconds."""
    steps = _steps(target, gravity.mu, duration, max_step)
    dt, end = duration / steps, carry(target, gravity, duration)
    target = halfway(target, end, duration)
    for k in range(steps):
        xi = estimate(X, gamma)
        u_c = thrust_moments(thrust, k * dt, (k + 1) * dt)[0] / dt
        u_c = u_c + differential_j2(xi.r, target.r_t, target.pole, gravity)
        u = Input(target.alpha, target.omega, target.r_t, u_c, ZERO, 1.0)
        Sigma = congruent(identity_plus(dt, state_matrix_A(X, u, gamma, gravity.mu)), Sigma)
        for i in range(6):
            Sigma[i, i] += M * dt
        Lambda = lift(xi, u, gravity.mu)
        X = product(X, exp(Tangent(dt * Lambda.Omega, dt * Lambda.tau, dt * Lambda.eta)))
    return Sim3(orthonormalised(X.R), X.s, X.z), Sigma, end


@maths
def predict(
    X: Sim3,
    Sigma: Array,
    target: Ephemeris,
    thrust: ThrustTable,
    duration: float,
    max_step: float,
    gravity: Gravity,
    gamma: float,
    noise_density: float,
    errors: ModelErrors,
) -> tuple[Sim3, Array, Ephemeris]:
    """The limit of `predict_stepwise` for short steps, with M taken from the physical noise.

    The lifted flow projects onto the flow of (r, v), so the transition matrix of Å is that of
    (r, v) between the charts at both ends. Unlike Λ and Å, that stays finite through r = 0.
    """
    size = len(Sigma)
    r, v = estimate(X, gamma)
    P = congruent(from_chart(X, gamma, size), Sigma)
    steps = _steps(target, gravity.mu, duration, max_step)
    dt = duration / steps
    for k in range(steps):
        moments = thrust_moments(thrust, k * dt, (k + 1) * dt)
        r, v, target, transition = propagate_step(r, v, target, moments, gravity, dt)
        noise = process_covariance(noise_density, dt)
        if size > 6:
            transition, noise = with_model_errors(
                transition, noise, r, v, target, moments, gravity.mu, errors, dt
            )
        P = add(congruent(transition, P), noise)
    X = element_at(State(r, v), X.R, gamma)
    return X, congruent(to_chart(X, gamma, size), P), target
