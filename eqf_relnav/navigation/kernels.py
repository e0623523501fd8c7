"""The calls from the Navigator into the maths, and the only place where compiled code begins.

Named tuples are slow to cross that boundary. So values cross as plain tuples or as records (see
common/records.py), and get their names back on the first line of the other side.

A kernel raises one of NUMERICAL_FAILURES rather than return a state that is not finite or a
covariance that is not positive definite.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NewType, TypeAlias

import numpy as np

from eqf_relnav.common.jit import kernel, maths
from eqf_relnav.common.matrices import Array, congruent, symmetrised, vec3_at
from eqf_relnav.common.vectors import IDENTITY, Mat3, Triple, Vec3, dot, make, mat3, vec3
from eqf_relnav.eqf import measure
from eqf_relnav.eqf.chart import estimate, from_chart, in_chart, in_metres
from eqf_relnav.eqf.group import Sim3
from eqf_relnav.eqf.innovation import SensorNoise
from eqf_relnav.eqf.predict import Leg, flow, predict, predict_stepwise
from eqf_relnav.eqf.state import FilterState, Model
from eqf_relnav.eqf.symmetry import Output, State
from eqf_relnav.error_models.blocks import MOTION_SIZE, Blocks
from eqf_relnav.error_models.sensing import Viewpoint
from eqf_relnav.orbit.dynamics import free_acceleration
from eqf_relnav.orbit.ephemeris import Ephemeris, carry
from eqf_relnav.orbit.gravity import Gravity
from eqf_relnav.orbit.thrust import ThrustTable

NUMERICAL_FAILURES = (ArithmeticError, ValueError, np.linalg.LinAlgError)
_LARGEST = 1e100

StoredState = NewType("StoredState", tuple[Any, ...])  # a FilterState, for kernels alone to open
StoredEphemeris: TypeAlias = tuple[Triple, Triple, Triple, Triple]  # the fields of an Ephemeris
# Bearing, range, the fields of a SensorNoise, and one Viewpoint whose acceleration is the thrust.
StoredMeasurement: TypeAlias = tuple[Triple, float, tuple[float, ...], Sequence[Viewpoint]]
Constants: TypeAlias = tuple[Sequence[Model], Blocks]  # one Model


@maths
def _open_state(stored: StoredState) -> FilterState:
    R, s, z, errors, Sigma = stored
    return FilterState(Sim3(make(Mat3, R), s, make(Vec3, z)), errors, Sigma)


@maths
def _store_state(state: FilterState) -> Any:
    (R, s, z), errors, Sigma = state
    if not (float(np.trace(Sigma)) + R.xx + dot(z, z) < _LARGEST and 1e-20 < s < _LARGEST):
        raise FloatingPointError("the filter's state is no longer finite")
    return R[:], s, z[:], errors, Sigma


@maths
def _store_checked(state: FilterState) -> StoredState:
    Sigma = symmetrised(state.Sigma)
    np.linalg.cholesky(Sigma)
    return _store_state(FilterState(state.X, state.errors, Sigma))


@maths
def _open_ephemeris(stored: StoredEphemeris) -> Ephemeris:
    omega, alpha, r_t, pole = stored
    return Ephemeris(make(Vec3, omega), make(Vec3, alpha), make(Vec3, r_t), make(Vec3, pole))


@maths
def _store_ephemeris(target: Ephemeris) -> StoredEphemeris:
    return target.omega[:], target.alpha[:], target.r_t[:], target.pole[:]


@maths
def _open_measurement(
    stored: StoredMeasurement, ephemeris: StoredEphemeris, xi: State, model: Model
) -> measure.Measurement:
    bearing, distance, noise, views = stored
    view, target = views[0], _open_ephemeris(ephemeris)
    gravity = Gravity(model.mu, model.oblateness)
    acceleration = vec3(view.acceleration) + free_acceleration(xi.r, xi.v, target, gravity)
    lever_arm, rate = vec3(view.lever_arm), vec3(view.rate)
    view = Viewpoint(view.sensor, mat3(view.axes), lever_arm, rate, view.delay, acceleration)
    y = Output(make(Vec3, bearing), distance)
    return measure.Measurement(y, make(SensorNoise, noise), view, target)


@maths
def _joined(xi: State, errors: Array) -> Array:
    return np.concatenate((np.array(xi.r[:] + xi.v[:]), errors))


@kernel
def start(mean: Array, P: Array, riccati: float, gamma: float) -> StoredState:
    """From a mean and covariance of (r, v, errors). A `riccati` above zero makes Σ that times I."""
    xi = State(vec3_at(mean, 0), vec3_at(mean, 3))
    state = in_chart(xi, mean[MOTION_SIZE:].copy(), P, IDENTITY, gamma)
    if riccati > 0.0:
        state = FilterState(state.X, state.errors, riccati * np.eye(len(P)))
    return _store_checked(state)


@kernel
def describe(stored: StoredState, gamma: float) -> tuple[Array, Array, float, float]:
    """The mean and covariance of (r, v); then the position's σ and the range, in metres."""
    X, _, Sigma = _open_state(stored)
    r, v = estimate(X, gamma)
    P = symmetrised(congruent(from_chart(X, gamma), Sigma[:MOTION_SIZE, :MOTION_SIZE].copy()))
    return np.array(r[:] + v[:]), P, float(np.trace(P[:3, :3])) ** 0.5, gamma / X.s


@kernel
def describe_whole(stored: StoredState, gamma: float) -> tuple[Array, Array]:
    """The mean and covariance of (r, v, errors)."""
    state = _open_state(stored)
    return _joined(estimate(state.X, gamma), state.errors), symmetrised(in_metres(state, gamma))


@kernel
def carry_ephemeris(
    target: StoredEphemeris, duration: float, constants: Constants
) -> StoredEphemeris:
    (model,), _ = constants
    gravity = Gravity(model.mu, model.oblateness)
    return _store_ephemeris(carry(_open_ephemeris(target), gravity, duration))


@kernel
def advance(
    stored: StoredState,
    ephemeris: StoredEphemeris,
    thrust: ThrustTable,
    duration: float,
    constants: Constants,
) -> tuple[StoredState, StoredEphemeris]:
    """Predict by `duration` seconds."""
    (model,), blocks = constants
    state, leg = _open_state(stored), Leg(_open_ephemeris(ephemeris), thrust, duration)
    if model.constant_gains:
        state, target = predict_stepwise(state, leg, model)
    else:
        state, target = predict(state, leg, model, blocks)
    return _store_state(state), _store_ephemeris(target)


@kernel
def transition(
    mean: Array,
    ephemeris: StoredEphemeris,
    thrust: ThrustTable,
    duration: float,
    constants: Constants,
) -> tuple[Array, Array, Array]:
    """For the smoother: where (r, v, errors) goes in `duration` seconds, with its Φ and Q."""
    (model,), blocks = constants
    xi, errors = State(vec3_at(mean, 0), vec3_at(mean, 3)), mean[MOTION_SIZE:].copy()
    end = flow(xi, errors, Leg(_open_ephemeris(ephemeris), thrust, duration), model, blocks)
    return _joined(end.xi, end.errors), end.Phi, end.Q


@kernel
def innovations(
    stored: StoredState, seen: StoredMeasurement, target: StoredEphemeris, constants: Constants
) -> tuple[tuple[Any, ...], tuple[float, ...]]:
    """The fields of a BearingInnovation and of a RangeInnovation."""
    (model,), blocks = constants
    state = _open_state(stored)
    m = _open_measurement(seen, target, estimate(state.X, model.gamma), model)
    bearing, distance = measure.innovations(state, m, model, blocks)
    return (bearing.arc[:], bearing.covariance[:], bearing.nis, bearing.noise_share), distance[:]


@kernel
def correct(
    stored: StoredState, seen: StoredMeasurement, target: StoredEphemeris, constants: Constants
) -> StoredState:
    (model,), blocks = constants
    state = _open_state(stored)
    m = _open_measurement(seen, target, estimate(state.X, model.gamma), model)
    return _store_checked(measure.corrected(state, m, model, blocks))


@kernel
def remove_errors(
    mean: Array, seen: StoredMeasurement, target: StoredEphemeris, constants: Constants
) -> tuple[Triple, Array]:
    """`measure.without_errors`, for an apparent (r, v, errors)."""
    (model,), blocks = constants
    xi, errors = State(vec3_at(mean, 0), vec3_at(mean, 3)), mean[MOTION_SIZE:].copy()
    m = _open_measurement(seen, target, xi, model)
    r, derivative = measure.without_errors(xi, errors, m, model, blocks)
    return r[:], derivative
