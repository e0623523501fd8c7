"""The few NumPy matrix operations that the filter needs, in forms that numba compiles too.

numba's own `@` and `linalg` go through BLAS, which is slow at this size and rounds differently
from one processor to the next, and its broadcasting is slow to compile. So compiled code gets
plain loops, and plain Python gets NumPy.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqf_relnav.common.jit import COMPILED, compiled_as, maths, not_inlined
from eqf_relnav.common.vectors import Mat3, Vec3, make

Array = NDArray[np.float64]

_ROUNDING_ROOM = 1e-13
_HALVES = [0.5 + 0.5 * _ROUNDING_ROOM * np.eye(size) for size in range(20)]
_PACKERS = [struct.Struct(f"{count}d").pack for count in range(37)]
_EYES = [np.eye(size) for size in range(20)]


def _in_numpy(operation: Callable[..., Any]) -> Callable[[Any], Callable[..., Any]]:
    """Plain Python calls `operation`; compiled code gets the decorated loops."""
    return lambda loops: (
        compiled_as(lambda *arguments: operation(*arguments), loops) if COMPILED else operation
    )


@_in_numpy(np.ndarray.dot)
def matmul(a: Array, b: Array) -> Array:
    not_inlined()
    product = np.empty((a.shape[0], b.shape[1]))
    for i in range(a.shape[0]):
        for j in range(b.shape[1]):
            total = 0.0
            if a.shape[1] == 6:  # the usual length, which the compiler can then unroll
                for k in range(6):
                    total += a[i, k] * b[k, j]
            else:
                for k in range(a.shape[1]):
                    total += a[i, k] * b[k, j]
            product[i, j] = total
    return product


@_in_numpy(np.add)
def add(a: Array, b: Array) -> Array:
    not_inlined()
    total = np.empty(a.shape)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total[i, j] = a[i, j] + b[i, j]
    return total


@_in_numpy(lambda k, a: _EYES[len(a)] + k * a)
def identity_plus(k: float, a: Array) -> Array:
    """I + k a."""
    not_inlined()
    total = np.empty(a.shape)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total[i, j] = (i == j) + k * a[i, j]
    return total


@_in_numpy(lambda a: (a + a.T) * _HALVES[len(a)])
def symmetrised(a: Array) -> Array:
    """Exactly symmetric, with room on the diagonal so that rounding cannot make it indefinite."""
    not_inlined()
    mean = np.empty(a.shape)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            mean[i, j] = (a[i, j] + a[j, i]) * (0.5 + 0.5 * _ROUNDING_ROOM * (i == j))
    return mean


@_in_numpy(np.linalg.cholesky)
def cholesky(a: Array) -> Array:
    """The lower factor. Raises LinAlgError unless `a` is positive definite."""
    not_inlined()
    lower = np.zeros(a.shape)
    for i in range(a.shape[0]):
        for j in range(i + 1):
            rest = a[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            if i == j and not rest > 0.0:
                raise np.linalg.LinAlgError("Matrix is not positive definite")
            lower[i, j] = math.sqrt(rest) if i == j else rest / lower[j, j]
    return lower


def _solve(a: Array, b: Array) -> Any:
    if len(a) != 3:
        return np.linalg.solve(a, b)
    # By the adjugate, in a quarter of the time that np.linalg.solve takes to set itself up.
    (p, q, r), (_, s, t), (_, _, u) = a.tolist()
    x, y, z, w = s * u - t * t, r * t - q * u, q * t - r * s, q * r - p * t
    adjugate = matrix((x, y, z, y, p * u - r * r, w, z, w, p * s - q * q), 3)
    return adjugate.dot(b) / (p * x + q * y + r * z)


@_in_numpy(_solve)
def solve(a: Array, b: Array) -> Array:
    """a⁻¹ b for a positive definite `a` and a matrix `b`."""
    not_inlined()
    lower, x, n = cholesky(a), b.copy(), a.shape[0]
    for column in range(b.shape[1]):
        for i in range(n):
            for k in range(i):
                x[i, column] -= lower[i, k] * x[k, column]
            x[i, column] /= lower[i, i]
        for i in range(n - 1, -1, -1):
            for k in range(i + 1, n):
                x[i, column] -= lower[k, i] * x[k, column]
            x[i, column] /= lower[i, i]
    return x


def _assign(target: Array, row: int, column: int, block: Array) -> None:
    target[row : row + block.shape[0], column : column + block.shape[1]] = block


@_in_numpy(_assign)
def put(target: Array, row: int, column: int, block: Array) -> None:
    """Write `block` into `target`, its first entry at (row, column)."""
    not_inlined()
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            target[row + i, column + j] = block[i, j]


def _matrix(values: tuple[float, ...], rows: int) -> Array:
    count = len(values)  # through bytes: a third of the time of np.array and reshape
    return np.ndarray((rows, count // rows), float, bytearray(_PACKERS[count](*values)))


@_in_numpy(_matrix)
def matrix(values: tuple[float, ...], rows: int) -> Array:
    """From its entries, row by row."""
    not_inlined()
    entries = np.empty(len(values))
    for i in range(len(values)):
        entries[i] = values[i]
    return entries.reshape(rows, len(values) // rows)


@_in_numpy(lambda a, row: np.concatenate((a, matrix(row, 1))))
def with_row(a: Array, row: tuple[float, ...]) -> Array:
    """`a` with one more row below it."""
    not_inlined()
    taller = np.empty((len(a) + 1, len(row)))
    put(taller, 0, 0, a)
    for j in range(len(row)):
        taller[len(a), j] = row[j]
    return taller


@_in_numpy(lambda size: _EYES[size].copy())
def identity(size: int) -> Array:
    not_inlined()
    return np.eye(size)


@_in_numpy(lambda t, covariance: t.dot(covariance).dot(t.T))
def congruent(t: Array, covariance: Array) -> Array:
    """t · covariance · tᵀ."""
    not_inlined()
    left, result = matmul(t, covariance), np.empty((len(t), len(t)))
    for i in range(len(t)):
        for j in range(i + 1):
            total = 0.0
            if t.shape[1] == 6:
                for k in range(6):
                    total += left[i, k] * t[j, k]
            else:
                for k in range(t.shape[1]):
                    total += left[i, k] * t[j, k]
            result[i, j] = result[j, i] = total
    return result


@maths
def from_blocks(a: Mat3, b: Mat3, c: Mat3, d: Mat3) -> Array:
    """The 6×6 matrix [[a, b], [c, d]]."""
    top = a[:3] + b[:3] + a[3:6] + b[3:6] + a[6:] + b[6:]
    bottom = c[:3] + d[:3] + c[3:6] + d[3:6] + c[6:] + d[6:]
    return matrix(top + bottom, 6)


@maths
def block_diagonal(p: float, upper: Mat3, q: float, lower: Mat3) -> Array:
    """The 6×6 matrix [[p·upper, 0], [0, q·lower]]."""
    a, b, c, d, e, f, g, h, i = upper
    A, B, C, D, E, F, G, H, J = lower
    return matrix((
        p * a, p * b, p * c, 0.0, 0.0, 0.0,
        p * d, p * e, p * f, 0.0, 0.0, 0.0,
        p * g, p * h, p * i, 0.0, 0.0, 0.0,
        0.0, 0.0, 0.0, q * A, q * B, q * C,
        0.0, 0.0, 0.0, q * D, q * E, q * F,
        0.0, 0.0, 0.0, q * G, q * H, q * J,
    ), 6)  # fmt: skip


@maths
def padded(block: Array, size: int) -> Array:
    """`block` in the top left corner of an identity matrix."""
    if size == block.shape[0]:
        return block
    whole = identity(size)
    put(whole, 0, 0, block)
    return whole


@maths
def column_vec(source: Array, row: int, column: int) -> Vec3:
    """Three entries of one column, from `row` down."""
    x, y, z = source[row, column], source[row + 1, column], source[row + 2, column]
    return make(Vec3, (float(x), float(y), float(z)))
