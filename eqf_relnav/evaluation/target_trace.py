"""A stretch of estimates of the target's rotation as arrays, and their errors against the truth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.evaluation.consistency import error_figures
from eqf_relnav.navigation.results import Status, TargetEstimate
from eqf_relnav.target_body.symmetry import Symmetry


class TargetTrace(NamedTuple):
    """It has the rows of a Trace."""

    state: Array  # the quaternion, then w
    covariance: Array
    status: np.ndarray
    errors: Array  # δ, and the true w less the estimate; NaN where not known
    truth: Array  # as `state`
    symmetry: Symmetry

    @classmethod
    def of(
        cls, estimates: Sequence[TargetEstimate], truth: Array, symmetry: Symmetry
    ) -> TargetTrace:
        """The truth counts as the nearest of the frames that look alike."""
        state = np.array([(*each.orientation, *each.rate) for each in estimates]).reshape(-1, 7)
        status = np.array([each.status for each in estimates], dtype=int)
        is_known = np.isfinite(truth[:, :4]).all(axis=1) & (status != Status.WAITING)
        R, true_R = (so3.from_quaternion(each[is_known, :4]) for each in (state, truth))
        nearest = symmetry.nearest(true_R, R)
        rate = so3.applied(so3.transposed(nearest) @ true_R, truth[is_known, 4:])
        errors = np.full((len(state), 6), np.nan)
        errors[is_known, :3] = so3.log(so3.transposed(R) @ nearest)
        errors[is_known, 3:] = rate - state[is_known, 4:]
        return cls(
            state,
            np.array([each.covariance for each in estimates]).reshape(-1, 6, 6),
            status,
            errors,
            truth,
            symmetry,
        )

    @property
    def stddev(self) -> Array:
        """NaN while it is waiting."""
        stddev = np.sqrt(np.einsum("nii->ni", self.covariance))
        return np.where((self.status == Status.WAITING)[:, None], np.nan, stddev)

    def figures(self, truth_stddev: float = 0.0) -> dict[str, Array]:
        """Angles are in radians."""
        errors, is_tracking = self.errors, self.status == Status.TRACKING
        whole = error_figures(
            errors, self.covariance, np.zeros(6), is_tracking, (truth_stddev, 0.0)
        )
        is_unscored = (self.status == Status.WAITING) & np.isfinite(self.truth[:, 0])
        return {
            "attitude_error": whole["position_error"],
            "rate_error": whole["velocity_error"],
            "attitude_stddev": np.linalg.norm(self.stddev[:, :3], axis=1),
            "target_nees": whole["nees"],
            "target_misleading": np.where(is_unscored, 0.0, whole["misleading"]),
            "target_tracking": is_tracking.astype(float),
        }
