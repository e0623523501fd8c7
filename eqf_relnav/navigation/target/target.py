"""All that a tracker keeps of the target's rotation, and how its tracks of the position use it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.numerical import NumericalFailure
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.eqf.equations import ErrorMap, PackedEphemeris, PackedState
from eqf_relnav.measurements.orientation import ORIENTATION
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.signal_monitor import Evidence, SignalMonitor
from eqf_relnav.navigation.integrity.track import Signals, Trial
from eqf_relnav.navigation.results import Outcome
from eqf_relnav.navigation.target import coupling
from eqf_relnav.navigation.target.marker_check import MarkerCheck
from eqf_relnav.navigation.target.track import Correction, Look, RotationTrack
from eqf_relnav.navigation.target.tracker import Result, RotationTracker
from eqf_relnav.target_body.dynamics import ATTITUDE, BODY_SIZE
from eqf_relnav.target_body.marker import MarkerView


def checked_signal(signal: SignalMonitor, signals: Signals) -> SignalMonitor:
    """A driver that has no orientation leaves one value, and nothing rounds a real one so."""
    is_dead = not signal.changes and signal.repeats >= thresholds.BLANK_ORIENTATIONS
    if is_dead and any(each.is_noisy for each in signals):
        return replace(signal.refuted(), evidence=Evidence.REPEAT)
    return signal


@dataclass(frozen=True, slots=True)
class Target:
    rotation: RotationTracker
    check: MarkerCheck = field(default_factory=MarkerCheck)
    coupled_since: int | None = None  # the stamp at which the position's tracks took it up

    @property
    def reference(self) -> RotationTrack | None:
        """The rotation's track, while the position's use it."""
        return None if self.coupled_since is None else self.rotation.track

    def advanced(
        self, stamp: int, start: PackedEphemeris, end: PackedEphemeris, config: Configuration
    ) -> tuple[Target, ErrorMap | None]:
        """Also gives what the position's tracks must do to follow."""
        reference = self.reference
        rotation, motion = self.rotation.advanced(stamp, start, end, config.equations.model.mu)
        if not (reference and motion and config.target):
            return Target(rotation, self.check), None
        following = coupling.following(reference.belief.state, motion, config.target)
        return Target(rotation, self.check, self.coupled_since), following

    def observed(self, trial: Trial, signals: Signals) -> tuple[Target, Result, Correction | None]:
        """For a measurement of the orientation."""
        assert trial.config.target
        try:
            rotation, result, correction = self.rotation.observed(
                self._looks(trial, signals), trial.config.target.model, trial.config.limits
            )
        except NumericalFailure as error:
            rotation = self.rotation.after_failure(error)
            result, correction = (Outcome.REJECTED, None), None
        if rotation.is_nominal and self.coupled_since is not None:
            return replace(self, rotation=rotation), result, correction
        return Target(rotation, self.check), result, None

    def reconfigured(self, old: Configuration, new: Configuration) -> Target | None:
        """None where a sensor that is heard for the first time brings errors of its own."""
        assert old.target and new.target
        if len(old.target.places) != len(new.target.places):
            return None
        return replace(self, rotation=self.rotation.with_noise(new.target.model.noise_density))

    def _looks(self, trial: Trial, signals: Signals) -> Sequence[Look]:
        looks = []
        for seen in trial.seen.detections or [trial.seen]:
            observation = seen.observations[ORIENTATION]
            sensor = trial.config.sensors[observation.channel.sensor]
            R = self._axes_before(sensor.delay, trial.target) @ np.reshape(
                observation.value, (3, 3)
            )
            signal = signals[observation.channel.index]
            looks.append(Look(observation, R, sensor.number, sensor.delay / SECOND, signal))
        return looks

    def _axes_before(self, delay: int, target: PackedEphemeris) -> Array:
        """From the orbital frame of so long ago to fixed axes."""
        axes, (omega, *_) = self.rotation.axes, target
        return axes @ so3.exp(np.multiply(omega, -delay / SECOND)) if delay else axes

    @property
    def may_be_coupled(self) -> bool:
        is_free = self.rotation.stamp >= self.check.suspended_until
        return self.coupled_since is None and is_free and self.rotation.is_nominal

    def joined(self, errors: Gaussian, config: Configuration) -> Gaussian:
        """With the rotation's states as its own track has them, if there is one."""
        if self.rotation.track is None or config.target is None:
            return errors
        moments = errors.mean, errors.covariance
        mean, P = coupling.joined(moments, self.rotation.track.belief, config.target)
        return errors._replace(mean=mean, covariance=P)

    def joined_state(self, state: PackedState, config: Configuration) -> PackedState:
        before = Gaussian(0, config.error_states, *config.equations.in_metres(state))
        after = self.joined(before, config)
        return config.equations.start(after.mean, after.covariance)

    def view_of(
        self, loose: MarkerView, delay: int, target: PackedEphemeris, origin: Array
    ) -> MarkerView:
        """A marker as it was seen so long ago. `origin` is the mean of the rotation's model."""
        if (reference := self.reference) is None:
            return loose
        then, Phi = reference.looking_back(delay / SECOND, self.rotation.gravity)
        R = self._axes_before(delay, target).T @ then.R
        now = (reference.belief.state.x - origin)[:BODY_SIZE]
        return MarkerView(loose.marker, R, Phi[ATTITUDE, :BODY_SIZE], now)
