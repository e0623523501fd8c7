"""The equivariant filter, in the form that the supervisor drives."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.numerical import numerical
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.eqf.equations import PackedEphemeris, PackedState
from eqf_relnav.eqf.innovation import Gate
from eqf_relnav.measurements.channel import (
    Channel,
    Fusion,
    Innovation,
    Latest,
    Measurement,
    Updated,
)
from eqf_relnav.measurements.position import BEARING, POSITION_KINDS, RANGE, PositionFix
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.integrity.signal_monitor import SignalMonitor
from eqf_relnav.navigation.integrity.track import Track
from eqf_relnav.settings.checked import Settings


def prior_covariance(settings: Settings) -> Array:
    stddevs = [settings[f"initial.{part}_stddev"] for part in ("position", "velocity")]
    return np.diag(np.concatenate([np.broadcast_to(each, 3) for each in stddevs]) ** 2)


@numerical
def track_from(start: Gaussian, config: Configuration) -> Track[PackedState]:
    """For a state that is given, and not measured."""
    state = config.equations.start(start.mean, start.covariance)
    return Track.of(state, start.stamp, config.channels)


def gaussian_of(state: PackedState, stamp: int, config: Configuration) -> Gaussian:
    return Gaussian(stamp, config.error_states, *config.equations.in_metres(state))


class PositionEstimator:
    """An `Estimator`. `errors_from` gives the errors now, for the calibration of some time ago."""

    __slots__ = ("_errors_from", "channels", "config", "limits", "stamp", "target")
    starting_kinds: Sequence[str] = POSITION_KINDS
    has_flips = False

    def __init__(
        self,
        config: Configuration,
        stamp: int,
        target: PackedEphemeris,
        errors_from: Callable[[Gaussian | None, int, Configuration], Gaussian],
    ) -> None:
        self.config, self.limits = config, config.limits
        self.channels: Sequence[Channel] = config.channels
        self.stamp, self.target, self._errors_from = stamp, target, errors_from

    def start(
        self,
        readings: Latest,
        calibration: Gaussian | None,
        old: PackedState | None = None,
        keeps_rate: bool = False,
        failures: int = 0,
    ) -> PackedState:
        settings, equations, (omega, *_) = self.config.settings, self.config.equations, self.target
        r, v = equations.motion(old) if old else (None, None)
        fix = PositionFix(readings, self.stamp, r)
        velocity = v if v and keeps_rate else settings["initial.velocity"]
        # Neighbouring orbits drift at up to about 2ω times their separation.
        stated = float(np.max(settings["initial.velocity_stddev"]))
        stddev = math.hypot(stated, 2.0 * math.hypot(*omega) * fix.range)
        # Each failure widens the velocity's prior, in case that is what keeps the gate shut. Then
        # it begins again, since near the target the widest is too nonlinear ever to settle.
        stddev *= 4.0 ** (failures % 6)
        errors = self._errors_from(calibration, self.stamp, self.config)
        prior = errors.with_motion((0.0, 0.0, 0.0, *velocity), stddev**2 * np.eye(6))
        speed = math.hypot(stddev, *velocity)
        mean, P = fix.start(prior.mean, prior.covariance, speed, self.target, equations)
        return equations.start(mean, P)

    def fuse(
        self,
        track: Track[PackedState],
        seen: Measurement,
        gates: Mapping[str, Gate],
        noise_factors: Mapping[str, float],
    ) -> Updated[PackedState]:
        assert seen.form.update
        fusion = Fusion(seen, gates, noise_factors, self.target, self.config.equations)
        return seen.form.update(track.state, fusion, track.agreed)

    def difference(self, state: PackedState, other: PackedState) -> tuple[Array, Array]:
        (r, v, P, *_), (r_other, v_other, *_) = map(self.config.equations.report, (state, other))
        return np.concatenate((r_other - r, v_other - v)), P

    def rate(self, state: PackedState) -> Vec3:
        return self.config.equations.motion(state).v

    def taken_over(self, state: PackedState, backup: PackedState) -> PackedState:
        return backup

    def squared_distance(
        self, state: PackedState, one: Mapping[str, Innovation], other: Mapping[str, Innovation]
    ) -> float:
        *_, distance = self.config.equations.report(state)
        metres = {BEARING: distance, RANGE: 1.0}
        return sum(
            (metres.get(kind, 0.0) * math.dist(each.vector, other[kind].vector)) ** 2
            for kind, each in one.items()
        )

    def calibration(self, state: PackedState) -> Gaussian | None:
        return gaussian_of(state, self.stamp, self.config) if self.config.error_states else None

    def is_dead(
        self, signal: SignalMonitor, stddev: float, track: Track[PackedState] | None
    ) -> bool:
        """Others show noise, and its value has more digits than rounding would leave."""
        is_noisy = track is not None and any(monitor.shows_noise for monitor in track.monitors)
        return is_noisy and signal.never_changed(stddev)
