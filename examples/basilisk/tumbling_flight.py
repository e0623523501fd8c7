"""The truth with a target that tumbles, and a chaser that turns as guidance commands.

T is the target's body frame. The port's x axis points out of it, and the chaser docks with its own
axes on the port's, so that it backs in along its −x.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from Basilisk.simulation import GravityGradientEffector
from flight import Flight, Start
from scipy.spatial.transform import Rotation

TUMBLE_RATE = math.radians(2.0)
PORT, MARKER = np.array([1.0, 0.0, 0.0]), np.array([0.7, 0.4, 0.0])  # m, in T
CENTRE_SPREAD = 0.1  # m, 1σ per axis, of the centre of mass about the origin of T


class Body(NamedTuple):
    """All in N."""

    origin: np.ndarray  # m
    velocity: np.ndarray  # m/s, of that point
    attitude: Rotation  # to N
    rate: np.ndarray  # rad/s

    def point(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The position and velocity of a place that is fixed in it."""
        arm = self.attitude.apply(place)
        return self.origin + arm, self.velocity + np.cross(self.rate, arm)


class TumblingFlight(Flight):
    START = Start(12.0, 0.5, 0.001)

    def _set_up_attitudes(self, rng: np.random.Generator) -> None:
        """The target is a box with sides of 1 to 3 m, which lies anyhow in T and turns anyhow."""
        hub, squares = self._target.hub, rng.uniform(1.0, 3.0, 3) ** 2
        axes, attitude = (Rotation.from_quat(rng.normal(size=4)) for _ in range(2))
        moments = np.diag(hub.mHub / 12.0 * (squares.sum() - squares))
        inertia, direction = axes.as_matrix() @ moments @ axes.as_matrix().T, rng.normal(size=3)
        hub.IHubPntBc_B = (0.5 * (inertia + inertia.T)).tolist()
        hub.r_BcB_B, hub.sigma_BNInit = rng.normal(0.0, CENTRE_SPREAD, 3), attitude.as_mrp()
        hub.omega_BN_BInit = TUMBLE_RATE * direction / np.linalg.norm(direction)
        gradient = self._add(GravityGradientEffector.GravityGradientEffector())
        gradient.addPlanetName(self._earth.planetName)
        self._target.addDynamicEffector(gradient)

    def turn(self, torque: np.ndarray) -> None:
        """Hold this torque (N m, in B)."""
        self._thrusters.extTorquePntB_B = torque

    def bodies(self) -> list[Body]:
        """The target and the chaser, as far as they have been flown."""
        bodies = []
        for state in (craft.scStateOutMsg.read() for craft in (self._target, self._chaser)):
            attitude, origin = Rotation.from_mrp(state.sigma_BN), np.array(state.r_BN_N)
            bodies.append(
                Body(origin, np.array(state.v_BN_N), attitude, attitude.apply(state.omega_BN_B))
            )
        return bodies
