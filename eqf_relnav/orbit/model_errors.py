"""How slowly varying errors in thrust and ephemeris drive the relative state.

They are biases rather than white noise, so the filter carries their correlation with its error
(a Schmidt filter) without estimating them. Each is scaled to unit variance, in the order: thrust
scale, thrust pointing (3), r_t (3), ω (3), α (3).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, matrix, put
from eqf_relnav.common.vectors import Vec3, cross, plus, skew
from eqf_relnav.orbit.dynamics import Moments
from eqf_relnav.orbit.ephemeris import Ephemeris
from eqf_relnav.orbit.gravity import gravity_gradient

MODEL_ERROR_COUNT = 13


class ModelErrors(NamedTuple):
    """Standard deviations per axis, and correlation times."""

    thrust_scale: float  # fraction
    thrust_pointing: float  # rad
    thrust_time: float  # s
    r_t: float  # m
    omega: float  # rad/s
    alpha: float  # rad/s²
    ephemeris_time: float  # s


@maths
def with_model_errors(
    transition: Array,
    noise: Array,
    r: Vec3,
    v: Vec3,
    target: Ephemeris,
    thrust: Moments,
    mu: float,
    errors: ModelErrors,
    dt: float,
) -> tuple[Array, Array]:
    """Extend a step's 6×6 transition and noise matrices to (r, v, model errors)."""
    size = 6 + MODEL_ERROR_COUNT
    whole, whole_noise = np.zeros((size, size)), np.zeros((size, size))
    put(whole, 0, 0, transition)
    put(whole_noise, 0, 0, noise)

    omega, r_t = target.omega, target.r_t
    by_r_t = errors.r_t * (gravity_gradient(r_t + r, mu) - gravity_gradient(r_t, mu))
    by_omega = errors.omega * (skew(plus(cross(omega, r), 2.0, v)) + skew(omega) @ skew(r))
    by_alpha = errors.alpha * skew(r)
    for row, impulse, weight in ((0, thrust[1], 0.5 * dt**2), (3, thrust[0], dt)):
        for axis in range(3):
            whole[row + axis, 6] = errors.thrust_scale * impulse[axis]
        put(whole, row, 7, matrix((errors.thrust_pointing * skew(impulse))[:], 3))
        for column, sensitivity in ((10, by_r_t), (13, by_omega), (16, by_alpha)):
            put(whole, row, column, matrix((weight * sensitivity)[:], 3))

    for i in range(6, size):
        memory = math.exp(-dt / (errors.thrust_time if i < 10 else errors.ephemeris_time))
        whole[i, i], whole_noise[i, i] = memory, 1.0 - memory**2
    return whole, whole_noise
