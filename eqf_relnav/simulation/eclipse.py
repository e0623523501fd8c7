"""The Earth's shadow, as a cylinder behind it. The Sun stands still."""

from __future__ import annotations

import math

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.orbit.gravity import EARTH_RADIUS
from eqf_relnav.simulation.geometry import lengths
from eqf_relnav.simulation.scenario import Scenario


def is_sunlit(scenario: Scenario, positions: Array) -> np.ndarray:
    """For each inertial position."""
    tilt, beta = (
        math.radians(scenario[f"orbit.{name}_deg"]) for name in ("inclination", "sun_beta")
    )
    perigee, normal = np.array([1.0, 0.0, 0.0]), np.array([0.0, -math.sin(tilt), math.cos(tilt)])
    sun = math.cos(beta) * perigee + math.sin(beta) * normal
    return (positions @ sun >= 0.0) | (lengths(np.cross(positions, sun)) >= EARTH_RADIUS)
