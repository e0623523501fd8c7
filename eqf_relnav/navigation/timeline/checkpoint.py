"""The filter at one instant, and how it gets to the next."""

from __future__ import annotations

from dataclasses import dataclass

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import ZERO, Vec3
from eqf_relnav.eqf.equations import NUMERICAL_FAILURES, PackedState, Step
from eqf_relnav.measurements.position import seconds_since_direction
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.inputs.checks import Report
from eqf_relnav.navigation.inputs.history import InputHistory
from eqf_relnav.navigation.inputs.orbits import CHASER, OrbitalFrame
from eqf_relnav.navigation.integrity.assessment import estimate_of
from eqf_relnav.navigation.integrity.track import Results, Track
from eqf_relnav.navigation.integrity.tracker import Tracker
from eqf_relnav.navigation.results import ErrorEstimate, Estimate, Outcome, Status
from eqf_relnav.navigation.timeline.prediction import Prediction
from eqf_relnav.settings.checked import UNNAMED


@dataclass(slots=True)
class Checkpoint:
    """Changed only by the event that it was made for."""

    stamp: int
    tracker: Tracker
    config: Configuration
    last_event: int
    last_fed: int  # the last measurement, or state that was set: `max_gap` counts from there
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
        until = self.stamp - 1 if for_measurement else self.stamp
        try:
            if not orbits.is_ephemeris_alone:
                motion = (
                    self.config.equations.motion(track.state) if track else prior or (ZERO, ZERO)
                )
                return orbits.frame_at(until, self.stamp, carried, motion, self.config)
            if for_measurement and carried:
                return carried
            return orbits.ephemeris_at(until, self.stamp, carried, self.config)
        except NUMERICAL_FAILURES:
            return None

    def advanced(self, stamp: int, inputs: InputHistory) -> Checkpoint:
        """A new checkpoint, predicted to `stamp`."""
        tracker, config = self.tracker, self.config
        after = Checkpoint(
            stamp, tracker.copy(), config, self.last_event, self.last_fed, self.events_done
        )
        after.prediction = None if self.is_measured else self.prediction
        if stamp - self.last_fed > config.max_gap:
            after.tracker = tracker.restarted()
            after.tracker.prior_spent = tracker.prior_spent
        elif stamp == self.stamp:
            after.carried, after.thrust_unknown = self.carried, self.thrust_unknown
        elif tracker.track is not None:
            try:
                self._predict(tracker.track, after, inputs)
            except NUMERICAL_FAILURES:
                after.tracker = tracker.restarted()
        return after

    def _predict(self, track: Track, after: Checkpoint, inputs: InputHistory) -> None:
        config, tracker, frame = self.config, after.tracker, self.orbital_frame(inputs)
        if frame is None:
            raise ValueError("no orbit")
        pieces, after.thrust_unknown = inputs.thrusts.pieces(self.stamp, after.stamp, frame, config)
        step = Step.of(
            frame.target, pieces, (after.stamp - self.stamp) / SECOND, frame.source == CHASER
        )
        since_direction = seconds_since_direction(tracker.latest, self.stamp)
        state, target, noise = config.equations.predict(
            track.state, step, since_direction, frame.noise
        )
        tracker.track = track.with_state(state)
        if tracker.alert or tracker.sub_filter:
            tracker.change_other_tracks(
                lambda other: config.equations.predict(other, step, since_direction, frame.noise)[0]
            )
        after.prediction = Prediction(config.equations, track.state, step, noise, after.prediction)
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

    def measure(self, report: Report, topic: str, inputs: InputHistory) -> Results:
        """Change a new checkpoint by a measurement taken then."""
        self.is_measured, self.last_fed = True, self.stamp
        try:
            prior = None if self.tracker.prior_spent else self._prior(inputs)
            frame = self.orbital_frame(inputs, True, prior)
            if frame is None:
                return _unused(report, Outcome.NO_EPHEMERIS)
            if report.readings and not self.config.with_unnamed and report.sensor == UNNAMED:
                self.reconfigure(Configuration(self.config.settings, with_unnamed=True))
            seen = inputs.measurement(self.stamp, topic, report, frame, self.config)
            if len(seen.observations) == len(report.readings):
                return self.tracker.observe(seen, prior, frame.target, self.config)
            results = _unused(report, Outcome.NO_ATTITUDE)
            if seen.observations:
                results |= self.tracker.observe(seen, prior, frame.target, self.config)
        except NUMERICAL_FAILURES:
            self.tracker = self.tracker.restarted()
            return _unused(report, Outcome.REJECTED)
        return results

    def restart(self, track: Track) -> None:
        """From a state that was given."""
        self.tracker, self.prediction = self.tracker.restarted(track), None

    def reconfigure(self, config: Configuration) -> None:
        """Go on under other settings, with error states added or taken out as they ask."""
        old, tracker, self.config = self.config, self.tracker, config
        if config.error_states == old.error_states:
            return

        self.prediction = None

        def resized(state: PackedState) -> PackedState:
            before = Gaussian(self.stamp, old.error_states, *old.equations.in_metres(state))
            after = before.with_states(config.error_states)
            return config.equations.start(after.mean, after.covariance)

        tracker.track = tracker.track and tracker.track.with_state(resized(tracker.track.state))
        tracker.change_other_tracks(resized)


def _unused(report: Report, why: Outcome) -> Results:
    return dict.fromkeys(report.readings, (why, None))
