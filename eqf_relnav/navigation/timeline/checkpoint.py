"""The filter at one instant, and how it gets to the next."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.numerical import NumericalFailure, numerical
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import ZERO, Vec3
from eqf_relnav.eqf.equations import ErrorMap, PackedEphemeris, PackedState, Step
from eqf_relnav.eqf.far_noise import Circumstances
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.error_models.motion import Interval, transition
from eqf_relnav.measurements.pixel import PIXEL
from eqf_relnav.measurements.position import seconds_since_direction
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs.checks import Report
from eqf_relnav.navigation.inputs.history import InputHistory
from eqf_relnav.navigation.inputs.orbits import CHASER, OrbitalFrame
from eqf_relnav.navigation.inputs.thrusts import Unused
from eqf_relnav.navigation.integrity.track import Results, Track
from eqf_relnav.navigation.pose_filter import PoseFilter
from eqf_relnav.navigation.position.assessment import estimate_of
from eqf_relnav.navigation.position.manoeuvres import Manoeuvres
from eqf_relnav.navigation.protection import protection_of
from eqf_relnav.navigation.results import (
    ErrorEstimate,
    Estimate,
    Outcome,
    Protection,
    Status,
    TargetEstimate,
)
from eqf_relnav.navigation.target.assessment import as_published, assess
from eqf_relnav.navigation.target.features import of_one_feature
from eqf_relnav.navigation.timeline.prediction import Prediction
from eqf_relnav.navigation.timeline.unused_thrust import UnusedThrust
from eqf_relnav.settings.checked import UNNAMED
from eqf_relnav.settings.notices import drag_notice


@dataclass(slots=True)
class Checkpoint:
    """Changed only by the event that it was made for."""

    stamp: int
    filter: PoseFilter
    config: Configuration
    last_event: int
    last_fed: int  # the last measurement, or state that was set: `max_gap` counts from there
    events_done: int = 0
    carried: OrbitalFrame | None = None  # from the checkpoint before, without its axes
    unused_thrust: UnusedThrust | None = None
    prediction: Prediction | None = None
    backup_prediction: Prediction | None = None
    predicted_R: Array | None = None  # the reference attitude before any measurement at this stamp
    is_measured: bool = False

    @property
    def unused_now(self) -> Unused | None:
        """Thrust that the step up to this stamp had to leave out."""
        unused = self.unused_thrust
        return unused.latest if unused and unused.until == self.stamp else None

    @property
    def has_unknown_thrust(self) -> bool:
        """Some that no covariance can allow for."""
        unused = self.unused_thrust and self.unused_now
        return bool(unused and (unused.delta_v == math.inf or self.config.has_constant_gains))

    def orbital_frame(self, inputs: InputHistory) -> OrbitalFrame | None:
        """For a query. None if there is no orbit, or if the next step is going to fail on it."""
        try:
            return self._orbital_frame(inputs)
        except NumericalFailure:
            return None

    @numerical
    def _orbital_frame(
        self,
        inputs: InputHistory,
        for_measurement: bool = False,
        prior: tuple[Vec3, Vec3] | None = None,
    ) -> OrbitalFrame | None:
        """A measurement's rests on earlier stamps, so it need not wait for an orbit of its own."""
        orbits, track, carried = inputs.orbits, self.filter.position.track, self.carried
        until = self.stamp - 1 if for_measurement else self.stamp
        if not orbits.is_ephemeris_alone:
            motion = self.config.equations.motion(track.state) if track else prior or (ZERO, ZERO)
            return orbits.frame_at(until, self.stamp, carried, motion, self.config)
        if for_measurement and carried:
            return carried
        return orbits.ephemeris_at(until, self.stamp, carried, self.config)

    def advanced(self, stamp: int, inputs: InputHistory) -> Checkpoint:
        """A new checkpoint, predicted to `stamp`."""
        track, config = self.filter.position.track, self.config
        after = Checkpoint(
            stamp, self.filter.copy(), config, self.last_event, self.last_fed, self.events_done
        )
        after.unused_thrust = self.unused_thrust
        after.prediction = None if self.is_measured else self.prediction
        if stamp - self.last_fed > config.max_gap:
            after.filter.restart()
        elif stamp == self.stamp:
            after.carried, after.predicted_R = self.carried, self.predicted_R
            after.backup_prediction = None if self.is_measured else self.backup_prediction
        elif track is not None:
            try:
                self._predict(track, after, inputs)
            except NumericalFailure as error:
                after.filter.fail(stamp, error)
        elif after.filter.rotation:
            after.filter.rotation.restart()  # it is carried through time with the position
        return after

    @numerical
    def _predict(self, track: Track[PackedState], after: Checkpoint, inputs: InputHistory) -> None:
        config, frame = self.config, self._orbital_frame(inputs)
        position, rotation = after.filter.position, after.filter.rotation
        if frame is None:  # a state was set before any orbit came
            after.filter.restart()
            return
        stuck = position.stuck_attitude
        is_stuck = stuck is not None and inputs.attitudes.has_kept(stuck, self.stamp)
        pieces, unused = inputs.thrusts.pieces(self.stamp, after.stamp, frame, config, not is_stuck)
        seconds = (after.stamp - self.stamp) / SECOND
        step = Step.of(frame.target, pieces, seconds, frame.source == CHASER)
        now = Circumstances(
            seconds_since_direction(position.latest, self.stamp),
            frame.noise,
            config.gradient_noise(frame.target),
            after._note_unused(unused, seconds, track) if unused else 0.0,
            track.allowance(self.stamp),
        )

        def predict(state: PackedState, disturbance: float) -> tuple[PackedState, float]:
            state, _, noise = config.equations.predict(
                state, step, Circumstances(*now[:-1], disturbance)
            )
            return state, noise

        state, target, noise = config.equations.predict(track.state, step, now)
        position.track = track.with_prediction(state, predict, config.disturbance)
        if position.has_other_tracks:
            position.change_other_tracks(
                lambda other: other.predicted(predict, self.stamp, config.disturbance)
            )
        if self.unused_thrust and self.has_unknown_thrust and not after.has_unknown_thrust:
            position.give_up_track(config.channels)
        maps = (
            self._move_other_states(after, inputs, (frame.target, target))
            if rotation or config.other_motions
            else ()
        )
        after.prediction = Prediction(
            config.equations, track.state, step, noise, after.prediction, maps
        )
        if backup := position.track and position.track.backup:
            earlier = None if self.is_measured else self.backup_prediction
            after.backup_prediction = Prediction(
                config.equations, track.gated.state, step, backup.density, earlier, maps
            )
            position.manoeuvres = (position.manoeuvres or Manoeuvres.since(self.stamp)).after(
                backup,
                (self.stamp, after.stamp),
                pieces,
                lambda: inputs.slew_rate(self.stamp, frame),
            )
        orbit = frame.orbit and inputs.orbits.carried(frame, after.stamp, pieces, config)
        after.carried = OrbitalFrame(after.stamp, frame.source, frame.source_stamp, target, orbit)

    def _move_other_states(
        self,
        after: Checkpoint,
        inputs: InputHistory,
        ephemerides: tuple[PackedEphemeris, PackedEphemeris],
    ) -> list[ErrorMap]:
        """Those that the equivariant filter's step has left as they were. Returns how."""
        config, position, maps = self.config, after.filter.position, []
        renewal = inputs.attitudes.renewal(self.stamp, after.stamp) if config.with_passing else 0.0
        interval = Interval((after.stamp - self.stamp) / SECOND, renewal)
        if config.other_motions:
            Phi, Q = transition(config.other_motions, config.layout.size, interval)
            Phi, Q = (each[MOTION_SIZE:, MOTION_SIZE:].copy() for each in (Phi, Q))
            maps.append(moved := ErrorMap(MOTION_SIZE, Phi, np.zeros(len(Q)), Q))
            position.change_states(lambda state: config.equations.mapped(state, moved))
        if rotation := after.filter.rotation:
            maps += filter(
                None, [rotation.predict(position, interval, after.stamp, ephemerides, config)]
            )
            after.predicted_R = rotation.reference_attitude
        return maps

    def _note_unused(
        self, unused: list[Unused], seconds: float, track: Track[PackedState]
    ) -> float:
        """In the step up to this checkpoint. Returns the noise density that covers it."""
        _, _, P, *_ = self.config.equations.report(track.state)
        stddev = math.sqrt(P.diagonal()[3:].max())
        noted = UnusedThrust.after(self.unused_thrust, unused, self.stamp, seconds, stddev)
        self.unused_thrust = noted
        return 0.0 if self.has_unknown_thrust else noted.noise

    def estimate(self, inputs: InputHistory) -> Estimate:
        stamp, config = self.stamp, self.config
        is_stale = config.lost_when_stale and inputs.orbits.is_stale(stamp, config)
        estimate = estimate_of(
            self.filter.position, stamp, config, self.has_unknown_thrust or is_stale
        )
        if (
            inputs.clock_faults.stamps
            and self.filter.position.track
            and inputs.clock_faults.spoil(estimate)
        ):
            return estimate._replace(status=Status.LOST)
        return estimate

    def protection(self, estimate: Estimate) -> Protection:
        """For this checkpoint's estimate."""
        return protection_of(self.filter, estimate, self.config)

    def target(self) -> TargetEstimate:
        estimate, _ = assess(self.filter.rotation, self.filter.position, self.stamp, self.config)
        return as_published(estimate, self.config.target)

    def calibration(self) -> list[ErrorEstimate]:
        errors, rotation = self.filter.errors(self.stamp, self.config), self.filter.rotation
        if rotation and not rotation.reference:
            errors = rotation.joined(errors, self.config)
        return self.config.calibration(errors)

    def drag_notice(self) -> str | None:
        """A caution, if the orbit is low here and no drag is stated."""
        if self.carried is None:
            return None
        _, _, r_t, _ = self.carried.target
        return drag_notice(self.config.settings, math.hypot(*r_t))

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
            return self._measure(report, topic, inputs)
        except NumericalFailure as error:
            self.filter.fail(self.stamp, error)
            return _unused(report, Outcome.REJECTED)

    @numerical
    def _measure(self, report: Report, topic: str, inputs: InputHistory) -> Results:
        prior = None if self.filter.prior_spent else self._prior(inputs)
        frame = self._orbital_frame(inputs, True, prior)
        if frame is None:
            return _unused(report, Outcome.NO_EPHEMERIS)
        if report.readings and not self.config.with_unnamed and report.sensor == UNNAMED:
            self.reconfigure(self.config.replaced(with_unnamed=True))
        position, config = self.filter.position, self.config
        placement = inputs.placement(self.stamp, report, frame, config, position.stuck_attitude)
        if placement.has_passing_error and not config.with_passing:
            self.reconfigure(config := config.replaced(with_passing=True))
        seen = placement.measurement(self.stamp, topic, report, config)
        attitude = placement.attitude
        if attitude and attitude.trusted.after_jump > position.attitude_jump:
            position.follow_attitude_jump(attitude.trusted.after_jump, config)
        results = Results()
        if seen.observations or not report.readings:
            is_unsure = bool(position.excluded) and inputs.mounts.is_unsure(report.frame)
            if report.feature is not None:
                seen = of_one_feature(seen, report.feature, self.filter.rotation, config)
            if PIXEL in seen.observations:
                lens = inputs.cameras.lens_at(report.sensor, self.stamp)
                if lens is None:
                    return _unused(report, Outcome.INHIBITED)
                results = self.filter.observe_image(
                    seen, lens, frame.target, config, prior, is_unsure
                )
            else:
                results = self.filter.observe(seen, frame.target, config, prior, is_unsure)
        if len(results) < len(report.readings):
            results = _unused(report, Outcome.NO_ATTITUDE) | results
        if attitude and attitude.repeats:
            position.check_repeated_attitude(seen, attitude, config)
        return results

    def apply(self, command: Callable[[Checkpoint], None]) -> None:
        """Change a new checkpoint by an operator's command."""
        try:
            numerical(command)(self)
        except NumericalFailure as error:
            self.filter.fail(self.stamp, error)

    def restart(self, track: Track[PackedState]) -> None:
        """From a state that was given."""
        self.filter.restart(track)
        self.filter.prior_spent, self.prediction, self.backup_prediction = True, None, None

    def reconfigure(self, config: Configuration) -> None:
        """Go on under other settings."""
        old, self.config = self.config, config
        self.filter.reconfigure(old, config)
        if config.error_states != old.error_states:
            self.prediction = self.backup_prediction = None


def _unused(report: Report, why: Outcome) -> Results:
    return dict.fromkeys(report.readings, (why, None))
