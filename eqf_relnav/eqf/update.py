"""Correction on the group. A zero bearing or range in `y` is left out."""

from __future__ import annotations

import math

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import (
    Array,
    add,
    column_vec,
    congruent,
    identity,
    identity_plus,
    matmul,
    matrix,
    solve,
)
from eqf_relnav.common.rotations import rotation
from eqf_relnav.common.vectors import E3, ZERO, Vec3, cross, dot, plus, transpose
from eqf_relnav.eqf.chart import estimate, moved, position_axes, wedge
from eqf_relnav.eqf.group import Sim3, exp, product
from eqf_relnav.eqf.innovation import (
    WIDE_VARIANCE,
    SensorNoise,
    bearing_residual,
    bearing_variance,
    direction_variance,
    likeliest_on_ray,
    log_range_variance,
)
from eqf_relnav.eqf.linearisation import output_matrix_C
from eqf_relnav.eqf.symmetry import Output, State, output_action


@maths
def kalman_update(Sigma: Array, C: Array, N: Array, residual: Array) -> tuple[Array, Array]:
    """The correction (a column) and the new Σ. Entries past the sixth are never corrected."""
    cross_covariance = matmul(C, Sigma)
    gain = solve(add(matmul(cross_covariance, C.T), N), cross_covariance).T
    if len(Sigma) > 6:
        gain[6:] = 0.0
    # Joseph's form holds for any gain, and stays positive under a very sharp measurement.
    Sigma = add(congruent(identity_plus(-1.0, matmul(gain, C)), Sigma), congruent(gain, N))
    return matmul(gain, residual), Sigma


@maths
def update_constant_gain(
    X: Sim3, Sigma: Array, y: Output, N: tuple[float, ...], gamma: float
) -> tuple[Sim3, Array]:
    """The update with the equivariant C and a fixed diagonal N. Σ stays as it is in the chart."""
    predicted = output_action(X, Output(-E3, gamma))
    C = output_matrix_C(X, y, predicted)
    miss = y.bearing - predicted.bearing
    residual = matrix((miss.x, miss.y, miss.z, y.range - predicted.range), 4)
    gain_matrix = np.zeros((4, 4))
    for row in range(4):
        gain_matrix[row, row] = N[row]
        if (dot(y.bearing, y.bearing) if row < 3 else y.range) == 0.0:
            C[row, 0] = C[row, 1] = C[row, 2] = 0.0
    step, Sigma = kalman_update(Sigma, C, gain_matrix, residual)
    return product(exp(wedge(column_vec(step, 0, 0), column_vec(step, 3, 0))), X), Sigma


@maths
def _observe_position(
    Sigma: Array, y: Output, residual: Vec3, noise: SensorNoise, distance: float
) -> tuple[Vec3, Vec3, Array]:
    """Fuse a residual in normal coordinates, where C = [I 0]. Returns δε in halves, and Σ."""
    C, N = np.zeros((3, len(Sigma))), np.zeros((3, 3))
    N[0, 0] = N[1, 1] = across = bearing_variance(noise, distance)
    unsure = direction_variance(Sigma)
    if dot(y.bearing, y.bearing) > 0.0:
        C[0, 0] = C[1, 1] = 1.0
        unsure = 1.0 / (1.0 / unsure + 0.5 / across)
    N[2, 2] = log_range_variance(noise, distance, unsure)
    if y.range > 0.0:
        C[2, 2] = 1.0
    step, Sigma = kalman_update(Sigma, C, N, matrix(residual[:], 3))
    return column_vec(step, 0, 0), column_vec(step, 3, 0), Sigma


@maths
def _update_near(
    X: Sim3, Sigma: Array, y: Output, noise: SensorNoise, gamma: float
) -> tuple[Sim3, Array]:
    """The usual case: the direction is known well enough for ε to be Gaussian."""
    distance, log_residual = gamma / X.s, 0.0
    if y.range > 0.0:
        # Range noise is Gaussian in metres, so the logarithm is linearised where the update ends.
        prior = float(Sigma[2, 2])
        share = prior / (prior + log_range_variance(noise, y.range, direction_variance(Sigma)))
        shift = share * math.log(distance / y.range)
        distance *= math.exp(-shift)
        log_residual = shift + 1.0 - y.range / distance
    turn = bearing_residual(X, y.bearing) if dot(y.bearing, y.bearing) > 0.0 else ZERO
    residual = Vec3(turn.x, turn.y, log_residual)
    position_step, velocity_step, Sigma = _observe_position(Sigma, y, residual, noise, distance)

    # Σ is kept as it is in direction, scale and z, not in the chart. In those coordinates,
    # scaling the whole state is always the same direction, so a bearing never appears to have
    # measured it. The scale is log s when a range is fused. With a bearing alone it is s itself:
    # bearings learn the range from thrust, which moves z in proportion to s.
    Omega, tau, eta = wedge(position_step, velocity_step)
    dz = plus(eta + cross(Omega, X.z), tau, X.z)
    growth, stretch = math.exp(tau), 1.0
    if y.range == 0.0 and tau > -0.5:
        growth, stretch = 1.0 + tau, 1.0 / (1.0 + tau)
    z = X.z + dz
    reset = identity(len(Sigma))
    reset[2, 2] = stretch
    reset[3, 1], reset[4, 0], reset[5, 0], reset[5, 1] = -dz.z, dz.z, -dz.y, dz.x
    reset[3, 2], reset[4, 2], reset[5, 2] = plus(X.z, -stretch, z)
    return Sim3(rotation(Omega) @ X.R, growth * X.s, z), congruent(reset, Sigma)


@maths
def _update_wide(
    X: Sim3, Sigma: Array, y: Output, noise: SensorNoise, gamma: float
) -> tuple[Sim3, Array]:
    """A bearing when the direction is all but unknown: use the chart about the measurement."""
    prior = estimate(X, gamma)
    distance = y.range
    if distance == 0.0:
        along, spread, _ = likeliest_on_ray(X, Sigma, y.bearing)
        distance = max(along, spread) * gamma / X.s
    anchor = -distance * y.bearing
    X, Sigma = moved(X, Sigma, State(anchor, prior.v), gamma)
    distance, axes = gamma / X.s, position_axes(X.R)
    offset = axes @ (prior.r - anchor) / distance
    position_step, velocity_step, Sigma = _observe_position(Sigma, y, -offset, noise, distance)
    position_step = position_step + offset
    if y.range == 0.0 and position_step.z > 0.0:
        # The prior leans behind the sensor, where the bearing says that the target is not.
        excess = position_step.z / float(Sigma[2, 2])
        position_step = plus(position_step, -excess, column_vec(Sigma, 0, 2))
        velocity_step = plus(velocity_step, -excess, column_vec(Sigma, 3, 2))
    r = plus(anchor, distance, transpose(axes) @ position_step)
    v = plus(prior.v, -1.0 / X.s, transpose(X.R) @ velocity_step)
    return moved(X, Sigma, State(r, v), gamma)


@maths
def update(
    X: Sim3, Sigma: Array, y: Output, noise: SensorNoise, gamma: float
) -> tuple[Sim3, Array]:
    """The update with gains from the sensor's noise, after which Σ is a true covariance."""
    if dot(y.bearing, y.bearing) > 0.0 and direction_variance(Sigma) > WIDE_VARIANCE:
        return _update_wide(X, Sigma, y, noise, gamma)
    return _update_near(X, Sigma, y, noise, gamma)
