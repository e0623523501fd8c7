"""The rotation in the smoother, which goes back through the position's covariance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.eqf.equations import Transition
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.integrity.tracker import Tracker
from eqf_relnav.navigation.results import TargetEstimate
from eqf_relnav.navigation.target.assessment import assess, target_estimate
from eqf_relnav.navigation.target.layout import TargetLayout
from eqf_relnav.navigation.target.target import Target
from eqf_relnav.navigation.target.track import Belief
from eqf_relnav.target_body.dynamics import ATTITUDE
from eqf_relnav.target_body.filter import Rotation


def _reference_attitude(target: Target | None) -> Array | None:
    """In orbital axes."""
    if target is None or target.reference is None:
        return None
    return target.rotation.axes.T @ target.reference.belief.state.R


class TargetRow(NamedTuple):
    """After the last measurement at one stamp."""

    filtered: TargetEstimate
    is_joint: bool
    coupled_since: int | None
    R: Array | None  # what δ is measured from, if the position uses the rotation
    predicted_R: Array | None  # and what it was measured from before those measurements
    layout: TargetLayout

    @classmethod
    def of(
        cls, tracker: Tracker, predicted: Target | None, stamp: int, config: Configuration
    ) -> TargetRow:
        assert config.target
        since = tracker.target.coupled_since if tracker.target else None
        references = _reference_attitude(tracker.target), _reference_attitude(predicted)
        return cls(*assess(tracker, stamp, config), since, *references, config.target)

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
            return self.filtered
        places = self.layout.places
        step = whole.mean[places]
        state = Rotation(self.R, self.layout.model.mean).plus(step)
        belief = Belief(state, whole.covariance[np.ix_(places, places)])
        return target_estimate(whole.stamp, state.R, belief, self.filtered.status)
