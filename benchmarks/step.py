"""One second's predict and an update: the Navigator against FilterPy's EKF, on the same data.

Run it again with EQF_RELNAV_NUMBA=0 for the figure without numba.
"""

import itertools
import statistics
import time

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from eqf_relnav import Navigator, RangeBearing, TargetEphemeris, Thrust
from eqf_relnav.common.jit import COMPILED
from eqf_relnav.common.matrices import Array
from eqf_relnav.orbit.gravity import EARTH_MU
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from eqf_relnav.simulation.truth import Truth

ROUNDS = 15
EYE3, EYE6 = np.eye(3), np.eye(6)
Second = tuple[TargetEphemeris, Thrust, RangeBearing]


def skew(v: Array) -> Array:
    return np.array([[0.0, -v[2], v[1]], [v[2], 0.0, -v[0]], [-v[1], v[0], 0.0]])


class OrbitEkf(ExtendedKalmanFilter):
    """The same nonlinear dynamics, one Runge-Kutta step a second. It has no checks or history."""

    def predict_x(self, u: tuple[TargetEphemeris, Thrust]) -> None:
        r_t, thrust = np.array(u[0].position), np.array(u[1].acceleration)
        turn = skew(u[0].omega)
        frame = -skew(u[0].alpha) - turn @ turn
        steady = thrust + EARTH_MU * r_t / np.linalg.norm(r_t) ** 3

        def rate(x: Array) -> Array:
            r_c = r_t + x[:3]
            gravity = EARTH_MU * r_c / np.linalg.norm(r_c) ** 3
            return np.concatenate((x[3:], frame @ x[:3] - 2.0 * turn @ x[3:] - gravity + steady))

        r_c = r_t + self.x[:3]
        radius = np.linalg.norm(r_c)
        A = np.zeros((6, 6))
        A[:3, 3:], A[3:, 3:] = EYE3, -2.0 * turn
        A[3:, :3] = frame + EARTH_MU / radius**3 * (3.0 * np.outer(r_c, r_c) / radius**2 - EYE3)
        self.F = EYE6 + A @ (EYE6 + A @ (EYE6 + A / 3.0) / 2.0)
        k1 = rate(self.x)
        k2 = rate(self.x + 0.5 * k1)
        k3 = rate(self.x + 0.5 * k2)
        self.x = self.x + (k1 + 2.0 * (k2 + k3) + rate(self.x + k3)) / 6.0


def output(x: Array) -> Array:
    distance = np.linalg.norm(x[:3])
    return np.append(-x[:3] / distance, distance)


def output_jacobian(x: Array) -> Array:
    distance = np.linalg.norm(x[:3])
    direction = x[:3] / distance
    H = np.zeros((4, 6))
    H[:3, :3], H[3, :3] = (np.outer(direction, direction) - EYE3) / distance, direction
    return H


def with_filterpy(seconds: list[Second]) -> Array:
    ekf, first = OrbitEkf(dim_x=6, dim_z=4), seconds[0][2]
    ekf.x = np.append(-first.range * np.array(first.bearing), np.zeros(3))
    ekf.P = np.diag([8.0, 8.0, 3.0, 2.0, 2.0, 2.0])
    ekf.Q = 1e-12 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], EYE3)
    for before, (_, _, seen) in itertools.pairwise(seconds):
        ekf.predict(before[:2])
        R = np.diag([seen.bearing_stddev**2] * 3 + [seen.range_stddev**2])
        ekf.update(np.array([*seen.bearing, seen.range]), output_jacobian, output, R=R)
    return ekf.x[:3]


def with_navigator(seconds: list[Second]) -> Array:
    navigator = Navigator()
    for inputs in seconds:
        for item in inputs:
            navigator.add(item)
        estimate = navigator.estimate()
    return estimate.position


def main() -> None:
    run = SimulatedRun(Scenario("rbar"), seed=0)
    inputs = [record for _, record in run.records() if not isinstance(record, Truth)]
    seconds = list(zip(inputs[::3], inputs[1::3], inputs[2::3], strict=True))
    times = {with_navigator: [], with_filterpy: []}
    for method in times:
        error = np.linalg.norm(method(seconds) - run.truth.state[-1, :3])
        print(f"{method.__name__}: final error {error:.3f} m")
    for _ in range(ROUNDS):
        for method, taken in times.items():
            start = time.perf_counter()
            method(seconds)
            taken.append((time.perf_counter() - start) / len(seconds) * 1e6)
    ours, peer = times.values()
    ratio = statistics.median(a / b for a, b in zip(ours, peer, strict=True))
    print(
        f"{'with' if COMPILED else 'without'} numba: Navigator {statistics.median(ours):.0f} µs, "
        f"FilterPy {statistics.median(peer):.0f} µs; {ratio:.2f} times the time, "
        f"{1 / ratio:.1f} times the speed"
    )


if __name__ == "__main__":
    main()
