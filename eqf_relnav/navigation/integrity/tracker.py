"""The states of the track and of each channel, and every transition between them.

channel   active → suspect → excluded → active;  silent and stuck come from signal checks
track     starting → nominal → alert → nominal;  alert → hold-off → nominal
"""

from __future__ import annotations

import enum
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter

from eqf_relnav.common.numerical import NumericalFailure
from eqf_relnav.common.stamps import MAX_STAMP
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.eqf.equations import PackedState
from eqf_relnav.measurements.channel import CLOSED, Channel, Measurement
from eqf_relnav.measurements.position import BEARING, POSITION_KINDS, RANGE, Latest, PositionFix
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.inputs.attitude_monitor import AttitudeMonitor
from eqf_relnav.navigation.integrity import association, starts, thresholds
from eqf_relnav.navigation.integrity.attitude_health import shows_it_stuck
from eqf_relnav.navigation.integrity.exclusion import Exclusion
from eqf_relnav.navigation.integrity.fault_counter import FaultCounter
from eqf_relnav.navigation.integrity.innovation_monitor import InnovationMonitor
from eqf_relnav.navigation.integrity.isolation import Isolation
from eqf_relnav.navigation.integrity.reacquisition import Alert, may_replace, no_longer_scattered
from eqf_relnav.navigation.integrity.rollback import Rollback
from eqf_relnav.navigation.integrity.signal_monitor import UNHEARD, Evidence
from eqf_relnav.navigation.integrity.sub_filter import SubFilter
from eqf_relnav.navigation.integrity.track import Results, Signals, Track, Trial
from eqf_relnav.navigation.results import Outcome
from eqf_relnav.navigation.target.target import Target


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
class Tracker:
    """Its members are replaced and never changed, so a `copy` is independent of it."""

    signals: Signals
    excluded: Mapping[int, Exclusion] = field(default_factory=dict)  # by the channels' index
    track: Track | None = None
    alert: Alert | None = None
    sub_filter: SubFilter | None = None
    latest: Latest = field(default_factory=dict)  # that a start may use
    faults: FaultCounter = field(default_factory=FaultCounter)
    rollback: Rollback = field(default_factory=Rollback)
    prior_spent: bool = False
    alternatives: Sequence[Track] = ()  # hypotheses beside `track`, on other detections
    attitude_jump: int = -MAX_STAMP  # the last one that has been dealt with
    stuck_attitude: int | None = None  # the stamp of a value that the bearings have refuted
    target: Target | None = None  # its rotation, from the first orientation on

    @classmethod
    def fresh(cls, config: Configuration) -> Tracker:
        return cls([UNHEARD] * len(config.channels))

    def copy(self) -> Tracker:
        return Tracker(*_FIELDS(self))

    def restarted(self, track: Track | None = None) -> Tracker:
        """With another track, or none. What is known of the channels outlives the old one."""
        new = Tracker(self.signals, self.excluded, rollback=self.rollback, prior_spent=True)
        new.faults = self.faults.cleared()
        new.attitude_jump, new.stuck_attitude = self.attitude_jump, self.stuck_attitude
        new.target = self.target if track else None
        new._adopt(track)
        return new

    def after_failure(self, stamp: int, error: NumericalFailure) -> Tracker:
        new = self.restarted()
        new.faults = new.faults.after_failure(stamp, error, self.track is not None)
        return new

    def change_tracks(self, change: Callable[[PackedState], PackedState]) -> None:
        self.track = self.track and self.track.with_state(change(self.track.state))
        self.change_other_tracks(change)

    def change_other_tracks(self, change: Callable[[PackedState], PackedState]) -> None:
        """The states of the candidate, the sub-filter and the alternatives."""
        self.alternatives = [each.with_state(change(each.state)) for each in self.alternatives]
        alert, sub_filter = self.alert, self.sub_filter
        if alert and (track := alert.candidate):
            self.alert = alert._replace(candidate=track.with_state(change(track.state)))
        if sub_filter and (track := sub_filter.track):
            self.sub_filter = sub_filter._replace(track=track.with_state(change(track.state)))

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
        monitor = self.monitor_of(channel)
        is_suspect = monitor and (monitor.is_scattered or monitor.rejections > 1)
        return ChannelState.SUSPECT if is_suspect else ChannelState.ACTIVE

    def monitor_of(self, channel: Channel) -> InnovationMonitor | None:
        """How it has fared against the track that it measures."""
        if channel.INPUT.update:
            return self.track.monitors[channel.index] if self.track else None
        track = self.target.rotation.track if self.target else None
        return track.monitors.get(channel.index) if track else None

    def errors(self, stamp: int, config: Configuration) -> Gaussian:
        """What can be trusted of the errors: a doubted track's may have taken up the fault."""
        if self.track is None or self.alert is not None:
            return self._rolled_back(stamp, config)
        return self.track.gaussian(stamp, config)

    def _rolled_back(self, stamp: int, config: Configuration) -> Gaussian:
        errors = self.rollback.errors_at(stamp, config)
        return self.target.joined(errors, config) if self.target else errors

    def observe(self, trial: Trial, prior: tuple[Vec3, Vec3] | None) -> Results:
        """`prior` is the (r, v) to start from, if the settings give one that is not spent."""
        seen, stamp, config, hypotheses = trial.seen, trial.seen.stamp, trial.config, []
        if self.track is None and prior is not None:
            self.track = starts.from_prior(*prior, self.errors(stamp, config), config)
            self.prior_spent = True
        if self.track and seen.detections and self.track.may_follow_a_false_detection:
            self._check_signals(seen)
            self._start_again(self.track, trial)
            return dict.fromkeys(seen.observations, (Outcome.USED_TO_START, None))
        if self.track and (seen.detections or self.alternatives):
            for track in (self.track, *self.alternatives):
                hypotheses += association.branches(track, trial, self.excluded)
            self.track, trial = hypotheses[0]
        self._check_signals(trial.seen)
        has_bearing = self.latest.get(BEARING) is trial.seen
        if self.track and has_bearing and self.track.has_lost_direction:  # any state → starting
            self._adopt(None)
            self.alert = self.sub_filter = None
        if self.track is None:
            return self._try_to_start(trial)
        if len(hypotheses) > 1 and self.alert is None:
            return self._test_hypotheses(hypotheses, trial)

        if self.track.lone_ranges or not has_bearing:
            self.track = self._count_lone_ranges(self.track, trial)
        excluded = self.excluded
        self.track, is_in_doubt, results = self._test(self.track, trial)
        if self.excluded:
            self._revalidate(self.track, trial)
        if self.sub_filter and self._separate(self.track, self.sub_filter, trial, excluded):
            return results
        if is_in_doubt or self.alert is not None:
            self._reacquire(self.track, trial)
        elif config.error_states and stamp >= max(self.rollback.due, self.faults.hold_off_ends):
            self.rollback = self.rollback.after(self.track.gaussian(stamp, config))
        return results

    def give_up_track(self, config: Configuration) -> None:
        """A fault that explains the losses so far is over, but the track has taken it up."""
        self._taint(config)
        self.rollback, self.faults = Rollback(), self.faults.cleared()
        self.alert = self.alert and Alert(self.alert.since, self.alert.since)

    def _taint(self, config: Configuration) -> None:
        self.track = self.track and self.track.clearing(config.channels).tainted()
        self.alternatives, self.sub_filter = (), None

    # The attitude's.

    def follow_attitude_jump(self, stamp: int, config: Configuration) -> None:
        """A jump has stayed. Nothing tells on which side of it the attitude is right."""
        self.attitude_jump = stamp
        if self.track and self.track.started < stamp:
            hold_off = thresholds.HOLD_OFF_FACTOR * (stamp - self.track.started)
            self.give_up_track(config)
            ends = stamp + min(hold_off, config.limits.max_hold_off)
            self.faults = self.faults._replace(hold_off_ends=ends)

    def check_repeated_attitude(
        self, seen: Measurement, attitude: AttitudeMonitor, config: Configuration
    ) -> None:
        """After a measurement that was turned by it."""
        if self.track and shows_it_stuck(self.track, seen, attitude, config.limits):
            self.stuck_attitude = attitude.changed
            self._taint(config)
            self.alert = self.alert and self.alert._replace(candidate=None)
            self.latest = {kind: each for kind, each in self.latest.items() if kind != BEARING}

    # The channels' transitions.

    def _check_signals(self, seen: Measurement) -> None:
        """Any state → stuck, and stuck or silent → active."""
        self.signals, self.latest = signals, latest = list(self.signals), dict(self.latest)
        for kind, observation in seen.observations.items():
            channel = observation.channel
            signal = signals[channel.index].after(observation, seen.stamp, seen.topic)
            is_dead = signal.repeats and signal.never_changed(observation.stddev)
            if is_dead and self.track and any(each.shows_noise for each in self.track.monitors):
                signal = signal.refuted()
            signals[channel.index] = signal
            is_barred = channel.index in self.excluded or channel.gate == CLOSED
            if signal.evidence is not Evidence.REPEAT and not is_barred:
                latest[kind] = seen

    def _test(self, track: Track, trial: Trial) -> tuple[Track, bool, Results]:
        """Active → suspect. Says if the track is in doubt once faulty channels are excluded."""
        limits = trial.config.limits
        track, results = track.tested(trial, self.signals, self._barred(trial))
        if not track.is_in_doubt(limits):
            return track, False, results
        track = self._isolate(track, trial)
        return track, track.is_in_doubt(limits), results

    def _barred(self, trial: Trial) -> Container[int]:
        """Where the mount may be what put a bearing off, it puts that sensor's range off too."""
        if not trial.has_unsure_mount:
            return self.excluded
        own = {each.channel.sensor for each in trial.seen.observations.values()}
        channels = [channel for channel in trial.config.channels if channel.sensor in own]
        if any(channel.is_directional and channel.index in self.excluded for channel in channels):
            return {channel.index for channel in channels}
        return self.excluded

    def _isolate(self, track: Track, trial: Trial) -> Track:
        """Suspect → stuck or excluded."""
        self.signals = signals = list(self.signals)
        isolation, limits = self._isolation(track, trial), trial.config.limits
        for channel in (observation.channel for observation in trial.seen.observations.values()):
            monitor = track.monitors[channel.index]
            is_suspect = monitor.is_scattered or monitor.contradicts(limits)
            if isolation.is_stuck(channel):
                signals[channel.index] = signals[channel.index].refuted()
            elif is_suspect and (exclusion := isolation.fault_of(channel)):
                self.excluded = {**self.excluded, channel.index: exclusion}
                if monitor.is_drifting(limits):  # so its fault has passed the gate
                    track = track.tainted()
        return track.clearing(self._out_of_use(trial))

    def _separate(
        self, track: Track, sub_filter: SubFilter, trial: Trial, excluded: Iterable[int]
    ) -> bool:
        """Suspect → excluded, by the sub-filter. The track has taken the fault up, so it goes."""
        self.sub_filter, exclusion = sub_filter.after(
            trial, excluded, self._isolation(track, trial)
        )
        if exclusion:
            self.excluded = {**self.excluded, sub_filter.suspect.index: exclusion}
            self._adopt(self._new_candidate(track, 0, trial))
            self.alert, self.faults = None, self.faults.cleared()
        return exclusion is not None

    def _revalidate(self, track: Track | None, trial: Trial) -> None:
        """Excluded → active."""
        seen, reviewed = trial.seen, dict[int, Exclusion | None](self.excluded)
        in_use = self._kinds_in_use(trial)
        for kind, observation in seen.observations.items():
            index = observation.channel.index
            if (exclusion := self.excluded.get(index)) and track:
                reviewed[index] = exclusion.after(track.monitors[index], kind in in_use)
            elif exclusion and kind not in self.latest:
                reviewed[index] = exclusion.without_track(seen.stamp)
        self.excluded = {index: exclusion for index, exclusion in reviewed.items() if exclusion}

    def _isolation(self, track: Track, trial: Trial) -> Isolation:
        stamp = trial.seen.stamp
        since = self.alert.since if self.alert else stamp
        return Isolation(
            track, self.signals, stamp, since, self.faults.has_held(stamp), trial.config
        )

    def _out_of_use(self, trial: Trial) -> list[Channel]:
        """A channel that is silent, stuck or excluded can no longer speak against a track."""
        return [channel for channel in trial.config.channels if not self._is_used(channel, trial)]

    def _kinds_in_use(self, trial: Trial) -> set[str]:
        return {each.kind for each in trial.config.channels if self._is_used(each, trial)}

    def _is_used(self, channel: Channel, trial: Trial) -> bool:
        state = self.channel_state(channel, trial.seen.stamp)
        return state is ChannelState.ACTIVE or state is ChannelState.SUSPECT

    # The track's transitions.

    def _adopt(self, track: Track | None, *alternatives: Track) -> None:
        self.track, self.alternatives = track, alternatives
        self.excluded = {index: each.for_new_track() for index, each in self.excluded.items()}

    def _try_to_start(self, trial: Trial) -> Results:
        """Starting → nominal."""
        seen, outcome = trial.seen, Outcome.KEPT_FOR_START
        self._revalidate(None, trial)
        if all(kind in self.latest for kind in POSITION_KINDS):
            errors = self.errors(seen.stamp, trial.config)
            self.track, *self.alternatives = starts.from_each_detection(self.latest, errors, trial)
            self.prior_spent, outcome = True, Outcome.USED_TO_START
        is_used = {
            kind: kind in POSITION_KINDS and self.latest.get(kind) is seen
            for kind in seen.observations
        }
        return {
            kind: (outcome if used else Outcome.INHIBITED, None) for kind, used in is_used.items()
        }

    def _start_again(self, track: Track, trial: Trial) -> None:
        """From each detection, since nothing shows that this track's is the target."""
        errors = self._rolled_back(trial.seen.stamp, trial.config)
        r, v = trial.config.equations.motion(track.state)
        velocity = v if track.confirmations >= thresholds.CONFIRMATIONS else None
        self._adopt(*starts.from_each_detection(self._usable(trial), errors, trial, r, velocity))
        self.alert = self.sub_filter = None

    def _test_hypotheses(self, hypotheses: list[association.Branch], trial: Trial) -> Results:
        """No channel can be blamed meanwhile. If all of them fail: nominal → alert."""
        (track, results), *others = association.tested(hypotheses, self.signals, self.excluded)
        self.track, self.alternatives = track, [each for each, _ in others]
        if self.excluded:
            self._revalidate(track, trial)
        if not others and track.is_in_doubt(trial.config.limits):
            self._reacquire(track, trial)
        return results

    def _count_lone_ranges(self, track: Track, trial: Trial) -> Track:
        if self.latest.get(BEARING) is trial.seen:
            return replace(track, lone_ranges=0)
        if track.agreed.get(BEARING) and self._kinds_in_use(trial) & {BEARING, RANGE} == {RANGE}:
            *_, stddev, distance = trial.config.equations.report(track.state)
            if not trial.config.limits.is_tight(stddev, distance, on_one_kind=True):
                return replace(track, lone_ranges=track.lone_ranges + 1)
        return track

    def _reacquire(self, track: Track, trial: Trial) -> None:
        """Nominal → alert, and alert → nominal with the old track."""
        stamp = trial.seen.stamp
        if self.alert is None:
            self.faults = self.faults._replace(alerts=self.faults.alerts + 1)
            self.sub_filter = self.sub_filter or SubFilter.of(self._isolation(track, trial))
        alert = (self.alert or Alert(stamp, track.drifting_since(stamp))).after(track, trial.seen)
        self.track = track = track.clearing(self._out_of_use(trial))
        self.alert = None
        if alert.was_false(track, trial.config.limits):
            return
        if alert.candidate is not None:
            alert = self._test_candidate(track, alert.candidate, alert, trial)
        if alert.candidate and may_replace(alert.candidate, track, stamp):
            self._replace_track(track, alert.candidate, alert, trial)
            return
        candidate = alert.candidate or self._new_candidate(track, alert.failed_candidates, trial)
        self.alert = alert._replace(candidate=candidate)

    def _test_candidate(self, track: Track, candidate: Track, alert: Alert, trial: Trial) -> Alert:
        """The alert has no candidate after this, if that one is to be dropped."""
        try:
            branch = association.nearest(candidate, trial, self.excluded)
            candidate, has_failed, _ = self._test(*branch)
        except NumericalFailure:
            has_failed = True
        if has_failed:
            return alert._replace(candidate=None, failed_candidates=alert.failed_candidates + 1)
        if any(exclusion.since > candidate.started for exclusion in self.excluded.values()):
            return alert._replace(candidate=None)  # it has fused what is now excluded
        if calm := no_longer_scattered(candidate, track, trial.config):
            served = min(
                candidate.monitors[c.index].quiet_readings * self.signals[c.index].period
                for c in calm
            )
            self.track = track.clearing(calm)
            # This candidate may have begun while they still scattered, so the next is to win.
            return alert._replace(candidate=None, failed_candidates=0, served=served)
        return alert._replace(candidate=candidate)

    def _replace_track(self, track: Track, candidate: Track, alert: Alert, trial: Trial) -> None:
        """Alert → nominal, or after a gradual loss or repeated ones → hold-off."""
        stamp, config = trial.seen.stamp, trial.config
        self._adopt(candidate)
        self.rollback = self.rollback.before_fault()
        if track.is_confirmed(self.signals, stamp, config):
            self.faults = self.faults.after_replacing(alert, stamp, config.limits.max_hold_off)
        if any(seen.detections for seen in self._usable(trial).values()):
            self._start_again(candidate, trial)

    def _usable(self, trial: Trial) -> Latest:
        """The latest readings that a new track may start from."""
        return {
            kind: seen
            for kind, seen in self.latest.items()
            if self._is_used(channel := seen.observations[kind].channel, trial)
            and self.signals[channel.index].is_recent(seen.stamp, trial.seen.stamp)
        }

    def _new_candidate(self, track: Track, failed: int, trial: Trial) -> Track:
        stamp, config, usable = trial.seen.stamp, trial.config, self._usable(trial)
        r, v = config.equations.motion(track.state)
        if not self.faults.has_held(stamp):
            self.rollback = Rollback()  # the calibration itself may be what is wrong
        errors = self._rolled_back(stamp, config)
        velocity = v if track.confirmations >= 2 * thresholds.CONFIRMATIONS and not failed else None
        # Each failure widens the velocity prior, in case that is what keeps the gate shut. Then it
        # begins again, since near the target the widest is too nonlinear ever to settle.
        widening = 4.0 ** (failed % 6)
        candidate = starts.from_fix(
            PositionFix(usable, stamp, r), errors, trial, velocity, widening
        )
        if self.stuck_attitude is not None and BEARING not in usable:  # its direction is a guess
            return replace(candidate, lone_ranges=thresholds.PROVEN_READINGS)
        return candidate


_FIELDS = attrgetter(*Tracker.__slots__)
