"""The states of the rotation's track, and every transition between them.

    starting → nominal → alert → nominal;  alert → hold-off → nominal;  nominal → starting

A start and an alert both run candidates, one from each reading that none of them explains. So a
flip among the first readings costs only that reading.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.numerical import NumericalFailure
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.eqf.equations import PackedEphemeris
from eqf_relnav.measurements.channel import CLOSED, Innovation
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.fault_counter import FaultCounter
from eqf_relnav.navigation.integrity.innovation_monitor import Limits
from eqf_relnav.navigation.integrity.reacquisition import Alert
from eqf_relnav.navigation.integrity.signal_monitor import Evidence
from eqf_relnav.navigation.results import Outcome
from eqf_relnav.navigation.target.track import Comparison, Correction, Look, RotationTrack
from eqf_relnav.target_body.dynamics import INERTIA
from eqf_relnav.target_body.filter import Motion, RotationModel

Result = tuple[Outcome, Innovation | None]


def gravity_vector(axes: Array, target: PackedEphemeris, mu: float) -> Array:
    """g, as in target_body/dynamics.py."""
    _, _, r_t, _ = target
    return axes @ r_t * math.sqrt(3.0 * mu / math.hypot(*r_t) ** 5)


def _nearest(track: RotationTrack, looks: Sequence[Look], g: Array) -> tuple[int, Comparison]:
    compared = (track.compared(look, g) for look in looks)
    return min(enumerate(compared), key=lambda pair: pair[1].innovation.nis)


@dataclass(frozen=True, slots=True)
class RotationTracker:
    """Its fixed axes are those that the orbital frame had when it began."""

    stamp: int
    axes: Array  # from the orbital frame to fixed axes
    gravity: Array
    track: RotationTrack | None = None
    candidates: Sequence[RotationTrack] = ()  # the best first; each as of its last reading
    alert: Alert | None = None
    faults: FaultCounter = field(default_factory=FaultCounter)
    inertia: tuple[Array, Array] | None = None  # k and its covariance, from a track that ran out

    @classmethod
    def at(cls, stamp: int, target: PackedEphemeris, mu: float) -> RotationTracker:
        return cls(stamp, so3.I3, gravity_vector(so3.I3, target, mu))

    @property
    def is_nominal(self) -> bool:
        return bool(self.track and not self.alert and self.stamp >= self.faults.hold_off_ends)

    def with_noise(self, density: float) -> RotationTracker:
        track, *candidates = (
            each and replace(each, model=each.model._replace(noise_density=density))
            for each in (self.track, *self.candidates)
        )
        return replace(self, track=track, candidates=list(filter(None, candidates)))

    def after_failure(self, error: NumericalFailure) -> RotationTracker:
        faults = self.faults.after_failure(self.stamp, error, self.track is not None)
        return replace(self, track=None, candidates=(), alert=None, faults=faults)

    def advanced(
        self, stamp: int, start: PackedEphemeris, end: PackedEphemeris, mu: float
    ) -> tuple[RotationTracker, Motion | None]:
        """Nominal → starting, once the attitude is too unsure to tell a flip from a turn."""
        seconds = (stamp - self.stamp) / SECOND
        axes = self.axes @ so3.exp(0.5 * seconds * np.add(start[0], end[0]))
        g = gravity_vector(axes, end, mu)
        new = replace(self, stamp=stamp, axes=axes, gravity=g)
        if self.track is None:
            return new, None
        try:
            track, motion = self.track.advanced(stamp, 0.5 * (self.gravity + g))
        except NumericalFailure as error:
            return new.after_failure(error), None
        widest = min(thresholds.WIDEST_ATTITUDE, 1.0 / len(track.model.symmetries))
        if track.attitude_stddev <= widest:
            return replace(new, track=track), motion
        state, P = track.belief
        learnt = (state.x[INERTIA], P[INERTIA, INERTIA]) if self.is_nominal else None
        return replace(new, track=None, alert=None, inertia=learnt), None

    def current(self, candidate: RotationTrack) -> RotationTrack | None:
        """A candidate at this stamp; None if it has gone too long without a reading."""
        if self.stamp - candidate.last_agreed > thresholds.SILENCE:
            return None
        if candidate.stamp == self.stamp:
            return candidate
        try:
            return candidate.advanced(self.stamp, self.gravity)[0]
        except NumericalFailure:
            return None

    def observed(
        self, looks: Sequence[Look], model: RotationModel, limits: Limits
    ) -> tuple[RotationTracker, Result, Correction | None]:
        """`looks` are one sensor's detections at this stamp."""
        if self.track is None:
            new, result = self._with_candidates(looks, self._with_inertia(model), limits)
            return new._promoted(limits), result, None
        _, comparison = _nearest(self.track, looks, self.gravity)
        track, outcome, correction = self.track.tested(comparison, self.gravity, limits)
        new, result = replace(self, track=track), (outcome, comparison.innovation)
        if self.alert is None and not track.is_in_doubt(limits):
            return new, result, correction
        new = new._alerted(track, outcome, limits)
        if new.alert:  # what was learnt of the inertia may be what is wrong
            new = new._with_candidates(looks, model, limits)[0]._promoted(limits)
        return new, result, correction

    def _with_inertia(self, model: RotationModel) -> RotationModel:
        if self.inertia is None:
            return model
        mean, covariance = model.mean.copy(), model.covariance.copy()
        mean[INERTIA], covariance[INERTIA, INERTIA] = self.inertia
        return model._replace(mean=mean, covariance=covariance)

    def _alerted(self, track: RotationTrack, outcome: Outcome, limits: Limits) -> RotationTracker:
        """Nominal → alert, and alert → nominal with the old track."""
        if self.alert is None:
            onsets = [each.onset for each in track.monitors.values() if each.onset is not None]
            faults = self.faults._replace(alerts=self.faults.alerts + 1)
            return replace(self, alert=Alert(self.stamp, min([self.stamp, *onsets])), faults=faults)
        clean_run = self.alert.clean_run + 1 if outcome is Outcome.FUSED else 0
        is_drifting = any(each.is_drifting(limits) for each in track.monitors.values())
        if clean_run >= thresholds.CLEAN_RUN and not (is_drifting or track.is_in_doubt(limits)):
            return replace(self, alert=None, candidates=())
        return replace(self, alert=self.alert._replace(clean_run=clean_run))

    def _with_candidates(
        self, looks: Sequence[Look], model: RotationModel, limits: Limits
    ) -> tuple[RotationTracker, Result]:
        """The result is that of the best candidate."""
        channel, signal = looks[0].observation.channel, looks[0].signal
        if channel.gate == CLOSED or signal.evidence is Evidence.REPEAT:
            kept = [each for each in self.candidates if not signal.is_stuck]
            return replace(self, candidates=kept), (Outcome.INHIBITED, None)
        candidates, results, explained = [], list[Result](), set[int]()
        for candidate in filter(None, map(self.current, self.candidates)):
            try:
                if candidate.attitude_stddev > thresholds.WIDEST_ATTITUDE:  # it would take anything
                    candidate = replace(candidate, monitors={})
                place, comparison = _nearest(candidate, looks, self.gravity)
                candidate, outcome, _ = candidate.tested(comparison, self.gravity, limits)
            except NumericalFailure:
                continue
            results.append((outcome, comparison.innovation))
            is_copy = outcome is not Outcome.REJECTED and place in explained
            if outcome is not Outcome.REJECTED:
                explained.add(place)
            # One that takes the same reading as a better one is on its way to being that one.
            is_erratic = candidate.rejected > max(2, candidate.confirmations // 2)
            if not (
                candidate.is_in_doubt(limits)
                or is_erratic
                or (is_copy and candidate.confirmations > 2)
            ):
                candidates.append(candidate)
        unexplained = (look for place, look in enumerate(looks) if place not in explained)
        candidates += [
            RotationTrack.of(look, self.stamp, self.gravity, model) for look in unexplained
        ]
        candidates.sort(key=attrgetter("confirmations"), reverse=True)
        new = replace(self, candidates=candidates[: thresholds.ROTATION_CANDIDATES])
        return new, results[0] if results else (Outcome.USED_TO_START, None)

    @property
    def close_candidates(self) -> list[RotationTrack]:
        """The candidates that have nearly as much to show as the best."""
        best, *others = self.candidates
        return [each for each in others if 2 * each.confirmations >= best.confirmations]

    def _promoted(self, limits: Limits) -> RotationTracker:
        """Starting or alert → nominal; after a gradual loss or repeated ones → hold-off."""
        if not self.candidates or self.close_candidates:
            return self
        best = self.candidates[0]
        has_lasted = self.stamp - best.started >= thresholds.CANDIDATE_TIME
        is_borne_out = best.confirmations >= thresholds.CONFIRMATIONS
        if not (has_lasted and is_borne_out and best.last_agreed == self.stamp):
            return self
        faults = self.faults
        if self.alert:
            faults = faults.after_replacing(self.alert, self.stamp, limits.max_hold_off)
        return replace(self, track=best, candidates=(), alert=None, faults=faults, inertia=None)
