"""The states of a track and of each channel, and every transition between them.

channel   active → suspect → excluded → active;  silent and stuck come from signal checks
track     starting → nominal → alert → nominal;  alert → hold-off → nominal

The position has one supervisor, and the target's rotation another. estimator.py says what each
must give it.
"""

from __future__ import annotations

import enum
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any, Generic, TypeVar

from eqf_relnav.common.numerical import NumericalFailure, numerical
from eqf_relnav.measurements.channel import CLOSED, Channel, Latest
from eqf_relnav.navigation.integrity import association, thresholds
from eqf_relnav.navigation.integrity.estimator import State
from eqf_relnav.navigation.integrity.exclusion import Exclusion
from eqf_relnav.navigation.integrity.fault_counter import FaultCounter
from eqf_relnav.navigation.integrity.isolation import Isolation
from eqf_relnav.navigation.integrity.reacquisition import Alert, may_replace, no_longer_scattered
from eqf_relnav.navigation.integrity.rollback import Rollback
from eqf_relnav.navigation.integrity.signal_monitor import Evidence
from eqf_relnav.navigation.integrity.sub_filter import SubFilter
from eqf_relnav.navigation.integrity.track import Association, Evaluation, Results, Signals, Track
from eqf_relnav.navigation.results import Outcome

Self = TypeVar("Self", bound="Supervisor[Any]")


class TrackState(enum.Enum):
    STARTING = enum.auto()
    NOMINAL = enum.auto()
    ALERT = enum.auto()
    HOLD_OFF = enum.auto()


class ChannelState(enum.Enum):
    ACTIVE = enum.auto()
    SUSPECT = enum.auto()
    EXCLUDED = enum.auto()
    SILENT = enum.auto()
    STUCK = enum.auto()


@dataclass(slots=True)
class Supervisor(Generic[State]):
    """Its members are replaced and never changed, so a `copy` is independent of it."""

    signals: Signals
    excluded: Mapping[int, Exclusion] = field(default_factory=dict)  # by the channels' index
    track: Track[State] | None = None
    alert: Alert[State] | None = None
    sub_filter: SubFilter[State] | None = None
    alternatives: Sequence[Track[State]] = ()  # hypotheses beside `track`, on other readings
    is_contested: bool = False  # a reading that no hypothesis explains still starts another
    latest: Latest = field(default_factory=dict)  # that a start may use
    faults: FaultCounter = field(default_factory=FaultCounter)
    rollback: Rollback = field(default_factory=Rollback)

    def copy(self: Self) -> Self:
        return type(self)(*_FIELDS(self))

    def restart(self, track: Track[State] | None = None) -> None:
        """Go on with another track, or none. What is known of the channels outlives the old one."""
        self.drop_track()
        self.track, self.latest, self.faults = track, {}, self.faults.cleared()

    def drop_track(self) -> None:
        """Any state → starting."""
        self._adopt(None)
        self.alert = self.sub_filter = None

    def note_failure(self, stamp: int, error: NumericalFailure) -> None:
        """Before the restart that it brings."""
        self.faults = self.faults.after_failure(stamp, error, self.track is not None)

    def give_up_track(self, channels: Sequence[Channel]) -> None:
        """A fault that explains the losses so far is over, but the track has taken it up."""
        self._taint(channels)
        self.rollback, self.faults = Rollback(), self.faults.cleared()
        self.alert = self.alert and Alert(self.alert.since, self.alert.since)

    def _taint(self, channels: Sequence[Channel]) -> None:
        self.track = self.track and self.track.clearing(channels).tainted()
        self.alternatives, self.sub_filter = (), None

    def change_states(self, change: Callable[[State], State]) -> None:
        """Those of all its tracks."""
        self.track = self.track and self.track.changed(change)
        if self.has_other_tracks:
            self.change_other_tracks(lambda track: track.changed(change))

    @property
    def has_other_tracks(self) -> bool:
        return bool(self.alternatives or self.alert or self.sub_filter)

    def change_other_tracks(self, change: Callable[[Track[State]], Track[State]]) -> None:
        """The candidate, the sub-filter's and the alternatives. One that fails is dropped."""

        def changed(track: Track[State] | None) -> Track[State] | None:
            try:
                return track and numerical(change)(track)
            except NumericalFailure:
                return None

        self.alternatives = list(filter(None, map(changed, self.alternatives)))
        if alert := self.alert:
            self.alert = replace(alert, candidate=changed(alert.candidate))
        if sub_filter := self.sub_filter:
            track = changed(sub_filter.track)
            self.sub_filter = replace(sub_filter, track=track) if track else None

    @property
    def rivals(self) -> list[Track[State]]:
        """The other tracks that may turn out to be right, which a covariance must cover too."""
        rivals, track = list(self.alternatives), self.track
        if self.alert and self.alert.candidate:
            rivals.insert(0, self.alert.candidate)
        if track and track.backup and track.backup.is_doubting:
            rivals.append(track.gated)
        return rivals

    def state(self, stamp: int) -> TrackState:
        if self.track is None:
            return TrackState.STARTING
        if self.alert is not None:
            return TrackState.ALERT
        return TrackState.HOLD_OFF if stamp < self.faults.hold_off_ends else TrackState.NOMINAL

    def channel_state(self, channel: Channel, stamp: int) -> ChannelState:
        signal = self.signals[channel.index]
        if signal.is_stuck:
            return ChannelState.STUCK
        if channel.index in self.excluded:
            return ChannelState.EXCLUDED
        if not (signal.topic and signal.is_recent(signal.stamp, stamp)):
            return ChannelState.SILENT
        monitor = self.track and self.track.monitors[channel.index]
        is_suspect = monitor and (monitor.is_scattered or monitor.rejections > 1)
        return ChannelState.SUSPECT if is_suspect else ChannelState.ACTIVE

    def observe(self, evaluation: Evaluation[State]) -> Results:
        """Take one measurement."""
        seen, hypotheses = evaluation.seen, []
        if self.track and seen.detections and self.track.may_follow_a_false_detection:
            self.check_signals(evaluation)
            self._start_again(self.track, evaluation)
            return dict.fromkeys(seen.observations, (Outcome.USED_TO_START, None))
        if self.track and (seen.detections or self.alternatives):
            for track in (self.track, *self.alternatives):
                hypotheses += association.branches(track, evaluation, self.excluded)
            self.track, evaluation = hypotheses[0]
        self.check_signals(evaluation)
        self._before_test(evaluation, len(hypotheses) > 1 and self.alert is None)
        if self.track is None:
            return self._try_to_start(evaluation)
        if self.is_contested:
            return self._contest(hypotheses or [(self.track, evaluation)], evaluation)
        if len(hypotheses) > 1 and self.alert is None:
            return self._test_hypotheses(hypotheses, evaluation)

        excluded, before = self.excluded, self.track
        self.track, is_in_doubt, results = self._test(self.track, evaluation)
        if self.excluded:
            self._revalidate(self.track, evaluation)
        if self.sub_filter and self._separate(self.track, self.sub_filter, evaluation, excluded):
            return results
        if (backup := self.track.backup) and backup.has_handed_over(seen.stamp):
            isolation = self._isolation(before, evaluation)
            self.sub_filter = self.sub_filter or SubFilter.at_handover(isolation, backup.drifted)
        if is_in_doubt or self.alert is not None:
            self._reacquire(self.track, evaluation)
        elif seen.stamp >= max(self.rollback.due, self.faults.hold_off_ends) and (
            calibration := evaluation.estimator.calibration(self.track.state)
        ):
            self.rollback = self.rollback.after(calibration)
        return results

    def _before_test(self, evaluation: Evaluation[State], is_ambiguous: bool) -> None:
        """For a subclass that has rules of its own, once a detection has been chosen."""

    # The channels' transitions.

    def check_signals(self, evaluation: Evaluation[State]) -> None:
        """Any state → stuck, and stuck or silent → active."""
        seen, is_dead = evaluation.seen, evaluation.estimator.is_dead
        self.signals, self.latest = signals, latest = list(self.signals), dict(self.latest)
        for kind, observation in seen.observations.items():
            channel = observation.channel
            signal = signals[channel.index].after(observation, seen.stamp, seen.topic)
            is_unchanged = signal.repeats and not signal.changes
            if is_unchanged and is_dead(signal, observation.stddev, self.track):
                signal = signal.refuted()
            signals[channel.index] = signal
            is_barred = channel.index in self.excluded or channel.gate == CLOSED
            if signal.evidence is not Evidence.REPEAT and not is_barred:
                latest[kind] = seen

    def _test(
        self, track: Track[State], evaluation: Evaluation[State]
    ) -> tuple[Track[State], bool, Results]:
        """Active → suspect. Says if the track is in doubt once faulty channels are excluded."""
        limits = evaluation.estimator.limits
        track, results = track.tested(evaluation, self.signals, self._barred(evaluation))
        if not track.is_in_doubt(limits):
            return track, False, results
        track = self._isolate(track, evaluation)
        return track, track.is_in_doubt(limits), results

    def _barred(self, evaluation: Evaluation[State]) -> Container[int]:
        """Where the mount may be what put a bearing off, it puts that sensor's range off too."""
        if not evaluation.has_unsure_mount:
            return self.excluded
        own = {each.channel.sensor for each in evaluation.seen.observations.values()}
        channels = [channel for channel in evaluation.estimator.channels if channel.sensor in own]
        if any(channel.is_directional and channel.index in self.excluded for channel in channels):
            return {channel.index for channel in channels}
        return self.excluded

    def _isolate(self, track: Track[State], evaluation: Evaluation[State]) -> Track[State]:
        """Suspect → stuck or excluded."""
        self.signals = signals = list(self.signals)
        isolation, limits = self._isolation(track, evaluation), evaluation.estimator.limits
        for channel in (each.channel for each in evaluation.seen.observations.values()):
            monitor = track.monitors[channel.index]
            is_suspect = monitor.is_scattered or monitor.contradicts(limits)
            if isolation.is_stuck(channel):
                signals[channel.index] = signals[channel.index].refuted()
            elif is_suspect and (exclusion := isolation.fault_of(channel)):
                self.excluded = {**self.excluded, channel.index: exclusion}
                if monitor.is_drifting(limits):  # so its fault has passed the gate
                    track = track.tainted()
        return track.clearing(self._out_of_use(evaluation))

    def _separate(
        self,
        track: Track[State],
        sub_filter: SubFilter[State],
        evaluation: Evaluation[State],
        excluded: Iterable[int],
    ) -> bool:
        """Suspect → excluded, by the sub-filter. The track has taken the fault up, so it goes."""
        isolation = self._isolation(track, evaluation)
        self.sub_filter, exclusion = sub_filter.after(evaluation, excluded, isolation)
        if exclusion:
            self.excluded = {**self.excluded, sub_filter.suspect.index: exclusion}
            self._adopt(self._new_candidate(track, 0, evaluation))
            self.alert, self.faults = None, self.faults.cleared()
            self.is_contested = evaluation.estimator.has_flips
        return exclusion is not None

    def _revalidate(self, track: Track[State] | None, evaluation: Evaluation[State]) -> None:
        """Excluded → active. Without the channel, a backup soon grows too unsure to judge it."""
        seen, reviewed = evaluation.seen, dict[int, Exclusion | None](self.excluded)
        in_use = self._kinds_in_use(evaluation)
        for kind, observation in seen.observations.items():
            index = observation.channel.index
            if (exclusion := self.excluded.get(index)) and track:
                reviewed[index] = exclusion.after(track.precise_monitors[index], kind in in_use)
            elif exclusion and kind not in self.latest:
                reviewed[index] = exclusion.without_track(seen.stamp)
        self.excluded = {index: exclusion for index, exclusion in reviewed.items() if exclusion}

    def _isolation(self, track: Track[State], evaluation: Evaluation[State]) -> Isolation:
        stamp, estimator = evaluation.seen.stamp, evaluation.estimator
        since, has_held = self.alert.since if self.alert else stamp, self.faults.has_held(stamp)
        return Isolation(
            track, self.signals, stamp, since, has_held, estimator.channels, estimator.limits
        )

    def _out_of_use(self, evaluation: Evaluation[State]) -> list[Channel]:
        """A channel that is silent, stuck or excluded can no longer speak against a track."""
        channels, stamp = evaluation.estimator.channels, evaluation.seen.stamp
        return [channel for channel in channels if not self.is_used(channel, stamp)]

    def _kinds_in_use(self, evaluation: Evaluation[State]) -> set[str]:
        channels, stamp = evaluation.estimator.channels, evaluation.seen.stamp
        return {channel.kind for channel in channels if self.is_used(channel, stamp)}

    def is_used(self, channel: Channel, stamp: int) -> bool:
        state = self.channel_state(channel, stamp)
        return state is ChannelState.ACTIVE or state is ChannelState.SUSPECT

    # Starts.

    def _adopt(self, track: Track[State] | None, *alternatives: Track[State]) -> None:
        self.track, self.alternatives, self.is_contested = track, alternatives, False
        self.excluded = {index: each.for_new_track() for index, each in self.excluded.items()}

    def _started(self, readings: Latest, evaluation: Evaluation[State], *how: Any) -> Track[State]:
        """`how` are the last arguments of `Estimator.start`."""
        estimator, stamp = evaluation.estimator, evaluation.seen.stamp
        state = estimator.start(readings, self.rollback.trusted, *how)
        founders = [seen.observations[kind].channel.index for kind, seen in readings.items()]
        return Track.of(state, stamp, estimator.channels, founders)

    def _from_each_detection(
        self, readings: Latest, evaluation: Evaluation[State], *how: Any
    ) -> list[Track[State]]:
        """One track, or where the readings have several detections a hypothesis for each."""
        seen = evaluation.seen
        tracks = [self._started(r, evaluation, *how) for r in association.combinations(readings)]
        if len(tracks) == 1 and not seen.detections:
            return tracks
        return [replace(track, association=Association(seen.stamp)) for track in tracks]

    def _try_to_start(self, evaluation: Evaluation[State]) -> Results:
        """Starting → nominal."""
        seen, estimator, outcome = evaluation.seen, evaluation.estimator, Outcome.KEPT_FOR_START
        self._revalidate(None, evaluation)
        readings = {
            kind: self.latest[kind] for kind in estimator.starting_kinds if kind in self.latest
        }
        if len(readings) == len(estimator.starting_kinds):
            self.track, *self.alternatives = self._from_each_detection(readings, evaluation)
            self.is_contested, outcome = estimator.has_flips, Outcome.USED_TO_START
        return {
            kind: (outcome if readings.get(kind) is seen else Outcome.INHIBITED, None)
            for kind in seen.observations
        }

    def _start_again(self, track: Track[State], evaluation: Evaluation[State]) -> None:
        """From each detection, since nothing shows that this track's is the target."""
        keeps_rate = track.confirmations >= thresholds.CONFIRMATIONS
        readings = self._usable(evaluation)
        self._adopt(*self._from_each_detection(readings, evaluation, track.state, keeps_rate))
        self.alert = self.sub_filter = None
        self.is_contested = evaluation.estimator.has_flips

    def _usable(self, evaluation: Evaluation[State]) -> Latest:
        """The latest readings that a new track may start from."""
        stamp = evaluation.seen.stamp
        return {
            kind: seen
            for kind in evaluation.estimator.starting_kinds
            if (seen := self.latest.get(kind))
            and self.is_used(channel := seen.observations[kind].channel, stamp)
            and self.signals[channel.index].is_recent(seen.stamp, stamp)
        }

    def _test_hypotheses(
        self, hypotheses: list[association.Branch[State]], evaluation: Evaluation[State]
    ) -> Results:
        """No channel can be blamed meanwhile. If all of them fail: nominal → alert."""
        limits = evaluation.estimator.limits
        outcomes = association.tested(hypotheses, self.signals, self.excluded, limits)
        (track, results), *others = outcomes
        self.track, self.alternatives = track, [each for each, _ in others]
        if self.excluded:
            self._revalidate(track, evaluation)
        if not others and track.is_in_doubt(limits):
            self._reacquire(track, evaluation)
        return results

    def _contest(
        self, hypotheses: list[association.Branch[State]], evaluation: Evaluation[State]
    ) -> Results:
        """A start whose first readings may be flips. So each costs only that reading."""
        # Where two take turns, neither must end for a run of the other's readings.
        limits = evaluation.estimator.limits._replace(max_rejections=2 * thresholds.CONFIRMATIONS)
        outcomes = association.tested(hypotheses, self.signals, self.excluded, limits)
        seen, (_, results), readings = evaluation.seen, outcomes[0], self._usable(evaluation)
        tracks = association.contenders([track for track, _ in outcomes], seen, limits)
        is_news = readings and all(each is seen for each in readings.values())
        if is_news and not any(track.has_agreed_with(seen) for track in tracks):
            tracks = tracks[: thresholds.CONTENDERS - 1] + self._from_each_detection(
                readings, evaluation
            )
        if not tracks:
            self.drop_track()
            self.latest = {}
            return results
        best, *others = tracks
        is_proven = best.confirmations >= thresholds.CONFIRMATIONS and not best.is_erratic
        has_lasted = seen.stamp - best.started >= thresholds.CANDIDATE_TIME
        is_close = any(2 * other.confirmations >= best.confirmations for other in others)
        self.is_contested = is_close or not (
            is_proven and has_lasted and best.has_agreed_with(seen)
        )
        self.track, self.alternatives = best, others if self.is_contested else ()
        return results

    # Alerts.

    def _reacquire(self, track: Track[State], evaluation: Evaluation[State]) -> None:
        """Nominal → alert, and alert → nominal with the old track."""
        seen, stamp = evaluation.seen, evaluation.seen.stamp
        if self.alert is None:
            self.faults = self.faults._replace(alerts=self.faults.alerts + 1)
            isolation = self._isolation(track, evaluation)
            self.sub_filter = self.sub_filter or SubFilter.at_alert(isolation)
        alert = (self.alert or Alert(stamp, track.drifting_since(stamp))).after(track, seen)
        self.track = track = track.clearing(self._out_of_use(evaluation))
        self.alert = None
        if alert.was_false(track, evaluation.estimator.limits):
            return
        if alert.candidate is not None:
            alert = self._test_candidate(track, alert.candidate, alert, evaluation)
        is_erratic = (
            evaluation.estimator.has_flips and alert.candidate and alert.candidate.is_erratic
        )
        if alert.candidate and may_replace(alert.candidate, track, stamp) and not is_erratic:
            self._replace_track(track, alert.candidate, alert, evaluation)
            return
        failed = alert.failed_candidates
        candidate = alert.candidate or self._new_candidate(track, failed, evaluation)
        self.alert = replace(alert, candidate=candidate)

    def _new_candidate(
        self, track: Track[State], failed: int, evaluation: Evaluation[State]
    ) -> Track[State]:
        if not self.faults.has_held(evaluation.seen.stamp):
            self.rollback = Rollback()  # the calibration itself may be what is wrong
        keeps_rate = track.confirmations >= 2 * thresholds.CONFIRMATIONS and not failed
        return self._started(self._usable(evaluation), evaluation, track.state, keeps_rate, failed)

    def _test_candidate(
        self,
        track: Track[State],
        candidate: Track[State],
        alert: Alert[State],
        evaluation: Evaluation[State],
    ) -> Alert[State]:
        """The alert has no candidate after this, if that one is to be dropped."""
        estimator = evaluation.estimator
        try:
            branch = association.nearest(candidate, evaluation, self.excluded)
            candidate, has_failed, _ = self._test(*branch)
        except NumericalFailure:
            has_failed = True
        if has_failed:
            return replace(alert, candidate=None, failed_candidates=alert.failed_candidates + 1)
        if any(exclusion.since > candidate.started for exclusion in self.excluded.values()):
            return replace(alert, candidate=None)  # it has fused what is now excluded
        if calm := no_longer_scattered(candidate, track, estimator.channels):
            served = min(
                candidate.monitors[c.index].quiet_readings * self.signals[c.index].period
                for c in calm
            )
            self.track = track.clearing(calm)
            # This candidate may have begun while they still scattered, so the next is to win.
            return replace(alert, candidate=None, failed_candidates=0, served=served)
        return replace(alert, candidate=candidate)

    def _replace_track(
        self,
        track: Track[State],
        candidate: Track[State],
        alert: Alert[State],
        evaluation: Evaluation[State],
    ) -> None:
        """Alert → nominal, or after a gradual loss or repeated ones → hold-off."""
        stamp, estimator = evaluation.seen.stamp, evaluation.estimator
        self._adopt(candidate)
        self.rollback = self.rollback.before_fault()
        if track.is_confirmed(self.signals, stamp, estimator.channels):
            apart, _ = estimator.difference(track.state, candidate.state)
            self.faults = self.faults.after_replacing(
                alert, stamp, estimator.limits.max_hold_off, apart
            )
        if any(seen.detections for seen in self._usable(evaluation).values()):
            self._start_again(candidate, evaluation)


_FIELDS = attrgetter(*Supervisor.__slots__)
