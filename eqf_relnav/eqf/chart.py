"""Normal coordinates ε about the origin ξ̊ = (γe₃, 0), γ > 0, and their link to metres.

ε is two bearing angles (rad), the log of estimated over true range, and a scaled velocity error.
"""

from __future__ import annotations

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, block_diagonal, congruent, symmetrised
from eqf_relnav.common.vectors import (
    Mat3,
    Vec3,
    cross,
    dot,
    from_rows,
    make,
    norm,
    plus,
    transpose,
)
from eqf_relnav.eqf.group import Sim3, Tangent
from eqf_relnav.eqf.state import FilterState
from eqf_relnav.eqf.symmetry import State

LOG_RANGE, VELOCITY = 2, 3  # where they are in ε, after the two angles
MIN_RANGE = 1e-9  # m: no group element reaches r = 0 itself


@maths
def wedge(position_part: Vec3, velocity_part: Vec3) -> Tangent:
    """ε^, so that the error is e = φ(exp(ε^), ξ̊)."""
    return Tangent(Vec3(position_part.x, position_part.y, 0.0), position_part.z, velocity_part)


@maths
def estimate(X: Sim3, gamma: float) -> State:
    """ξ̂ = φ(X̂, ξ̊), written out."""
    (a, b, c, d, e, f, g, h, i), s, (x, y, z) = X
    r = (g * gamma / s, h * gamma / s, i * gamma / s)
    v = ((a * x + d * y + g * z) / -s, (b * x + e * y + h * z) / -s, (c * x + f * y + i * z) / -s)
    return State(make(Vec3, r), make(Vec3, v))


@maths
def element_at(xi: State, near: Mat3, gamma: float) -> Sim3:
    """An X with φ(X, ξ̊) = ξ. Its turn about r is free, and is kept close to that of `near`."""
    distance = norm(xi.r)
    third = xi.r / distance if distance > MIN_RANGE else make(Vec3, near[6:])
    first = make(Vec3, near[:3])
    if abs(dot(first, third)) > 0.9:
        first = make(Vec3, near[6:])
    first = plus(first, -dot(first, third), third)
    first = first / norm(first)
    R, s = from_rows(first, cross(third, first), third), gamma / max(distance, MIN_RANGE)
    return Sim3(R, s, -s * (R @ xi.v))


@maths
def position_axes(R: Mat3) -> Mat3:
    """Rows: the directions in which ε₁, ε₂ and ε₃ move r."""
    a, b, c, d, e, f, g, h, i = R
    return make(Mat3, (d, e, f, -a, -b, -c, -g, -h, -i))


@maths
def to_chart(X: Sim3, gamma: float) -> Array:
    """∂ε/∂(r, v) at the estimate."""
    return block_diagonal((X.s / gamma) * position_axes(X.R), -X.s * X.R)


@maths
def from_chart(X: Sim3, gamma: float) -> Array:
    """∂(r, v)/∂ε at the estimate."""
    by_position = (gamma / X.s) * transpose(position_axes(X.R))
    return block_diagonal(by_position, (-1.0 / X.s) * transpose(X.R))


@maths
def in_metres(state: FilterState, gamma: float) -> Array:
    """The covariance P of (r, v, errors)."""
    return congruent(from_chart(state.X, gamma), state.Sigma)


@maths
def in_chart(xi: State, errors: Array, P: Array, near: Mat3, gamma: float) -> FilterState:
    """The filter's state for a mean and a covariance in metres. `near` is as for `element_at`."""
    X = element_at(xi, near, gamma)
    return FilterState(X, errors, congruent(to_chart(X, gamma), P))


@maths
def mapped(state: FilterState, xi: State, J: Array, gamma: float) -> FilterState:
    """The state at ξ, where the first six rows of J are the derivative of ξ by (ε, errors)."""
    X = element_at(xi, state.X.R, gamma)
    return FilterState(X, state.errors, congruent(to_chart(X, gamma) @ J[:6], state.Sigma))


@maths
def moved(state: FilterState, xi: State, gamma: float) -> FilterState:
    """The state at ξ that has the same covariance in metres."""
    return mapped(state, xi, from_chart(state.X, gamma), gamma)


@maths
def direction_variance(Sigma: Array) -> float:
    """rad², of both angles together."""
    return float(Sigma[0, 0] + Sigma[1, 1])


@maths
def add_curvature(P: Array, xi: State, of_direction: float) -> None:
    """A misalignment θ that stays unsure puts the truth on an arc, θ²/2 off its tangent."""
    share = 0.5 * of_direction**2
    of_r, of_v = share * dot(xi.r, xi.r), share * dot(xi.v, xi.v)
    for axis in range(3):
        P[axis, axis] += of_r
        P[VELOCITY + axis, VELOCITY + axis] += of_v


@maths
def reported_covariance(state: FilterState, gamma: float) -> Array:
    """The covariance of (r, v) that users get."""
    of_motion = np.ascontiguousarray(state.Sigma[:6, :6])
    P = symmetrised(congruent(from_chart(state.X, gamma), of_motion))
    if len(state.errors):
        add_curvature(P, estimate(state.X, gamma), direction_variance(state.Sigma))
    return P
