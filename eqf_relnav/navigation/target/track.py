"""One running filter of the rotation, with an innovation monitor for each channel."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array, symmetrised
from eqf_relnav.common.numerical import numerical
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.eqf.update import kalman_update
from eqf_relnav.measurements.channel import CLOSED, Innovation, Observation
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.innovation_monitor import InnovationMonitor, Limits, gate_for
from eqf_relnav.navigation.integrity.signal_monitor import SignalMonitor
from eqf_relnav.navigation.results import Outcome
from eqf_relnav.target_body.dynamics import ATTITUDE, INERTIA
from eqf_relnav.target_body.filter import (
    Motion,
    Rotation,
    RotationModel,
    compared,
    curvature_noise,
    is_determined,
    kept_physical,
    moved,
    reset_matrix,
)
from eqf_relnav.target_body.refitting import Present, Reading, Refitting


class Look(NamedTuple):
    """One orientation, in fixed axes."""

    observation: Observation
    seen: Array  # from T to fixed axes
    sensor: int
    delay: float  # s by which it is older than its stamp
    signal: SignalMonitor


class Belief(NamedTuple):
    state: Rotation
    P: Array


class Comparison(NamedTuple):
    look: Look  # of the turns that look alike, the nearest
    residual: Array  # rad, in T
    H: Array
    innovation: Innovation


class FlipRun(NamedTuple):
    """Rejections that began with a jump, which no body can make, and keep to one turn."""

    turn: Array  # from the estimate to the first of them, in T
    steadiness: int = 0  # up by one for each that repeats it, and down by two for each other

    def after(self, turn: Array, monitor: InnovationMonitor) -> FlipRun | None:
        apart = so3.log(self.turn.T @ turn)
        if apart @ apart < 2.0 * thresholds.SEPARATION * monitor.variance:
            return self._replace(steadiness=min(self.steadiness + 1, thresholds.CONFIRMATIONS))
        if monitor.rejections == 2:  # the first may have been a flip of another kind
            return FlipRun(turn) if monitor.nis > thresholds.JUMP_NIS else None
        return self._replace(steadiness=self.steadiness - 2) if self.steadiness > 0 else None


class Correction(NamedTuple):
    """What a reading has done to the rotation filter, for the position's tracks to follow."""

    comparison: Comparison
    before: Rotation
    after: Belief
    refitted: Belief | None = None  # which has then taken its place


@dataclass(frozen=True, slots=True)
class RotationTrack:
    stamp: int
    started: int
    belief: Belief
    model: RotationModel
    refitting: Refitting
    monitors: Mapping[int, InnovationMonitor]  # by the channels' index
    curvature: float = 0.0  # as of the last reading, since in a gap that noise would feed itself
    flips: Mapping[int, FlipRun | None] = field(default_factory=dict)  # by the channels' index
    rejected: int = 0  # readings, in all

    @classmethod
    @numerical
    def of(cls, look: Look, stamp: int, g: Array, model: RotationModel) -> RotationTrack:
        """From one reading."""
        prior = Belief(Rotation(look.seen, model.mean), model.covariance)
        track = cls(stamp, stamp, prior, model, Refitting(model.mean[INERTIA]), {})
        return track._fused(track.compared(look, g), g)[0]

    @property
    def attitude_stddev(self) -> float:
        """rad, of all three axes together."""
        return math.sqrt(self.belief.P[ATTITUDE, ATTITUDE].trace())

    @property
    def confirmations(self) -> int:
        return sum(monitor.agreed for monitor in self.monitors.values())

    @property
    def last_agreed(self) -> int:
        return max([self.started, *(m.last_agreed for m in self.monitors.values() if m.agreed)])

    @numerical
    def advanced(self, stamp: int, g: Array) -> tuple[RotationTrack, Motion]:
        state, P = self.belief
        density = math.hypot(self.model.noise_density, self.curvature)
        motion = moved(state, g, (stamp - self.stamp) / SECOND, self.model, density)
        belief = Belief(motion.state, motion.Phi @ P @ motion.Phi.T + motion.Q)
        refitting = self.refitting.bridged(Present(self._age(stamp), motion.state, g, self.model))
        return replace(self, stamp=stamp, belief=belief, refitting=refitting), motion

    def _age(self, stamp: int) -> float:
        return (stamp - self.started) / SECOND

    def looking_back(self, delay: float, g: Array) -> tuple[Rotation, Array]:
        """The state so many seconds ago, and the derivative of its error by the present one."""
        if not delay:
            return self.belief.state, np.eye(len(self.belief.P))
        return moved(self.belief.state, g, -delay, self.model, 0.0)[:2]

    @numerical
    def compared(self, look: Look, g: Array) -> Comparison:
        then, Phi = self.looking_back(look.delay, g)
        copies = look.seen @ self.model.symmetries
        look = look._replace(seen=copies[(copies * then.R).sum(axis=(1, 2)).argmax()])
        residual, H = compared(then, look.seen, look.sensor, self.model)
        H, noise = H @ Phi, look.observation.stddev**2
        S = H @ self.belief.P @ H.T + noise * so3.I3
        nis, (x, y, z) = float(residual @ np.linalg.solve(S, residual)), residual.tolist()
        innovation = Innovation((x, y, z), tuple(S.ravel().tolist()), nis, float(noise / S.max()))
        return Comparison(look, residual, H, innovation)

    @numerical
    def tested(
        self, comparison: Comparison, g: Array, limits: Limits
    ) -> tuple[RotationTrack, Outcome, Correction | None]:
        """Gate and fuse."""
        observation, signal = comparison.look.observation, comparison.look.signal
        channel = observation.channel
        monitor, outcome = self.monitors.get(channel.index, InnovationMonitor()).after(
            comparison.innovation,
            observation,
            gate_for(channel.gate, signal),
            channel.gate == CLOSED,
            signal,
            self.stamp,
            limits,
        )
        track = replace(self, monitors={**self.monitors, channel.index: monitor})
        if outcome is Outcome.REJECTED:
            flips = {**self.flips, channel.index: self._flip_run(comparison, monitor)}
            track = replace(track, flips=flips, rejected=self.rejected + 1)
        if outcome is not Outcome.FUSED:
            return track, outcome, None
        track, correction = track._fused(comparison, g)
        return track, outcome, correction

    def _fused(self, comparison: Comparison, g: Array) -> tuple[RotationTrack, Correction]:
        (look, residual, H, _), (before, P) = comparison, self.belief
        noise = look.observation.stddev**2
        step, P = kalman_update(P, H, noise * so3.I3, residual)
        step = kept_physical(before.x, step, P)
        reset = reset_matrix(step)
        after = Belief(before.plus(step), symmetrised(reset @ P @ reset.T))
        np.linalg.cholesky(after.P)
        is_linear = is_determined(P) and self.curvature <= self.model.noise_density
        refitting, refitted = self._refitted(look, after, g, is_linear)
        belief = refitted or after
        curvature = curvature_noise(belief.state.w, belief.P, self._age(self.stamp))
        track = replace(self, belief=belief, refitting=refitting, curvature=curvature)
        return track, Correction(comparison, before, after, refitted)

    def _refitted(
        self, look: Look, after: Belief, g: Array, is_linear: bool
    ) -> tuple[Refitting, Belief | None]:
        """With one more reading. Also gives the result of a fit, if that completes one."""
        now = Present(self._age(self.stamp), after.state, g, self.model)
        reading = Reading(now.time - look.delay, look.sensor, look.seen, look.observation.stddev**2)
        refitting, fit = self.refitting.after(reading, now, is_linear)
        if fit is None:
            return refitting, None
        seconds, density = now.time - fit.time, self.model.noise_density
        state, Phi, Q = moved(fit.state, g, seconds, self.model, density)
        refitted = Belief(state, symmetrised(Phi @ fit.P @ Phi.T + Q))
        return refitting, refitted

    def _flip_run(self, comparison: Comparison, monitor: InnovationMonitor) -> FlipRun | None:
        turn = so3.exp(comparison.residual)
        if monitor.rejections == 1:
            is_proven = monitor.agreed >= thresholds.PROVEN_READINGS
            return FlipRun(turn) if monitor.jump and is_proven else None
        run = self.flips.get(comparison.look.observation.channel.index)
        return run and run.after(turn, monitor)

    def is_in_doubt(self, limits: Limits) -> bool:
        """What rejects the track does not count while another sensor bears it out."""
        for index, monitor in self.monitors.items():
            if monitor.is_tainted or monitor.drift > limits.max_drift:
                return True
            if monitor.contradicts(limits) and not (
                (run := self.flips.get(index)) and run.steadiness > 0
            ):
                others = (each for each in self.monitors.values() if not each.contradicts(limits))
                if not any(_outlasts(other, monitor, self.stamp, limits) for other in others):
                    return True
        return False


def _outlasts(
    other: InnovationMonitor, suspect: InnovationMonitor, now: int, limits: Limits
) -> bool:
    is_current = other.agreed and now - other.last_agreed <= limits.coast_after
    return bool(is_current) and (not suspect.agreed or other.last_agreed > suspect.last_agreed)
