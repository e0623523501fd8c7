"""Rotations: exponential, shortest turn, and quaternions (x, y, z, w; Hamilton, as in ROS)."""

from __future__ import annotations

import math
from collections.abc import Iterable

from eqf_relnav.common.errors import Refused
from eqf_relnav.common.jit import maths
from eqf_relnav.common.vectors import (
    IDENTITY,
    Mat3,
    Quaternion,
    Vec3,
    make,
    norm,
    transpose,
)


@maths
def quaternion_matrix(q: Quaternion) -> Mat3:
    """The rotation of a quaternion of any length but zero."""
    x, y, z, w = q
    k = 2.0 / (x * x + y * y + z * z + w * w)
    return make(Mat3, (
        1.0 - k * (y * y + z * z), k * (x * y - z * w), k * (x * z + y * w),
        k * (x * y + z * w), 1.0 - k * (x * x + z * z), k * (y * z - x * w),
        k * (x * z - y * w), k * (y * z + x * w), 1.0 - k * (x * x + y * y),
    ))  # fmt: skip


@maths
def rotation(turn: Vec3) -> Mat3:
    """exp(S(turn)): a turn of ‖turn‖ rad about `turn`."""
    angle = norm(turn)
    k = math.sin(0.5 * angle) / angle if angle > 0.0 else 0.5
    return quaternion_matrix((k * turn.x, k * turn.y, k * turn.z, math.cos(0.5 * angle)))


@maths
def turn_to_e3(u: Vec3) -> Vec3:
    """The shortest turn (axis times angle) that points `u` along e₃."""
    sine = math.hypot(u.x, u.y)
    angle = math.atan2(sine, u.z)
    if sine == 0.0:
        return Vec3(angle, 0.0, 0.0)
    return make(Vec3, (u.y * angle / sine, -u.x * angle / sine, 0.0))


@maths
def orthonormalised(R: Mat3) -> Mat3:
    """One Newton step toward SO(3), which stops rounding from building up."""
    return R @ (1.5 * IDENTITY - 0.5 * (transpose(R) @ R))


def unit_quaternion(values: Iterable[float], name: str = "quaternion") -> Quaternion:
    """Raises Refused for one that is far from unit."""
    x, y, z, w = map(float, values)
    size = math.hypot(x, y, z, w)
    if not 0.9 <= size <= 1.1:
        raise Refused("invalid", f"{name} has length {size:g}, not 1")
    return x / size, y / size, z / size, w / size


@maths
def quaternion_of(R: Mat3) -> Quaternion:
    """With w ≥ 0. It is the longest row of 4 q qᵀ, which is linear in R."""
    a, b, c, d, e, f, g, h, i = R
    if a + e + i >= max(a, e, i):
        x, y, z, w = h - f, c - g, d - b, 1.0 + a + e + i
    elif a >= max(e, i):
        x, y, z, w = 1.0 + a - e - i, b + d, c + g, h - f
    elif e >= i:
        x, y, z, w = b + d, 1.0 - a + e - i, f + h, c - g
    else:
        x, y, z, w = c + g, f + h, 1.0 - a - e + i, d - b
    size = math.copysign(math.sqrt(x * x + y * y + z * z + w * w), w)
    return x / size, y / size, z / size, w / size


@maths
def turn_of(R: Mat3) -> Vec3:
    """The inverse of `rotation`, up to half a turn."""
    x, y, z, w = quaternion_of(R)
    sine = math.sqrt(x * x + y * y + z * z)
    k = 2.0 * math.atan2(sine, w) / sine if sine > 0.0 else 0.0
    return make(Vec3, (k * x, k * y, k * z))


def slerp(first: Quaternion, second: Quaternion, fraction: float) -> Mat3:
    """The rotation `fraction` of the way from `first` to `second`, the short way round."""
    (x, y, z, w), (a, b, c, d) = first, second
    cosine = x * a + y * b + z * c + w * d
    if cosine < 0.0:
        a, b, c, d = -a, -b, -c, -d
    apart = math.hypot(x - a, y - b, z - c, w - d)
    if apart == 0.0:
        return quaternion_matrix(first)
    angle = 2.0 * math.asin(0.5 * apart)
    p, q = math.sin((1.0 - fraction) * angle) / apart, math.sin(fraction * angle) / apart
    return quaternion_matrix((p * x + q * a, p * y + q * b, p * z + q * c, p * w + q * d))
