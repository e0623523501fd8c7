"""The similarity group SIM(3) and its Lie algebra."""

from __future__ import annotations

import math
from typing import NamedTuple

from eqf_relnav.common.jit import maths
from eqf_relnav.common.rotations import rotation
from eqf_relnav.common.vectors import Mat3, Vec3, cross, dot, norm, plus, transpose


class Sim3(NamedTuple):
    """X = (R, s, z)."""

    R: Mat3
    s: float
    z: Vec3


class Tangent(NamedTuple):
    """(Ω, τ, η) in the Lie algebra, with Ω as a vector."""

    Omega: Vec3
    tau: float
    eta: Vec3


@maths
def product(left: Sim3, right: Sim3) -> Sim3:
    return Sim3(left.R @ right.R, left.s * right.s, plus(left.z, left.s, left.R @ right.z))


@maths
def inverse(X: Sim3) -> Sim3:
    back = transpose(X.R)
    return Sim3(back, 1.0 / X.s, (back @ X.z) / -X.s)


@maths
def adjoint(X: Sim3, U: Tangent) -> Tangent:
    """Ad_X(U) = X U X⁻¹."""
    Omega = X.R @ U.Omega
    return Tangent(Omega, U.tau, X.s * (X.R @ U.eta) - cross(Omega, X.z) - U.tau * X.z)


@maths
def exp(U: Tangent) -> Sim3:
    """The group exponential."""
    angle, growth = norm(U.Omega), math.expm1(U.tau)
    axial = growth / U.tau if U.tau != 0.0 else 1.0
    z = axial * U.eta
    if angle > 1e-100:
        # Across the axis, turning and scaling is multiplying by e^w with w = τ + i·angle,
        # so η is multiplied there by (e^w − 1)/w.
        real = growth * math.cos(angle) - 2.0 * math.sin(0.5 * angle) ** 2
        factor = complex(real, (1.0 + growth) * math.sin(angle)) / complex(U.tau, angle)
        axis = U.Omega / angle
        across = plus(U.eta, -dot(axis, U.eta), axis)
        z = z + (factor.real - axial) * across + factor.imag * cross(axis, U.eta)
    return Sim3(rotation(U.Omega), math.exp(U.tau), z)
