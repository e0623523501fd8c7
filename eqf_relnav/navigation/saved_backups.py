"""The backup filters' part of a state file. docs/files.md has the format."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.integrity.backup import Backup, Handover
from eqf_relnav.navigation.integrity.innovation_monitor import InnovationMonitor
from eqf_relnav.navigation.pose_filter import PoseFilter
from eqf_relnav.navigation.target.reference import Belief
from eqf_relnav.target_body.filter import Rotation

POSITION, ROTATION = "position", "rotation"


class SavedBackup(NamedTuple):
    """It has the states of its precise filter. The rotation's mean is R, row by row, and then x."""

    mean: Array
    covariance: Array
    handover: Handover | None

    def written(self) -> dict[str, Any]:
        return {
            "mean": self.mean.tolist(),
            "covariance": self.covariance.tolist(),
            "handover": self.handover and self.handover._asdict(),
        }

    @classmethod
    def read(cls, fields: dict[str, Any]) -> SavedBackup:
        """Raises ValueError, KeyError or TypeError for what is damaged."""
        mean, P = (np.array(fields[name], dtype=float) for name in ("mean", "covariance"))
        handover = None
        if given := fields["handover"]:
            stamp, began, series_began = (int(given[n]) for n in ("stamp", "began", "series_began"))
            allowance, change = float(given["allowance"]), Vec3(*map(float, given["change"]))
            if not (allowance >= 0.0 and math.isfinite(allowance + sum(change))):
                raise ValueError
            handover = Handover(stamp, began, allowance, series_began, change)
        if not (np.isfinite(mean).all() and np.isfinite(np.linalg.cholesky(P)).all()):
            raise ValueError
        return cls(mean, P, handover)


def backups_of(pose_filter: PoseFilter, config: Configuration) -> dict[str, SavedBackup]:
    saved, track, rotation = {}, pose_filter.position.track, pose_filter.rotation
    if track and track.backup:
        saved[POSITION] = SavedBackup(
            *config.equations.in_metres(track.backup.state), track.handover
        )
    if (
        rotation
        and rotation.reference
        and (turning := rotation.supervisor.track)
        and turning.backup
    ):
        (R, x), P = turning.backup.state.belief
        saved[ROTATION] = SavedBackup(np.concatenate((R.ravel(), x)), P, turning.handover)
    return saved


def restore_backups(
    pose_filter: PoseFilter, backups: dict[str, SavedBackup], saved: Gaussian, config: Configuration
) -> None:
    """Into tracks that have just been restored. `saved` is the position's precise filter.

    Where the settings now give other states, a backup starts afresh from its precise filter.
    """
    monitors = [InnovationMonitor()] * len(config.channels)
    track, rotation = pose_filter.position.track, pose_filter.rotation
    if track and (own := backups.get(POSITION)):
        is_alike = (
            saved.states == config.error_states and own.covariance.shape == saved.covariance.shape
        )
        state = config.equations.start(own.mean, own.covariance) if is_alike else track.state
        track.backup = Backup(state, config.disturbance, 0.0, monitors, own.handover)
    if rotation and (turning := rotation.supervisor.track) and (own := backups.get(ROTATION)):
        reference = turning.state
        if own.covariance.shape == reference.belief.P.shape:
            belief = Belief(Rotation(own.mean[:9].reshape(3, 3), own.mean[9:]), own.covariance)
            reference = reference.resumed(belief)
        turning.backup = Backup(reference, config.angular_disturbance, 0.0, monitors, own.handover)
