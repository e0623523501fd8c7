"""An operator's commands, as changes to a checkpoint."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.numerical import NumericalFailure
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.measurements.channel import Vector
from eqf_relnav.measurements.position import MAX_RANGE
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.integrity.exclusion import Exclusion
from eqf_relnav.navigation.integrity.rollback import Rollback
from eqf_relnav.navigation.pose_filter import PoseFilter
from eqf_relnav.navigation.position.estimator import prior_covariance, track_from
from eqf_relnav.navigation.saved_backups import SavedBackup, restore_backups
from eqf_relnav.navigation.target.saving import SavedTarget
from eqf_relnav.navigation.timeline.checkpoint import Checkpoint

MAX_SPEED = 1e5  # m/s

Command = Callable[[Checkpoint], None]


class SavedState(NamedTuple):
    """What a state file keeps of the filter."""

    current: Gaussian
    trusted: Gaussian | None  # the calibration to roll back to
    excluded: Mapping[tuple[str, str], Exclusion]  # by sensor and kind
    target: SavedTarget | None
    least_attitude_stddev: float  # see inputs/attitude_stddev.py
    backups: dict[str, SavedBackup]


def reset(checkpoint: Checkpoint) -> None:
    checkpoint.filter = PoseFilter.fresh(checkpoint.config)


def _restart_at(checkpoint: Checkpoint, motion: Array, covariance: Array) -> None:
    """What is known of the errors is kept."""
    config = checkpoint.config
    start = checkpoint.filter.errors(checkpoint.stamp, config).with_motion(motion, covariance)
    checkpoint.restart(track_from(start, config))


def reset_covariance(checkpoint: Checkpoint) -> None:
    track, config = checkpoint.filter.position.track, checkpoint.config
    if track is not None:
        motion = np.concatenate(config.equations.motion(track.state))
        _restart_at(checkpoint, motion, prior_covariance(config.settings))


def give_up_track(checkpoint: Checkpoint) -> None:
    checkpoint.filter.position.give_up_track(checkpoint.config.channels)


def _numbers(values: Any) -> Array:
    """Empty for what is not an array of numbers, so that the check of its shape names it."""
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return np.zeros(0)


def checked_motion(
    position: Vector, velocity: Vector, covariance: Array | None, config: Configuration
) -> tuple[Array, Array]:
    """The mean and covariance of (r, v). Raises InputError for a state that cannot be."""
    r, v = _numbers(position), _numbers(velocity)
    for name, vector, limit in (("position", r, MAX_RANGE), ("velocity", v, MAX_SPEED)):
        if vector.shape != (3,) or not np.all(np.abs(vector) <= limit):
            raise InputError(f"{name} must be 3 finite numbers up to {limit:g}")
    P = prior_covariance(config.settings) if covariance is None else _numbers(covariance)
    if P.size != 36 or not np.all(np.abs(P) <= MAX_RANGE**2):
        raise InputError(f"covariance must be 6×6 finite numbers up to {MAX_RANGE**2:g}")
    motion, P = np.concatenate((r, v)), P.reshape(6, 6)
    check_covariance(Gaussian.prior(0, ()).with_motion(motion, P), config)
    return motion, P


def check_covariance(gaussian: Gaussian, config: Configuration) -> None:
    P, problem = gaussian.covariance, "covariance must be symmetric and positive definite"
    try:
        scale = np.linalg.norm(np.linalg.cholesky(P), axis=1)
        track_from(gaussian, config)
    except (np.linalg.LinAlgError, NumericalFailure):
        raise InputError(problem) from None
    if not np.all(np.abs(P - P.T) <= 1e-6 * np.outer(scale, scale)):
        raise InputError(problem)


def set_state(motion: Array, covariance: Array) -> Command:
    def command(checkpoint: Checkpoint) -> None:
        _restart_at(checkpoint, motion, covariance)
        checkpoint.last_fed = checkpoint.stamp

    return command


def restore(state: SavedState) -> Command:
    """Go on from it, under settings that may have changed since."""
    saved, trusted, excluded, target, _, backups = state

    def command(checkpoint: Checkpoint) -> None:
        for wanted in ("with_unnamed", "with_passing"):
            wider = checkpoint.config.replaced(None, **{wanted: True})
            if set(saved.states) & (set(wider.error_states) - set(checkpoint.config.error_states)):
                checkpoint.config = wider
        config = checkpoint.config
        start = saved.with_states(config.error_states)
        if not set(start.states) <= set(saved.states):
            # The saved motion has taken up those errors unawares, so it is less sure than it says.
            start.covariance[:MOTION_SIZE, :MOTION_SIZE] += prior_covariance(config.settings)
        checkpoint.restart(track_from(start, config))
        checkpoint.last_fed, pose_filter = checkpoint.stamp, checkpoint.filter
        pose_filter.position.rollback = Rollback(trusted)
        for channel in config.channels:
            if exclusion := excluded.get((channel.sensor, channel.kind)):
                supervisor = pose_filter.supervisor_of(channel)
                supervisor.excluded = {**supervisor.excluded, channel.index: exclusion}
        if pose_filter.rotation:
            pose_filter.rotation.restart()
            if target:
                target.restore(pose_filter, saved, config)
        restore_backups(pose_filter, backups, saved, config)

    return command


def reconfigure(changes: Mapping[str, Any]) -> Command:
    def command(checkpoint: Checkpoint) -> None:
        old = checkpoint.config
        checkpoint.reconfigure(old.replaced(old.settings.replace(changes)))

    return command
