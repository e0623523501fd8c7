"""A straight approach along V-bar from behind, on `relnav/state` and `relnav/protection`.

Vectors are in the target's LVLH: x along-track, y against the orbit normal, z down.
"""

from __future__ import annotations

import math

import numpy as np

from eqf_relnav.msg import Protection, RelativeState

CONTACT_RANGE = 2.0  # m between the centres of mass when the docking ports touch
CRUISE_SPEED, CONTACT_SPEED = 1.0, 0.03  # m/s
BRAKING_TIME = 100.0  # s: between those speeds, it closes at the gap over this
CENTRING_TIME, RESPONSE_TIME = 60.0, 10.0  # s, to take out an offset and a velocity error
MAX_ACCELERATION = 0.02  # m/s² on each axis
CORRIDOR, CORRIDOR_SLOPE = 0.2, math.tan(math.radians(10.0))  # m from the axis at contact; a cone
COMMITTED = 30.0  # m, from where the chaser must be in the corridor
RETREAT_SPEED = 0.1  # m/s


def corridor(along: float) -> float:
    """m: how far the chaser may be from the axis, at that x."""
    return CORRIDOR + CORRIDOR_SLOPE * max(-along - CONTACT_RANGE, 0.0)


def must_abort(state: RelativeState, levels: Protection) -> bool:
    """If it may be outside the corridor. A level is infinite while the estimate is not usable."""
    at, level = state.position, levels.position
    furthest = math.hypot(abs(at.y) + level.y, abs(at.z) + level.z)
    is_committed = state.status != RelativeState.WAITING and at.x > -COMMITTED
    return is_committed and furthest > corridor(at.x + level.x)


def acceleration(state: RelativeState, mean_motion: float, is_aborting: bool = False) -> np.ndarray:
    """Approach while tracking. Otherwise hold still, or with no estimate to trust, do not fire."""
    x, y, z = state.position.x, state.position.y, state.position.z
    vx, vy, vz = state.velocity.x, state.velocity.y, state.velocity.z
    if is_aborting and state.status in (RelativeState.TRACKING, RelativeState.COASTING):
        wanted = np.array([-RETREAT_SPEED, 0.0, 0.0])
    elif state.status == RelativeState.TRACKING:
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
