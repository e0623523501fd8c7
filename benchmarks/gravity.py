"""`gravity.unmodelled` against flights that brahe's GGM05S field pulls on, from 300 km up.

SciPy integrates both spacecraft in inertial axes. The filter is told only the sensor's noise.
"""

import argparse
import functools
import itertools
import math
from typing import NamedTuple

import brahe
import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from tables import heading, row

from eqf_relnav import Navigator, RangeBearing, Status, ephemeris_from_inertial
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.evaluation.trace import MISLEADING_NEES
from eqf_relnav.evaluation.workers import core_count, on_processes
from eqf_relnav.orbit.gravity import EARTH_MU, EARTH_RADIUS
from eqf_relnav.orbit_files.earth_frames import EARTH_RATE

ALTITUDES, RANGES = (300, 490, 800, 2000, 20_200, 35_786), (1, 5, 30, 200)  # km
PERIOD, DEGREE = 10, 60  # s between measurements; of the field
BEARING_NOISE, RANGE_NOISE = 1e-5, 0.02  # rad, m


class Case(NamedTuple):
    altitude: float  # km
    distance: float  # km
    seed: int
    duration: int = 3 * 3600  # s


@functools.cache
def field() -> brahe.GravityModel:
    return brahe.GravityModel.from_model_type(brahe.GravityModelType.GGM05S)


def gravity(position: Array, seconds: float) -> Array:
    """In inertial axes, about whose z the Earth turns."""
    cosine, sine = math.cos(EARTH_RATE * seconds), math.sin(EARTH_RATE * seconds)
    to_earth = np.array([[cosine, sine, 0.0], [-sine, cosine, 0.0], [0.0, 0.0, 1.0]])
    return to_earth.T @ field().compute_spherical_harmonics(to_earth @ position, DEGREE, DEGREE)


def orbits(case: Case, times: Array) -> Array:
    """Rows of the target's state, then the chaser's less that. It follows on the same circle."""
    rng, radius = np.random.default_rng(case.seed), EARTH_RADIUS + 1e3 * case.altitude
    plane = Rotation.from_euler("zxz", rng.uniform(0.0, (math.tau, 1.8, math.tau)))
    start = np.array([[radius, 0.0, 0.0], [0.0, math.sqrt(EARTH_MU / radius), 0.0]])
    behind = Rotation.from_rotvec([0.0, 0.0, -1e3 * case.distance / radius]).apply(start)

    def rates(seconds: float, y: Array) -> Array:
        pull = gravity(y[:3], seconds)
        return np.r_[y[3:6], pull, y[9:], gravity(y[:3] + y[6:9], seconds) - pull]

    first = plane.apply([*start, *(behind - start)]).ravel()
    return solve_ivp(rates, times[[0, -1]], first, "DOP853", times, rtol=1e-11, max_step=60).y.T


def flown(case: Case) -> Array:
    """For `auto` and for `off`: the NEES, and the shares that mislead and track."""
    rng, times = np.random.default_rng(case.seed), np.arange(0, case.duration + 1, PERIOD)
    navigators, scores = [Navigator({"gravity.unmodelled": mode}) for mode in ("auto", "off")], []
    for seconds, states in zip(times.tolist(), orbits(case, times), strict=True):
        position, velocity, apart, drift = states.reshape(4, 3)
        target = ephemeris_from_inertial(seconds * SECOND, position, velocity)
        down, against = -position, -np.cross(position, velocity)
        axes = np.array([np.cross(against, down), against, down])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        r = axes @ apart
        truth = np.r_[r, axes @ drift - np.cross(target.omega, r)]
        bearing = -r / np.linalg.norm(r) + BEARING_NOISE * rng.normal(size=3)
        distance = np.linalg.norm(r) + RANGE_NOISE * rng.normal()
        for navigator in navigators:
            navigator.add(target)
            navigator.add(RangeBearing(target.stamp, bearing, distance, BEARING_NOISE, RANGE_NOISE))
            _, *motion, P, status = navigator.estimate()
            error = np.concatenate(motion) - truth
            nees, is_tracking = error @ np.linalg.solve(P, error), status is Status.TRACKING
            scores.append((nees, is_tracking and nees > MISLEADING_NEES, is_tracking))
    return np.reshape(scores, (-1, 2, 3))[len(times) // 6 :].mean(axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=4)
    runs = parser.parse_args().runs
    cases = [Case(*each) for each in itertools.product(ALTITUDES, RANGES, range(runs))]
    results = list(on_processes(flown, cases, core_count()))
    means = np.reshape(results, (len(ALTITUDES), len(RANGES), runs, 2, 3)).mean(axis=2)
    heading("Altitude", *(f"{distance} km apart" for distance in RANGES))
    for altitude, at_each_range in zip(ALTITUDES, means, strict=True):
        row(
            f"{altitude:,} km",
            *(f"{on[0]:.1f}, {on[1]:.1%} ({off[1]:.0%})" for on, off in at_each_range),
        )
    print(f"The least share of the time that any cell tracks is {means[:, :, 0, 2].min():.1%}.")


if __name__ == "__main__":
    main()
