"""A flight's orbits and attitude as they are published: in the scenario's frames, with noise."""

from __future__ import annotations

import functools

import numpy as np
from scipy.spatial.transform import Rotation

from eqf_relnav.common.matrices import Array
from eqf_relnav.navigation.inputs import Attitude, ChaserOrbit, TargetOrbit
from eqf_relnav.orbit_files.earth_frames import EARTH_RATE, earth_fixed_axes
from eqf_relnav.settings.checked import Settings
from eqf_relnav.simulation.geometry import lengths, unit
from eqf_relnav.simulation.scenario import Scenario, random_stream
from eqf_relnav.simulation.truth import Flight

_USUAL = Settings()


def _to_earth_fixed(stamp: int) -> Array:
    return np.reshape(earth_fixed_axes(stamp), (3, 3)).T


def from_orbital_axes(position: Array, velocity: Array) -> Rotation:
    """To inertial axes, for each inertial state of the target."""
    down = -unit(position)
    against_normal = unit(np.cross(down, velocity))
    return Rotation.from_matrix(
        np.stack((np.cross(against_normal, down), against_normal, down), -1)
    )


class ReportedOrbit:
    """`name` is target_orbit or chaser_orbit. Arrays have a row for each time."""

    def __init__(self, scenario: Scenario, seed: int, name: str, flight: Flight) -> None:
        is_chasers = name == "chaser_orbit"
        self._type = ChaserOrbit if is_chasers else TargetOrbit
        self._frame = scenario[f"{name}.frame"]
        draws = random_stream(seed, name).normal(size=(len(flight.times), 2, 3))
        r = draws[:, 0] * scenario[f"{name}.position_stddev"] + is_chasers * flight.r
        v = draws[:, 1] * scenario[f"{name}.velocity_stddev"] + is_chasers * flight.v
        self.relative_state = np.hstack((r, v))  # of the reported point, in the true target_lvlh
        to_inertial = from_orbital_axes(flight.target_position, flight.target_velocity)
        self._position = flight.target_position + to_inertial.apply(r)
        self._velocity = flight.target_velocity + to_inertial.apply(v + np.cross(flight.omega, r))

    def message(self, row: int, stamp: int) -> TargetOrbit | ChaserOrbit:
        state = np.array((self._position[row], self._velocity[row]))
        if self._frame == "earth_fixed":
            position, velocity = state @ _to_earth_fixed(stamp).T
            state = np.array((position, velocity - np.cross((0.0, 0.0, EARTH_RATE), position)))
        position, velocity = map(tuple, state.tolist())
        return self._type(stamp, position, velocity, _USUAL[f"frames.{self._frame}"])


class ReportedAttitude:
    """`turns` has a rotation vector for each time, from the body to the orbital frame."""

    def __init__(self, scenario: Scenario, seed: int, turns: Array, flight: Flight) -> None:
        self._frame, self._stddev = scenario["attitude.frame"], scenario["attitude.stddev"]
        self._seed, self._turns, self._flight = seed, turns, flight

    @functools.cached_property
    def _quaternions(self) -> Array:
        """To the orbital frame, or else to inertial axes."""
        half = 0.5 * lengths(self._turns)[:, None]
        exact = np.hstack((np.sin(half) * unit(self._turns), np.cos(half)))
        if self._frame == "orbital" and not self._stddev:
            return exact
        noise = self._stddev * random_stream(self._seed, "attitude").normal(size=self._turns.shape)
        attitude = Rotation.from_quat(exact) * Rotation.from_rotvec(noise)
        if self._frame != "orbital":
            flight = self._flight
            attitude = from_orbital_axes(flight.target_position, flight.target_velocity) * attitude
        return attitude.as_quat()

    def message(self, row: int, stamp: int) -> Attitude:
        quaternion = self._quaternions[row]
        if self._frame == "earth_fixed":
            to_earth = Rotation.from_matrix(_to_earth_fixed(stamp))
            quaternion = (to_earth * Rotation.from_quat(quaternion)).as_quat()
        return Attitude(stamp, tuple(quaternion.tolist()), _USUAL[f"frames.{self._frame}"])
