"""The state between two rows of a table: by a polynomial, or by following the orbit.

Times are in seconds, and a state is a row of position (m) and velocity (m/s) in GCRF.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.vectors import Vec3, norm
from eqf_relnav.orbit.gravity import EARTH, j2_gravity

Array = NDArray[Any]
Curve = Callable[[float], Array]  # from a time to a state

POSITION, VELOCITY = slice(0, 3), slice(3, 6)
_TOLERANCE = 1.0  # m that a polynomial may miss a circular orbit by
_UNEVEN = 3.0  # longest step over shortest; closer rows mark a burn, which a polynomial rings at
_LARGEST_MISS = 0.02  # of the radius: far more than drag or a station-keeping burn explains


def _unit_interval(times: Array) -> tuple[float, float]:
    """The middle and the half-width that map the times to [−1, 1], where powers are well scaled."""
    return float(times[-1] + times[0]) / 2.0, float(times[-1] - times[0]) / 2.0


def _polynomial(coefficients: Array, middle: float, half_width: float) -> Curve:
    exponents = np.arange(float(len(coefficients)))
    return lambda time: ((time - middle) / half_width) ** exponents @ coefficients


def lagrange(times: Array, states: Array) -> Curve:
    """One polynomial through the positions, and another through the velocities."""
    middle, half_width = _unit_interval(times)
    powers = np.vander((times - middle) / half_width, increasing=True)
    return _polynomial(np.linalg.solve(powers, states), middle, half_width)


def hermite(times: Array, states: Array) -> Curve:
    """One polynomial through the positions, whose slopes are the velocities."""
    middle, half_width = _unit_interval(times)
    terms = 2 * len(times)
    powers = np.vander((times - middle) / half_width, terms, increasing=True)
    derivative = np.diag(np.arange(1.0, terms), 1) / half_width  # acts on coefficients
    position = np.linalg.solve(
        np.vstack([powers, powers @ derivative]),
        np.vstack([states[:, POSITION], states[:, VELOCITY]]),
    )
    return _polynomial(np.hstack([position, derivative @ position]), middle, half_width)


def suits_polynomial(times: Array, states: Array, at: float, conditions_per_row: int) -> bool:
    """Whether these rows are even and close enough for a polynomial to give the orbit at `at`.

    The remainder of one that meets k conditions is r⁽ᵏ⁾ Π(t − tᵢ) / k!, and ‖r⁽ᵏ⁾‖ ≈ ‖r‖ rateᵏ.
    """
    steps, radii = np.diff(times), np.linalg.norm(states[:, POSITION], axis=1)
    speeds = np.maximum(np.linalg.norm(states[:, VELOCITY], axis=1), np.sqrt(EARTH.mu / radii))
    product = np.prod(np.max(speeds / radii) * np.abs(at - times)) ** conditions_per_row
    remainder = radii.max() * product / math.factorial(conditions_per_row * len(times))
    return bool(remainder < _TOLERANCE and steps.max() <= _UNEVEN * steps.min())


def along_orbit(times: Array, states: Array, pole: Vec3) -> Curve:
    """The path from the first of two rows under gravity with J2, bent by a cubic to the second."""

    def rates(_time: float, state: Array) -> tuple[float, ...]:
        position = Vec3(*state[POSITION].tolist())
        point_mass = (-EARTH.mu / norm(position) ** 3) * position
        return (*state[VELOCITY], *(point_mass + j2_gravity(position, pole, EARTH)))

    first, second = states
    path = solve_ivp(rates, times, first, "DOP853", dense_output=True, rtol=1e-11, atol=1e-6).sol
    miss = second - path(times[-1])
    distance = np.linalg.norm(miss[POSITION])
    if not distance < _LARGEST_MISS * np.linalg.norm(second[POSITION]):
        raise InputError(f"an orbit from the first misses the second by {distance / 1e3:.0f} km")
    bend = hermite(times, np.array([np.zeros_like(miss), miss]))
    return lambda time: path(time) + bend(time)
