"""One flight for benchmarks/node.py, in the orbital frame's terms and as a stack publishes it.

The chaser follows 100 m behind on the target's circular orbit, fixed in inertial space, with a
thruster that chatters about zero.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from eqf_relnav import (
    Attitude,
    ChaserOrbit,
    Force,
    RangeBearing,
    TargetOrbit,
    Thrust,
    ephemeris_from_inertial,
)
from eqf_relnav.navigation.inputs import Input
from eqf_relnav.orbit.gravity import EARTH_MU

RADIUS, BEHIND, MASS = 7e6, 100.0, 100.0
RATE = math.sqrt(EARTH_MU / RADIUS**3)
_SENSOR = {"gravity.j2": 0.0, "sensor_names": ["lidar"], "calibration_notice": False}
_STACK = {
    **_SENSOR,
    "chaser.mass": MASS,
    "sensors.lidar.topic": "lidar/target",
    "sensors.lidar.type": "PointStamped",
}
SETTINGS = {"lvlh": _SENSOR, "target_orbit": _STACK, "both_orbits": _STACK}  # by form


def _orbit(angle: float) -> tuple[list[float], list[float]]:
    cos, sin, speed = math.cos(angle), math.sin(angle), RADIUS * RATE
    return [RADIUS * cos, RADIUS * sin, 0.0], [-speed * sin, speed * cos, 0.0]


def inputs_at(form: str, stamp: int, seconds: float, rng: np.random.Generator) -> Iterator[Input]:
    target, chaser = _orbit(RATE * seconds), _orbit(RATE * seconds - BEHIND / RADIUS)
    force = 1e-4 * rng.normal(size=3)
    if form == "lvlh":
        outward, ahead = (np.array(part) / np.linalg.norm(part) for part in target)
        attitude = Rotation.from_matrix([ahead, (0.0, 0.0, -1.0), -outward])
        yield ephemeris_from_inertial(stamp, *target, (0.0, 0.0, 0.0))
        yield Attitude(stamp, attitude.as_quat().tolist())
        yield Thrust(stamp, (force / MASS).tolist(), "chaser_body")
    else:
        yield TargetOrbit(stamp, *target, "eci")
        if form == "both_orbits":
            yield ChaserOrbit(stamp, *chaser, "eci")
        yield Attitude(stamp, (0.0, 0.0, 0.0, 1.0), "eci")
        yield Force(stamp, force.tolist(), "chaser_body")
    sight = np.subtract(target[0], chaser[0]) + rng.normal(0.0, 0.3, 3)
    yield RangeBearing(stamp, sight.tolist(), float(np.linalg.norm(sight)), frame="lidar")
