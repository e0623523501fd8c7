"""The size of what the Earth does to relative motion beyond a point mass and J2."""

from __future__ import annotations

import functools
import math

import numpy as np

from eqf_relnav.orbit.gravity import EARTH_MU, EARTH_RADIUS

_KAULA = 1e-5  # a normalised coefficient of degree l is about this over l²
_DEGREES = np.arange(2.0, 361.0)
# kg/m³ by altitude in km, under an average Sun. Over a solar cycle it varies tenfold either way.
_DENSITIES = {100: 5e-7, 150: 2e-9, 200: 3e-10, 300: 2e-11, 500: 7e-13, 700: 4e-14, 1000: 3e-15}
_AREA_TO_MASS = 0.005  # m²/kg: by which two small spacecraft's C_D A/m may well differ


def is_earth(mu: float) -> bool:
    return math.isclose(mu, EARTH_MU, rel_tol=0.01)


def gradient_noise(radius: float) -> float:
    """For the field beyond J2: m/s²/√Hz on each axis, for each metre between the spacecraft."""
    return _gradient_noise(round(max(radius, EARTH_RADIUS), -3))


@functools.lru_cache(maxsize=4096)
def _gradient_noise(radius: float) -> float:
    """docs/method.md derives it."""
    n, degree = math.sqrt(EARTH_MU / radius**3), _DEGREES
    falloff = (EARTH_RADIUS / radius) ** (2.0 * degree)
    spectrum = ((degree + 1.0) * (degree + 2.0) / degree**2) ** 2 * falloff
    return _KAULA * math.sqrt(8.0 / 9.0 * n**3 * spectrum.sum())


def differential_drag(radius: float) -> float:
    """A typical size in m/s², on a circular orbit; zero above the table."""
    altitude, logs = (radius - EARTH_RADIUS) / 1e3, np.log(list(_DENSITIES.values()))
    density = math.exp(np.interp(altitude, list(_DENSITIES), logs, right=-math.inf))
    return 0.5 * density * _AREA_TO_MASS * EARTH_MU / radius
