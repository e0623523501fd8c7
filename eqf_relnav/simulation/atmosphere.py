"""Drag in an exponential atmosphere that turns with the Earth and is denser by day."""

from __future__ import annotations

import math
from typing import NamedTuple

from eqf_relnav.common.jit import maths
from eqf_relnav.common.vectors import Vec3, cross, dot, norm
from eqf_relnav.orbit.gravity import EARTH_RADIUS
from eqf_relnav.simulation.scenario import Scenario, random_stream

EARTH_SPIN = Vec3(0.0, 0.0, 7.292115e-5)  # rad/s
_BULGE_AXIS = Vec3(1.0, 0.0, 0.0)  # inertial; toward the ascending node


class Atmosphere(NamedTuple):
    density: float  # kg/m³, the mean at `radius`
    radius: float  # m
    scale_height: float  # m
    bulge: float


def draw_atmosphere(scenario: Scenario, seed: int) -> Atmosphere:
    weather = math.exp(scenario["drag.density_spread"] * random_stream(seed, "density").normal())
    return Atmosphere(
        density=weather * scenario["drag.density"],
        radius=EARTH_RADIUS + scenario["orbit.perigee_altitude"],
        scale_height=scenario["drag.scale_height"],
        bulge=scenario["drag.bulge"],
    )


@maths
def drag(position: Vec3, velocity: Vec3, area_to_mass: float, air: Atmosphere) -> Vec3:
    """−½ ρ (C_D A/m) ‖w‖ w in inertial axes, where w is the velocity through the air."""
    radius = norm(position)
    height = max(radius, EARTH_RADIUS) - air.radius
    daylight = 1.0 + air.bulge * dot(position, _BULGE_AXIS) / radius
    density = air.density * daylight * math.exp(-height / air.scale_height)
    wind = velocity - cross(EARTH_SPIN, position)
    return (-0.5 * density * area_to_mass * norm(wind)) * wind
