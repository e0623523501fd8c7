"""How SIM(3) acts on states (φ), inputs (ψ) and outputs (ρ), and the lift Λ.

All three actions are right actions. Vectors are in the orbital frame, in SI units.
"""

from __future__ import annotations

from typing import NamedTuple

from eqf_relnav.common.jit import maths
from eqf_relnav.common.vectors import Vec3, cross, dot, transpose
from eqf_relnav.eqf.group import Sim3, Tangent
from eqf_relnav.orbit.dynamics import frame_acceleration
from eqf_relnav.orbit.gravity import differential_gravity


class State(NamedTuple):
    """ξ = (r, v)."""

    r: Vec3
    v: Vec3


class Input(NamedTuple):
    """u. The physical system has the virtual inputs u_v = 0 and u_w = 1."""

    alpha: Vec3
    omega: Vec3
    r_t: Vec3
    u_c: Vec3
    u_v: Vec3
    u_w: float


class Output(NamedTuple):
    """y: the unit vector from chaser to target, and their distance."""

    bearing: Vec3
    range: float


@maths
def state_action(X: Sim3, xi: State) -> State:
    """φ(X, ξ)."""
    back = (1.0 / X.s) * transpose(X.R)
    return State(back @ xi.r, back @ (xi.v - X.z))


@maths
def input_action(X: Sim3, u: Input) -> Input:
    """ψ(X, u)."""
    back = transpose(X.R)
    shrunk = (1.0 / X.s) * back
    return Input(
        back @ u.alpha,
        back @ u.omega,
        shrunk @ u.r_t,
        shrunk @ u.u_c,
        shrunk @ (u.u_v + X.z),
        u.u_w / X.s**3,
    )


@maths
def output_action(X: Sim3, y: Output) -> Output:
    """ρ(X, y)."""
    return Output(transpose(X.R) @ y.bearing, y.range / X.s)


@maths
def dynamics(xi: State, u: Input, mu: float) -> State:
    """f(ξ, u), the system extended by the virtual inputs."""
    r_dot = xi.v + u.u_v
    gravity = u.u_w * differential_gravity(xi.r, u.r_t, mu)
    return State(r_dot, frame_acceleration(xi.r, r_dot, u.omega, u.alpha) + gravity + u.u_c)


@maths
def lift(xi: State, u: Input, mu: float) -> Tangent:
    """Λ(ξ, u)."""
    r_dot, v_dot = dynamics(xi, u, mu)
    range2 = dot(xi.r, xi.r)
    Omega, tau = cross(r_dot, xi.r) / range2, -dot(xi.r, r_dot) / range2
    return Tangent(Omega, tau, cross(xi.v, Omega) - tau * xi.v - v_dot)
