"""How far a bearing or a range is from what the filter expects, and how far it may be."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, as_array, identity, inverse_3x3, put
from eqf_relnav.common.rotations import turn_to_e3
from eqf_relnav.common.vectors import ZERO, ZERO_MATRIX, Mat3, Vec3, combined, dot, outer
from eqf_relnav.eqf.chart import LOG_RANGE, direction_variance, position_axes
from eqf_relnav.eqf.group import Sim3
from eqf_relnav.eqf.state import FilterState
from eqf_relnav.eqf.symmetry import Output

# Beyond this variance of direction (rad², both axes) the chart's curvature distorts a Gaussian
# that was formed in metres, as a prior or a long coast is.
WIDE_VARIANCE = 0.1**2
# The range's second-order error is the variance of direction. It repeats from one measurement to
# the next rather than averaging out, hence a factor well above one.
UNDERWEIGHTING = 8.0
POSITION_NOISE_FLOOR = 1e-6  # m: noise that scales with range must not vanish at r = 0
ROUND = np.zeros((0, 3))


class SensorNoise(NamedTuple):
    bearing: float  # rad per axis
    range: float  # m
    range_fraction: float  # of the range, in quadrature with the former
    repeats: float  # ranges for each bearing, at least 1: they all share its error
    # Empty, or four rows in orbital axes where the noise is not the same all round. Three are
    # what a bearing's covariance has beyond `bearing`² on each axis, which is never positive. The
    # last is the bearing's error (rad) that goes with 1σ of the range's.
    shape: Array = ROUND


class Sighting(NamedTuple):
    """A measurement less its estimated errors, and its derivatives by (ε, errors) through them."""

    y: Output
    noise: SensorNoise
    by_turn: Array  # 3 rows: of the bearing's rotation, in orbital axes
    by_scale: Array  # 1 row: of the range, as a fraction
    C: Array  # of the residual in normal coordinates: [I 0] on ε, and the errors' own columns
    prior: Array  # C Σ Cᵀ, in its first 3 rows and columns
    is_plain: bool  # `by_turn` and `by_scale` are zero


class Innovation(NamedTuple):
    """Measured less predicted: for a bearing an arc in orbital axes (rad), for a range x (m)."""

    miss: Vec3
    covariance: Mat3
    rank: int  # of the covariance; 0 where nothing was measured
    nis: float
    noise_share: float  # of its variance, the part that is the sensor's white noise


class Gate(NamedTuple):
    """What an innovation must keep to, for it to be fused."""

    largest_nis: float
    largest_noise_share: float


@maths
def passes(innovation: Innovation, gate: Gate) -> bool:
    return innovation.nis <= gate.largest_nis and innovation.noise_share <= gate.largest_noise_share


@maths
def bearing_variance(noise: SensorNoise, distance: float) -> float:
    """rad² per axis."""
    return noise.bearing**2 + (POSITION_NOISE_FLOOR / distance) ** 2


@maths
def log_range_variance(noise: SensorNoise, distance: float, direction_variance: float) -> float:
    """Variance of the range over range squared, underweighted while the direction is unsure."""
    sensor = (noise.range**2 + POSITION_NOISE_FLOOR**2) / distance**2 + noise.range_fraction**2
    return sensor + noise.repeats * (UNDERWEIGHTING * direction_variance) ** 2


@maths
def noise_beyond_diagonal(X: Sim3, noise: SensorNoise, of_range: float) -> Array:
    """What a noise's `shape` adds to N, in normal coordinates. `of_range` is its σ over range."""
    across, extra = as_array(position_axes(X.R))[:LOG_RANGE].copy(), np.zeros((3, 3))
    put(extra, 0, 0, across @ noise.shape[:3] @ across.T)
    for axis in range(LOG_RANGE):
        extra[axis, LOG_RANGE] = extra[LOG_RANGE, axis] = of_range * (across[axis] @ noise.shape[3])
    return extra


@maths
def bearing_residual(X: Sim3, bearing: Vec3) -> Vec3:
    """(ε₁, ε₂, 0) of the measured direction: the output's normal coordinates."""
    return turn_to_e3(X.R @ -bearing)


@maths
def likeliest_on_ray(X: Sim3, Sigma: Array, bearing: Vec3) -> tuple[float, float, float]:
    """Where along a measured line of sight a Gaussian in metres is densest.

    Returns that distance and its standard deviation, both as fractions of the estimated range,
    and the squared Mahalanobis distance of the half-line.
    """
    ray = position_axes(X.R) @ -bearing
    information = inverse_3x3(Sigma)
    weighted = information @ ray  # the estimate is at −e₃
    along = -weighted.z / dot(weighted, ray)
    miss = information.zz + max(along, 0.0) * weighted.z
    return along, 1.0 / math.sqrt(dot(weighted, ray)), max(miss, 0.0)


@maths
def output_matrix(X: Sim3, by_turn: Array, by_scale: Array) -> Array:
    """A Sighting's C."""
    C = as_array(-1.0 * X.R) @ by_turn
    put(C, LOG_RANGE, 0, -by_scale)
    for axis in range(3):
        C[axis, axis] += 1.0
    return C


@maths
def plain_sighting(y: Output, noise: SensorNoise, Sigma: Array) -> Sighting:
    """Where there are no errors."""
    zeros = np.zeros((3, len(Sigma)))
    return Sighting(y, noise, zeros, zeros[:1], identity(len(Sigma))[:3], Sigma, True)


@maths
def likeliest_range(state: FilterState, seen: Sighting, gamma: float) -> float:
    """About where the update by a range will end, m."""
    predicted, measured = gamma / state.X.s, seen.y.range
    prior = float(seen.prior[LOG_RANGE, LOG_RANGE])
    noise = log_range_variance(seen.noise, measured, direction_variance(state.Sigma))
    return predicted * (measured / predicted) ** (prior / (prior + noise))


@maths
def bearing_innovation(state: FilterState, seen: Sighting, gamma: float) -> Innovation:
    X, bearing = state.X, seen.y.bearing
    if dot(bearing, bearing) == 0.0:
        return Innovation(ZERO, ZERO_MATRIX, 0, 0.0, 0.0)
    noise, prior = bearing_variance(seen.noise, gamma / X.s), seen.prior
    a, b, c = float(prior[0, 0]) + noise, float(prior[0, 1]), float(prior[1, 1]) + noise
    if len(seen.noise.shape):
        extra = noise_beyond_diagonal(X, seen.noise, 0.0)
        a, b, c = a + float(extra[0, 0]), b + float(extra[0, 1]), c + float(extra[1, 1])
    x, y, _ = bearing_residual(X, bearing)
    if direction_variance(state.Sigma) > WIDE_VARIANCE:
        spread = prior.copy()
        spread[0, 0], spread[0, 1], spread[1, 0], spread[1, 1] = a, b, b, c
        _, _, nis = likeliest_on_ray(X, spread, bearing)
    else:
        nis = (c * x * x - 2.0 * b * x * y + a * y * y) / (a * c - b * b)
    # ε₁ and ε₂ move the bearing along `first` and `second`.
    first, second = -Vec3(X.R.yx, X.R.yy, X.R.yz), Vec3(X.R.xx, X.R.xy, X.R.xz)
    covariance = outer(first, combined(a, first, b, second)) + outer(
        second, combined(b, first, c, second)
    )
    return Innovation(combined(x, first, y, second), covariance, 2, nis, noise / max(a, c))


@maths
def range_innovation(state: FilterState, seen: Sighting, gamma: float) -> Innovation:
    if seen.y.range == 0.0:
        return Innovation(ZERO, ZERO_MATRIX, 0, 0.0, 0.0)
    distance = gamma / state.X.s
    noise = log_range_variance(seen.noise, distance, direction_variance(state.Sigma))
    relative = float(seen.prior[LOG_RANGE, LOG_RANGE]) + noise
    miss, variance = seen.y.range - distance, relative * distance**2
    covariance = Mat3(variance, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    return Innovation(Vec3(miss, 0.0, 0.0), covariance, 1, miss**2 / variance, noise / relative)
