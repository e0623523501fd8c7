"""NumPy matrices, and their links to Vec3 and Mat3. Under numba, `@` is SciPy's BLAS."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from eqf_relnav.common.jit import compiled_form_of, maths
from eqf_relnav.common.vectors import ZERO_MATRIX, Mat3, Vec3, from_rows, make

Array = NDArray[np.float64]

_ROUNDING_ROOM = 1e-13
_kept_identity = functools.cache(np.eye)


def identity(size: int) -> Array:
    return _kept_identity(size).copy()


@compiled_form_of(identity)
def _identity(size: int) -> Array:
    return np.eye(size)


def vec3_at(values: Array, first: int) -> Vec3:
    """Three entries of a vector, from `first` on."""
    return make(Vec3, values[first : first + 3].tolist())


@compiled_form_of(vec3_at)
def _vec3_at(values: Array, first: int) -> Vec3:
    return Vec3(values[first], values[first + 1], values[first + 2])


def as_mat3(m: Array) -> Mat3:
    return make(Mat3, m.ravel().tolist())


@compiled_form_of(as_mat3)
def _as_mat3(m: Array) -> Mat3:
    return from_rows(vec3_at(m[0], 0), vec3_at(m[1], 0), vec3_at(m[2], 0))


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


def put(target: Array, row: int, column: int, block: Array) -> None:
    """Write `block` with its corner at (row, column)."""
    rows, columns = block.shape
    target[row : row + rows, column : column + columns] = block


@compiled_form_of(put)
def _put(target: Array, row: int, column: int, block: Array) -> None:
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
    top = T.dot(covariance[:columns])
    if rows == len(covariance):
        return top.dot(T.T)
    result = covariance.copy()
    put(top, 0, 0, np.ascontiguousarray(top[:, :columns]).dot(T.T))
    put(result, 0, 0, top.T)
    put(result, 0, 0, top)
    return result


@maths
def congruent_from(first: int, T: Array, covariance: Array) -> Array:
    """Likewise for a square T of the states from `first` on, with the identity for all others."""
    rows, result = T.dot(covariance[first : first + len(T)]), covariance.copy()
    put(rows, 0, first, np.ascontiguousarray(rows[:, first : first + len(T)]).dot(T.T))
    put(result, 0, first, rows.T)
    put(result, first, 0, rows)
    return result


def scale_state(covariance: Array, state: int, factor: float) -> None:
    """In place: the covariance after one state is multiplied by `factor`."""
    covariance[state] *= factor
    covariance[:, state] *= factor


@compiled_form_of(scale_state)
def _scale_state(covariance: Array, state: int, factor: float) -> None:
    for other in range(len(covariance)):
        covariance[state, other] *= factor
        covariance[other, state] *= factor


@maths
def total_variance(T: Array, covariance: Array) -> float:
    """The trace of T · covariance · Tᵀ."""
    return max(float(T.dot(covariance).ravel().dot(T.ravel())), 0.0)


def variance_of(covariance: Array, states: slice) -> float:
    """Of those states together."""
    return sum(covariance.diagonal()[states].tolist())


@maths
def inverse_3x3(a: Array) -> Mat3:
    """Of a symmetric matrix's corner, by its adjugate: LAPACK takes longer to set itself up."""
    p, q, r, _, s, t, _, _, u = as_mat3(a[:3, :3])
    x, y, z, w = s * u - t * t, r * t - q * u, q * t - r * s, q * r - p * t
    adjugate = make(Mat3, (x, y, z, y, p * u - r * r, w, z, w, p * s - q * q))
    return (1.0 / (p * x + q * y + r * z)) * adjugate


@maths
def inverse(a: Array) -> Array:
    """Of a symmetric matrix."""
    return as_array(inverse_3x3(a)) if len(a) == 3 else np.ascontiguousarray(np.linalg.inv(a))


@functools.cache
def _halves(size: int) -> Array:
    return 0.5 + (0.5 * _ROUNDING_ROOM) * np.eye(size)


def symmetrised(a: Array) -> Array:
    """Exactly symmetric, with room on the diagonal so that rounding cannot make it indefinite."""
    return (a + a.T) * _halves(len(a))


@compiled_form_of(symmetrised)
def _symmetrised(a: Array) -> Array:
    result = np.empty(a.shape)
    for i in range(len(a)):
        for j in range(len(a)):
            result[i, j] = (a[i, j] + a[j, i]) * (0.5 + (0.5 * _ROUNDING_ROOM) * (i == j))
    return result
