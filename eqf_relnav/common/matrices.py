"""The few NumPy matrix operations that the filter needs, in forms that numba compiles too.

numba's own `@` and `linalg` go through BLAS, which is slow at this size and rounds differently
from one processor to the next. Compiled code gets plain loops instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqf_relnav.common.jit import COMPILED, maths
from eqf_relnav.common.vectors import Mat3, Vec3, make

Array = NDArray[np.float64]


def _uncompiled(replacement: Callable[..., Any]) -> Callable[[Any], Callable[..., Any]]:
    return lambda loops: maths(loops) if COMPILED else replacement


@_uncompiled(np.dot)
def matmul(a: Array, b: Array) -> Array:
    product = np.empty((a.shape[0], b.shape[1]))
    for i in range(a.shape[0]):
        for j in range(b.shape[1]):
            total = 0.0
            for k in range(a.shape[1]):
                total += a[i, k] * b[k, j]
            product[i, j] = total
    return product


@_uncompiled(np.linalg.cholesky)
def cholesky(a: Array) -> Array:
    """The lower factor. Raises LinAlgError unless `a` is positive definite."""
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


@_uncompiled(np.linalg.solve)
def solve(a: Array, b: Array) -> Array:
    """a⁻¹ b for a positive definite `a` and a matrix `b`."""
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


def _assign_rows(target: Array, row: int, column: int, block: Any) -> None:
    target[row : row + block.shape[0], column : column + block.shape[1]] = block


@_uncompiled(_assign_rows)
def put(target: Array, row: int, column: int, block: Array) -> None:
    """Write `block` into `target`, its first entry at (row, column)."""
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            target[row + i, column + j] = block[i, j]


@maths
def congruent(t: Array, covariance: Array) -> Array:
    """t · covariance · tᵀ."""
    return matmul(matmul(t, covariance), t.T)


@maths
def as_array(m: Mat3) -> Array:
    return np.array(m[:]).reshape(3, 3)


@maths
def from_blocks(a: Mat3, b: Mat3, c: Mat3, d: Mat3) -> Array:
    """The 6×6 matrix [[a, b], [c, d]]."""
    top = a[:3] + b[:3] + a[3:6] + b[3:6] + a[6:] + b[6:]
    bottom = c[:3] + d[:3] + c[3:6] + d[3:6] + c[6:] + d[6:]
    return np.array(top + bottom).reshape(6, 6)


@maths
def padded(block: Array, size: int) -> Array:
    """`block` in the top left corner of an identity matrix."""
    if size == block.shape[0]:
        return block
    whole = np.eye(size)
    put(whole, 0, 0, block)
    return whole


@maths
def column_vec(matrix: Array, row: int, column: int) -> Vec3:
    """Three entries of one column, from `row` down."""
    x, y, z = matrix[row, column], matrix[row + 1, column], matrix[row + 2, column]
    return make(Vec3, (float(x), float(y), float(z)))
