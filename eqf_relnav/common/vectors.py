"""3-vectors and 3×3 matrices as values, with NumPy's operators.

At this size a NumPy array costs far more to allocate than to compute with, under numba too.
Anything larger is a NumPy array (see matrices.py).
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, overload

from eqf_relnav.common.jit import COMPILED, INNER, maths, numba

Triple = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]


class Vec3(NamedTuple):
    x: float
    y: float
    z: float

    def __add__(self, other: Vec3) -> Vec3:  # type: ignore[override]
        x, y, z = self
        a, b, c = other
        return make(Vec3, (x + a, y + b, z + c))

    def __sub__(self, other: Vec3) -> Vec3:
        x, y, z = self
        a, b, c = other
        return make(Vec3, (x - a, y - b, z - c))

    def __neg__(self) -> Vec3:
        x, y, z = self
        return make(Vec3, (-x, -y, -z))

    def __rmul__(self, k: float) -> Vec3:  # type: ignore[override]
        x, y, z = self
        return make(Vec3, (k * x, k * y, k * z))

    def __truediv__(self, k: float) -> Vec3:
        x, y, z = self
        return make(Vec3, (x / k, y / k, z / k))


class Mat3(NamedTuple):
    """Row by row."""

    xx: float
    xy: float
    xz: float
    yx: float
    yy: float
    yz: float
    zx: float
    zy: float
    zz: float

    def __add__(self, other: Mat3) -> Mat3:  # type: ignore[override]
        a, b, c, d, e, f, g, h, i = self
        A, B, C, D, E, F, G, H, J = other
        return make(Mat3, (a + A, b + B, c + C, d + D, e + E, f + F, g + G, h + H, i + J))

    def __sub__(self, other: Mat3) -> Mat3:
        a, b, c, d, e, f, g, h, i = self
        A, B, C, D, E, F, G, H, J = other
        return make(Mat3, (a - A, b - B, c - C, d - D, e - E, f - F, g - G, h - H, i - J))

    def __rmul__(self, k: float) -> Mat3:  # type: ignore[override]
        a, b, c, d, e, f, g, h, i = self
        return make(Mat3, (k * a, k * b, k * c, k * d, k * e, k * f, k * g, k * h, k * i))

    @overload
    def __matmul__(self, other: Vec3) -> Vec3: ...
    @overload
    def __matmul__(self, other: Mat3) -> Mat3: ...
    def __matmul__(self, other: Any) -> Any:
        return _times_vector(self, other) if len(other) == 3 else _times_matrix(self, other)


def _times_vector(m: Mat3, v: Vec3) -> Vec3:
    a, b, c, d, e, f, g, h, i = m
    x, y, z = v
    return make(Vec3, (a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + i * z))


def _times_matrix(m: Mat3, n: Mat3) -> Mat3:
    a, b, c, d, e, f, g, h, i = m
    A, B, C, D, E, F, G, H, J = n
    return make(Mat3, (
        a * A + b * D + c * G, a * B + b * E + c * H, a * C + b * F + c * J,
        d * A + e * D + f * G, d * B + e * E + f * H, d * C + e * F + f * J,
        g * A + h * D + i * G, g * B + h * E + i * H, g * C + h * F + i * J,
    ))  # fmt: skip


def _teach_numba() -> None:
    """Give compiled code the operators above, and `make`."""

    def kind(numba_type: Any) -> Any:
        is_number = isinstance(numba_type, numba.types.Number)
        return float if is_number else getattr(numba_type, "instance_class", None)

    def scaled(method: Any) -> Callable[..., Any]:
        maths(method)
        return lambda k, value: method(value, k)

    table: dict[Any, dict[tuple[Any, ...], Any]] = {
        operator.add: {(Vec3, Vec3): Vec3.__add__, (Mat3, Mat3): Mat3.__add__},
        operator.sub: {(Vec3, Vec3): Vec3.__sub__, (Mat3, Mat3): Mat3.__sub__},
        operator.mul: {(float, Vec3): scaled(Vec3.__rmul__), (float, Mat3): scaled(Mat3.__rmul__)},
        operator.truediv: {(Vec3, float): Vec3.__truediv__},
        operator.matmul: {(Mat3, Vec3): _times_vector, (Mat3, Mat3): _times_matrix},
        operator.neg: {(Vec3,): Vec3.__neg__},
    }
    for operation, forms in table.items():
        numba.extending.overload(operation, INNER, strict=False)(
            lambda *types, forms=forms: forms.get(tuple(map(kind, types)))
        )
    numba.extending.overload(make, INNER, strict=False)(lambda *_: lambda cls, values: cls(*values))


# In plain Python, tuple.__new__ halves the cost of building a named tuple.
make: Callable[..., Any] = tuple.__new__
if COMPILED:
    _teach_numba()
# Makes a NumPy scalar times one of ours use our operator rather than build an array.
Vec3.__array_ufunc__ = Mat3.__array_ufunc__ = None  # type: ignore[attr-defined]

ZERO = Vec3(0.0, 0.0, 0.0)
E3 = Vec3(0.0, 0.0, 1.0)
IDENTITY = Mat3(1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
ZERO_MATRIX = Mat3(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@maths
def dot(u: Vec3, v: Vec3) -> float:
    x, y, z = u
    a, b, c = v
    return x * a + y * b + z * c


@maths
def norm(v: Vec3) -> float:
    x, y, z = v
    return math.sqrt(x * x + y * y + z * z)


@maths
def cross(u: Vec3, v: Vec3) -> Vec3:
    x, y, z = u
    a, b, c = v
    return make(Vec3, (y * c - z * b, z * a - x * c, x * b - y * a))


@maths
def plus(u: Vec3, k: float, v: Vec3) -> Vec3:
    """u + k v in one operation, for the inner loops."""
    x, y, z = u
    a, b, c = v
    return make(Vec3, (x + k * a, y + k * b, z + k * c))


@maths
def combined(p: float, u: Vec3, q: float, v: Vec3) -> Vec3:
    """p u + q v."""
    x, y, z = u
    a, b, c = v
    return make(Vec3, (p * x + q * a, p * y + q * b, p * z + q * c))


@maths
def skew(v: Vec3) -> Mat3:
    """S(v), with S(v) u = v × u."""
    x, y, z = v
    return make(Mat3, (0.0, -z, y, z, 0.0, -x, -y, x, 0.0))


@maths
def outer(u: Vec3, v: Vec3) -> Mat3:
    x, y, z = u
    a, b, c = v
    return make(Mat3, (x * a, x * b, x * c, y * a, y * b, y * c, z * a, z * b, z * c))


@maths
def transpose(m: Mat3) -> Mat3:
    a, b, c, d, e, f, g, h, i = m
    return make(Mat3, (a, d, g, b, e, h, c, f, i))


@maths
def from_rows(u: Vec3, v: Vec3, w: Vec3) -> Mat3:
    return make(Mat3, u[:] + v[:] + w[:])


@maths
def vec3(record: Any) -> Vec3:
    """From a record with a Vec3's fields (see records.py)."""
    return make(Vec3, (record.x, record.y, record.z))


@maths
def mat3(m: Any) -> Mat3:
    """From a record with a Mat3's fields."""
    return make(Mat3, (m.xx, m.xy, m.xz, m.yx, m.yy, m.yz, m.zx, m.zy, m.zz))
