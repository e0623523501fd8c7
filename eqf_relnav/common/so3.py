"""Rotations as NumPy arrays. Each function takes one vector or matrix, or a stack of them.

For one alone, NumPy takes several times as long as rotations.py, which then does the work.
"""

from __future__ import annotations

import numpy as np

from eqf_relnav.common import rotations
from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, as_array, as_mat3, vec3_at

I3 = np.eye(3)
_GENERATORS = np.cross(I3[:, None], I3).transpose(0, 2, 1).reshape(3, 9)  # S(e₁), S(e₂), S(e₃)


@maths
def skew(v: Array) -> Array:
    """S(v), with S(v) u = v × u."""
    return v.dot(_GENERATORS).reshape((*v.shape, 3))


def unskewed(S: Array) -> Array:
    """The v whose S(v) is nearest to one matrix."""
    return 0.5 * _GENERATORS.dot(S.ravel())


@maths
def applied(matrix: Array, v: Array) -> Array:
    if v.ndim == 1:
        return matrix.dot(v)
    return (matrix @ v[..., None])[..., 0]


@maths
def transposed(matrix: Array) -> Array:
    return matrix.T if matrix.ndim == 2 else matrix.swapaxes(-1, -2)


@maths
def exp(turn: Array) -> Array:
    """The rotation by ‖turn‖ rad about `turn`."""
    if turn.ndim == 1:
        return as_array(rotations.rotation(vec3_at(turn, 0)))
    half = 0.5 * np.sqrt((turn * turn).sum(axis=-1))[..., None, None] + 1e-100
    S = skew(turn) * (np.sin(half) / half)
    return I3 + np.cos(half) * S + 0.5 * (S @ S)


def quaternion(R: Array) -> Array:
    """x, y, z, w, with w ≥ 0. It is the longest row of 4 q qᵀ, which is linear in R."""
    if R.ndim == 2:
        return np.array(rotations.quaternion_of(as_mat3(R)))
    trace = R[..., 0, 0] + R[..., 1, 1] + R[..., 2, 2]
    outer = np.empty((*trace.shape, 4, 4))
    outer[..., :3, :3] = R + transposed(R) + (1.0 - trace)[..., None, None] * I3
    outer[..., 3, :3] = outer[..., :3, 3] = R.reshape(*trace.shape, 9) @ _GENERATORS.T
    outer[..., 3, 3] = 1.0 + trace
    longest = outer.diagonal(axis1=-2, axis2=-1).argmax(axis=-1)
    q = applied(outer, np.eye(4)[longest])
    return q / np.copysign(np.sqrt((q * q).sum(axis=-1)), q[..., 3])[..., None]


def from_quaternion(q: Array) -> Array:
    """For one of any length but zero."""
    if q.ndim == 1:
        return as_array(rotations.quaternion_matrix(q.tolist()))
    q = q / np.sqrt((q * q).sum(axis=-1))[..., None]
    S = skew(q[..., :3])
    return I3 + 2.0 * (q[..., 3, None, None] * S + S @ S)


def log(R: Array) -> Array:
    """The inverse of `exp`, up to half a turn."""
    if R.ndim == 2:
        return np.array(rotations.turn_of(as_mat3(R))[:])
    q = quaternion(R)
    sine = np.sqrt((q[..., :3] ** 2).sum(axis=-1)) + 1e-100
    return q[..., :3] * (2.0 * np.arctan2(sine, q[..., 3]) / sine)[..., None]


def twist(R: Array, axis: Array) -> Array:
    """The angle of the turn about a unit axis that is nearest to R."""
    q = quaternion(R)
    return 2.0 * np.arctan2(q[..., :3] @ axis, q[..., 3])
