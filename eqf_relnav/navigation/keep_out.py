"""How close a free drift comes to the target, and a bound on its chance of entering a sphere.

Over each step the path is a straight line, give or take its bend. A plane that touches the sphere
has all of the sphere on one side. So the path can enter only if one end of a step is on that side,
and the chances of those events are summed so that little counts twice. That bound reaches any risk,
but is loose where the drift is far less sure than the sphere is large. There, sampled drifts give
a second one.

The work is done by generators, which yield after each millisecond or so. A node can then spread it
over its ticks.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.eqf.equations import Transition
from eqf_relnav.navigation.free_drift import LONGEST_STEP, FreeDrift, Moments
from eqf_relnav.navigation.results import KeepOut
from eqf_relnav.settings.table import RISK

T = TypeVar("T")
Work = Generator[None, None, T]

_HORIZON_WITHOUT_ORBIT = 100.0  # s
_FEWEST_STEPS, _MOST_STEPS, _PATH_POINTS = 100, 5000, 100
_NEAR, _BEND = 8.0, 0.05  # σ: within the first of the sphere, a step may bend by the second
_SHIFTS = np.logspace(-8.0, 2.0, 21)[:, None]  # of the largest variance, for `_best_normal`
_SAMPLES, _SAMPLE_SIGMAS = 4096, 4.0
_WORTH_SAMPLING = 5e-3  # a chance; the samples' own bound is never much less
_NEGLIGIBLE = 1e-8  # a chance, of a step that is not sampled


class _Leg(NamedTuple):
    start: Moments
    end: Moments
    transition: Transition

    @property
    def bend(self) -> Array:
        """m: from the middle of its straight line to the path."""
        return (
            (self.start.mean[3:6] - self.end.mean[3:6])
            * (self.end.seconds - self.start.seconds)
            / 8.0
        )

    def closest(self) -> tuple[float, float, float]:
        """The mean's least distance, its time and its σ."""
        first, chord = self.start.mean[:3], self.end.mean[:3] - self.start.mean[:3]
        s = min(max(-float(first @ chord / (chord @ chord + 1e-300)), 0.0), 1.0)
        r = first + s * chord + 4.0 * s * (1.0 - s) * self.bend
        P = (1.0 - s) * self.start.covariance[:3, :3] + s * self.end.covariance[:3, :3]
        variance = r @ P @ r / (r @ r) if r.any() else P.trace()
        seconds = self.start.seconds + s * (self.end.seconds - self.start.seconds)
        return math.hypot(*r), seconds, math.sqrt(variance)


def _tail(sigmas: float) -> float:
    return 0.5 * math.erfc(sigmas / math.sqrt(2.0))


def _best_normal(leg: _Leg, radius: float) -> Array:
    """Of the plane that leaves the step most σ clear. It lies along (P + λ I)⁻¹ r, for some λ."""
    ends = np.array((leg.start.mean[:3], leg.end.mean[:3]))
    covariances = np.array((leg.start.covariance[:3, :3], leg.end.covariance[:3, :3]))
    variances, axes = np.linalg.eigh(covariances.mean(axis=0))
    weights = 1.0 / (np.abs(variances) + variances[-1] * _SHIFTS)
    first, chord = ends[0] @ axes, (ends[1] - ends[0]) @ axes
    s = np.clip(-(weights @ (first * chord)) / (weights @ chord**2 + 1e-300), 0.0, 1.0)
    normals = (weights * (first + s[:, None] * chord) + 1e-100) @ axes.T
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    stddevs = np.sqrt(((normals @ covariances) * normals).sum(axis=2))
    return normals[((ends @ normals.T - radius) / stddevs).min(axis=0).argmax()]


class _Side(NamedTuple):
    """The event that the chaser is on the sphere's side of a plane, at one time."""

    sigmas: float  # by which the mean is clear of that
    row: Array  # takes the error in (r, v, errors) to those σ

    @classmethod
    def of(cls, normal: Array, limit: float, at: Moments) -> _Side:
        stddev, row = math.sqrt(normal @ at.covariance[:3, :3] @ normal), np.zeros(len(at.mean))
        row[:3] = normal / stddev
        return cls((float(normal @ at.mean[:3]) - limit) / stddev, row)

    def chance_beyond(self, earlier: _Side, covariance: Array) -> float:
        """Of this event without the earlier one. `covariance` is between their errors."""
        angle = math.acos(min(max(float(self.row @ covariance @ earlier.row), -1.0), 1.0))
        by_nearing = max(_tail(self.sigmas) - _tail(earlier.sigmas), 0.0)
        by_turning = angle / math.tau * math.exp(-0.5 * max(self.sigmas, earlier.sigmas) ** 2)
        return min(by_nearing + by_turning, _tail(self.sigmas))


def _by_planes(legs: list[_Leg], radius: float) -> Work[tuple[Array, Array]]:
    """Bounds on the chance of having entered by the end of each step, and within each."""
    total, totals, each, last = 0.0, [], [], None
    for leg in legs:
        normal, P = _best_normal(leg, radius), leg.start.covariance
        limit = radius + max(-float(normal @ leg.bend), 0.0)
        start, end = _Side.of(normal, limit, leg.start), _Side.of(normal, limit, leg.end)
        total += start.chance_beyond(last, P) if last else _tail(start.sigmas)
        total += end.chance_beyond(start, leg.transition.Phi @ P)
        totals.append(total)
        each.append(_tail(start.sigmas) + _tail(end.sigmas))
        last = end
        yield
    return np.minimum(totals, 1.0), np.array(each)


def _draws(covariance: Array, rng: np.random.Generator) -> Array:
    """A column for each sample. The covariance may be singular."""
    stddevs = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    shares, axes = np.linalg.eigh(covariance / np.outer(stddevs, stddevs))
    root = stddevs[:, None] * (axes * np.sqrt(np.abs(shares)))[:, shares > 1e-12]
    return root @ rng.standard_normal((root.shape[1], _SAMPLES), np.float32)


def _by_samples(legs: list[_Leg], radius: float, within_each: Array) -> Work[Array]:
    """Upper confidence bounds on the chance of having entered by the end of each step."""
    moves_r = np.any([leg.transition.Phi[:6].any(axis=0) for leg in legs], axis=0)
    kept, rng = np.ix_(moves_r, moves_r), np.random.default_rng(0)
    errors, has_entered = _draws(legs[0].start.covariance[kept], rng), np.zeros(_SAMPLES, bool)
    skipped, counts = None, np.full(len(legs), _SAMPLES)
    for number, leg in enumerate(legs):
        yield
        Phi, Q = leg.transition.Phi[kept], leg.transition.Q[kept]
        if within_each[number] < _NEGLIGIBLE:
            skipped = (Phi @ skipped[0], Phi @ skipped[1] @ Phi.T + Q) if skipped else (Phi, Q)
        else:
            if skipped:
                errors, skipped = skipped[0] @ errors + _draws(skipped[1], rng), None
            first = leg.start.mean[:3, None] + errors[:3]
            errors = Phi @ errors + _draws(Q, rng)
            chord = leg.end.mean[:3, None] + errors[:3] - first
            s = np.clip(-(first * chord).sum(axis=0) / ((chord**2).sum(axis=0) + 1e-300), 0.0, 1.0)
            distances = np.sqrt(((first + s * chord) ** 2).sum(axis=0))
            has_entered |= distances < radius + math.hypot(*leg.bend)
        counts[number] = has_entered.sum()
        if counts[number] > _SAMPLES // 2:  # so any bound is within twice the truth
            break
    upper = (np.sqrt(counts + 1.0) + 0.5 * _SAMPLE_SIGMAS) ** 2 / _SAMPLES
    return upper + _NEGLIGIBLE * len(legs)


def _next_step(now: Moments, acceleration: float, radius: float, usual: float) -> float:
    """Shorter near the sphere, where the bend counts."""
    variances = np.linalg.eigvalsh(now.covariance[:3, :3])
    reach = _NEAR * math.sqrt(variances[-1]) + usual * math.hypot(*now.mean[3:6])
    if abs(math.hypot(*now.mean[:3]) - radius) > reach:
        return usual
    bend = _BEND * max(math.sqrt(abs(variances[0])), 0.1 * math.sqrt(variances[1]))
    return min(max(math.sqrt(8.0 * bend / (acceleration + 1e-100)), 0.1 * usual), usual)


def _legs(drift: FreeDrift, radius: float, horizon: float) -> Work[list[_Leg]]:
    usual = max(min(LONGEST_STEP, horizon / _FEWEST_STEPS), horizon / _MOST_STEPS)
    legs, acceleration = list[_Leg](), math.inf
    while (left := horizon - drift.now.seconds) > 1e-9 * horizon:
        start, seconds = drift.now, min(_next_step(drift.now, acceleration, radius, usual), left)
        transition = drift.advance(seconds)
        legs.append(_Leg(start, drift.now, transition))
        acceleration = math.dist(start.mean[3:6], drift.now.mean[3:6]) / seconds
        yield
    return legs


def keep_out(drift: FreeDrift) -> Work[KeepOut]:
    """Under the drift's own settings. Where it cannot be followed, it may enter at once."""
    settings, (stamp, *_, status) = drift.config.settings, drift.start
    if drift.is_known:
        with contextlib.suppress(ArithmeticError, np.linalg.LinAlgError):
            return (yield from _followed(drift))
    unknown = 0.0, 0.0, math.inf, 1.0, 0.0, np.zeros((0, 3)), np.zeros(0)
    return KeepOut(
        stamp, status, settings["keep_out.radius"], settings["keep_out.horizon"], *unknown
    )


def _followed(drift: FreeDrift) -> Work[KeepOut]:
    settings, (stamp, *_, status) = drift.config.settings, drift.start
    radius, horizon = settings["keep_out.radius"], settings["keep_out.horizon"]
    horizon = horizon or (
        drift.orbital_period if drift.orbital_period < 1e6 else _HORIZON_WITHOUT_ORBIT
    )
    legs = yield from _legs(drift, radius, horizon)
    chances, within_each = yield from _by_planes(legs, radius)
    if not np.isfinite(chances).all():
        raise FloatingPointError("the drift is no longer finite")
    if chances[-1] > _WORTH_SAMPLING:
        chances = np.minimum(chances, (yield from _by_samples(legs, radius, within_each)))
    closest = math.inf, 0.0, 0.0
    for leg in legs:
        closest = min(closest, leg.closest())
        yield
    beyond = np.flatnonzero(chances > settings[RISK])
    entry_time = legs[beyond[0]].start.seconds if len(beyond) else math.inf
    points = [*(leg.start for leg in legs[:: math.ceil(len(legs) / _PATH_POINTS)]), drift.now]
    path, times = np.array([p.mean[:3] for p in points]), np.array([p.seconds for p in points])
    return KeepOut(
        stamp, status, radius, horizon, *closest, float(chances[-1]), entry_time, path, times
    )


def finished(work: Work[T]) -> T:
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value
