"""The filter at one stamp, for those outside this package. Each part is worked out on demand."""

from __future__ import annotations

import numpy as np

from eqf_relnav.common.vectors import ZERO
from eqf_relnav.navigation.free_drift import FreeDrift
from eqf_relnav.navigation.inputs.body_motion import ALIGNED, AttitudeFit, BodyMotion
from eqf_relnav.navigation.inputs.history import InputHistory
from eqf_relnav.navigation.inputs.orbits import OrbitalFrame
from eqf_relnav.navigation.position.estimator import gaussian_of
from eqf_relnav.navigation.results import Estimate, Protection
from eqf_relnav.navigation.saved_backups import backups_of
from eqf_relnav.navigation.target import saving
from eqf_relnav.navigation.target.poses import Poses
from eqf_relnav.navigation.timeline.checkpoint import Checkpoint
from eqf_relnav.navigation.timeline.commands import SavedState


class Snapshot:
    __slots__ = ("_checkpoint", "_fit", "_inputs")

    def __init__(
        self, checkpoint: Checkpoint, inputs: InputHistory, fit: AttitudeFit | None = None
    ) -> None:
        self._checkpoint, self._inputs, self._fit = checkpoint, inputs, fit

    def later(self, stamp: int) -> Snapshot:
        """Only where no input is stamped after this one."""
        return Snapshot(self._checkpoint.advanced(stamp, self._inputs), self._inputs, self._fit)

    def estimate(self) -> Estimate:
        return self._checkpoint.estimate(self._inputs)

    def protection(self, estimate: Estimate) -> Protection:
        """For its own estimate."""
        return self._checkpoint.protection(estimate)

    def free_drift(self) -> FreeDrift:
        """It reads no inputs later on, so they may change while it is being followed."""
        checkpoint = self._checkpoint
        frame = checkpoint.orbital_frame(self._inputs)
        return FreeDrift(
            self.estimate(), checkpoint.filter.position.track, frame, checkpoint.config
        )

    def poses(self) -> Poses:
        """Only where the target's rotation is estimated."""
        checkpoint = self._checkpoint
        frame = checkpoint.orbital_frame(self._inputs)
        chaser = self._reported_motion(frame) if self._inputs.attitudes.stamps else ALIGNED
        omega, *_ = frame.target if frame else (ZERO,)
        return Poses.of(
            checkpoint.filter, self.estimate(), chaser, np.array(omega), checkpoint.config
        )

    def body(self) -> BodyMotion | None:
        """Of the chaser. None for want of an attitude."""
        body = self._reported_motion(self._checkpoint.orbital_frame(self._inputs))
        track, config = self._checkpoint.filter.position.track, self._checkpoint.config
        if body and track and config.layout.attitude_errors:
            mean, _ = config.equations.in_metres(track.state)
            by_error, by_drift = config.layout.attitude_error(body.attitude, body.passing_stddev)
            body = body.corrected(by_error @ mean, by_drift @ mean)
        return body

    def _reported_motion(self, frame: OrbitalFrame | None) -> BodyMotion | None:
        stamp, config = self._checkpoint.stamp, self._checkpoint.config
        if frame is None:
            return None
        self._fit = self._fit or AttitudeFit.of(self._inputs.attitudes, stamp, frame)
        return self._fit.motion(stamp, frame, config.with_passing) if self._fit else None

    @property
    def is_smooth(self) -> bool:
        """Whether a prediction from here grows from it, whatever the step.

        The allowance for unused thrust depends on the step. And after a measurement, the shortest
        step takes out a round body's roll.
        """
        checkpoint, target = self._checkpoint, self._checkpoint.config.target
        may_roll = target and checkpoint.is_measured and not target.symmetry.order
        return checkpoint.unused_now is None and not may_roll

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
        backups = backups_of(pose_filter, config)
        return SavedState(current, position.rollback.trusted, excluded, rotation, least, backups)
