"""The noise of a pose's orientation may go with that of its position.

The position is fused first. Its residual then tells a part of the orientation's noise, which is
taken off. That gives the same result as fusing all six rows at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.eqf.equations import Equations, PackedEphemeris, PackedState
from eqf_relnav.measurements.channel import Measurement
from eqf_relnav.measurements.covariances import PoseNoise
from eqf_relnav.measurements.geometry import Geometry
from eqf_relnav.measurements.position import BEARING, RANGE, position_model
from eqf_relnav.navigation.position.supervisor import PositionSupervisor


def _fused_position(
    pose: PoseNoise, stamp: int, position: PositionSupervisor
) -> Measurement | None:
    """That of this pose, if both its bearing and its range have just been fused."""
    seen, track = position.latest.get(BEARING), position.track
    if not (seen and track) or RANGE not in seen.observations:
        return None
    own, indices = (
        seen.observations[BEARING].whole,
        [o.channel.index for o in seen.observations.values()],
    )
    is_fused = all(track.monitors[index].last_agreed == stamp for index in indices)
    return seen if is_fused and own and own.position == pose.position else None


class PoseLink(NamedTuple):
    of_position: Measurement
    gain: Array  # from the position's noise to the orientation's, in fixed axes
    explained: Array  # rad²: the covariance of that part of the orientation's noise
    target: PackedEphemeris

    @classmethod
    def of(
        cls,
        pose: PoseNoise | None,
        stamp: int,
        position: PositionSupervisor,
        to_fixed: Array,
        target: PackedEphemeris,
    ) -> PoseLink | None:
        if pose is None or pose.between is None or pose.of_position is None:
            return None
        if (seen := _fused_position(pose, stamp, position)) is None:
            return None
        between = to_fixed @ pose.between
        gain = between @ np.linalg.inv(pose.of_position)
        return cls(seen, gain, gain @ between.T, target)

    def given_position(
        self, state: PackedState, to_T: Array, equations: Equations
    ) -> tuple[Array, Array, Array]:
        """What is to be taken off the orientation's residual, H and N."""
        seen = self.of_position
        bearing = np.array(seen.observations[BEARING].value)
        (distance,) = seen.observations[RANGE].value
        at = Geometry(*equations.in_metres(state), seen.view, seen.marker, self.target, equations)
        residual, H = position_model(distance * bearing / np.linalg.norm(bearing), at)
        return to_T @ self.gain @ residual, to_T @ self.gain @ H, to_T @ self.explained @ to_T.T
