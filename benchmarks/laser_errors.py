"""A real laser rangefinder's errors, laid on a simulated orbit.

They are from the "Lost in the Woods" data set of the University of Toronto Institute for Aerospace
Studies, which is not in this repository: a CSV with `range_error` (m) and `bearing_error` (rad).
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import correlate

from eqf_relnav.common.matrices import Array
from eqf_relnav.simulation.geometry import lengths, turned, unit
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from eqf_relnav.simulation.sensors import Readings

_BEARING_FACTOR = 0.1
_RANGE_FRACTION_PER_METRE = 0.05
_ORBIT_NORMAL = (0.0, -1.0, 0.0)


class Statistics(NamedTuple):
    """A series at 1 Hz as white noise, a Gauss-Markov wander, and a bias for each run."""

    white: float
    wander: float
    wander_time: float  # s
    bias: float

    @classmethod
    def of(cls, errors: Array, run_length: int) -> "Statistics":
        centred = errors - errors.mean()
        covariance_by_lag = correlate(centred, centred)[len(errors) - 1 :] / len(errors)
        total, correlated = covariance_by_lag[:2]
        runs = errors[: len(errors) // run_length * run_length].reshape(-1, run_length)
        return cls(
            white=math.sqrt(total - correlated),
            wander=math.sqrt(correlated),
            wander_time=float(np.argmax(covariance_by_lag < correlated / math.e)),
            bias=math.sqrt(np.mean(runs.mean(axis=1) ** 2)),
        )


class LaserErrors:
    def __init__(self, path: Path) -> None:
        table = np.genfromtxt(path, delimiter=",", names=True)
        self._angles = _BEARING_FACTOR * table["bearing_error"]
        self._fractions = _RANGE_FRACTION_PER_METRE * table["range_error"]

    def scenario(self, name: str) -> Scenario:
        """With the sizes that the data's own statistics give."""
        length = round(Scenario(name).duration)
        bearing, distance = (Statistics.of(e, length) for e in (self._angles, self._fractions))
        sizes = {
            "bearing.stddev": bearing.white,
            "bearing.wander_stddev": bearing.wander,
            "bearing.wander_time": bearing.wander_time,
            "bearing.bias_stddev": bearing.bias,
            "range.stddev_fraction": distance.white,
            "range.wander_fraction": distance.wander,
            "range.wander_time": distance.wander_time,
            "range.scale_stddev": distance.bias,
        }
        return Scenario(name, sizes)

    def run(self, scenario: Scenario, seed: int) -> SimulatedRun:
        """With the real errors in place of the simulated, from three stretches that do not meet."""
        run = SimulatedRun(scenario, seed)
        (sensor,), to_target = run.sensors, -run.flight.r
        spacing = len(self._angles) // 3
        rows = np.random.default_rng(seed).integers(len(self._angles)) + np.arange(len(run.times))
        first, second, fraction = (
            series.take(rows + stretch * spacing, mode="wrap")
            for stretch, series in enumerate((self._angles, self._angles, self._fractions))
        )
        across = unit(np.cross(to_target, _ORBIT_NORMAL))
        turns = first[:, None] * across + second[:, None] * np.cross(unit(to_target), across)
        bearings, ranges = turned(unit(to_target), turns), lengths(to_target) * (1.0 + fraction)
        sensor.bearings = Readings(bearings, bearings, sensor.bearings.stddev)
        sensor.ranges = Readings(ranges, ranges, scenario["range.stddev_fraction"] * ranges)
        return run
