"""New tracks: from a prior, or from a bearing and a range."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.eqf.innovation import SensorNoise, bearing_variance, log_range_variance
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.inputs import Vector
from eqf_relnav.navigation.track import PackedTrack, pack, unpack
from eqf_relnav.navigation.tuning import Tuning


@dataclass(slots=True)
class Observation:
    """A measurement in orbital axes, with its noise settled."""

    stamp: int
    has_bearing: bool
    range: float
    numbers: tuple[float, ...]  # bearing (3), range, lever arm (3), noise (3)

    @property
    def noise(self) -> SensorNoise:
        bearing, fixed, fraction = self.numbers[7:]
        return SensorNoise(bearing, fixed, fraction, 1.0)


def track_at(position: Vector, velocity: Vector, P: Array, tuning: Tuning) -> PackedTrack:
    (x, y, z), (vx, vy, vz) = map(float, position), map(float, velocity)
    track = kernels.start((x, y, z), (vx, vy, vz), P, tuning.parameters.gamma, tuning.size)
    if tuning.parameters.M:
        Sigma = tuning.settings["constant.initial_riccati"] * np.eye(6)
        return pack(unpack(track)._replace(Sigma=Sigma))
    return track


def prior_covariance(tuning: Tuning) -> Array:
    stddevs = [tuning.settings[f"initial.{part}_stddev"] for part in ("position", "velocity")]
    return np.diag(np.repeat(stddevs, 3) ** 2)


def track_from_measurements(
    direction: Observation,
    distance: Observation,
    stamp: int,
    velocity: Vector,
    velocity_stddev: float,
    tuning: Tuning,
) -> PackedTrack:
    """A track at `stamp`, allowing for the motion since the bearing and the range were taken."""
    bearing, camera = np.array(direction.numbers[:3]), np.array(direction.numbers[4:7])
    baseline = distance.numbers[4:7] - camera
    ahead = float(bearing @ baseline)
    aside2 = max(float(baseline @ baseline) - ahead**2, 0.0)
    reach = max(ahead + math.sqrt(max(distance.range**2 - aside2, 0.0)), 1e-3 * distance.range)

    speed = math.hypot(velocity_stddev, *velocity)
    moved = [speed * (stamp - seen.stamp) / SECOND for seen in (direction, distance)]
    angle2 = bearing_variance(direction.noise, reach)
    across = reach**2 * angle2 + moved[0] ** 2
    along = reach**2 * log_range_variance(distance.noise, reach, 2.0 * angle2)
    along += moved[1] ** 2 + aside2 * across / reach**2

    P = np.diag([across] * 3 + [velocity_stddev**2] * 3)
    P[:3, :3] += (along - across + 1e-12 * across) * np.outer(bearing, bearing)
    return track_at(-reach * bearing - camera, velocity, P, tuning)
