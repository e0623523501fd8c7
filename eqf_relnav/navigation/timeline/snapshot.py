"""The filter at one stamp, for those outside this package. Each part is worked out on demand."""

from __future__ import annotations

from eqf_relnav.navigation.inputs.body_motion import BodyMotion
from eqf_relnav.navigation.inputs.history import InputHistory
from eqf_relnav.navigation.position.estimator import gaussian_of
from eqf_relnav.navigation.results import Estimate
from eqf_relnav.navigation.target import saving
from eqf_relnav.navigation.target.poses import Poses
from eqf_relnav.navigation.timeline.checkpoint import Checkpoint
from eqf_relnav.navigation.timeline.commands import SavedState


class Snapshot:
    __slots__ = ("_checkpoint", "_inputs")

    def __init__(self, checkpoint: Checkpoint, inputs: InputHistory) -> None:
        self._checkpoint, self._inputs = checkpoint, inputs

    def estimate(self) -> Estimate:
        return self._checkpoint.estimate(self._inputs)

    def poses(self) -> Poses:
        """Only where the target's rotation is estimated."""
        return self._checkpoint.poses(self._inputs)

    def body(self) -> BodyMotion | None:
        """Of the chaser. None for want of an attitude."""
        return self._checkpoint.body(self._inputs)

    @property
    def is_smooth(self) -> bool:
        """If not, its covariance allows for unused thrust, in a way that depends on the step."""
        return self._checkpoint.unused_now is None

    def saved(self) -> SavedState | None:
        """None while there is no one track that is worth keeping."""
        checkpoint = self._checkpoint
        pose_filter = checkpoint.filter
        config = checkpoint.config
        position = checkpoint.filter.position
        if position.track is None or position.alternatives:
            return None
        excluded = {
            (channel.sensor, channel.kind): exclusion
            for channel in config.channels
            if (exclusion := pose_filter.supervisor_of(channel).excluded.get(channel.index))
        }
        current = gaussian_of(position.track.state, checkpoint.stamp, config)
        rotation = saving.SavedTarget.of(pose_filter.rotation, config)
        attitude = self._inputs.attitudes.monitor_at(checkpoint.stamp)
        least = attitude.stddev.least if attitude else self._inputs.attitudes.saved_stddev
        return SavedState(current, position.rollback.trusted, excluded, rotation, least)
