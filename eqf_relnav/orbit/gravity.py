"""Gravity of the central body: a point mass, and J2 about `pole` (none if `pole` is zero)."""

from __future__ import annotations

import math
from typing import NamedTuple

from eqf_relnav.common.jit import maths
from eqf_relnav.common.vectors import IDENTITY, Mat3, Vec3, dot, make, norm, outer, plus

EARTH_MU = 3.986004418e14  # m³/s²
EARTH_RADIUS = 6378137.0  # m
EARTH_J2 = 1.08262668e-3


class Gravity(NamedTuple):
    mu: float  # m³/s²
    oblateness: float  # J2 times the equatorial radius squared, m²


EARTH = Gravity(EARTH_MU, EARTH_J2 * EARTH_RADIUS**2)


@maths
def differential_gravity(r: Vec3, r_t: Vec3, mu: float) -> Vec3:
    """Point-mass gravity at r_t + r less that at r_t (m/s²).

    Encke's form: nothing nearly equal is subtracted, so it keeps its digits when r ≪ r_t.
    """
    (x, y, z), (a, b, c) = r, r_t
    radius2 = a * a + b * b + c * c
    q = (x * (x + 2.0 * a) + y * (y + 2.0 * b) + z * (z + 2.0 * c)) / radius2
    growth = (1.0 + q) * math.sqrt(1.0 + q)  # (‖r_t + r‖ / ‖r_t‖)³
    shortfall = -q * (3.0 + q * (3.0 + q)) / (1.0 + growth)  # 1 − growth
    k = -mu / (growth * radius2 * math.sqrt(radius2))
    return make(Vec3, (k * (x + shortfall * a), k * (y + shortfall * b), k * (z + shortfall * c)))


@maths
def j2_gravity(position: Vec3, pole: Vec3, gravity: Gravity) -> Vec3:
    radius, height = norm(position), dot(position, pole)
    k = -1.5 * gravity.mu * gravity.oblateness / radius**5
    return plus((k * (1.0 - 5.0 * (height / radius) ** 2)) * position, 2.0 * k * height, pole)


@maths
def differential_j2(r: Vec3, r_t: Vec3, pole: Vec3, gravity: Gravity) -> Vec3:
    """J2 gravity at r_t + r less that at r_t (m/s²)."""
    if dot(pole, pole) == 0.0:
        return pole
    return j2_gravity(r_t + r, pole, gravity) - j2_gravity(r_t, pole, gravity)


@maths
def gravity_gradient(position: Vec3, mu: float) -> Mat3:
    """∂g/∂position of the point mass (1/s²)."""
    x, y, z = position
    radius2 = x * x + y * y + z * z
    k = mu / (radius2 * math.sqrt(radius2))
    a, b, c = 3.0 * k * x / radius2, 3.0 * k * y / radius2, 3.0 * k * z / radius2
    return make(Mat3, (a * x - k, a * y, a * z, b * x, b * y - k, b * z, c * x, c * y, c * z - k))


@maths
def j2_gradient(position: Vec3, pole: Vec3, gravity: Gravity) -> Mat3:
    """∂g/∂position of the J2 term (1/s²), for a unit `pole`."""
    radius = norm(position)
    up = position / radius
    sine = dot(up, pole)
    return (-1.5 * gravity.mu * gravity.oblateness / radius**5) * (
        (1.0 - 5.0 * sine**2) * IDENTITY
        + outer(up, (35.0 * sine**2 - 5.0) * up - (10.0 * sine) * pole)
        + outer(pole, 2.0 * pole - (10.0 * sine) * up)
    )
