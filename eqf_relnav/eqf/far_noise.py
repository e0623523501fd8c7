"""Acceleration noise that the settings do not state. Most matters only far away, or in a backup."""

from __future__ import annotations

import math
from typing import NamedTuple

from eqf_relnav.common.jit import maths
from eqf_relnav.common.vectors import norm
from eqf_relnav.eqf.chart import LOG_RANGE, direction_variance
from eqf_relnav.eqf.state import FilterState, Model
from eqf_relnav.orbit.ephemeris import Ephemeris


class Circumstances(NamedTuple):
    since_bearing: float  # s
    orbit_noise: float  # m/s·√s: of the velocity in the orbit that gives the ephemeris
    gradient_noise: float  # 1/s²/√Hz: of the gravity field that is not modelled
    unused_thrust: float  # m/s²/√Hz
    disturbance: float = 0.0  # m/s²: the largest unreported acceleration to allow for


@maths
def disturbance_variance(largest: float, rate_stddev: float, duration: float) -> float:
    """The square of the density that lets a rate's σ grow as fast as that acceleration could.

    So the σ covers any acceleration up to `largest`, however long it keeps its direction.
    """
    return largest * (2.0 * rate_stddev + largest * duration)


@maths
def orbit_variance(distance: float, radius: float, now: Circumstances, mu: float) -> float:
    """The square of the density for what is not known of the target's orbit and of gravity."""
    # An error δv in the orbit's velocity is δv/a in ω, and 2n δv/a in α.
    of_orbit = 2.0 * math.sqrt(mu / radius**3) * distance * now.orbit_noise / radius
    return of_orbit**2 + (now.gradient_noise * distance) ** 2


@maths
def far_noise(
    state: FilterState, target: Ephemeris, now: Circumstances, model: Model, duration: float
) -> float:
    """Its density in m/s²/√Hz, to go in quadrature with the process noise."""
    radius, distance, Sigma = norm(target.r_t), model.gamma / state.X.s, state.Sigma
    n = math.sqrt(model.mu / radius**3)
    variance = orbit_variance(distance, radius, now, model.mu) + now.unused_thrust**2
    if now.disturbance > 0.0:
        stddev = math.sqrt(max(Sigma[3, 3], Sigma[4, 4], Sigma[5, 5])) / state.X.s
        variance += disturbance_variance(now.disturbance, stddev, duration)
    # Linearising gravity leaves out 1.5 n² δr²/a, for about 1/n each time. Bearings would read a
    # range from that. In a long coast there are none to mislead, and the noise would feed itself.
    if n * now.since_bearing > math.pi:
        return math.sqrt(variance)
    relative = direction_variance(Sigma) + float(Sigma[LOG_RANGE, LOG_RANGE])
    of_curvature = 1.5 * n**1.5 * min(relative, 1.0) * distance**2 / radius
    uncovered = max(of_curvature**2 - model.noise_density**2, 0.0)
    return math.sqrt(variance + uncovered)
