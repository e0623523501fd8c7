"""The target's true rotation, integrated in inertial axes by its angular momentum."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from eqf_relnav.common.matrices import Array, as_array
from eqf_relnav.common.rotations import quaternion_matrix
from eqf_relnav.common.vectors import Vec3, cross
from eqf_relnav.orbit.gravity import EARTH_MU
from eqf_relnav.simulation.geometry import unit
from eqf_relnav.simulation.reporting import from_orbital_axes
from eqf_relnav.simulation.scenario import Scenario, random_stream
from eqf_relnav.simulation.truth import Flight
from eqf_relnav.simulation.upsets import draw_pushes
from eqf_relnav.target_body.inertia import from_elements

_MARGIN = 40.0  # s before and after the flight, in which a sensor with a delay may look


class TrueRotation(NamedTuple):
    """NaN: not known."""

    stamp: int
    orientation: tuple[float, ...]  # x, y, z, w; from T to the orbital frame
    rate: tuple[float, ...]  # rad/s: relative to inertial space, in T's axes


class Tumble:
    """Times are seconds from the start."""

    def __init__(self, scenario: Scenario, seed: int, flight: Flight) -> None:
        from scipy.interpolate import CubicHermiteSpline  # it is slow to load

        times, stream = flight.times, random_stream(seed, "target_body")
        self._position = CubicHermiteSpline(times, flight.target_position, flight.target_velocity)
        self._velocity = self._position.derivative()
        self._J = from_elements(scenario["target_body.inertia"])
        self._inverse = np.linalg.inv(self._J)
        draws = stream.normal(size=(3, 3))
        self.centre_of_mass = (
            scenario["target_body.centre_of_mass"]
            + draws[0] * scenario["target_body.centre_of_mass_stddev"]
        )
        w = scenario["target_body.rate"] + draws[1] * scenario["target_body.rate_stddev"]
        w = w + unit(draws[2]) * scenario["target_body.random_rate"]
        R = self._frames(np.zeros(1))[0] * Rotation.from_quat(
            scenario["target_body.attitude"] or stream.normal(size=4)
        )
        start = np.concatenate((R.as_quat(), R.apply(self._J @ w)))

        self._is_controlled = scenario["upset.kind"] == "slews"
        self._pushes: list[Any] = [
            (*scenario["target_body.push_time"], np.array(scenario["target_body.push"]))
        ]
        if self._is_controlled and (slews := draw_pushes(scenario, seed)):
            self._pushes += zip(*slews, strict=True)
        last = times[-1] + _MARGIN
        self._edges = sorted(
            {0.0, last, *(min(t, last) for push in self._pushes for t in push[:2])}
        )
        self._paths = [self._integrated(start, 0.0, -_MARGIN)]
        for span in itertools.pairwise(self._edges):
            self._paths.append(self._integrated(self._paths[-1](span[0]), *span))

    def _integrated(self, start: Array, begin: float, end: float) -> Callable[[Any], Array]:
        from scipy.integrate import solve_ivp

        push = sum(a * (since <= begin < end <= until) for since, until, a in self._pushes)
        path = solve_ivp(
            self._rates,
            (begin, end),
            start,
            "DOP853",
            dense_output=True,
            args=(push,),
            rtol=1e-9,
            atol=1e-11,
        )
        return path.sol

    def _rates(self, time: float, state: Array, push: Array) -> Array:
        """Of the quaternion from T to inertial axes, and of the angular momentum in those."""
        x, y, z, s = quaternion = state[:4].tolist()
        R, r = as_array(quaternion_matrix(quaternion)), self._position(time)
        a, b, c = (self._inverse @ (state[4:] @ R)).tolist()
        pull = cross(Vec3(*r), Vec3(*(R @ self._J @ (r @ R))))
        torque = 3.0 * EARTH_MU / math.hypot(*r) ** 5 * np.array(pull)
        if self._is_controlled:  # its wheels give whatever keeps w steady
            torque = np.array(cross(Vec3(*(R @ (a, b, c))), Vec3(*state[4:])))
        torque += R @ self._J @ push
        turning = (
            s * a + y * c - z * b,
            s * b + z * a - x * c,
            s * c + x * b - y * a,
            -x * a - y * b - z * c,
        )
        return np.concatenate((0.5 * np.array(turning), torque))

    def _frames(self, times: Array) -> Rotation:
        return from_orbital_axes(self._position(times), self._velocity(times))

    def at(self, times: Array) -> tuple[Rotation, Array]:
        """R, from T to the orbital frame; and w."""
        states, spans = np.empty((len(times), 7)), np.searchsorted(self._edges[:-1], times, "right")
        for number in np.unique(spans):
            states[spans == number] = self._paths[number](times[spans == number]).T
        R = Rotation.from_quat(states[:, :4])
        return self._frames(times).inv() * R, R.inv().apply(states[:, 4:]) @ self._inverse
