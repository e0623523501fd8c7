"""The filter at one instant, and how it gets to the next."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from dataclasses import dataclass

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs.checks import Reading
from eqf_relnav.navigation.inputs.history import InputHistory
from eqf_relnav.navigation.inputs.types import NONE
from eqf_relnav.navigation.integrity.assessment import estimate_of
from eqf_relnav.navigation.integrity.hypothesis import Hypothesis
from eqf_relnav.navigation.integrity.tracker import Tracker
from eqf_relnav.navigation.integrity.verdict import Verdict, untested
from eqf_relnav.navigation.kernels import StoredEphemeris
from eqf_relnav.navigation.results import BearingResult, Estimate, Outcome
from eqf_relnav.navigation.settings import UNNAMED
from eqf_relnav.orbit.thrust import ThrustTable

CARRY_LIMIT = 10  # times max_gap: an ephemeris further off than this is of no use


@dataclass(slots=True)
class Prediction:
    """What carried the track from one checkpoint to the next, for the smoother."""

    target: StoredEphemeris
    thrust: ThrustTable
    duration: float  # s
    earlier: Prediction | None  # back to the last measurement


@dataclass(slots=True)
class Checkpoint:
    """Changed only by the event that it was made for."""

    stamp: int
    tracker: Tracker
    config: Configuration
    last_event: int
    events_done: int = 0
    target: StoredEphemeris | None = None  # carried to this stamp
    target_stamp: int = 0  # of the ephemeris that it was carried from
    thrust_unknown: bool = False
    prediction: Prediction | None = None
    is_measured: bool = False

    def _target(self, inputs: InputHistory) -> tuple[StoredEphemeris | None, int]:
        """The latest ephemeris, or else the first, carried to this stamp; and its own stamp."""
        stamps = inputs.ephemerides.stamps
        if not stamps:
            return None, 0
        index = (bisect_right(stamps, self.stamp) or 1) - 1
        source, target = stamps[index], inputs.ephemerides.values[index]
        if source == self.stamp:
            return target, source
        if self.target and self.target_stamp == source:
            return self.target, source
        age = self.stamp - source
        if abs(age) > CARRY_LIMIT * self.config.max_gap:
            return None, 0
        try:
            return kernels.carry_ephemeris(target, age / SECOND, self.config.constants), source
        except kernels.NUMERICAL_FAILURES:
            return None, 0

    def advanced(self, stamp: int, inputs: InputHistory) -> Checkpoint:
        """A new checkpoint, predicted to `stamp`."""
        tracker, config = self.tracker, self.config
        after = Checkpoint(stamp, tracker, config, self.last_event, self.events_done)
        after.prediction = None if self.is_measured else self.prediction
        if stamp - self.last_event > config.max_gap:
            after.tracker = tracker.restarted()
            after.tracker.prior_spent = tracker.prior_spent
        elif stamp == self.stamp:
            after.tracker = tracker.with_hypotheses(tracker.track, tracker.contest)
            after.target, after.target_stamp = self.target, self.target_stamp
            after.thrust_unknown = self.thrust_unknown
        elif tracker.track is None:
            after.tracker = tracker.with_hypotheses(None, None)
        else:
            try:
                self._predict(tracker.track, after, inputs)
            except kernels.NUMERICAL_FAILURES:
                after.tracker = tracker.restarted()
        return after

    def _predict(self, track: Hypothesis, after: Checkpoint, inputs: InputHistory) -> None:
        config, contest = self.config, self.tracker.contest
        target, after.target_stamp = self._target(inputs)
        if target is None:
            raise ValueError("no ephemeris")
        thrust, after.thrust_unknown = inputs.thrusts.table(
            self.stamp, after.stamp, config.thrust_lifetime
        )
        duration = (after.stamp - self.stamp) / SECOND
        if contest is not None and contest.rival is not None:
            state, _ = kernels.advance(
                contest.rival.state, target, thrust, duration, config.constants
            )
            contest = contest._replace(rival=contest.rival.with_state(state))
        state, after.target = kernels.advance(
            track.state, target, thrust, duration, config.constants
        )
        after.tracker = self.tracker.with_hypotheses(track.with_state(state), contest)
        after.prediction = Prediction(target, thrust, duration, after.prediction)

    def estimate(self, inputs: InputHistory) -> Estimate:
        stamp, config, unsupported = self.stamp, self.config, self.thrust_unknown
        if config.lost_when_stale:
            stamps = inputs.ephemerides.stamps
            index = bisect_left(stamps, stamp)
            unsupported |= index > 0 and stamp - stamps[index - 1] > config.ephemeris_timeout
        return estimate_of(self.tracker, stamp, config, unsupported)

    def measure(self, reading: Reading, inputs: InputHistory) -> Verdict:
        """Change a new checkpoint by a reading taken then."""
        has_bearing, has_range = reading.bearing is not NONE, reading.range > 0.0
        self.is_measured = True
        target = self.target or self._target(inputs)[0]
        if target is None:
            return _unused(reading, Outcome.NO_EPHEMERIS)
        try:
            if (
                reading.sensor == UNNAMED
                and not self.config.with_unnamed
                and (has_bearing or has_range)
            ):
                self.reconfigure(Configuration(self.config.settings, with_unnamed=True))
            seen = inputs.measurement(self.stamp, reading, self.config)
            if seen.bearing is NONE and seen.range == 0.0 and (has_bearing or has_range):
                return _unused(reading, Outcome.NO_ATTITUDE)
            verdict = self.tracker.observe(seen, target, self.config)
        except kernels.NUMERICAL_FAILURES:
            self.tracker = self.tracker.restarted()
            return _unused(reading, Outcome.REJECTED)
        if has_bearing and seen.bearing is NONE:  # the range was still good
            _, of_range = verdict
            return Verdict((BearingResult(Outcome.NO_ATTITUDE), of_range))
        return verdict

    def reconfigure(self, config: Configuration) -> None:
        """Go on under other settings, with error states added or taken out as they ask."""
        old, tracker, self.config = self.config, self.tracker, config
        if config.error_states == old.error_states:
            return

        def resized(hypothesis: Hypothesis | None) -> Hypothesis | None:
            if hypothesis is None:
                return None
            gaussian = hypothesis.gaussian(self.stamp, old).with_states(config.error_states)
            return hypothesis.with_state(Hypothesis.of(gaussian, config).state)

        tracker.track = resized(tracker.track)
        if tracker.contest:
            tracker.contest = tracker.contest._replace(rival=resized(tracker.contest.rival))


def _unused(reading: Reading, why: Outcome) -> Verdict:
    return untested(
        why if reading.bearing is not NONE else None, why if reading.range > 0.0 else None
    )
