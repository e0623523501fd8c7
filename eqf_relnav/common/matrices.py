"""NumPy matrices, and their links to Vec3 and Mat3. Under numba, `@` is SciPy's BLAS."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from eqf_relnav.common.jit import COMPILED, maths
from eqf_relnav.common.vectors import ZERO_MATRIX, Mat3, Vec3, from_rows, make

Array = NDArray[np.float64]

_ROUNDING_ROOM = 1e-13
_kept_identity = functools.cache(np.eye)


@maths
def _new_identity(size: int) -> Array:
    return np.eye(size)


def _copied_identity(size: int) -> Array:
    return _kept_identity(size).copy()


identity = _new_identity if COMPILED else _copied_identity  # in plain Python, np.eye is slow


@maths
def vec3_at(values: Array, first: int) -> Vec3:
    """Three entries of a vector, from `first` on."""
    return make(Vec3, (float(values[first]), float(values[first + 1]), float(values[first + 2])))


@maths
def _vec3_by_entries(v: Array) -> Vec3:
    return vec3_at(v, 0)


def _vec3_at_once(v: Array) -> Vec3:
    return make(Vec3, v.tolist())


@maths
def _mat3_by_entries(m: Array) -> Mat3:
    return from_rows(vec3_at(m[0], 0), vec3_at(m[1], 0), vec3_at(m[2], 0))


def _mat3_at_once(m: Array) -> Mat3:
    return make(Mat3, m.ravel().tolist())


# Of an array of just that size. numba has no `tolist`, which plain Python needs for its speed.
as_vec3 = _vec3_by_entries if COMPILED else _vec3_at_once
as_mat3 = _mat3_by_entries if COMPILED else _mat3_at_once


@maths
def as_array(m: Mat3) -> Array:
    return np.array(m[:]).reshape(3, 3)


@maths
def column(v: Vec3) -> Array:
    return np.array(v[:]).reshape(3, 1)


@maths
def diagonal(x: float, y: float, z: float) -> Array:
    return np.array((x, 0.0, 0.0, 0.0, y, 0.0, 0.0, 0.0, z)).reshape(3, 3)


@maths
def from_blocks(a: Mat3, b: Mat3, c: Mat3, d: Mat3) -> Array:
    """The 6×6 matrix [[a, b], [c, d]]."""
    top = a[:3] + b[:3] + a[3:6] + b[3:6] + a[6:] + b[6:]
    bottom = c[:3] + d[:3] + c[3:6] + d[3:6] + c[6:] + d[6:]
    return np.array(top + bottom).reshape(6, 6)


@maths
def block_diagonal(upper: Mat3, lower: Mat3) -> Array:
    return from_blocks(upper, ZERO_MATRIX, ZERO_MATRIX, lower)


@maths
def put(target: Array, row: int, column: int, block: Array) -> None:
    """Write `block` with its corner at (row, column). numba's slice assignment is far slower."""
    if not COMPILED:
        target[row : row + block.shape[0], column : column + block.shape[1]] = block
        return
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            target[row + i, column + j] = block[i, j]


@maths
def padded(corner: Array, size: int) -> Array:
    """An identity matrix with `corner` at its top left."""
    if len(corner) == size:
        return corner
    whole = identity(size)
    put(whole, 0, 0, corner)
    return whole


@maths
def congruent(T: Array, covariance: Array) -> Array:
    """T · covariance · Tᵀ, where what T leaves out at its right and below is the identity."""
    rows, columns = T.shape
    top = T @ covariance[:columns]
    if rows == len(covariance):
        return top @ T.T
    result = covariance.copy()
    put(result, 0, 0, top)
    put(result, 0, 0, top.T)
    put(result, 0, 0, np.ascontiguousarray(top[:, :columns]) @ T.T)
    return result


@maths
def scale_state(covariance: Array, state: int, factor: float) -> None:
    """In place: the covariance after one state is multiplied by `factor`."""
    if not COMPILED:
        covariance[state] *= factor
        covariance[:, state] *= factor
        return
    for other in range(len(covariance)):
        covariance[state, other] *= factor
        covariance[other, state] *= factor


@maths
def total_variance(T: Array, covariance: Array) -> float:
    """The trace of T · covariance · Tᵀ."""
    return max(float(((T @ covariance) * T).sum()), 0.0)


@maths
def inverse_3x3(a: Array) -> Mat3:
    """Of a symmetric matrix's corner, by its adjugate: LAPACK takes longer to set itself up."""
    (p, q, r), s, t, u = vec3_at(a[0], 0), float(a[1, 1]), float(a[1, 2]), float(a[2, 2])
    x, y, z, w = s * u - t * t, r * t - q * u, q * t - r * s, q * r - p * t
    adjugate = Mat3(x, y, z, y, p * u - r * r, w, z, w, p * s - q * q)
    return (1.0 / (p * x + q * y + r * z)) * adjugate


@maths
def symmetrised(a: Array) -> Array:
    """Exactly symmetric, with room on the diagonal so that rounding cannot make it indefinite."""
    return (a + a.T) * (0.5 + (0.5 * _ROUNDING_ROOM) * identity(len(a)))
