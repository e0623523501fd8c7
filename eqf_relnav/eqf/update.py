"""Correction on the group. A zero bearing or range in `y` is left out."""

from __future__ import annotations

import math

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import (
    Array,
    column,
    congruent,
    diagonal,
    inverse,
    put,
    vec3_at,
)
from eqf_relnav.common.rotations import rotation
from eqf_relnav.common.vectors import E3, ZERO, Vec3, cross, dot, norm, plus, transpose
from eqf_relnav.eqf.chart import (
    LOG_RANGE,
    VELOCITY,
    direction_variance,
    estimate,
    from_chart,
    mapped,
    moved,
    position_axes,
    wedge,
)
from eqf_relnav.eqf.group import Sim3, exp, product
from eqf_relnav.eqf.innovation import (
    WIDE_VARIANCE,
    Sighting,
    bearing_residual,
    bearing_variance,
    likeliest_on_ray,
    likeliest_range,
    log_range_variance,
    noise_beyond_diagonal,
    output_matrix,
)
from eqf_relnav.eqf.linearisation import output_matrix_C
from eqf_relnav.eqf.state import FilterState, Model
from eqf_relnav.eqf.symmetry import Output, State, output_action
from eqf_relnav.error_models.blocks import MOTION_SIZE

_MAX_BLUR = 0.25  # of the velocity's σ
_RENEWED = 5.0  # wander makes the range unsure anew at each measurement, so its blur adds up
_GAP_RATIO = 10.0  # of the prior's variance to the noise's
_GAP_VARIANCE = 0.003**2  # of the log range: with less, the chart's curvature is lost in the noise


@maths
def kalman_update(Sigma: Array, C: Array, N: Array, residual: Array) -> tuple[Array, Array]:
    """The correction and the new Σ. A row of zeros in C measures nothing."""
    cross_covariance = Sigma.dot(C.T)
    gain = cross_covariance.dot(inverse(C.dot(cross_covariance) + N))
    # Joseph's form, (I − KC) Σ (I − KC)ᵀ + K N Kᵀ, stays positive under a very sharp measurement.
    # It is multiplied out so that no product is of two whole matrices.
    kept = Sigma - gain.dot(cross_covariance.T)
    return gain.dot(residual), kept - (kept.dot(C.T) - gain.dot(N)).dot(gain.T)


@maths
def update_constant_gain(state: FilterState, y: Output, model: Model) -> FilterState:
    """The update with the equivariant C and a fixed diagonal N. Σ stays as it is in the chart."""
    predicted = output_action(state.X, Output(-E3, model.gamma))
    C = output_matrix_C(state.X, y, predicted)
    step, Sigma = np.zeros(MOTION_SIZE), state.Sigma
    # N is diagonal, so the bearing and the range can be fused in turn.
    if dot(y.bearing, y.bearing) > 0.0:
        N = diagonal(model.N_bearing_x, model.N_bearing_y, model.N_bearing_z)
        step, Sigma = kalman_update(Sigma, C[:3], N, np.array((y.bearing - predicted.bearing)[:]))
    if y.range > 0.0:
        miss = y.range - predicted.range - C[3, LOG_RANGE] * step[LOG_RANGE]
        of_range, N = column(E3) @ C[3:], diagonal(1.0, 1.0, model.N_range)
        further, Sigma = kalman_update(Sigma, of_range, N, np.array((0.0, 0.0, miss)))
        step = step + further
    Delta = wedge(vec3_at(step, 0), vec3_at(step, VELOCITY))
    return FilterState(product(exp(Delta), state.X), state.errors, Sigma)


@maths
def _observe_position(
    state: FilterState, seen: Sighting, C: Array, residual: Vec3, distance: float
) -> tuple[Array, Array]:
    """Fuse a residual in normal coordinates. Returns the correction to (ε, errors), and Σ."""
    C, across, along, unsure = C.copy(), 1.0, 1.0, direction_variance(state.Sigma)
    if dot(seen.y.bearing, seen.y.bearing) > 0.0:
        across = bearing_variance(seen.noise, distance)
        unsure = 1.0 / (1.0 / unsure + 0.5 / across)
    else:
        put(C, 0, 0, 0.0 * C[:LOG_RANGE])
    if seen.y.range > 0.0:
        along = log_range_variance(seen.noise, distance, unsure)
    else:
        put(C, LOG_RANGE, 0, 0.0 * C[LOG_RANGE:])
    N = diagonal(across, across, along)
    if len(seen.noise.shape) and dot(seen.y.bearing, seen.y.bearing) > 0.0:
        of_range = seen.noise.range / distance if seen.y.range > 0.0 else 0.0
        N = N + noise_beyond_diagonal(state.X, seen.noise, of_range)
    return kalman_update(state.Sigma, C, N, np.array(residual[:]))


@maths
def _update_near(state: FilterState, seen: Sighting, gamma: float) -> FilterState:
    """The usual case: the direction is known well enough for ε to be Gaussian."""
    X, y = state.X, seen.y
    distance, log_residual = gamma / X.s, 0.0
    if y.range > 0.0:
        # Range noise is Gaussian in metres, so the logarithm is linearised where the update ends.
        distance = likeliest_range(state, seen, gamma)
        log_residual = math.log(gamma / X.s / distance) + 1.0 - y.range / distance
    turn = bearing_residual(X, y.bearing) if dot(y.bearing, y.bearing) > 0.0 else ZERO
    residual = Vec3(turn.x, turn.y, log_residual)
    step, Sigma = _observe_position(state, seen, seen.C, residual, distance)

    # Σ is kept as it is in direction, scale and z, not in the chart. In those coordinates,
    # scaling the whole state is always the same direction, so a bearing never appears to have
    # measured it. The scale is log s when a range is fused. With a bearing alone it is s itself:
    # bearings learn the range from thrust, which moves z in proportion to s.
    Omega, tau, eta = wedge(vec3_at(step, 0), vec3_at(step, VELOCITY))
    dz = plus(eta + cross(Omega, X.z), tau, X.z)
    growth, stretch = math.exp(tau), 1.0
    if y.range == 0.0 and tau > -0.5:
        growth, stretch = 1.0 + tau, 1.0 / (1.0 + tau)
    elif y.range > 0.0 and len(state.errors):
        # Wander moves the scale to and fro. Taken to first order, each move would slow v by τ²/2.
        dz = growth * (X.z + eta + cross(Omega, X.z)) - X.z
    z = X.z + dz
    by_scale = plus(X.z, -stretch, z)
    reset = np.array((
        1.0,   0.0,   0.0,        0.0, 0.0, 0.0,
        0.0,   1.0,   0.0,        0.0, 0.0, 0.0,
        0.0,   0.0,   stretch,    0.0, 0.0, 0.0,
        0.0,   -dz.z, by_scale.x, 1.0, 0.0, 0.0,
        dz.z,  0.0,   by_scale.y, 0.0, 1.0, 0.0,
        -dz.y, dz.x,  by_scale.z, 0.0, 0.0, 1.0,
    )).reshape(6, 6)  # fmt: skip
    X = Sim3(rotation(Omega) @ X.R, growth * X.s, z)
    return FilterState(X, state.errors + step[MOTION_SIZE:], congruent(reset, Sigma))


@maths
def _update_wide(state: FilterState, seen: Sighting, gamma: float) -> FilterState:
    """For a prior that is far from Gaussian in ε: a linear update about the measured point."""
    prior, y = estimate(state.X, gamma), seen.y
    distance = y.range
    if distance == 0.0:
        along, spread, _ = likeliest_on_ray(state.X, state.Sigma, y.bearing)
        distance = max(along, spread) * gamma / state.X.s
    outward = -y.bearing if dot(y.bearing, y.bearing) > 0.0 else prior.r / norm(prior.r)
    anchor = distance * outward
    state = moved(state, State(anchor, prior.v), gamma)
    X = state.X
    distance, axes = gamma / X.s, position_axes(X.R)
    offset = axes @ (prior.r - anchor) / distance
    C = output_matrix(X, seen.by_turn, seen.by_scale)
    step, Sigma = _observe_position(state, seen, C, -offset, distance)
    nearer = float(step[LOG_RANGE]) + offset.z
    if y.range == 0.0 and nearer > 0.0:
        # The prior leans behind the sensor, where the bearing says that the target is not.
        step = step - (nearer / Sigma[LOG_RANGE, LOG_RANGE]) * Sigma[LOG_RANGE]
    r = plus(anchor, distance, transpose(axes) @ (vec3_at(step, 0) + offset))
    v = plus(prior.v, -1.0 / X.s, transpose(X.R) @ vec3_at(step, VELOCITY))
    return moved(FilterState(X, state.errors + step[MOTION_SIZE:], Sigma), State(r, v), gamma)


@maths
def _is_wide(state: FilterState, y: Output) -> bool:
    Sigma = state.Sigma
    unsure = direction_variance(Sigma) if dot(y.bearing, y.bearing) > 0.0 else 0.0
    if unsure > WIDE_VARIANCE:
        return True
    # Close by, direction and scale can be unsure while v is not. To turn and scale z by as much
    # would blur v, by an amount of second order.
    if y.range > 0.0 and len(state.errors):
        unsure += _RENEWED * Sigma[LOG_RANGE, LOG_RANGE]
    of_velocity = Sigma[3, 3] + Sigma[4, 4] + Sigma[5, 5]
    return unsure * norm(state.X.z) > _MAX_BLUR * math.sqrt(of_velocity)


@maths
def _ends_a_gap(state: FilterState, seen: Sighting, gamma: float) -> bool:
    """Whether a coast has left the prior far wider than the noise, and so Gaussian in metres."""
    y, prior, distance = seen.y, seen.prior, gamma / state.X.s
    of_direction, of_range = direction_variance(prior), float(prior[LOG_RANGE, LOG_RANGE])
    of_bearing = bearing_variance(seen.noise, distance)
    # If ranges alone or bearings alone have gone on, the prior is curved as the chart is.
    if of_range < _GAP_VARIANCE or of_direction < of_bearing:
        return False
    if y.range > 0.0:
        return of_range > _GAP_RATIO * log_range_variance(seen.noise, distance, 0.0)
    # While the range is very unsure, a bearing that is fused in metres would seem to measure it.
    return of_direction > _GAP_RATIO * of_bearing and of_range < WIDE_VARIANCE


@maths
def update(state: FilterState, seen: Sighting, gamma: float) -> FilterState:
    """The update with gains from the sensor's noise, after which Σ is a true covariance."""
    if _is_wide(state, seen.y) or _ends_a_gap(state, seen, gamma):
        return _update_wide(state, seen, gamma)
    return _update_near(state, seen, gamma)


@maths
def update_in_metres(
    state: FilterState, H: Array, N: Array, residual: Array, gamma: float
) -> FilterState:
    """A linear update, by a residual with the derivative H by (r, v, errors)."""
    (r, v), J, C = estimate(state.X, gamma), from_chart(state.X, gamma), H.copy()
    put(C, 0, 0, H[:, :MOTION_SIZE].copy().dot(J))
    step, Sigma = kalman_update(state.Sigma, C, N, residual)
    change = J.dot(step[:MOTION_SIZE])
    xi = State(r + vec3_at(change, 0), v + vec3_at(change, VELOCITY))
    return mapped(FilterState(state.X, state.errors + step[MOTION_SIZE:], Sigma), xi, J, gamma)
