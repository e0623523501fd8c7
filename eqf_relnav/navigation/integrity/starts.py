"""New tracks: from a prior, or from a fix of the position."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.measurements.channel import Vector
from eqf_relnav.measurements.position import Latest, PositionFix, pairings
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.track import Association, Track, Trial
from eqf_relnav.settings.checked import Settings


def prior_covariance(settings: Settings) -> Array:
    stddevs = [settings[f"initial.{part}_stddev"] for part in ("position", "velocity")]
    return np.diag(np.concatenate([np.broadcast_to(each, 3) for each in stddevs]) ** 2)


def from_prior(r: Vector, v: Vector, errors: Gaussian, config: Configuration) -> Track:
    return Track.of(errors.with_motion((*r, *v), prior_covariance(config.settings)), config)


def from_each_detection(
    latest: Latest,
    errors: Gaussian,
    trial: Trial,
    guess: Vec3 | None = None,
    velocity: Vector | None = None,
) -> list[Track]:
    """One track, or where the latest readings have several detections a hypothesis for each."""
    stamp = trial.seen.stamp
    fixes = [PositionFix(pair, stamp, guess) for pair in pairings(latest)[: thresholds.HYPOTHESES]]
    tracks = [from_fix(fix, errors, trial, velocity) for fix in fixes]
    if len(tracks) == 1 and not trial.seen.detections:
        return tracks
    return [replace(track, association=Association(stamp)) for track in tracks]


def from_fix(
    fix: PositionFix,
    errors: Gaussian,
    trial: Trial,
    velocity: Vector | None = None,
    widening: float = 1.0,
) -> Track:
    """With the `initial` settings' velocity unless one is given, and `widening` times their σ."""
    config, (omega, *_) = trial.config, trial.target
    velocity = config.settings["initial.velocity"] if velocity is None else velocity
    # Neighbouring orbits drift at up to about 2ω times their separation.
    stated = float(np.max(config.settings["initial.velocity_stddev"]))
    stddev = widening * math.hypot(stated, 2.0 * math.hypot(*omega) * fix.range)
    prior = errors.with_motion((0.0, 0.0, 0.0, *velocity), stddev**2 * np.eye(6))
    speed = math.hypot(stddev, *velocity)
    mean, P = fix.start(prior.mean, prior.covariance, speed, trial.target, config.equations)
    founders = [channel.index for channel in fix.channels]
    return Track.of(prior._replace(mean=mean, covariance=P), config, founders)
