"""New hypotheses: from a prior, or from a bearing and a range."""

from __future__ import annotations

import math

import numpy as np

from eqf_relnav.common.matrices import Array, congruent
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import ZERO, Vec3, norm
from eqf_relnav.eqf.innovation import SensorNoise, bearing_variance, log_range_variance
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.inputs.checks import Reading
from eqf_relnav.navigation.inputs.history import Measurement
from eqf_relnav.navigation.inputs.types import Vector
from eqf_relnav.navigation.integrity.hypothesis import Hypothesis
from eqf_relnav.navigation.settings import UNNAMED, Settings
from eqf_relnav.navigation.stored import StoredEphemeris

_GUESSED_NOISE = (0.3, 0.0, 0.5)  # of a bearing and a range taken from the old track


def prior_covariance(settings: Settings) -> Array:
    stddevs = [settings[f"initial.{part}_stddev"] for part in ("position", "velocity")]
    return np.diag(np.concatenate([np.broadcast_to(each, 3) for each in stddevs]) ** 2)


def from_prior(r: Vec3, v: Vec3, errors: Gaussian, config: Configuration) -> Hypothesis:
    return Hypothesis.of(errors.with_motion((*r, *v), prior_covariance(config.settings)), config)


def guessed_measurement(stamp: int, r: Vec3, config: Configuration) -> Measurement:
    """Stands in for a kind of measurement that has gone silent."""
    distance, sensor = norm(r), config.sensors[UNNAMED]
    x, y, z = -r / distance
    reading = Reading(False, (x, y, z), distance, 0.0, 0.0, UNNAMED, "")
    return Measurement(
        stamp, sensor, reading, (x, y, z), distance, _GUESSED_NOISE, ZERO, sensor.plain_view
    )


def velocity_stddev(distance: float, target: StoredEphemeris, config: Configuration) -> float:
    # Neighbouring orbits drift at up to about 2ω times their separation.
    omega, *_ = target
    stated = float(np.max(config.settings["initial.velocity_stddev"]))
    return math.hypot(stated, 2.0 * math.hypot(*omega) * distance)


def _apparent(
    direction: Measurement, distance: Measurement, stamp: int, speed: float
) -> tuple[Array, Array]:
    """The position and its covariance if the sensors have no errors, allowing for the motion."""
    bearing, camera = np.array(direction.bearing), np.array(direction.lever_arm)
    baseline = np.array(distance.lever_arm) - camera
    ahead = float(bearing @ baseline)
    aside2 = max(float(baseline @ baseline) - ahead**2, 0.0)
    reach = max(ahead + math.sqrt(max(distance.range**2 - aside2, 0.0)), 1e-3 * distance.range)

    since_bearing, since_range = ((stamp - seen.stamp) / SECOND for seen in (direction, distance))
    (angle, _, _), (_, fixed, fraction) = direction.noise, distance.noise
    noise = SensorNoise(angle, fixed, fraction, 1.0)
    angle2 = bearing_variance(noise, reach)
    across = reach**2 * angle2 + (speed * since_bearing) ** 2
    along = reach**2 * log_range_variance(noise, reach, 2.0 * angle2)
    along += (speed * since_range) ** 2 + aside2 * across / reach**2
    P = across * np.eye(3) + (along - across + 1e-12 * across) * np.outer(bearing, bearing)
    return -reach * bearing - camera, P


def from_measurements(
    direction: Measurement,
    distance: Measurement,
    velocity: Vector,
    velocity_stddev: float,
    errors: Gaussian,
    target: StoredEphemeris,
    config: Configuration,
) -> Hypothesis:
    """At the stamp of `errors`, and correlated with those of the two sensors."""
    P = velocity_stddev**2 * np.eye(6)
    speed = math.hypot(velocity_stddev, *velocity)
    position, P[:3, :3] = _apparent(direction, distance, errors.stamp, speed)
    start = errors.with_motion((*position, *velocity), P)
    if errors.states or any(
        view.delay or view.anchor.is_set for view in (*direction.view, *distance.view)
    ):
        start = _less_errors(start, direction, distance, target, config)
    sources = ((direction, direction.sensor.bearings), (distance, distance.sensor.ranges))
    founders = (channel for seen, channel in sources if seen.noise is not _GUESSED_NOISE)
    return Hypothesis.of(start, config, *founders)


def _less_errors(
    start: Gaussian,
    direction: Measurement,
    distance: Measurement,
    target: StoredEphemeris,
    config: Configuration,
) -> Gaussian:
    # The bearing's sensor sets the position across the line of sight, and the range's along it.
    along = np.outer(direction.bearing, direction.bearing)
    position, T = np.zeros(3), np.zeros((3, len(start.mean)))
    for seen, share in ((direction, np.eye(3) - along), (distance, along)):
        r, derivative = kernels.remove_errors(start.mean, seen.stored, target, config.constants)
        position, T = position + share @ r, T + share @ derivative
    start.mean[:3] = position
    return start._replace(covariance=congruent(T, start.covariance))
