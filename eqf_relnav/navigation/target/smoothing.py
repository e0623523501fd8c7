"""The rotation in the smoother, which goes back through the position's covariance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.eqf.equations import Transition
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.pose_filter import PoseFilter
from eqf_relnav.navigation.results import TargetEstimate
from eqf_relnav.navigation.target.assessment import (
    as_published,
    assess,
    backup_estimate,
    target_estimate,
)
from eqf_relnav.navigation.target.layout import TargetLayout
from eqf_relnav.navigation.target.reference import Belief
from eqf_relnav.target_body.dynamics import ATTITUDE
from eqf_relnav.target_body.filter import Rotation


class TargetRow(NamedTuple):
    """After the last measurement at one stamp."""

    filtered: TargetEstimate
    is_joint: bool
    coupled_since: int | None
    R: Array | None  # what δ is measured from, if the position uses the rotation
    predicted_R: Array | None  # and what it was measured from before those measurements
    layout: TargetLayout
    is_controlled: bool
    backup: TargetEstimate | None

    @classmethod
    def of(
        cls, pose_filter: PoseFilter, predicted_R: Array | None, stamp: int, config: Configuration
    ) -> TargetRow:
        rotation = pose_filter.rotation
        assert rotation and config.target
        assessed = assess(rotation, pose_filter.position, stamp, config)
        R = rotation.reference_attitude
        is_controlled = bool(rotation.reference and rotation.reference.model.is_controlled)
        backup = (
            backup_estimate(rotation, assessed.estimate) if config.angular_disturbance else None
        )
        return cls(
            *assessed, rotation.coupled_since, R, predicted_R, config.target, is_controlled, backup
        )

    def of_the_backup(self) -> TargetRow:
        """It is not smoothed."""
        return self._replace(filtered=self.backup or self.filtered, is_joint=False)

    def leading_to(
        self, next_row: TargetRow, onward: Transition, later: Gaussian, is_sound: bool
    ) -> tuple[Transition, Gaussian]:
        """The transition to the next row and what is smoothed there, in the same terms."""
        own, mean = self.layout.places[: self.layout.own], later.mean.copy()
        is_one_track = self.coupled_since == next_row.coupled_since and is_sound
        if is_one_track and next_row.R is not None and next_row.predicted_R is not None:
            R = next_row.R @ so3.exp(mean[own[ATTITUDE]])
            mean[own[ATTITUDE]] = so3.log(next_row.predicted_R.T @ R)
            return onward, later._replace(mean=mean)
        # The rotation's states there say nothing of those here.
        Phi, Q = onward.Phi.copy(), onward.Q.copy()
        Phi[own] = Q[own] = Q[:, own] = 0.0
        Q[own, own] = 1.0
        return Transition(onward.mean, Phi, Q), later

    def smoothed(self, whole: Gaussian) -> TargetEstimate:
        if self.R is None or not self.is_joint:
            return as_published(self.filtered, self.layout)
        places = self.layout.places
        step = whole.mean[places]
        state = Rotation(self.R, self.layout.model.mean).plus(step)
        belief = Belief(state, whole.covariance[np.ix_(places, places)])
        model = self.layout.model._replace(is_controlled=self.is_controlled)
        return as_published(
            target_estimate(whole.stamp, state.R, belief, model, self.filtered.status), self.layout
        )
