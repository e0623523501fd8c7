"""Normal coordinates ε about the origin ξ̊ = (γe₃, 0), γ > 0, and their link to metres.

ε is two bearing angles (rad), the log of estimated over true range, and a scaled velocity error.
Σ is the covariance of ε, followed by the model errors if any are considered.
"""

from __future__ import annotations

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, block_diagonal, congruent, padded
from eqf_relnav.common.vectors import (
    Mat3,
    Vec3,
    cross,
    dot,
    from_rows,
    make,
    norm,
    plus,
)
from eqf_relnav.eqf.group import Sim3, Tangent
from eqf_relnav.eqf.symmetry import State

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
def to_chart(X: Sim3, gamma: float, size: int) -> Array:
    """∂ε/∂(r, v) at the estimate, padded to `size`."""
    return padded(block_diagonal(X.s / gamma, position_axes(X.R), -X.s, X.R), size)


@maths
def from_chart(X: Sim3, gamma: float, size: int) -> Array:
    """∂(r, v)/∂ε at the estimate, padded to `size`."""
    return padded(block_diagonal(gamma / X.s, position_axes(X.R), -1.0 / X.s, X.R), size).T


@maths
def moved(X: Sim3, Sigma: Array, xi: State, gamma: float) -> tuple[Sim3, Array]:
    """The filter state at ξ that has the same covariance in metres."""
    there, size = element_at(xi, X.R, gamma), len(Sigma)
    metric = congruent(from_chart(X, gamma, size), Sigma)
    return there, congruent(to_chart(there, gamma, size), metric)
