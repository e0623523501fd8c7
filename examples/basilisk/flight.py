"""The truth: Basilisk flies both spacecraft with J2 and drag. Nothing here uses eqf_relnav.

As in Basilisk, N is the inertial frame and B the chaser's body. Basilisk's attitude control holds
B on the chaser's Hill axes: x up, y along-track, z along the orbit normal.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from Basilisk.architecture import astroConstants, messaging
from Basilisk.fswAlgorithms import attTrackingError, hillPoint, mrpFeedback
from Basilisk.simulation import (
    dragDynamicEffector,
    exponentialAtmosphere,
    extForceTorque,
    gravityEffector,
    simpleNav,
    spacecraft,
)
from Basilisk.utilities import SimulationBaseClass, macros, orbitalMotion
from scipy.spatial.transform import Rotation

MU, EARTH_RADIUS = astroConstants.MU_EARTH * 1e9, astroConstants.REQ_EARTH * 1e3
ALTITUDE = 400e3  # m
DENSITY, SCALE_HEIGHT = 3e-12, 60e3  # kg/m³ at that altitude, m
MEAN_MOTION = math.sqrt(MU / (EARTH_RADIUS + ALTITUDE) ** 3)
CHASER_MASS, CHASER_AREA, CHASER_INERTIA = 100.0, 1.0, 15.0  # kg, m², kg m²
TARGET_MASS, TARGET_AREA = 1000.0, 4.0
THRUST_SCALE, THRUST_POINTING = 0.02, 0.01  # 1σ, drawn once for each flight
INTEGRATION_STEP = 0.1  # s
TASK = "flight"


class Start(NamedTuple):
    behind: float  # m
    spread: float  # m, 1σ per axis
    speed: float  # m/s, likewise


class Orbit(NamedTuple):
    position: np.ndarray  # m, in N
    velocity: np.ndarray  # m/s, in N


class Truth(NamedTuple):
    target: Orbit
    chaser: Orbit
    attitude: Rotation  # from B to N
    position: np.ndarray  # m, from target to chaser, in the target's LVLH
    velocity: np.ndarray  # m/s, as seen in that rotating frame


def hill_axes(orbit: Orbit) -> Rotation:
    """From Hill axes to N."""
    return Rotation.from_matrix(orbitalMotion.hillFrame(*orbit).T)


def lvlh_from_hill(vector: np.ndarray) -> np.ndarray:
    up, along, normal = vector
    return np.array([along, -normal, -up])


def hill_from_lvlh(vector: np.ndarray) -> np.ndarray:
    along, against_normal, down = vector
    return np.array([-down, along, -against_normal])


def _earth() -> Any:
    """J2 alone, from constants: Basilisk's tables of harmonics are a download."""
    earth = gravityEffector.GravBodyData()
    earth.planetName, earth.isCentralBody = "earth", True
    earth.mu, earth.radEquator = MU, EARTH_RADIUS
    field = gravityEffector.SphericalHarmonicsGravityModel()
    field.muBody, field.radEquator, field.maxDeg = MU, EARTH_RADIUS, 2
    field.cBar = [[1.0], [0.0, 0.0], [-astroConstants.J2_EARTH / math.sqrt(5.0), 0.0, 0.0]]
    field.sBar = [[0.0], [0.0, 0.0], [0.0, 0.0, 0.0]]
    earth.gravityModel = field
    return earth


def _starting_orbits(rng: np.random.Generator, start: Start) -> tuple[Orbit, Orbit]:
    """The target anywhere on an orbit like the ISS's, and the chaser drifting behind it."""
    elements = orbitalMotion.ClassicElements()
    elements.a, elements.e, elements.i = EARTH_RADIUS + ALTITUDE, 0.001, math.radians(51.6)
    elements.Omega, elements.omega, elements.f = rng.uniform(0.0, math.tau, 3)
    target = Orbit(*orbitalMotion.elem2rv(MU, elements))
    offset = rng.normal([0.0, -start.behind, 0.0], start.spread)
    return target, Orbit(*orbitalMotion.hill2rv(*target, offset, rng.normal(0.0, start.speed, 3)))


def _orbit_of(state: Any) -> Orbit:
    return Orbit(np.array(state.r_CN_N), np.array(state.v_CN_N))


class Flight:
    START = Start(1000.0, 30.0, 0.05)

    def __init__(self, rng: np.random.Generator) -> None:
        self._simulation = SimulationBaseClass.SimBaseClass()
        task = self._simulation.CreateNewTask(TASK, macros.sec2nano(INTEGRATION_STEP))
        self._simulation.CreateNewProcess("dynamics").addTask(task)
        self._earth = _earth()
        self._air = self._add(exponentialAtmosphere.ExponentialAtmosphere())
        self._air.planetRadius, self._air.scaleHeight = EARTH_RADIUS, SCALE_HEIGHT
        self._air.baseDensity = DENSITY * math.exp(ALTITUDE / SCALE_HEIGHT)

        target, chaser = _starting_orbits(rng, self.START)
        self._target = self._add_spacecraft(target, TARGET_MASS, TARGET_AREA)
        self._chaser = self._add_spacecraft(chaser, CHASER_MASS, CHASER_AREA)
        self._chaser.hub.IHubPntBc_B = (CHASER_INERTIA * np.eye(3)).tolist()
        self._chaser.hub.sigma_BNInit = hill_axes(chaser).as_mrp()
        self._chaser.hub.omega_BN_BInit = [0.0, 0.0, MEAN_MOTION]
        self._thrusters = extForceTorque.ExtForceTorque()
        self._set_up_attitudes(rng)
        self._chaser.addDynamicEffector(self._add(self._thrusters))
        self.leak = np.zeros(3)  # m/s² in B, of which nobody tells the filter
        self._thrust_scale = rng.normal(1.0, THRUST_SCALE)
        self._thrust_pointing = Rotation.from_rotvec(rng.normal(0.0, THRUST_POINTING, 3))
        self._simulation.InitializeSimulation()

    def _add(self, model: Any) -> Any:
        self._simulation.AddModelToTask(TASK, model)
        return model

    def _add_spacecraft(self, orbit: Orbit, mass: float, area: float) -> Any:
        craft = self._add(spacecraft.Spacecraft())
        craft.hub.mHub, craft.hub.r_CN_NInit, craft.hub.v_CN_NInit = mass, *orbit
        craft.gravField.gravBodies = spacecraft.GravBodyVector([self._earth])
        self._air.addSpacecraftToModel(craft.scStateOutMsg)
        drag = self._add(dragDynamicEffector.DragDynamicEffector())
        drag.coreParams.projectedArea, drag.coreParams.dragCoeff = area, 2.2
        drag.atmoDensInMsg.subscribeTo(self._air.envOutMsgs[-1])
        craft.addDynamicEffector(drag)
        return craft

    def _set_up_attitudes(self, rng: np.random.Generator) -> None:
        """The chaser holds Hill axes. The target's plays no part."""
        navigation = self._add(simpleNav.SimpleNav())
        navigation.scStateInMsg.subscribeTo(self._chaser.scStateOutMsg)
        reference = self._add(hillPoint.hillPoint())
        reference.transNavInMsg.subscribeTo(navigation.transOutMsg)
        error = self._add(attTrackingError.attTrackingError())
        error.attRefInMsg.subscribeTo(reference.attRefOutMsg)
        error.attNavInMsg.subscribeTo(navigation.attOutMsg)
        inertia = messaging.VehicleConfigMsgPayload(ISCPntB_B=(CHASER_INERTIA * np.eye(3)).ravel())
        self._vehicle = messaging.VehicleConfigMsg().write(inertia)
        control = self._add(mrpFeedback.mrpFeedback())
        control.K, control.P, control.Ki = 2.0, 5.0, -1.0  # a negative Ki turns the integral off
        control.guidInMsg.subscribeTo(error.attGuidOutMsg)
        control.vehConfigInMsg.subscribeTo(self._vehicle)
        self._thrusters.cmdTorqueInMsg.subscribeTo(control.cmdTorqueOutMsg)

    def command(self, force: np.ndarray) -> None:
        """Hold this force (N, in B), as well as the thrusters can."""
        fired = self._thrust_scale * self._thrust_pointing.apply(force)
        self._thrusters.extForce_B = fired + CHASER_MASS * self.leak

    def fly_to(self, elapsed: int) -> Truth:
        """Fly on until this many nanoseconds from the start."""
        self._simulation.ConfigureStopTime(elapsed)
        self._simulation.ExecuteSimulation()
        state = self._chaser.scStateOutMsg.read()
        target, chaser = _orbit_of(self._target.scStateOutMsg.read()), _orbit_of(state)
        position, velocity = orbitalMotion.rv2hill(*target, *chaser)
        velocity -= np.cross([self._roll_rate(target), 0.0, 0.0], position)
        attitude = Rotation.from_mrp(state.sigma_BN)
        return Truth(target, chaser, attitude, lvlh_from_hill(position), lvlh_from_hill(velocity))

    def _roll_rate(self, orbit: Orbit) -> float:
        """How fast J2 turns the orbit's plane about the radius, which `rv2hill` leaves out."""
        gravity = np.ravel(self._earth.gravityModel.computeField(orbit.position))
        momentum = np.cross(*orbit)
        return np.linalg.norm(orbit.position) * (gravity @ momentum) / (momentum @ momentum)
