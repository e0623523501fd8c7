"""A straight approach along V-bar from behind, on `relnav/state` alone.

Vectors are in the target's LVLH: x along-track, y against the orbit normal, z down.
"""

from __future__ import annotations

import numpy as np

from eqf_relnav.msg import RelativeState

CONTACT_RANGE = 2.0  # m between the centres of mass when the docking ports touch
CRUISE_SPEED, CONTACT_SPEED = 1.0, 0.03  # m/s
BRAKING_TIME = 100.0  # s: between those speeds, it closes at the gap over this
CENTRING_TIME, RESPONSE_TIME = 60.0, 10.0  # s, to take out an offset and a velocity error
MAX_ACCELERATION = 0.02  # m/s² on each axis


def acceleration(state: RelativeState, mean_motion: float) -> np.ndarray:
    """Approach while tracking. Otherwise hold still, or with no estimate to trust, do not fire."""
    x, y, z = state.position.x, state.position.y, state.position.z
    vx, vy, vz = state.velocity.x, state.velocity.y, state.velocity.z
    if state.status == RelativeState.TRACKING:
        closing = np.clip((-x - CONTACT_RANGE) / BRAKING_TIME, CONTACT_SPEED, CRUISE_SPEED)
        wanted = np.array([closing, -y / CENTRING_TIME, -z / CENTRING_TIME])
    elif state.status == RelativeState.COASTING:
        wanted = np.zeros(3)
    else:
        return np.zeros(3)
    n = mean_motion
    drift = np.array([2 * n * vz, -n * n * y, 3 * n * n * z - 2 * n * vx])  # Clohessy-Wiltshire
    demand = (wanted - [vx, vy, vz]) / RESPONSE_TIME - drift
    return np.clip(demand, -MAX_ACCELERATION, MAX_ACCELERATION)
