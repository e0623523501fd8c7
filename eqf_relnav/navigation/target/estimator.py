"""The rotation's reference filter, in the form that the supervisor drives."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array, vec3_at
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.eqf.equations import PackedEphemeris
from eqf_relnav.eqf.innovation import Gate
from eqf_relnav.error_models.motion import Interval, transition
from eqf_relnav.measurements.channel import (
    CLOSED,
    Channel,
    Innovation,
    Latest,
    Measurement,
    Updated,
)
from eqf_relnav.measurements.geometry import Geometry
from eqf_relnav.measurements.orientation import ORIENTATION
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.signal_monitor import SignalMonitor
from eqf_relnav.navigation.integrity.track import Track
from eqf_relnav.navigation.position.supervisor import PositionSupervisor
from eqf_relnav.navigation.target import flips
from eqf_relnav.navigation.target.reference import OrientationReading, ReferenceFilter
from eqf_relnav.target_body.dynamics import INERTIA, ROTATION


class FixedAxes(NamedTuple):
    """Those that the orbital frame had when the rotation began, in which that is integrated."""

    from_orbital: Array
    gravity: Array  # g, as in target_body/dynamics.py

    @classmethod
    def of(cls, from_orbital: Array, target: PackedEphemeris, mu: float) -> FixedAxes:
        _, _, r_t, _ = target
        return cls(
            from_orbital, from_orbital.dot(r_t) * math.sqrt(3.0 * mu / math.hypot(*r_t) ** 5)
        )

    def from_orbital_before(self, delay: int, target: PackedEphemeris) -> Array:
        """From the orbital frame of so many nanoseconds ago."""
        if not delay:
            return self.from_orbital
        return self.from_orbital @ so3.exp(np.multiply(target[0], -delay / SECOND))


def turn_by_errors(
    seen: Measurement, sensor: int, target: PackedEphemeris, config: Configuration
) -> Array:
    """How the errors in the reference's x turn all that a sensor sees, in orbital axes."""
    layout, (omega, *_) = config.target, target
    assert layout
    if not layout.has_turn_errors:
        return np.zeros((3, len(layout.places)))
    anywhere = np.eye(layout.size)  # since the turn does not depend on r
    at = Geometry(anywhere[0], anywhere, seen.view, None, target, config.equations)
    # A late stamp also has the orientation turned by an orbital frame that is too new.
    late = np.outer(omega, layout.model.delays[sensor])
    return at.by_state({"turn": so3.I3})[:, layout.places] + late


def _confirmations(state: ReferenceFilter, gap: int) -> int:
    """What a reading that agrees counts for, so many nanoseconds after the last one."""
    if state.attitude_stddev > thresholds.WIDEST_ATTITUDE:
        return 0  # it would take anything
    if gap <= thresholds.SLOW_READINGS:
        return 1
    is_steady = math.hypot(*state.belief.state.w) * gap / SECOND < thresholds.WIDEST_ATTITUDE
    return thresholds.SLOW_CONFIRMATIONS if is_steady else 1


class RotationEstimator:
    """An `Estimator`. It reads the `position`, which must have a track for it to start."""

    starting_kinds: Sequence[str] = (ORIENTATION,)
    has_flips = True

    def __init__(
        self,
        config: Configuration,
        stamp: int,
        target: PackedEphemeris,
        axes: FixedAxes,
        position: PositionSupervisor,
    ) -> None:
        assert config.target
        self.channels: Sequence[Channel] = config.channels
        self.limits, self._model = config.limits, config.target.model
        self._sensors, self._stamp, self._target = config.sensors, stamp, target
        self._axes, self._position = axes, position
        self._config = config

    def reading(self, seen: Measurement, noise_factor: float = 1.0) -> OrientationReading:
        observation = seen.observations[ORIENTATION]
        sensor, whole = self._sensors[observation.channel.sensor], observation.whole
        age = self._stamp - seen.stamp + sensor.delay
        to_fixed = self._axes.from_orbital_before(age, self._target)
        R = to_fixed @ np.array(observation.value).reshape(3, 3)
        variance = (noise_factor * observation.stddev) ** 2
        by_turn = seen.by_turn
        if by_turn is None:
            by_turn = turn_by_errors(seen, sensor.number, self._target, self._config)
        reading = OrientationReading(R, variance, sensor.number, age / SECOND, to_fixed @ by_turn)
        if whole is None or (whole.of_orientation is None and whole.unmeasured_axes is None):
            return reading
        N, free = variance * so3.I3, whole.unmeasured_axes
        if whole.of_orientation is not None:
            # Its σ is the largest of that, with the attitude's noise added.
            of_attitude = observation.stddev**2 - observation.noise[0] ** 2
            N = noise_factor**2 * (whole.of_orientation + of_attitude * so3.I3)
        return reading._replace(
            covariance=to_fixed.dot(N).dot(to_fixed.T),
            unmeasured_axes=None if free is None else free.dot(to_fixed.T),
        )

    def start(
        self,
        readings: Latest,
        calibration: Gaussian | None,
        old: ReferenceFilter | None = None,
        keeps_rate: bool = False,
        failures: int = 0,
    ) -> ReferenceFilter:
        model, position = self._model, self._position.track
        assert position
        # An attitude has been drifting for as long as there has been a track.
        interval = Interval((self._stamp - position.started) / SECOND)
        Phi, Q = transition(model.motions, len(model.mean), interval)
        mean, covariance = model.mean.copy(), Phi @ model.covariance @ Phi.T + Q
        # Beside an old track, what was learnt may be what is wrong with that.
        if calibration and old is None:
            mean[INERTIA], covariance[INERTIA, INERTIA] = calibration.mean, calibration.covariance
        model = model._replace(mean=mean, covariance=covariance)
        if ORIENTATION in readings:
            reading = self.reading(readings[ORIENTATION])
        else:
            assert old
            widest, unturned = thresholds.WIDEST_ATTITUDE**2, np.zeros((3, len(mean)))
            reading = OrientationReading(old.belief.state.R, widest, 0, 0.0, unturned)
        return ReferenceFilter.of(reading, self._stamp, self._axes.gravity, model)

    def fuse(
        self,
        track: Track[ReferenceFilter],
        seen: Measurement,
        gates: Mapping[str, Gate],
        noise_factors: Mapping[str, float],
    ) -> Updated[ReferenceFilter]:
        state, gate, g = track.state, gates[ORIENTATION], self._axes.gravity
        gap = self._stamp - state.last_fused
        if state.only_reading and gap > thresholds.SLOW_READINGS:
            # No readings that are so far apart can show a fast turn, so assume that there is none.
            state = state.with_rate_stddev(thresholds.SLOW_TURN / (gap / SECOND), g)
        comparison = state.compared(self.reading(seen, noise_factors.get(ORIENTATION, 1.0)), g)
        innovation, index = comparison.innovation, seen.observations[ORIENTATION].channel.index
        confirmations = _confirmations(state, gap)
        run = None
        if gate is not CLOSED and not innovation.nis <= gate.largest_nis:
            before = state.flips.get(index)
            run = flips.after_rejection(
                before, comparison.residual, innovation, track.monitors[index]
            )
        if run or state.flips.get(index):
            state = state._replace(flips={**state.flips, index: run})
        if innovation.passes(gate):
            state = state.fused(comparison, g)
        elif state.correction:
            state = state._replace(correction=None)
        is_flipped = run is not None and run.steadiness > 0
        return Updated(state, {ORIENTATION: innovation}, is_flipped, confirmations)

    def difference(self, state: ReferenceFilter, other: ReferenceFilter) -> tuple[Array, Array]:
        apart = other.belief.state.minus(state.belief.state)
        return apart[ROTATION], state.belief.P[ROTATION, ROTATION]

    def rate(self, state: ReferenceFilter) -> Vec3:
        return vec3_at(state.belief.state.w, 0)

    def taken_over(self, state: ReferenceFilter, backup: ReferenceFilter) -> ReferenceFilter:
        """The position's tracks follow that as they do a fit."""
        assert state.correction
        return backup._replace(correction=state.correction._replace(refitted=backup.belief))

    def squared_distance(
        self, state: ReferenceFilter, one: Mapping[str, Innovation], other: Mapping[str, Innovation]
    ) -> float:
        return math.dist(one[ORIENTATION].vector, other[ORIENTATION].vector) ** 2

    def calibration(self, state: ReferenceFilter) -> None:
        """The inertia is kept only from a track that has run out of readings: see tracker.py."""

    def is_dead(
        self, signal: SignalMonitor, stddev: float, track: Track[ReferenceFilter] | None
    ) -> bool:
        """A driver that has no orientation leaves one value, and nothing rounds a real one so."""
        is_noisy = any(other.is_noisy for other in self._position.signals)
        return is_noisy and signal.repeats >= thresholds.BLANK_ORIENTATIONS
