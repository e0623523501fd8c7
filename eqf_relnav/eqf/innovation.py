"""How far a bearing or a range is from what the filter expects, and how far it may be."""

from __future__ import annotations

import math
from typing import NamedTuple

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, matmul, matrix, solve
from eqf_relnav.common.rotations import turn_to_e3
from eqf_relnav.common.vectors import Mat3, Vec3, combined, make, outer
from eqf_relnav.eqf.chart import position_axes
from eqf_relnav.eqf.group import Sim3

# Beyond this variance of direction (rad², both axes) the chart's curvature distorts a Gaussian
# that was formed in metres, as a prior or a long coast is.
WIDE_VARIANCE = 0.1**2
# The range's second-order error is the variance of direction. It repeats from one measurement to
# the next rather than averaging out, hence a factor well above one.
UNDERWEIGHTING = 8.0
POSITION_NOISE_FLOOR = 1e-6  # m: noise that scales with range must not vanish at r = 0


class SensorNoise(NamedTuple):
    bearing: float  # rad per axis
    range: float  # m
    range_fraction: float  # of the range, in quadrature with the former
    repeats: float  # ranges for each bearing, at least 1: they all share its error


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
def direction_variance(Sigma: Array) -> float:
    return float(Sigma[0, 0] + Sigma[1, 1])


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
    points = matrix((ray.x, 0.0, ray.y, 0.0, ray.z, -1.0), 3)  # the ray, the estimate
    gram = matmul(points.T, solve(Sigma[:3, :3].copy(), points))
    along = float(gram[0, 1] / gram[0, 0])
    miss = float(gram[1, 1] - max(along, 0.0) * gram[0, 1])
    return along, 1.0 / math.sqrt(gram[0, 0]), max(miss, 0.0)


@maths
def bearing_innovation(
    X: Sim3, Sigma: Array, bearing: Vec3, noise: SensorNoise, gamma: float
) -> tuple[Vec3, Mat3, float]:
    """The arc from predicted to measured bearing (rad, orbital axes), its covariance, and NIS."""
    variance = bearing_variance(noise, gamma / X.s)
    a, b, c = float(Sigma[0, 0]) + variance, float(Sigma[0, 1]), float(Sigma[1, 1]) + variance
    x, y, _ = bearing_residual(X, bearing)
    if direction_variance(Sigma) > WIDE_VARIANCE:
        spread = Sigma[:3, :3].copy()
        for axis in range(2):
            spread[axis, axis] += variance
        nis = likeliest_on_ray(X, spread, bearing)[2]
    else:
        nis = (c * x * x - 2.0 * b * x * y + a * y * y) / (a * c - b * b)
    # ε₁ and ε₂ move the bearing along `first` and `second`.
    first, second = -make(Vec3, X.R[3:6]), make(Vec3, X.R[:3])
    covariance = outer(first, combined(a, first, b, second)) + outer(
        second, combined(b, first, c, second)
    )
    return combined(x, first, y, second), covariance, nis


@maths
def range_innovation(
    X: Sim3, Sigma: Array, measured: float, noise: SensorNoise, gamma: float
) -> tuple[float, float, float]:
    """Measured less predicted range (m), its variance (m²), and NIS."""
    distance = gamma / X.s
    relative = float(Sigma[2, 2]) + log_range_variance(noise, distance, direction_variance(Sigma))
    innovation, variance = measured - distance, relative * distance**2
    return innovation, variance, innovation**2 / variance
