"""The calls from the Navigator into the maths: one each to start, predict, fuse and report.

They take and return plain tuples and arrays, and raise one of NUMERICAL_FAILURES rather than
return a state that is not finite or a covariance that is not positive definite.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from eqf_relnav.common.jit import kernel, maths
from eqf_relnav.common.matrices import Array, cholesky, congruent, padded, symmetrised
from eqf_relnav.common.vectors import (
    IDENTITY,
    ZERO,
    ZERO_MATRIX,
    Triple,
    Vec3,
    dot,
    make,
    norm,
    plus,
)
from eqf_relnav.eqf.chart import element_at, estimate, from_chart, moved, to_chart
from eqf_relnav.eqf.group import PackedSim3, Sim3, pack_sim3, unpack_sim3
from eqf_relnav.eqf.innovation import SensorNoise, bearing_innovation, range_innovation
from eqf_relnav.eqf.predict import predict, predict_stepwise
from eqf_relnav.eqf.symmetry import Output, State
from eqf_relnav.eqf.update import update, update_constant_gain
from eqf_relnav.orbit.ephemeris import PackedEphemeris, carry, pack_ephemeris, unpack_ephemeris
from eqf_relnav.orbit.gravity import Gravity
from eqf_relnav.orbit.model_errors import ModelErrors

NUMERICAL_FAILURES = (ArithmeticError, ValueError, np.linalg.LinAlgError)

# Running means of the whitened innovations, scaled to unit variance: bearing over about 10 and
# 100 measurements (orbital axes), then range over both, and the largest of the four in σ.
Drift = tuple[Triple, Triple, Triple]
NO_DRIFT: Drift = (ZERO[:], ZERO[:], ZERO[:])
_SHORT_MEMORY, _LONG_MEMORY = 0.9, 0.99
_SHORT_WEIGHT, _LONG_WEIGHT = math.sqrt(1 - _SHORT_MEMORY**2), math.sqrt(1 - _LONG_MEMORY**2)
_MAX_WHITENED = 4.0  # σ: one forced outlier is not a drift

_LARGEST = 1e100


@maths
def _sound(X: Sim3, Sigma: Array) -> Array:
    size = Sigma[0, 0] + Sigma[2, 2] + Sigma[5, 5] + X.R.xx + dot(X.z, X.z)
    if not (size < _LARGEST and 1e-20 < X.s < _LARGEST):
        raise FloatingPointError("the filter's state is no longer finite")
    return symmetrised(Sigma)


@kernel
def start(r: Triple, v: Triple, P: Array, gamma: float, size: int) -> tuple[PackedSim3, Array]:
    """The filter state for a mean and a 6×6 covariance in metres."""
    X = element_at(State(make(Vec3, r), make(Vec3, v)), IDENTITY, gamma)
    return pack_sim3(X), _sound(X, padded(congruent(to_chart(X, gamma, 6), P), size))


@kernel
def describe(packed: PackedSim3, Sigma: Array, gamma: float) -> tuple[Array, Array, Array]:
    """Position, velocity and their covariance, in metres."""
    X = unpack_sim3(packed)
    r, v = estimate(X, gamma)
    P = congruent(from_chart(X, gamma, 6), Sigma if len(Sigma) == 6 else Sigma[:6, :6].copy())
    return np.array(r[:]), np.array(v[:]), symmetrised(P)


@kernel
def carry_ephemeris(
    target: PackedEphemeris, gravity: tuple[float, float], duration: float
) -> PackedEphemeris:
    return pack_ephemeris(carry(unpack_ephemeris(target), make(Gravity, gravity), duration))


@kernel
def advance(
    packed: PackedSim3,
    Sigma: Array,
    ephemeris: PackedEphemeris,
    thrust: Array,
    duration: float,
    prediction: Any,
) -> tuple[PackedSim3, Array, PackedEphemeris]:
    """Predict by `duration` seconds. `prediction` is Tuning's."""
    step, body, gamma, M, density, errors = prediction
    X, target, gravity = unpack_sim3(packed), unpack_ephemeris(ephemeris), make(Gravity, body)
    if M > 0.0:
        X, Sigma, target = predict_stepwise(
            X, Sigma, target, thrust, duration, step, gravity, gamma, M
        )
    else:
        model = make(ModelErrors, errors)
        X, Sigma, target = predict(
            X, Sigma, target, thrust, duration, step, gravity, gamma, density, model
        )
    return pack_sim3(X), _sound(X, Sigma), pack_ephemeris(target)


@maths
def _shifted(X: Sim3, Sigma: Array, offset: Vec3, gamma: float) -> tuple[Sim3, Array]:
    if dot(offset, offset) == 0.0:
        return X, Sigma
    r, v = estimate(X, gamma)
    return moved(X, Sigma, State(r + offset, v), gamma)


@kernel
def fuse(
    packed: PackedSim3,
    Sigma: Array,
    drift: Drift,
    bearing: Triple,
    measured_range: float,
    lever_arm: Triple,
    sensor_noise: Triple,
    correction: Any,
) -> tuple[PackedSim3, Array, Drift, tuple[Triple, Any, float], Triple]:
    """Gate and fuse a measurement taken at `lever_arm`, all in orbital axes.

    Returns the filter state, the drift, and both innovations.
    """
    bearing_gate, range_gate, gamma, N = correction
    y, noise = make(Vec3, bearing), make(SensorNoise, sensor_noise)
    short, long = make(Vec3, drift[0]), make(Vec3, drift[1])
    range_short, range_long, _ = drift[2]
    X, Sigma = _shifted(unpack_sim3(packed), Sigma, make(Vec3, lever_arm), gamma)

    arc, arc_covariance, bearing_nis = ZERO, ZERO_MATRIX, 0.0
    if dot(y, y) > 0.0:
        arc, arc_covariance, bearing_nis = bearing_innovation(X, Sigma, y, noise, gamma)
        if bearing_nis <= bearing_gate:
            scale = min(math.sqrt(bearing_nis), _MAX_WHITENED) / max(norm(arc), 1e-100)
            short = plus(_SHORT_MEMORY * short, _SHORT_WEIGHT * scale, arc)
            long = plus(_LONG_MEMORY * long, _LONG_WEIGHT * scale, arc)
        else:
            y = ZERO

    miss, miss_variance, range_nis = 0.0, 0.0, 0.0
    if measured_range > 0.0:
        miss, miss_variance, range_nis = range_innovation(X, Sigma, measured_range, noise, gamma)
        if range_nis <= range_gate:
            whitened = math.copysign(min(math.sqrt(range_nis), _MAX_WHITENED), miss)
            range_short = _SHORT_MEMORY * range_short + _SHORT_WEIGHT * whitened
            range_long = _LONG_MEMORY * range_long + _LONG_WEIGHT * whitened
        else:
            measured_range = 0.0

    if measured_range > 0.0 or dot(y, y) > 0.0:
        if N[0] > 0.0:
            X, Sigma = update_constant_gain(X, Sigma, Output(y, measured_range), N, gamma)
        else:
            X, Sigma = update(X, Sigma, Output(y, measured_range), noise, gamma)
    X, Sigma = _shifted(X, Sigma, -make(Vec3, lever_arm), gamma)
    Sigma = _sound(X, Sigma)
    cholesky(Sigma)
    largest = max(norm(short), norm(long), abs(range_short), abs(range_long))
    return (
        pack_sim3(X),
        Sigma,
        (short[:], long[:], (range_short, range_long, largest)),
        (arc[:], arc_covariance[:], bearing_nis),
        (miss, miss_variance, range_nis),
    )
