"""The rules that only the position needs: of a lost direction, and of the attitude."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from operator import attrgetter

from eqf_relnav.common.stamps import MAX_STAMP
from eqf_relnav.eqf.equations import PackedState
from eqf_relnav.measurements.channel import Measurement
from eqf_relnav.measurements.position import BEARING, RANGE
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs.attitude_monitor import AttitudeMonitor
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.reacquisition import Alert
from eqf_relnav.navigation.integrity.supervisor import Supervisor
from eqf_relnav.navigation.integrity.track import Evaluation, Track
from eqf_relnav.navigation.position.attitude_health import shows_it_stuck
from eqf_relnav.navigation.position.estimator import PositionEstimator
from eqf_relnav.navigation.position.manoeuvres import Manoeuvres


@dataclass(slots=True)
class PositionSupervisor(Supervisor[PackedState]):
    lone_ranges: int = 0  # that the track has had since the last bearing, while its σ was wide
    attitude_jump: int = -MAX_STAMP  # the last one that has been dealt with
    stuck_attitude: int | None = None  # the stamp of a value that the bearings have refuted
    manoeuvres: Manoeuvres | None = None  # while there is a backup

    def copy(self) -> PositionSupervisor:
        return PositionSupervisor(*_FIELDS(self))

    @property
    def has_lost_direction(self) -> bool:
        """Ranges alone seem to find a direction that is unsure, and find the wrong one."""
        return self.lone_ranges >= thresholds.PROVEN_READINGS

    def _before_test(self, evaluation: Evaluation[PackedState], is_ambiguous: bool) -> None:
        """Count the lone ranges. After too many, the next bearing brings a new start."""
        track, estimator = self.track, evaluation.estimator
        if self.latest.get(BEARING) is evaluation.seen:
            if self.has_lost_direction:
                self.drop_track()
            self.lone_ranges = 0
        elif track and track.agreed.get(BEARING) and not is_ambiguous:
            assert isinstance(estimator, PositionEstimator)
            if self._kinds_in_use(evaluation) & {BEARING, RANGE} == {RANGE}:
                *_, stddev, distance = estimator.config.equations.report(track.state)
                self.lone_ranges += not estimator.limits.is_tight(stddev, distance, True)

    def _replace_track(
        self,
        track: Track[PackedState],
        candidate: Track[PackedState],
        alert: Alert[PackedState],
        evaluation: Evaluation[PackedState],
    ) -> None:
        Supervisor._replace_track(self, track, candidate, alert, evaluation)
        bearings = (channel for channel in evaluation.estimator.channels if channel.kind == BEARING)
        is_guessed = not any(candidate.monitors[each.index].is_founder for each in bearings)
        if is_guessed and self.stuck_attitude is not None:  # so it never had a direction
            self.lone_ranges = thresholds.PROVEN_READINGS

    def _adopt(self, track: Track[PackedState] | None, *alternatives: Track[PackedState]) -> None:
        Supervisor._adopt(self, track, *alternatives)
        self.lone_ranges = 0

    def follow_attitude_jump(self, stamp: int, config: Configuration) -> None:
        """A jump has stayed. Nothing tells on which side of it the attitude is right."""
        self.attitude_jump = stamp
        if self.track and self.track.started < stamp:
            hold_off = thresholds.HOLD_OFF_FACTOR * (stamp - self.track.started)
            self.give_up_track(config.channels)
            ends = stamp + min(hold_off, config.limits.max_hold_off)
            self.faults = self.faults._replace(hold_off_ends=ends)

    def check_repeated_attitude(
        self, seen: Measurement, attitude: AttitudeMonitor, config: Configuration
    ) -> None:
        """After a measurement that was turned by an attitude which repeats its value."""
        if self.track and shows_it_stuck(self.track, seen, attitude, config.limits):
            self.stuck_attitude = attitude.changed
            self._taint(config.channels)
            self.alert = self.alert and replace(self.alert, candidate=None)
            self.latest = {kind: each for kind, each in self.latest.items() if kind != BEARING}


_FIELDS = attrgetter(*(each.name for each in fields(PositionSupervisor)))
