"""The reference filter: the target's rotation from its orientations alone, with its refits."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array, symmetrised
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.eqf.update import kalman_update
from eqf_relnav.measurements.channel import Innovation
from eqf_relnav.navigation.target.flips import FlipRun
from eqf_relnav.target_body.dynamics import ATTITUDE, INERTIA
from eqf_relnav.target_body.filter import (
    Motion,
    Rotation,
    RotationModel,
    compared,
    curvature_noise,
    is_determined,
    kept_physical,
    propagated,
    reset_matrix,
)
from eqf_relnav.target_body.refitting import Present, Reading, Refitting


class OrientationReading(NamedTuple):
    """One orientation, in fixed axes."""

    seen: Array  # from T to fixed axes
    variance: float  # rad² per axis
    sensor: int
    delay: float  # s by which it is older than its stamp


class Belief(NamedTuple):
    state: Rotation
    P: Array


class Comparison(NamedTuple):
    reading: OrientationReading  # of the turns that look alike, the nearest
    residual: Array  # rad, in T
    H: Array
    innovation: Innovation


class Correction(NamedTuple):
    """What a reading has done to the reference filter, for the position's tracks to follow."""

    comparison: Comparison
    before: Rotation
    after: Belief
    refitted: Belief | None = None  # which has then taken its place


@dataclass(frozen=True, slots=True)
class ReferenceFilter:
    """`g` is always as in target_body/dynamics.py."""

    stamp: int
    started: int
    belief: Belief
    model: RotationModel
    refitting: Refitting
    curvature: float = 0.0  # as of the last reading, since in a gap that noise would feed itself
    flips: Mapping[int, FlipRun | None] = field(default_factory=dict)  # by the channels' index
    correction: Correction | None = None  # by the latest reading, if that was fused

    @classmethod
    def of(
        cls, reading: OrientationReading, stamp: int, g: Array, model: RotationModel
    ) -> ReferenceFilter:
        prior = Belief(Rotation(reading.seen, model.mean), model.covariance)
        unfed = cls(stamp, stamp, prior, model, Refitting(model.mean[INERTIA]))
        return unfed.fused(unfed.compared(reading, g), g)

    @property
    def attitude_stddev(self) -> float:
        """rad, of all three axes together."""
        return math.sqrt(self.belief.P[ATTITUDE, ATTITUDE].trace())

    def predicted(self, stamp: int, g: Array) -> tuple[ReferenceFilter, Motion]:
        state, P = self.belief
        density = math.hypot(self.model.noise_density, self.curvature)
        motion = propagated(state, g, (stamp - self.stamp) / SECOND, self.model, density)
        belief = Belief(motion.state, motion.Phi @ P @ motion.Phi.T + motion.Q)
        refitting = self.refitting.bridged(Present(self._age(stamp), motion.state, g, self.model))
        new = replace(self, stamp=stamp, belief=belief, refitting=refitting, correction=None)
        return new, motion

    def _age(self, stamp: int) -> float:
        return (stamp - self.started) / SECOND

    def looking_back(self, delay: float, g: Array) -> tuple[Rotation, Array]:
        """The state so many seconds ago, and the derivative of its error by the present one."""
        if not delay:
            return self.belief.state, np.eye(len(self.belief.P))
        return propagated(self.belief.state, g, -delay, self.model, 0.0)[:2]

    def compared(self, reading: OrientationReading, g: Array) -> Comparison:
        then, Phi = self.looking_back(reading.delay, g)
        reading = reading._replace(seen=self.model.symmetry.nearest(reading.seen, then.R))
        residual, H = compared(then, reading.seen, reading.sensor, self.model)
        H, noise = H @ Phi, reading.variance
        S = H @ self.belief.P @ H.T + noise * so3.I3
        nis, (x, y, z) = float(residual @ np.linalg.solve(S, residual)), residual.tolist()
        innovation = Innovation((x, y, z), tuple(S.ravel().tolist()), nis, float(noise / S.max()))
        return Comparison(reading, residual, H, innovation)

    def fused(self, comparison: Comparison, g: Array) -> ReferenceFilter:
        (reading, residual, H, _), (before, P) = comparison, self.belief
        step, P = kalman_update(P, H, reading.variance * so3.I3, residual)
        step = kept_physical(before.x, step, P)
        reset = reset_matrix(step)
        after = Belief(before.plus(step), symmetrised(reset @ P @ reset.T))
        np.linalg.cholesky(after.P)
        is_linear = is_determined(P) and self.curvature <= self.model.noise_density
        refitting, refitted = self._refitted(reading, after, g, is_linear)
        belief, correction = refitted or after, Correction(comparison, before, after, refitted)
        curvature = curvature_noise(belief.state.w, belief.P, self._age(self.stamp))
        return replace(
            self, belief=belief, refitting=refitting, curvature=curvature, correction=correction
        )

    def _refitted(
        self, reading: OrientationReading, after: Belief, g: Array, is_linear: bool
    ) -> tuple[Refitting, Belief | None]:
        """With one more reading. Also gives the result of a fit, if that completes one."""
        now = Present(self._age(self.stamp), after.state, g, self.model)
        timed = Reading(now.time - reading.delay, reading.sensor, reading.seen, reading.variance)
        refitting, fit = self.refitting.after(timed, now, is_linear)
        if fit is None:
            return refitting, None
        seconds, density = now.time - fit.time, self.model.noise_density
        state, Phi, Q = propagated(fit.state, g, seconds, self.model, density)
        return refitting, Belief(state, symmetrised(Phi @ fit.P @ Phi.T + Q))
