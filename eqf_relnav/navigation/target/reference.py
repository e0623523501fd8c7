"""The reference filter: the target's rotation from its orientations alone, with its refits."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array, congruent, identity, symmetrised, variance_of
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.eqf.far_noise import disturbance_variance
from eqf_relnav.eqf.update import kalman_update
from eqf_relnav.error_models.motion import Interval
from eqf_relnav.measurements.channel import Innovation
from eqf_relnav.navigation.target.flips import FlipRun
from eqf_relnav.target_body.dynamics import ATTITUDE, INERTIA, RATE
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

_SAME_AXIS = 0.1  # two free axes that are about this close (rad) are one


class OrientationReading(NamedTuple):
    """One orientation, in fixed axes."""

    seen: Array  # from T to fixed axes
    variance: float  # rad², of its worst axis that is measured
    sensor: int
    delay: float  # s by which it is older than its stamp
    by_turn: Array  # as in target_body/filter.py
    covariance: Array | None = None  # rad², where it is not the same about all axes
    unmeasured_axes: Array | None = None  # as rows


class Belief(NamedTuple):
    state: Rotation
    P: Array


class Comparison(NamedTuple):
    reading: OrientationReading  # of the turns that look alike, the nearest
    residual: Array  # rad, in T
    H: Array
    N: Array
    measured: Array  # projects onto the axes that it says something about. The residual has no more
    innovation: Innovation


class Correction(NamedTuple):
    """What a reading has done to the reference filter, for the position's tracks to follow."""

    comparison: Comparison
    before: Rotation
    after: Belief
    refitted: Belief | None = None  # which has then taken its place


class ReferenceFilter(NamedTuple):
    """`g` is always as in target_body/dynamics.py."""

    stamp: int
    started: int
    belief: Belief
    model: RotationModel
    refitting: Refitting
    curvature: float = 0.0  # as of the last reading, since in a gap that noise would feed itself
    flips: Mapping[int, FlipRun | None] = {}  # by the channels' index
    correction: Correction | None = None  # by the latest reading, if that was fused
    renewal: float = 0.0  # of the attitude's passing error, since it started
    last_fused: int = 0  # a stamp
    only_reading: OrientationReading | None = None  # until it has fused a second
    disturbance: float = 0.0  # rad/s²/√Hz that its last prediction had for one

    @classmethod
    def of(
        cls, reading: OrientationReading, stamp: int, g: Array, model: RotationModel
    ) -> ReferenceFilter:
        prior = Belief(Rotation(reading.seen, model.mean), model.covariance)
        unfed = cls(stamp, stamp, prior, model, Refitting(model.mean[INERTIA]))
        return unfed.fused(unfed.compared(reading, g), g)._replace(only_reading=reading)

    @property
    def attitude_stddev(self) -> float:
        """rad, of all three axes together."""
        return math.sqrt(variance_of(self.belief.P, ATTITUDE))

    @property
    def has_diverged(self) -> bool:
        """Several readings have left it with no idea of the attitude, and more would not help."""
        return self.only_reading is None and self.attitude_stddev > math.pi

    def predicted(
        self, stamp: int, g: Array, renewal: float = 0.0, largest: float = 0.0
    ) -> tuple[ReferenceFilter, Motion]:
        """It allows for an unreported angular acceleration up to the `largest`, in rad/s²."""
        (state, P), model, seconds = self.belief, self.model, (stamp - self.stamp) / SECOND
        disturbance = 0.0
        if largest:
            stddev = math.sqrt(P.diagonal()[RATE].max())
            disturbance = math.sqrt(disturbance_variance(largest, stddev, seconds))
        density = math.hypot(model.whole_noise_density, self.curvature, disturbance)
        motion = propagated(state, g, Interval(seconds, renewal), model, density)
        belief = Belief(motion.state, congruent(motion.Phi, P) + motion.Q)
        renewal += self.renewal
        refitting = self.refitting.bridged(
            Present(self._age(stamp), motion.state, g, model, renewal)
        )
        new = self._replace(
            stamp=stamp,
            belief=belief,
            refitting=refitting,
            correction=None,
            renewal=renewal,
            disturbance=disturbance,
        )
        return new, motion

    def resumed(self, belief: Belief) -> ReferenceFilter:
        """With one from a state file, which does not keep what follows from it."""
        curvature = curvature_noise(belief.state.w, belief.P, self._age(self.stamp))
        return self._replace(belief=belief, curvature=curvature * self.model.is_inertia_used)

    def _age(self, stamp: int) -> float:
        return (stamp - self.started) / SECOND

    def with_rate_stddev(self, stddev: float, g: Array) -> ReferenceFilter:
        """As if it had started from its only reading with that σ (rad/s per axis)."""
        assert self.only_reading
        covariance = self.model.covariance.copy()
        covariance[RATE, RATE] = stddev**2 * so3.I3
        model = self.model._replace(covariance=covariance)
        again = ReferenceFilter.of(self.only_reading, self.started, g, model)
        return again.predicted(self.stamp, g, self.renewal)[0]

    def looking_back(self, delay: float, g: Array) -> tuple[Rotation, Array]:
        """The state so many seconds ago, and the derivative of its error by the present one."""
        if not delay:
            return self.belief.state, identity(len(self.belief.P))
        return propagated(self.belief.state, g, Interval(-delay), self.model, 0.0)[:2]

    def compared(self, reading: OrientationReading, g: Array) -> Comparison:
        (then, Phi), symmetry = self.looking_back(reading.delay, g), self.model.symmetry
        seen = symmetry.nearest(reading.seen, then.R)
        free_axes = [symmetry.axis] * (not symmetry.order)
        for axis in () if reading.unmeasured_axes is None else reading.unmeasured_axes:
            seen = so3.exp(so3.twist(then.R @ seen.T, axis) * axis) @ seen
            free_axes.append(then.R.T @ axis)
        reading = reading._replace(seen=seen)
        residual, H = compared(then, seen, reading.sensor, reading.by_turn, self.model)
        H, N, measured = H @ Phi, reading.variance * so3.I3, so3.I3
        if reading.covariance is not None:
            N = then.R.T @ reading.covariance @ then.R
        if free_axes:
            free = np.linalg.pinv(free_axes, _SAME_AXIS) @ free_axes
            measured = so3.I3 - free
            residual = measured @ residual
            H = measured @ H
            N = measured @ N @ measured + reading.variance * free
        innovation = Innovation.of(residual, H.dot(self.belief.P).dot(H.T) + N, N)
        if reading.covariance is not None:
            innovation = innovation.with_direction()
        return Comparison(reading, residual, H, N, measured, innovation)

    def fused(self, comparison: Comparison, g: Array) -> ReferenceFilter:
        before, P = self.belief
        step, P = kalman_update(P, comparison.H, comparison.N, comparison.residual)
        step = kept_physical(before.x, step, P)
        after = Belief(before.plus(step), symmetrised(congruent(reset_matrix(step), P)))
        np.linalg.cholesky(after.P)
        model = self.model
        if model.control.applies(after.state.w, P, model.is_controlled) != model.is_controlled:
            model = model._replace(is_controlled=not model.is_controlled)
        refitting, refitted, curvature = Refitting(after.state.x[INERTIA]), None, 0.0
        if model.is_inertia_used:
            refitting, refitted = self._refitted(comparison, after, g, model)
            state, P = refitted or after
            curvature = curvature_noise(state.w, P, self._age(self.stamp))
        return ReferenceFilter(
            self.stamp,
            self.started,
            refitted or after,
            model,
            refitting,
            curvature,
            self.flips,
            Correction(comparison, before, after, refitted),
            self.renewal,
            self.stamp,
            None,
            self.disturbance,
        )

    def _refitted(
        self, comparison: Comparison, after: Belief, g: Array, model: RotationModel
    ) -> tuple[Refitting, Belief | None]:
        """With one more reading. Also gives the result of a fit, if that completes one."""
        if self.disturbance:
            model = model._replace(noise_density=math.hypot(model.noise_density, self.disturbance))
        now = Present(self._age(self.stamp), after.state, g, model, self.renewal)
        reading = comparison.reading
        information = so3.I3 / reading.variance
        if reading.covariance is not None:
            rows = comparison.measured @ reading.seen.T
            information = rows.T @ np.linalg.solve(comparison.N, rows)
        timed = Reading(
            now.time - reading.delay,
            reading.sensor,
            reading.seen,
            reading.variance,
            information,
            reading.by_turn,
            self.renewal,
        )
        is_linear = is_determined(after.P) and self.curvature <= model.noise_density
        refitting, fit = self.refitting.after(timed, now, is_linear)
        if fit is None:
            return refitting, None
        interval = Interval(now.time - fit.time, now.renewal - fit.renewal)
        state, Phi, Q = propagated(fit.state, g, interval, model, model.noise_density)
        return refitting, Belief(state, symmetrised(Phi @ fit.P @ Phi.T + Q))

    def with_states(self, sources: Sequence[int | None], model: RotationModel) -> ReferenceFilter:
        """For a model with other errors. `sources` has each one's old place, if it had one."""
        pairs = [(place, source) for place, source in enumerate(sources) if source is not None]
        moved = np.zeros((len(sources), len(self.belief.P)))
        moved[tuple(np.transpose(pairs))] = 1.0
        is_new = ~moved.any(axis=1)
        added = model.covariance * np.outer(is_new, is_new)
        (R, x), P = self.belief
        model = model._replace(
            mean=moved @ self.model.mean,
            covariance=moved @ self.model.covariance @ moved.T + added,
            is_controlled=self.model.is_controlled,
        )
        belief = Belief(Rotation(R, moved @ x), moved @ P @ moved.T + added)
        return self._replace(
            belief=belief,
            model=model,
            refitting=self.refitting.moved(moved),
            correction=None,
            only_reading=None,
        )
