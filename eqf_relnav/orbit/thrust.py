"""Thrust over a stretch of time, as pieces within which it is constant."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from eqf_relnav.common.jit import maths
from eqf_relnav.common.vectors import ZERO, ZERO_MATRIX, Mat3, Vec3, plus, vec3


class BodyAxes(NamedTuple):
    """The reported attitude by which something was turned into the orbital frame."""

    attitude: Mat3  # from the body; zero for what was given in orbital axes
    passing_stddev: float = 0.0  # rad per axis: of an error that it has only for a while


UNTURNED = BodyAxes(ZERO_MATRIX)


class ThrustPiece(NamedTuple):
    start: float  # s from the start of the stretch
    end: float
    acceleration: Vec3  # m/s², orbital axes
    axes: Mat3  # from the frame in which it was given to the orbital frame
    body: BodyAxes = UNTURNED


ThrustTable: TypeAlias = Sequence[ThrustPiece]
# ∫ (end − t)ᵏ/k! u(t) dt over a step, for k = 0, 1, 2. A step needs no more than these, however
# often the thrust changes within it.
Moments = tuple[Vec3, Vec3, Vec3]
Weights = tuple[float, float, float]


@maths
def moment_weights(since: float, until: float, start: float, end: float) -> Weights:
    """The moments over [start, end] of a unit acceleration from `since` to `until`."""
    far, near = end - max(since, start), end - min(until, end)
    if far <= near:
        return 0.0, 0.0, 0.0
    return far - near, (far**2 - near**2) / 2.0, (far**3 - near**3) / 6.0


@maths
def with_acceleration(moments: Moments, weights: Weights, u: Vec3) -> Moments:
    (m0, m1, m2), (w0, w1, w2) = moments, weights
    return plus(m0, w0, u), plus(m1, w1, u), plus(m2, w2, u)


@maths
def thrust_moments(table: ThrustTable, start: float, end: float) -> Moments:
    moments = (ZERO, ZERO, ZERO)
    for piece in table:
        weights = moment_weights(piece.start, piece.end, start, end)
        moments = with_acceleration(moments, weights, vec3(piece.acceleration))
    return moments
