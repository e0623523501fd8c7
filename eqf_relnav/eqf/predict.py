"""Prediction: move X̂ along the lifted dynamics and Σ along the Riccati equation."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, congruent, padded, put, scale_state
from eqf_relnav.common.rotations import orthonormalised
from eqf_relnav.common.vectors import IDENTITY, ZERO, plus
from eqf_relnav.eqf.chart import estimate, from_chart, in_chart
from eqf_relnav.eqf.group import Sim3, Tangent, exp, product
from eqf_relnav.eqf.linearisation import state_matrix_A
from eqf_relnav.eqf.state import FilterState, Model
from eqf_relnav.eqf.symmetry import Input, State, lift
from eqf_relnav.error_models.anchoring import acceleration_by_ephemeris
from eqf_relnav.error_models.blocks import MOTION_SIZE, Blocks, fade, has_forces
from eqf_relnav.error_models.forces import forced_step
from eqf_relnav.error_models.kind import Conditions
from eqf_relnav.orbit.dynamics import process_covariance, propagate_step
from eqf_relnav.orbit.ephemeris import Ephemeris, carry, halfway, step_count
from eqf_relnav.orbit.gravity import Gravity, differential_j2
from eqf_relnav.orbit.thrust import UNTURNED, ThrustTable, thrust_moments


class Leg(NamedTuple):
    """A stretch of time, and what drives the motion through it."""

    target: Ephemeris  # at its start
    thrust: ThrustTable
    duration: float  # s
    is_anchored: bool  # `target` is the chaser's orbit less the estimate
    extra_noise: float = 0.0  # m/s²/√Hz, beside the model's


class Flow(NamedTuple):
    """Where a leg ends, with the transition matrix and noise of (r, v, errors) along it."""

    xi: State
    errors: Array
    target: Ephemeris
    Phi: Array
    Q: Array


@maths
def _steps(leg: Leg, model: Model) -> int:
    by_setting = math.ceil(leg.duration / model.max_step - 1e-9)
    return max(step_count(leg.target, model.mu, leg.duration), by_setting)


@maths
def predict_stepwise(state: FilterState, leg: Leg, model: Model) -> tuple[FilterState, Ephemeris]:
    """First-order steps with Λ and Å, under the constant state gain M·I, over a few seconds."""
    X, Sigma, gravity = state.X, state.Sigma, Gravity(model.mu, model.oblateness)
    steps = _steps(leg, model)
    dt, end = leg.duration / steps, carry(leg.target, gravity, leg.duration)
    target, identity = halfway(leg.target, end, leg.duration), np.eye(MOTION_SIZE)
    gain = model.M * dt * identity
    for k in range(steps):
        xi = estimate(X, model.gamma)
        impulse, _, _ = thrust_moments(leg.thrust, k * dt, (k + 1) * dt)
        u_c = impulse / dt + differential_j2(xi.r, target.r_t, target.pole, gravity)
        u = Input(target.alpha, target.omega, target.r_t, u_c, ZERO, 1.0)
        Phi = identity + dt * state_matrix_A(X, u, model.gamma, model.mu)
        Sigma = Phi @ Sigma @ Phi.T + gain
        Lambda = lift(xi, u, model.mu)
        X = product(X, exp(Tangent(dt * Lambda.Omega, dt * Lambda.tau, dt * Lambda.eta)))
    return FilterState(Sim3(orthonormalised(X.R), X.s, X.z), state.errors, Sigma), end


@maths
def flow(xi: State, errors: Array, leg: Leg, model: Model, blocks: Blocks) -> Flow:
    """Integrate (r, v) and the errors, in metres."""
    (r, v), target, gravity = xi, leg.target, Gravity(model.mu, model.oblateness)
    size, steps = MOTION_SIZE + len(errors), _steps(leg, model)
    dt, density = leg.duration / steps, math.hypot(model.noise_density, leg.extra_noise)
    Phi = Q = np.empty((0, 0))
    for k in range(steps):
        start, end = k * dt, (k + 1) * dt
        noise = process_covariance(density, dt)
        if not (leg.is_anchored or has_forces(blocks)):
            moments = thrust_moments(leg.thrust, start, end)
            r, v, target, step = propagate_step(r, v, target, moments, gravity, dt)
        else:
            middle = Conditions(plus(r, 0.5 * dt, v), v, IDENTITY, target, model.mu, UNTURNED, ZERO)
            moments, by_errors = forced_step(leg.thrust, start, end, blocks, errors, middle)
            r, v, target, by_motion = propagate_step(r, v, target, moments, gravity, dt)
            if leg.is_anchored:
                extra = acceleration_by_ephemeris(middle, gravity)
                by_motion = by_motion + np.concatenate((0.5 * dt**2 * extra, dt * extra))
            put(by_errors, 0, 0, by_motion)
            step = by_errors
        if len(errors):
            step, noise = padded(step, size), padded(noise, size)
            errors = fade(blocks, errors, dt, step, noise)
        Phi, Q = (step, noise) if k == 0 else (step @ Phi, congruent(step, Q) + noise)
    return Flow(State(r, v), errors, target, Phi, Q)


@maths
def predict(
    state: FilterState, leg: Leg, model: Model, blocks: Blocks
) -> tuple[FilterState, Ephemeris]:
    """The limit of `predict_stepwise` for short steps, with M taken from the physical noise.

    The lifted flow projects onto the flow of (r, v), so the transition matrix of Å is that of
    (r, v) between the charts at both ends. Unlike Λ and Å, that stays finite through r = 0.
    """
    end = flow(estimate(state.X, model.gamma), state.errors, leg, model, blocks)
    # Below its first six rows Φ is diagonal, since each error only fades.
    T = end.Phi[:MOTION_SIZE].copy()
    put(T, 0, 0, T[:, :MOTION_SIZE].copy() @ from_chart(state.X, model.gamma))
    P = congruent(T, state.Sigma)
    for row in range(MOTION_SIZE, len(P)):
        if end.Phi[row, row] < 1.0:
            scale_state(P, row, end.Phi[row, row])
    P = P + end.Q
    return in_chart(end.xi, end.errors, P, state.X.R, model.gamma), end.target
