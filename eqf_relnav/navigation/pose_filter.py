"""The whole pose: the position under its supervisor, and the target's rotation under another."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from eqf_relnav.camera.lens import Lens
from eqf_relnav.common.numerical import NumericalFailure
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.eqf.equations import PackedEphemeris, PackedState
from eqf_relnav.measurements.channel import Channel, Measurement
from eqf_relnav.measurements.pixel import PIXEL
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.integrity.assessment import channel_health
from eqf_relnav.navigation.integrity.signal_monitor import UNHEARD
from eqf_relnav.navigation.integrity.supervisor import Supervisor
from eqf_relnav.navigation.integrity.track import Evaluation, Results, Track
from eqf_relnav.navigation.position.assessment import findings_of_position
from eqf_relnav.navigation.position.estimator import (
    PositionEstimator,
    gaussian_of,
    prior_covariance,
    track_from,
)
from eqf_relnav.navigation.position.supervisor import PositionSupervisor
from eqf_relnav.navigation.results import Health
from eqf_relnav.navigation.target.assessment import findings_of_rotation
from eqf_relnav.navigation.target.images import ImageReadings
from eqf_relnav.navigation.target.tracker import RotationTracker


@dataclass(slots=True)
class PoseFilter:
    position: PositionSupervisor
    rotation: RotationTracker | None  # None unless the settings ask for it
    prior_spent: bool = False  # the settings' prior is for the very first start alone

    @classmethod
    def fresh(cls, config: Configuration) -> PoseFilter:
        signals = [UNHEARD] * len(config.channels)
        rotation = RotationTracker(Supervisor(signals)) if config.target else None
        return cls(PositionSupervisor(signals), rotation)

    def copy(self) -> PoseFilter:
        return PoseFilter(
            self.position.copy(), self.rotation and self.rotation.copy(), self.prior_spent
        )

    def supervisor_of(self, channel: Channel) -> Supervisor[Any]:
        is_of_rotation = channel.INPUT.is_of_the_rotation
        return self.rotation.supervisor if self.rotation and is_of_rotation else self.position

    def restart(self, track: Track[PackedState] | None = None) -> None:
        """From a state that is given, or else from measurements."""
        self.position.restart(track)
        if self.rotation and track is None:  # it is carried through time with the position
            self.rotation.restart()

    def fail(self, stamp: int, error: NumericalFailure) -> None:
        self.position.note_failure(stamp, error)
        self.restart()
        self.prior_spent = True

    def errors(self, stamp: int, config: Configuration) -> Gaussian:
        """What can be trusted of the errors: a doubted track's may have taken up the fault."""
        position = self.position
        if position.track is None or position.alert is not None:
            return self._errors_from(position.rollback.trusted, stamp, config)
        return gaussian_of(position.track.state, stamp, config)

    def _errors_from(self, earlier: Gaussian | None, stamp: int, config: Configuration) -> Gaussian:
        errors = Gaussian.prior(stamp, config.error_states)
        if earlier:
            errors = earlier.with_states(config.error_states).errors_at(
                stamp, config.layout.motions
            )
        return self.rotation.joined(errors, config) if self.rotation else errors

    def observe(
        self,
        seen: Measurement,
        target: PackedEphemeris,
        config: Configuration,
        prior: tuple[Vec3, Vec3] | None,
        has_unsure_mount: bool,
    ) -> Results:
        """`prior` is the (r, v) to start from, if the settings give one that is not spent."""
        position, rotation, stamp = self.position, self.rotation, seen.stamp
        if rotation and seen.form.is_of_the_rotation:
            return rotation.observe(position, seen, target, config)
        if position.track is None and prior is not None:
            motion, P = (*prior[0], *prior[1]), prior_covariance(config.settings)
            position.track = track_from(self.errors(stamp, config).with_motion(motion, P), config)
        if rotation:
            rotation.place_marker(seen, target, config)
        estimator = PositionEstimator(config, stamp, target, self._errors_from)
        results = position.observe(Evaluation(seen, estimator, has_unsure_mount))
        if rotation:
            rotation.check_marker(position, seen, config)
        self.prior_spent |= position.track is not None
        return results

    def observe_image(
        self,
        seen: Measurement,
        lens: Lens,
        target: PackedEphemeris,
        config: Configuration,
        prior: tuple[Vec3, Vec3] | None,
        has_unsure_mount: bool,
    ) -> Results:
        """As the orientation and then the position that it amounts to."""
        position, rotation = self.position, self.rotation
        assert rotation
        estimator = PositionEstimator(config, seen.stamp, target, self._errors_from)
        position.check_signals(Evaluation(seen, estimator))
        image = ImageReadings(seen, lens, position, rotation, target, config)
        results = Results({PIXEL: image.result})
        if orientation := image.orientation():
            results |= self.observe(orientation, target, config, prior, has_unsure_mount)
        if located := image.position(results):
            results |= self.observe(located, target, config, prior, has_unsure_mount)
        return results

    def reconfigure(self, old: Configuration, new: Configuration) -> None:
        """Add error states or take them out, as the new settings ask."""

        def resized(state: PackedState) -> PackedState:
            after = gaussian_of(state, 0, old).with_states(new.error_states)
            return new.equations.start(after.mean, after.covariance)

        if self.rotation:
            self.rotation.reconfigure(old, new)
        if new.error_states != old.error_states:
            self.position.change_states(resized)

    def health(self, stamp: int, config: Configuration) -> Health:
        position, channels = self.position, []
        findings = list(findings_of_position(position, stamp))
        for channel in config.channels:
            if (supervisor := self.supervisor_of(channel)).signals[channel.index].topic:
                health, finding = channel_health(
                    supervisor, channel, stamp, not config.has_constant_gains
                )
                channels.append(health)
                findings += filter(None, [finding])
        if self.rotation:
            findings += findings_of_rotation(self.rotation, stamp, config)
        is_held_off = stamp < position.faults.hold_off_ends
        return Health(position.faults.alerts, is_held_off, tuple(findings), tuple(channels))
