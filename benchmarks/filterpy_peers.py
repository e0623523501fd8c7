"""Cartesian EKFs on FilterPy, to time the Navigator against. They have no checks or history."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from eqf_relnav import RangeBearing, TargetEphemeris, Thrust
from eqf_relnav.common.matrices import Array
from eqf_relnav.orbit.gravity import EARTH_MU

EYE3, EYE6 = np.eye(3), np.eye(6)
Second = tuple[TargetEphemeris, Thrust, RangeBearing]
# Each error of the full model: its size, and the settings of its σ and its time.
ERRORS = {
    "misalignment": (3, "bearing.bias_stddev", ""),
    "bearing_wander": (3, "bearing.wander_stddev", "bearing.wander_time"),
    "bias": (1, "range.bias_stddev", ""),
    "scale": (1, "range.scale_stddev", ""),
    "wander": (1, "range.wander_stddev", "range.wander_time"),
    "wander_fraction": (1, "range.wander_fraction", "range.wander_time"),
    "delay": (1, "sensor.delay_stddev", ""),
    "offset": (3, "target.offset_stddev", ""),
    "acceleration": (3, "acceleration.stddev", "acceleration.correlation_time"),
    "thrust_scale": (1, "thrust.scale_stddev", "thrust.correlation_time"),
    "pointing": (3, "thrust.pointing_stddev", "thrust.correlation_time"),
}
_SIZES = [size for size, _, _ in ERRORS.values()]
_EDGES = itertools.pairwise(itertools.accumulate(_SIZES, initial=6))
AT = {name: slice(*edges) for name, edges in zip(ERRORS, _EDGES, strict=True)}


def skew(v: Array) -> Array:
    return np.array([[0.0, -v[2], v[1]], [v[2], 0.0, -v[0]], [-v[1], v[0], 0.0]])


def step_motion(x: Array, target: TargetEphemeris, thrust: Array) -> tuple[Array, Array]:
    """(r, v) after one Runge-Kutta step of a second, on our nonlinear dynamics; and its Φ."""
    r_t, turn = np.array(target.position), skew(target.omega)
    frame = -skew(target.alpha) - turn @ turn
    steady = thrust + EARTH_MU * r_t / np.linalg.norm(r_t) ** 3

    def rate(x: Array) -> Array:
        r_c = r_t + x[:3]
        gravity = EARTH_MU * r_c / np.linalg.norm(r_c) ** 3
        return np.concatenate((x[3:], frame @ x[:3] - 2.0 * turn @ x[3:] - gravity + steady))

    r_c = r_t + x[:3]
    radius = np.linalg.norm(r_c)
    A = np.zeros((6, 6))
    A[:3, 3:], A[3:, 3:] = EYE3, -2.0 * turn
    A[3:, :3] = frame + EARTH_MU / radius**3 * (3.0 * np.outer(r_c, r_c) / radius**2 - EYE3)
    k1 = rate(x)
    k2 = rate(x + 0.5 * k1)
    k3 = rate(x + 0.5 * k2)
    after = x + (k1 + 2.0 * (k2 + k3) + rate(x + k3)) / 6.0
    return after, EYE6 + A @ (EYE6 + A @ (EYE6 + A / 3.0) / 2.0)


class SixStateEkf(ExtendedKalmanFilter):
    def __init__(self, first: RangeBearing, size: int = 6) -> None:
        super().__init__(dim_x=size, dim_z=4)
        self.x, self.P, self.Q = np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
        self.x[:3] = -first.range * np.array(first.bearing)
        self.P[:6, :6] = np.diag([8.0, 8.0, 3.0, 2.0, 2.0, 2.0])
        self.Q[:6, :6] = 1e-12 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], EYE3)

    def predict_x(self, u: tuple[TargetEphemeris, Thrust]) -> None:
        target, thrust = u
        self.x, self.F = step_motion(self.x, target, np.array(thrust.acceleration))

    def output(self, x: Array) -> Array:
        distance = np.linalg.norm(x[:3])
        return np.append(-x[:3] / distance, distance)

    def output_jacobian(self, x: Array) -> Array:
        distance = np.linalg.norm(x[:3])
        direction = x[:3] / distance
        H = np.zeros((4, self.dim_x))
        H[:3, :3], H[3, :3] = (np.outer(direction, direction) - EYE3) / distance, direction
        return H

    def run(self, seconds: list[Second]) -> Array:
        for (target, thrust, _), (_, _, seen) in itertools.pairwise(seconds):
            self.predict((target, thrust))
            R = np.diag([seen.bearing_stddev**2] * 3 + [seen.range_stddev**2])
            self.update(
                np.array([*seen.bearing, seen.range]), self.output_jacobian, self.output, R=R
            )
        return self.x[:3]


class FullEkf(SixStateEkf):
    """With the errors as states, to first order."""

    def __init__(self, first: RangeBearing, settings: Mapping[str, Any]) -> None:
        super().__init__(first, 6 + sum(_SIZES))
        for name, (size, stddev, time) in ERRORS.items():
            memory = math.exp(-1.0 / settings[time]) if time else 1.0
            block, prior = (AT[name], AT[name]), settings[stddev] ** 2 * np.eye(size)
            self.F[block] = memory * np.eye(size)
            self.P[block] = prior
            self.Q[block] = (1.0 - memory**2) * prior

    def predict_x(self, u: tuple[TargetEphemeris, Thrust]) -> None:
        target, thrust = u[0], np.array(u[1].acceleration)
        by_errors = np.zeros((3, self.dim_x))
        by_errors[:, AT["acceleration"]], by_errors[:, AT["pointing"]] = EYE3, -skew(thrust)
        by_errors[:, AT["thrust_scale"]] = thrust[:, None]
        self.F[:3], self.F[3:6] = 0.5 * by_errors, by_errors
        motion, self.F[:6, :6] = step_motion(self.x[:6], target, thrust + by_errors @ self.x)
        self.x = np.concatenate((motion, self.F[6:] @ self.x))

    def _seen_point(self, x: Array) -> Array:
        return x[:3] - x[AT["delay"]] * x[3:6] + x[AT["offset"]]

    def output(self, x: Array) -> Array:
        y = super().output(self._seen_point(x))
        y[:3] += skew(x[AT["misalignment"]] + x[AT["bearing_wander"]]) @ y[:3]
        y[3:] = (
            y[3] * (1.0 + x[AT["scale"]] + x[AT["wander_fraction"]])
            + x[AT["bias"]]
            + x[AT["wander"]]
        )
        return y

    def output_jacobian(self, x: Array) -> Array:
        p = self._seen_point(x)
        H, distance = super().output_jacobian(p), np.linalg.norm(p)
        H[:, 3:6], H[:, AT["offset"]] = -x[AT["delay"]] * H[:, :3], H[:, :3]
        H[:, AT["delay"]] = -H[:, :3] @ x[3:6, None]
        H[:3, AT["misalignment"]] = H[:3, AT["bearing_wander"]] = skew(p / distance)
        H[3, AT["bias"]] = H[3, AT["wander"]] = 1.0
        H[3, AT["scale"]] = H[3, AT["wander_fraction"]] = distance
        return H
