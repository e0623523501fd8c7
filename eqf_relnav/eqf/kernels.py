"""Where compiled code begins. equations.py is its face towards the rest.

Named tuples are slow to cross into numba. So values come as plain tuples or as records (see
common/records.py), and get their names back on a kernel's first lines.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NewType, TypeAlias

import numpy as np

from eqf_relnav.common.jit import kernel, maths
from eqf_relnav.common.matrices import Array, congruent_from, put, symmetrised, vec3_at
from eqf_relnav.common.vectors import Mat3, Triple, Vec3, dot, make, mat3, norm, vec3
from eqf_relnav.eqf import measure
from eqf_relnav.eqf.chart import estimate, reported_covariance
from eqf_relnav.eqf.far_noise import Circumstances, far_noise
from eqf_relnav.eqf.group import Sim3
from eqf_relnav.eqf.innovation import Gate, SensorNoise
from eqf_relnav.eqf.predict import Leg, flow, predict, predict_stepwise
from eqf_relnav.eqf.state import FilterState, Model
from eqf_relnav.eqf.symmetry import Output, State
from eqf_relnav.eqf.update import update_in_metres
from eqf_relnav.error_models.anchoring import Anchor
from eqf_relnav.error_models.blocks import MOTION_SIZE, Blocks
from eqf_relnav.error_models.sensing import Viewpoint
from eqf_relnav.orbit.dynamics import free_acceleration
from eqf_relnav.orbit.ephemeris import Ephemeris, carry, lvlh_axes
from eqf_relnav.orbit.gravity import Gravity
from eqf_relnav.orbit.inertial import coast, ephemeris_of, target_of
from eqf_relnav.orbit.thrust import BodyAxes, ThrustTable

_LARGEST = 1e100

PackedState = NewType("PackedState", tuple[Any, ...])  # a FilterState
PackedEphemeris: TypeAlias = tuple[Triple, Triple, Triple, Triple]  # ω, α, r_t and the pole
Models: TypeAlias = Sequence[Model]  # of one
# The fields of an Output and of a SensorNoise, one Viewpoint whose acceleration is the thrust,
# and the marker's offset with its derivative.
PackedOutput: TypeAlias = tuple[
    Triple,
    float,
    tuple[float, float, float, float, Array],
    Sequence[Viewpoint],
    tuple[Triple, Array],
]


@maths
def unpacked(packed: PackedState) -> FilterState:
    R, s, z, errors, Sigma = packed
    return FilterState(Sim3(make(Mat3, R), s, make(Vec3, z)), errors, Sigma)


@maths
def _packed(state: FilterState) -> Any:
    (R, s, z), errors, Sigma = state
    size = float(Sigma[-1, -1] + Sigma[0, 0]) + R.xx + dot(z, z)
    if not (size < _LARGEST and 1e-20 < s < _LARGEST):
        raise FloatingPointError("the filter's state is no longer finite")
    return R[:], s, z[:], errors, Sigma


@maths
def packed_and_checked(state: FilterState) -> PackedState:
    Sigma = symmetrised(state.Sigma)
    np.linalg.cholesky(Sigma)
    return _packed(FilterState(state.X, state.errors, Sigma))


@maths
def _ephemeris(packed: PackedEphemeris) -> Ephemeris:
    omega, alpha, r_t, pole = packed
    return Ephemeris(make(Vec3, omega), make(Vec3, alpha), make(Vec3, r_t), make(Vec3, pole))


@maths
def _packed_ephemeris(target: Ephemeris) -> PackedEphemeris:
    return target.omega[:], target.alpha[:], target.r_t[:], target.pole[:]


@maths
def _gravity(model: Model) -> Gravity:
    return Gravity(model.mu, model.oblateness)


@maths
def measurement_at(
    xi: State, has_errors: bool, output: PackedOutput, ephemeris: PackedEphemeris, model: Model
) -> measure.Measurement:
    bearing, distance, (angle, fixed, fraction, repeats, shape), views, (marker, by_marker) = output
    view, target = views[0], _ephemeris(ephemeris)
    acceleration = vec3(view.acceleration)
    if view.delay != 0.0 or has_errors:
        acceleration = acceleration + free_acceleration(xi.r, xi.v, target, _gravity(model))
    anchor = Anchor(view.anchor.is_set, vec3(view.anchor.r), vec3(view.anchor.v))
    lever_arm, rate = vec3(view.lever_arm), vec3(view.rate)
    body = BodyAxes(mat3(view.body.attitude), view.body.passing_stddev)
    view = Viewpoint(
        view.sensor, mat3(view.axes), lever_arm, rate, view.delay, acceleration, anchor, body
    )
    noise = SensorNoise(angle, fixed, fraction, repeats, shape)
    y = Output(make(Vec3, bearing), distance)
    return measure.Measurement(y, noise, view, target, make(Vec3, marker), by_marker)


@kernel
def report(packed: PackedState, gamma: float) -> tuple[Array, Array, Array, float, float]:
    """Position, velocity and their covariance; then the position's σ, and the range."""
    state = unpacked(packed)
    (r, v), P = estimate(state.X, gamma), reported_covariance(state, gamma)
    return np.array(r[:]), np.array(v[:]), P, math.sqrt(P[0, 0] + P[1, 1] + P[2, 2]), norm(r)


@kernel
def carry_ephemeris(target: PackedEphemeris, duration: float, models: Models) -> PackedEphemeris:
    return _packed_ephemeris(carry(_ephemeris(target), _gravity(models[0]), duration))


@kernel
def carry_orbit(
    position: Triple, velocity: Triple, duration: float, models: Models
) -> tuple[Triple, Triple]:
    there, speed = coast(make(Vec3, position), make(Vec3, velocity), _gravity(models[0]), duration)
    return there[:], speed[:]


@kernel
def orbital_frame(
    position: Triple, velocity: Triple, r: Triple, v: Triple, models: Models
) -> tuple[PackedEphemeris, tuple[float, ...]]:
    gravity = _gravity(models[0])
    there, speed = target_of(
        make(Vec3, position), make(Vec3, velocity), make(Vec3, r), make(Vec3, v), gravity
    )
    return _packed_ephemeris(ephemeris_of(there, speed, gravity)), lvlh_axes(there, speed)[:]


@kernel
def advance(
    packed: PackedState,
    ephemeris: PackedEphemeris,
    thrust: ThrustTable,
    duration: float,
    is_anchored: bool,
    circumstances: tuple[float, ...],
    models: Models,
    blocks: Blocks,
) -> tuple[PackedState, PackedEphemeris, float]:
    """Predict by `duration` seconds. Also gives the leg's extra noise."""
    state, target, model = unpacked(packed), _ephemeris(ephemeris), models[0]
    extra_noise = far_noise(state, target, make(Circumstances, circumstances), model, duration)
    leg = Leg(target, thrust, duration, is_anchored, extra_noise)
    if model.constant_gains:
        state, target = predict_stepwise(state, leg, model)
    else:
        state, target = predict(state, leg, model, blocks)
    return _packed(state), _packed_ephemeris(target), extra_noise


@kernel
def transition(
    mean: Array,
    ephemeris: PackedEphemeris,
    thrust: ThrustTable,
    duration: float,
    is_anchored: bool,
    extra_noise: float,
    models: Models,
    blocks: Blocks,
) -> tuple[Array, Array, Array]:
    """Where (r, v, errors) goes in `duration` seconds, with its Φ and Q."""
    xi, errors = State(vec3_at(mean, 0), vec3_at(mean, 3)), mean[MOTION_SIZE:].copy()
    leg = Leg(_ephemeris(ephemeris), thrust, duration, is_anchored, extra_noise)
    end = flow(xi, errors, leg, models[0], blocks)
    return np.concatenate((np.array(end.xi.r[:] + end.xi.v[:]), end.errors)), end.Phi, end.Q


@kernel
def fuse_output(
    packed: PackedState,
    output: PackedOutput,
    gates: tuple[tuple[float, float], tuple[float, float]],
    ephemeris: PackedEphemeris,
    models: Models,
    blocks: Blocks,
) -> tuple[PackedState, Any, Any, bool]:
    """`measure.fused`. Each innovation is the fields of one, less its rank."""
    state, model = unpacked(packed), models[0]
    xi = estimate(state.X, model.gamma)
    m = measurement_at(xi, len(state.errors) > 0, output, ephemeris, model)
    of_bearing, of_range = gates
    state, arc, length, is_too_close = measure.fused(
        state, m, make(Gate, of_bearing), make(Gate, of_range), model, blocks
    )
    return (
        packed_and_checked(state),
        (arc.miss[:], arc.covariance[:], arc.nis, arc.noise_share),
        (length.miss[:], length.covariance[:], length.nis, length.noise_share),
        is_too_close,
    )


@kernel
def fuse_linear(
    packed: PackedState, H: Array, N: Array, residual: Array, gamma: float
) -> PackedState:
    return packed_and_checked(update_in_metres(unpacked(packed), H, N, residual, gamma))


@kernel
def map_errors(packed: PackedState, first: int, Phi: Array, offset: Array, Q: Array) -> PackedState:
    """As `ErrorMap` says. Such a map keeps Σ positive, so that is not checked."""
    (X, errors, Sigma), last = unpacked(packed), first + len(Phi)
    errors, start, end = errors.copy(), first - MOTION_SIZE, last - MOTION_SIZE
    errors[start:end] = Phi.dot(errors[start:end]) + offset
    Sigma = congruent_from(first, Phi, Sigma)
    put(Sigma, first, first, Sigma[first:last, first:last] + Q)
    return _packed(FilterState(X, errors, Sigma))
