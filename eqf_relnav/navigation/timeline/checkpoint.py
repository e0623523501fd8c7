"""The filter at one instant, and how it gets to the next."""

from __future__ import annotations

import math
from dataclasses import dataclass

from eqf_relnav.common.records import as_records
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import ZERO, Vec3
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs.checks import Reading
from eqf_relnav.navigation.inputs.history import InputHistory
from eqf_relnav.navigation.inputs.orbits import CHASER, OrbitalFrame
from eqf_relnav.navigation.inputs.types import NONE
from eqf_relnav.navigation.integrity.assessment import estimate_of
from eqf_relnav.navigation.integrity.hypothesis import Hypothesis
from eqf_relnav.navigation.integrity.tracker import Tracker
from eqf_relnav.navigation.integrity.verdict import Verdict, untested
from eqf_relnav.navigation.results import BearingResult, ErrorEstimate, Estimate, Outcome, Status
from eqf_relnav.navigation.settings import UNNAMED
from eqf_relnav.navigation.stored import StoredEphemeris
from eqf_relnav.orbit.thrust import ThrustPiece, ThrustTable

_NO_THRUST = as_records(ThrustPiece, [])


@dataclass(slots=True)
class Prediction:
    """What carried the track from one checkpoint to the next, for the smoother."""

    target: StoredEphemeris
    thrust: ThrustTable
    duration: float  # s
    is_anchored: bool
    extra_noise: float  # m/s²/√Hz
    earlier: Prediction | None  # back to the last measurement


@dataclass(slots=True)
class Checkpoint:
    """Changed only by the event that it was made for."""

    stamp: int
    tracker: Tracker
    config: Configuration
    last_event: int
    events_done: int = 0
    carried: OrbitalFrame | None = None  # from the checkpoint before, without its axes
    thrust_unknown: bool = False
    prediction: Prediction | None = None
    is_measured: bool = False

    def orbital_frame(
        self,
        inputs: InputHistory,
        for_measurement: bool = False,
        prior: tuple[Vec3, Vec3] | None = None,
    ) -> OrbitalFrame | None:
        """A measurement's rests on earlier stamps, so it need not wait for an orbit of its own."""
        orbits, track, carried = inputs.orbits, self.tracker.track, self.carried
        try:
            if not orbits.is_ephemeris_alone:
                motion = track.motion(self.config) if track else prior or (ZERO, ZERO)
                until = self.stamp - 1 if for_measurement else self.stamp
                return orbits.frame_at(until, self.stamp, carried, motion, self.config)
            if for_measurement and carried:
                return carried
            return orbits.ephemeris_at(self.stamp, carried, self.config)
        except kernels.NUMERICAL_FAILURES:
            return None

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
            after.carried, after.thrust_unknown = self.carried, self.thrust_unknown
        elif tracker.track is None:
            after.tracker = tracker.with_hypotheses(None, None)
        else:
            try:
                self._predict(tracker.track, after, inputs)
            except kernels.NUMERICAL_FAILURES:
                after.tracker = tracker.restarted()
        return after

    def _predict(self, track: Hypothesis, after: Checkpoint, inputs: InputHistory) -> None:
        config, contest, frame = self.config, self.tracker.contest, self.orbital_frame(inputs)
        if frame is None:
            raise ValueError("no orbit")
        pieces, after.thrust_unknown = inputs.thrusts.pieces(self.stamp, after.stamp, frame, config)
        thrust = as_records(ThrustPiece, pieces) if pieces else _NO_THRUST
        leg = frame.target, thrust, (after.stamp - self.stamp) / SECOND, frame.source == CHASER
        seen = self.tracker.last_bearing
        circumstances = (self.stamp - seen.stamp) / SECOND if seen else math.inf, frame.noise
        if contest is not None and contest.rival is not None:
            state, *_ = kernels.advance(contest.rival.state, *leg, circumstances, config.constants)
            contest = contest._replace(rival=contest.rival.with_state(state))
        state, target, noise = kernels.advance(track.state, *leg, circumstances, config.constants)
        after.tracker = self.tracker.with_hypotheses(track.with_state(state), contest)
        if (alibi := self.tracker.alibi) is not None:
            copy = alibi.hypothesis
            state, *_ = kernels.advance(copy.state, *leg, circumstances, config.constants)
            after.tracker.alibi = alibi._replace(hypothesis=copy.with_state(state))
        after.prediction = Prediction(*leg, noise, after.prediction)
        orbit = frame.orbit and inputs.orbits.carried(frame, after.stamp, pieces, config)
        after.carried = OrbitalFrame(after.stamp, frame.source, frame.source_stamp, target, orbit)

    def estimate(self, inputs: InputHistory) -> Estimate:
        stamp, config = self.stamp, self.config
        is_stale = config.lost_when_stale and inputs.orbits.is_stale(stamp, config)
        estimate = estimate_of(self.tracker, stamp, config, self.thrust_unknown or is_stale)
        if (
            inputs.clock_faults.stamps
            and self.tracker.track
            and inputs.clock_faults.spoil(estimate)
        ):
            return estimate._replace(status=Status.LOST)
        return estimate

    def calibration(self) -> list[ErrorEstimate]:
        return self.tracker.errors(self.stamp, self.config).calibration()

    def _prior(self, inputs: InputHistory) -> tuple[Vec3, Vec3] | None:
        settings = self.config.settings
        if settings["initial.from_orbits"]:
            return inputs.orbits.relative_motion(self.stamp, self.config)
        position = settings["initial.position"]
        return position and (Vec3(*position), Vec3(*settings["initial.velocity"]))

    def measure(self, reading: Reading, inputs: InputHistory) -> Verdict:
        """Change a new checkpoint by a reading taken then."""
        has_bearing = reading.bearing is not NONE
        has_any, self.is_measured = has_bearing or reading.range > 0.0, True
        try:
            prior = None if self.tracker.prior_spent else self._prior(inputs)
            frame = self.orbital_frame(inputs, True, prior)
            if frame is None:
                return _unused(reading, Outcome.NO_EPHEMERIS)
            if has_any and not self.config.with_unnamed and reading.sensor == UNNAMED:
                self.reconfigure(Configuration(self.config.settings, with_unnamed=True))
            seen = inputs.measurement(self.stamp, reading, frame, self.config)
            if has_any and seen.bearing is NONE and seen.range == 0.0:
                return _unused(reading, Outcome.NO_ATTITUDE)
            verdict = self.tracker.observe(seen, prior, frame.target, self.config)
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

        tracker.track, tracker.alibi = resized(tracker.track), None
        if tracker.contest:
            tracker.contest = tracker.contest._replace(rival=resized(tracker.contest.rival))


def _unused(reading: Reading, why: Outcome) -> Verdict:
    return untested(
        why if reading.bearing is not NONE else None, why if reading.range > 0.0 else None
    )
