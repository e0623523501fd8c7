"""The calls from the Navigator into the maths: one each to start, predict, fuse and describe.

They raise one of NUMERICAL_FAILURES rather than return a state that is not finite or a
covariance that is not positive definite.
"""

from __future__ import annotations

import numpy as np

from eqf_relnav.common.jit import kernel, maths
from eqf_relnav.common.matrices import Array, cholesky, congruent, padded, symmetrised, with_row
from eqf_relnav.common.vectors import IDENTITY, ZERO, ZERO_MATRIX, Triple, Vec3, dot, make
from eqf_relnav.eqf.chart import element_at, estimate, from_chart, moved, to_chart
from eqf_relnav.eqf.group import Sim3
from eqf_relnav.eqf.innovation import SensorNoise, bearing_innovation, range_innovation
from eqf_relnav.eqf.predict import predict, predict_stepwise
from eqf_relnav.eqf.symmetry import Output, State
from eqf_relnav.eqf.update import update, update_constant_gain
from eqf_relnav.navigation.results import Report
from eqf_relnav.navigation.track import (
    FUSED,
    NO_RECORD,
    NOT_MEASURED,
    PackedTrack,
    Track,
    contradicts,
    gated,
    pack,
    status_of,
    unpack,
)
from eqf_relnav.navigation.tuning import PackedParameters, unpack_parameters
from eqf_relnav.orbit.ephemeris import PackedEphemeris, carry, pack_ephemeris, unpack_ephemeris

NUMERICAL_FAILURES = (ArithmeticError, ValueError, np.linalg.LinAlgError)
_LARGEST = 1e100
_MAX_REPEATS = 100.0


@maths
def _check_finite(X: Sim3, Sigma: Array) -> None:
    if not (float(Sigma[5, 5]) + X.R.xx + dot(X.z, X.z) < _LARGEST and 1e-20 < X.s < _LARGEST):
        raise FloatingPointError("the filter's state is no longer finite")


@maths
def _sound(X: Sim3, Sigma: Array) -> Array:
    _check_finite(X, Sigma)
    Sigma = symmetrised(Sigma)
    cholesky(Sigma)
    return Sigma


@kernel
def start(r: Triple, v: Triple, P: Array, gamma: float, size: int) -> PackedTrack:
    """A track from a mean and a 6×6 covariance in metres."""
    X = element_at(State(make(Vec3, r), make(Vec3, v)), IDENTITY, gamma)
    Sigma = _sound(X, padded(congruent(to_chart(X, gamma, 6), P), size))
    return pack(Track(X, Sigma, 0.0, NO_RECORD, NO_RECORD))


@kernel
def describe(packed: PackedTrack, parameters: PackedParameters) -> tuple[Array, int]:
    """Six rows of covariance in metres and one of (r, v); and the status."""
    track, p = unpack(packed), unpack_parameters(parameters)
    r, v = estimate(track.X, p.gamma)
    Sigma = track.Sigma if len(track.Sigma) == 6 else track.Sigma[:6, :6].copy()
    P = symmetrised(congruent(from_chart(track.X, p.gamma, 6), Sigma))
    return with_row(P, r[:] + v[:]), status_of(track, p)


@kernel
def carry_ephemeris(
    target: PackedEphemeris, duration: float, parameters: PackedParameters
) -> PackedEphemeris:
    gravity = unpack_parameters(parameters).gravity
    return pack_ephemeris(carry(unpack_ephemeris(target), gravity, duration))


@kernel
def advance(
    packed: PackedTrack,
    ephemeris: PackedEphemeris,
    thrust: Array,
    duration: float,
    parameters: PackedParameters,
) -> tuple[PackedTrack, PackedEphemeris]:
    """Predict by `duration` seconds."""
    X, Sigma, age, bearings, ranges = unpack(packed)
    target, p = unpack_ephemeris(ephemeris), unpack_parameters(parameters)
    if p.M > 0.0:
        X, Sigma, target = predict_stepwise(
            X, Sigma, target, thrust, duration, p.step, p.gravity, p.gamma, p.M
        )
    else:
        X, Sigma, target = predict(
            X,
            Sigma,
            target,
            thrust,
            duration,
            p.step,
            p.gravity,
            p.gamma,
            p.noise_density,
            p.errors,
        )
    _check_finite(X, Sigma)
    return pack(Track(X, Sigma, age + duration, bearings, ranges)), pack_ephemeris(target)


@maths
def _shifted(X: Sim3, Sigma: Array, offset: Vec3, gamma: float) -> tuple[Sim3, Array]:
    if dot(offset, offset) == 0.0:
        return X, Sigma
    r, v = estimate(X, gamma)
    return moved(X, Sigma, State(r + offset, v), gamma)


@kernel
def fuse(
    packed: PackedTrack, seen: tuple[float, ...], parameters: PackedParameters
) -> tuple[PackedTrack, bool, Report]:
    """Gate and fuse an Observation's numbers. Also says if the track is now contradicted."""
    X, Sigma, age, bearings, ranges = unpack(packed)
    p = unpack_parameters(parameters)
    y1, y2 = make(Vec3, seen[:3]), seen[3]
    repeats = min(max((ranges.fused + 1.0) / (bearings.fused + 1.0), 1.0), _MAX_REPEATS)
    lever_arm, noise = make(Vec3, seen[4:7]), SensorNoise(seen[7], seen[8], seen[9], repeats)
    X, Sigma = _shifted(X, Sigma, lever_arm, p.gamma)

    arc, arc_covariance, bearing_nis, of_bearing = ZERO, ZERO_MATRIX, 0.0, NOT_MEASURED
    if dot(y1, y1) > 0.0:
        arc, arc_covariance, bearing_nis = bearing_innovation(X, Sigma, y1, noise, p.gamma)
        bearings, of_bearing = gated(bearings, arc, bearing_nis, p.bearing_gate, age)
    miss, miss_variance, range_nis, of_range = 0.0, 0.0, 0.0, NOT_MEASURED
    if y2 > 0.0:
        miss, miss_variance, range_nis = range_innovation(X, Sigma, y2, noise, p.gamma)
        ranges, of_range = gated(ranges, Vec3(miss, 0.0, 0.0), range_nis, p.range_gate, age)

    if of_bearing == FUSED or of_range == FUSED:
        y = Output(y1 if of_bearing == FUSED else ZERO, y2 if of_range == FUSED else 0.0)
        if p.M > 0.0:
            X, Sigma = update_constant_gain(X, Sigma, y, p.N, p.gamma)
        else:
            X, Sigma = update(X, Sigma, y, noise, p.gamma)
    X, Sigma = _shifted(X, Sigma, -lever_arm, p.gamma)
    Sigma = _sound(X, Sigma)
    scalars = (of_bearing, of_range, bearing_nis, miss, miss_variance, range_nis)
    return (
        pack(Track(X, Sigma, age, bearings, ranges)),
        contradicts(bearings, p) or contradicts(ranges, p),
        scalars + arc[:] + arc_covariance[:],
    )
