"""Gather readings into points, and fit them from time to time while the filter is not linear.

That is while the inertia is unsure, and where the rate is: at a start, or near the unstable axis.

Each reading brings one pass, or two short ones, so a fit never holds up the output for long. What
is done when depends on the readings alone, and so a replay does the same.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.error_models.motion import Interval
from eqf_relnav.target_body import spin
from eqf_relnav.target_body.dynamics import INERTIA
from eqf_relnav.target_body.filter import Rotation, RotationModel, is_determined, propagated
from eqf_relnav.target_body.fit import Window, refined

# A point takes in the readings of this much turning (rad), share of the track's age, or time (s).
_POINT_TURN, _POINT_SHARE, _POINT_TIME = 0.6, 0.05, 20.0
_GAP = 4.0  # s more than that, after which a point is added without a reading
_FEWEST_POINTS, _MOST_POINTS = 6, 150
_NEW_SHARE, _MOVED_INERTIA = 0.125, 0.1  # of the points, or in k: either makes a new fit due
_MOST_PASSES, _SHORT = 6, 60  # of one fit; and the points of a window that is short
_CLEARLY_BETTER = 2.0  # χ²


class Reading(NamedTuple):
    time: float  # s since the track started, at which it was taken
    sensor: int
    seen: Array  # from T to fixed axes
    variance: float  # rad², of its worst axis that is measured
    information: Array  # 1/rad², in fixed axes
    by_turn: Array  # as `compared` takes it
    renewal: float  # as in a Window


class Present(NamedTuple):
    """The filter's estimate."""

    time: float
    state: Rotation
    gravity: Array
    model: RotationModel
    renewal: float


class Fitted(NamedTuple):
    """At the last point."""

    time: float
    renewal: float
    state: Rotation
    P: Array


def _point(readings: list[Reading], now: Present) -> Window:
    """The mean of one sensor's, about the path that the filter gives them."""
    times, (sensor, *_), seen, variances, information, by_turn, renewals = map(
        np.array, zip(*readings, strict=True)
    )
    weight, total = (1.0 / variances).sum(), information.sum(axis=0)
    shares = 1.0 / (variances * weight)
    times = np.append(times, shares @ times)
    stack = Rotation(now.state.R, np.tile(now.state.x, (len(times), 1)))
    (R, x), _, _ = propagated(stack, now.gravity, Interval(times - now.time), now.model, 0.0)
    # An axis that none of them measures must not make it singular.
    root = np.linalg.cholesky(total / weight + 1e-9 * so3.I3)
    gains = np.linalg.solve(weight * root @ root.T, information)
    turn = so3.applied(gains, so3.log(seen @ so3.transposed(R[:-1]))).sum(axis=0)
    row = times[-1], sensor, so3.exp(turn) @ R[-1], weight, now.gravity, R[-1], x[-1]
    return _one_row(*row, shares @ renewals, root.T, (gains @ by_turn).sum(axis=0))


def _one_row(*values: Array | float) -> Window:
    return Window(*(np.array([each]) for each in values))


class _Nutation(NamedTuple):
    """Another start for a fit that has settled, which gets two passes over the same points."""

    window: Window
    cost_to_beat: float
    is_refined: bool = False


class Refitting(NamedTuple):
    fitted_inertia: Array  # k, after the last fit
    window: Window | None = None
    readings: tuple[Reading, ...] = ()  # that are in no point yet
    last_point: float = -math.inf  # when it was added
    new_points: int = 0  # since the last fit
    is_needed: bool = True  # the filter has not been linear at some time since then
    passes: int = 0  # of a fit that is under way
    has_searched: bool = False  # that fit, for a nutation that it has missed
    nutation: _Nutation | None = None  # that it has found, and is trying

    def bridged(self, now: Present) -> Refitting:
        """After a prediction."""
        is_gap = self.window is not None and self._overdue(now) >= _GAP
        return self._with_points(now) if is_gap else self

    def moved(self, matrix: Array) -> Refitting:
        """For an x that this matrix takes the old one to."""
        window = self.window and self.window._replace(
            x=self.window.x @ matrix.T, by_turn=self.window.by_turn @ matrix.T
        )
        readings = tuple(each._replace(by_turn=each.by_turn @ matrix.T) for each in self.readings)
        return self._replace(window=window, readings=readings, nutation=None)

    def after(
        self, reading: Reading, now: Present, is_linear: bool
    ) -> tuple[Refitting, Fitted | None]:
        """The filter has fused one more. Also gives the result of a fit that is complete."""
        self = self._replace(
            readings=(*self.readings, reading), is_needed=self.is_needed or not is_linear
        )
        if not self.passes and self._overdue(now) < 0.0:
            return self, None
        self = self if self.nutation else self._with_points(now)
        assert self.window is not None
        count = len(self.window.times)
        has_moved = np.linalg.norm(now.state.x[INERTIA] - self.fitted_inertia) > _MOVED_INERTIA
        is_due = count >= _FEWEST_POINTS and (self.new_points >= _NEW_SHARE * count or has_moved)
        if not (self.passes or (is_due and self.is_needed)):
            return self, None
        try:
            with np.errstate(over="raise", invalid="raise"):
                if self.nutation:
                    return self._tried(self.nutation, now.model), None
                return self._fitted(self.window, now.model)
        except (ArithmeticError, np.linalg.LinAlgError):
            return Refitting(self.fitted_inertia), None

    def _overdue(self, now: Present) -> float:
        """Seconds by which the next point is."""
        turning = _POINT_TURN / (math.hypot(*now.state.w.tolist()) + 1e-100)
        return now.time - self.last_point - min(turning, _POINT_SHARE * now.time, _POINT_TIME)

    def _with_points(self, now: Present) -> Refitting:
        sensors = sorted({reading.sensor for reading in self.readings})
        points = [_point([r for r in self.readings if r.sensor == s], now) for s in sensors]
        if not points:
            R, x = now.state
            unseen = now.renewal, so3.I3, np.zeros((3, len(x)))
            points = [_one_row(now.time, 0, R, 0.0, now.gravity, R, x, *unseen)]
        columns = zip(*filter(None, [self.window]), *points, strict=True)
        window = Window(*(np.concatenate(column)[-_MOST_POINTS:] for column in columns))
        count = self.new_points + len(points)
        return self._replace(
            window=window, readings=(), last_point=now.time, new_points=count, nutation=None
        )

    def _fitted(self, window: Window, model: RotationModel) -> tuple[Refitting, Fitted | None]:
        best, passes = refined(window, model), self.passes + 1
        if not best.has_settled and passes < _MOST_PASSES and len(window.times) <= _SHORT:
            best, passes = refined(best.window, model), passes + 1
        if not best.has_settled and passes < _MOST_PASSES:
            return self._replace(window=best.window, passes=passes), None
        may_search = not (self.has_searched or is_determined(model.covariance))
        if may_search and (other := spin.missed_nutation(best.window, model)):
            nutation = _Nutation(other, best.cost - _CLEARLY_BETTER)
            return self._replace(window=best.window, passes=passes, nutation=nutation), None
        fitted = Fitted(
            float(window.times[-1]),
            float(window.renewals[-1]),
            *spin.without_false_knowledge(best, model),
        )
        return Refitting(
            best.window.x[-1, INERTIA], best.window, (), self.last_point, 0, False
        ), fitted

    def _tried(self, nutation: _Nutation, model: RotationModel) -> Refitting:
        other = refined(nutation.window, model)
        if not nutation.is_refined:
            return self._replace(nutation=nutation._replace(window=other.window, is_refined=True))
        window = other.window if other.cost < nutation.cost_to_beat else self.window
        return self._replace(window=window, passes=1, has_searched=True, nutation=None)
