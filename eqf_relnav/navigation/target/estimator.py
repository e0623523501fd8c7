"""The rotation's reference filter, in the form that the supervisor drives."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.eqf.equations import PackedEphemeris
from eqf_relnav.eqf.innovation import Gate
from eqf_relnav.measurements.channel import (
    CLOSED,
    Channel,
    Innovation,
    Latest,
    Measurement,
    Updated,
)
from eqf_relnav.measurements.orientation import ORIENTATION
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.signal_monitor import SignalMonitor
from eqf_relnav.navigation.integrity.track import Signals, Track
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
        return cls(from_orbital, from_orbital @ r_t * math.sqrt(3.0 * mu / math.hypot(*r_t) ** 5))

    def from_orbital_before(self, delay: int, target: PackedEphemeris) -> Array:
        """From the orbital frame of so many nanoseconds ago."""
        if not delay:
            return self.from_orbital
        return self.from_orbital @ so3.exp(np.multiply(target[0], -delay / SECOND))


class RotationEstimator:
    """An `Estimator`. `other_signals` are those of the position's channels."""

    starting_kinds: Sequence[str] = (ORIENTATION,)
    has_flips = True

    def __init__(
        self,
        config: Configuration,
        stamp: int,
        target: PackedEphemeris,
        axes: FixedAxes,
        other_signals: Signals,
    ) -> None:
        assert config.target
        self.channels: Sequence[Channel] = config.channels
        self.limits, self._model = config.limits, config.target.model
        self._sensors, self._stamp, self._target = config.sensors, stamp, target
        self._axes, self._other_signals = axes, other_signals

    def _reading(self, seen: Measurement, noise_factor: float = 1.0) -> OrientationReading:
        observation = seen.observations[ORIENTATION]
        sensor = self._sensors[observation.channel.sensor]
        age = self._stamp - seen.stamp + sensor.delay
        R = self._axes.from_orbital_before(age, self._target) @ np.reshape(
            observation.value, (3, 3)
        )
        variance = (noise_factor * observation.stddev) ** 2
        return OrientationReading(R, variance, sensor.number, age / SECOND)

    def start(
        self,
        readings: Latest,
        calibration: Gaussian | None,
        old: ReferenceFilter | None = None,
        keeps_rate: bool = False,
        failures: int = 0,
    ) -> ReferenceFilter:
        model = self._model
        if (
            calibration and old is None
        ):  # else what was learnt may be what is wrong with the old one
            mean, covariance = model.mean.copy(), model.covariance.copy()
            mean[INERTIA], covariance[INERTIA, INERTIA] = calibration.mean, calibration.covariance
            model = model._replace(mean=mean, covariance=covariance)
        if ORIENTATION in readings:
            reading = self._reading(readings[ORIENTATION])
        else:
            assert old
            reading = OrientationReading(old.belief.state.R, thresholds.WIDEST_ATTITUDE**2, 0, 0.0)
        return ReferenceFilter.of(reading, self._stamp, self._axes.gravity, model)

    def fuse(
        self,
        track: Track[ReferenceFilter],
        seen: Measurement,
        gates: Mapping[str, Gate],
        noise_factors: Mapping[str, float],
    ) -> Updated[ReferenceFilter]:
        state, gate, g = track.state, gates[ORIENTATION], self._axes.gravity
        comparison = state.compared(self._reading(seen, noise_factors.get(ORIENTATION, 1.0)), g)
        innovation, index = comparison.innovation, seen.observations[ORIENTATION].channel.index
        # A filter that is so unsure would take anything.
        confirmations = int(state.attitude_stddev <= thresholds.WIDEST_ATTITUDE)
        run = None
        if gate is not CLOSED and not innovation.nis <= gate.largest_nis:
            before = state.flips.get(index)
            run = flips.after_rejection(
                before, comparison.residual, innovation, track.monitors[index]
            )
        if run or state.flips.get(index):
            state = replace(state, flips={**state.flips, index: run})
        if innovation.passes(gate):
            state = state.fused(comparison, g)
        elif state.correction:
            state = replace(state, correction=None)
        is_flipped = run is not None and run.steadiness > 0
        return Updated(state, {ORIENTATION: innovation}, is_flipped, confirmations)

    def difference(self, state: ReferenceFilter, other: ReferenceFilter) -> tuple[Array, Array]:
        apart = other.belief.state.minus(state.belief.state)
        return apart[ROTATION], state.belief.P[ROTATION, ROTATION]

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
        is_noisy = any(other.is_noisy for other in self._other_signals)
        return is_noisy and signal.repeats >= thresholds.BLANK_ORIENTATIONS
