"""A first fit of a sensor's known parts, from any mount and in spite of outliers and flips."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import least_squares

from eqf_relnav.analysis.calibration.noise import typical_size
from eqf_relnav.analysis.calibration.sensor_model import (
    BEARING,
    CLOCK,
    MARKER_ROTATION,
    ORIENTATION,
    RANGE,
    ROTATION,
    Comparison,
    SensorModel,
)
from eqf_relnav.analysis.streams import Quantity
from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array

FEWEST_READINGS = 20  # of a channel, with the truth
_MOST_READINGS = 200  # of a channel, for this fit
_CLOCKS = np.arange(-60.0, 60.5, 0.5)  # s, that are tried
_FINEST = 1e-9  # no residual counts as smaller
_ROUNDS, _EVALUATIONS = 4, 8


def comparisons(model: SensorModel, x: Array) -> dict[Quantity, Comparison]:
    """Of the channels that have enough readings."""
    every = {quantity: Comparison(model, quantity, x) for quantity in model.readings}
    return {q: c for q, c in every.items() if len(set(c.readings.stamps)) >= FEWEST_READINGS}


def _as_fractions(comparison: Comparison, x: Array) -> Array:
    """A range's residuals are fractions of it, so that all are like angles."""
    residuals = comparison.residuals(x)
    return residuals / comparison.readings.values if comparison.quantity is RANGE else residuals


def misfit(comparison: Comparison, x: Array) -> float:
    """The typical residual, in radians or as a fraction of the range."""
    residuals = _as_fractions(comparison, x)
    return max(typical_size(residuals[comparison.nearest_detections(residuals)]), _FINEST)


def _improved(model: SensorModel, x: Array, centre: Array, loss: str) -> tuple[float, Array]:
    """A cost that different starts can be compared by, and a better x."""
    compared = list(comparisons(model, x).values())
    sizes = [misfit(comparison, x) for comparison in compared]

    def residuals(x: Array) -> Array:
        scaled = (_as_fractions(c, x).ravel() / s for c, s in zip(compared, sizes, strict=True))
        return np.concatenate((*scaled, (x - centre) / model.priors))

    options = {"x_scale": model.priors, "max_nfev": _EVALUATIONS, "ftol": 1e-3}
    x = least_squares(residuals, x, loss=loss, f_scale=2.0, **options).x
    cost = sum(math.log(misfit(comparison, x)) for comparison in compared)
    return cost, x


def _clock_leads(model: SensorModel) -> Iterator[float]:
    """Zero, and a lead of the truth under which the ranges fit clearly better."""
    yield 0.0
    if RANGE not in model.readings:
        return
    x, ranges, misfits = np.zeros(len(model.priors)), model.readings[RANGE].values[:, 0], []
    for lead in _CLOCKS.tolist():
        errors = ranges - np.linalg.norm(model.scene(RANGE, x, clock=lead).sensor, axis=1)
        errors = errors[np.isfinite(errors)]
        is_enough = len(errors) >= max(0.4 * len(ranges), 1)
        misfits.append(np.median(np.abs(errors - np.median(errors))) if is_enough else math.inf)
    if min(misfits) < 0.7 * misfits[len(_CLOCKS) // 2]:
        yield float(_CLOCKS[np.argmin(misfits)])


def _mounts(model: SensorModel, x: Array) -> Iterator[Array]:
    """Turns of the stated one. The bearings give the boresight, but hardly the roll about it."""
    yield np.zeros(3)
    if ROTATION not in model.parts or not (bearings := comparisons(model, x).get(BEARING)):
        return
    own = bearings.readings.frames == model.frame
    seen, predicted = bearings.readings.values[own], bearings.predicted(x)[own]
    U, _, V = np.linalg.svd(predicted.T @ seen + 1e-3 * so3.I3)  # Wahba's problem
    best = U @ np.diag([1.0, 1.0, np.linalg.det(U @ V)]) @ V
    boresight = np.linalg.eigh(seen.T @ seen)[1][:, -1]
    yield from so3.log(best @ so3.exp(np.outer(np.arange(4) * math.pi / 2.0, boresight)))


def _marker_rotation(model: SensorModel, x: Array) -> Array:
    """The residual that is nearest to the others, which no flip is."""
    if not (orientations := comparisons(model, x).get(ORIENTATION)):
        return np.zeros(3)
    residuals = orientations.residuals(x)
    quaternions = so3.quaternion(so3.exp(residuals))
    return residuals[np.median(np.abs(quaternions @ quaternions.T), axis=1).argmax()]


def _starts(model: SensorModel) -> Iterator[Array]:
    for lead in _clock_leads(model):
        unchanged = np.zeros(len(model.priors))
        unchanged[model.places[CLOCK]] = lead
        for turn in _mounts(model, unchanged):
            x = unchanged.copy()
            if ROTATION in model.parts:
                x[model.places[ROTATION]] = turn
            if MARKER_ROTATION in model.parts:
                x[model.places[MARKER_ROTATION]] = _marker_rotation(model, x)
            yield x


def rough_fit(model: SensorModel) -> Array:
    few = {}
    for quantity, readings in model.readings.items():
        stamps = np.unique(readings.stamps)
        stride = math.ceil(len(stamps) / _MOST_READINGS)
        few[quantity] = readings.rows(np.isin(readings.stamps, stamps[::stride]))
    model, tried = model.with_readings(few), []
    for start in _starts(model):
        centre = np.zeros(len(start))
        centre[model.places[CLOCK]] = start[model.places[CLOCK]]
        _, x = _improved(model, start, centre, "soft_l1")
        tried.append((_improved(model, x, centre, "soft_l1"), centre))
    # Of starts that fit alike, the first, which is nearest to what was stated.
    least = min(cost for (cost, _), _ in tried)
    x, centre = next((x, centre) for (cost, x), centre in tried if cost <= least + 0.2)
    for _ in range(_ROUNDS):
        _, x = _improved(model, x, centre, "cauchy")
    for name in model.parts.keys() & {ROTATION, MARKER_ROTATION}:  # the short way round
        x[model.places[name]] = so3.log(so3.exp(x[model.places[name]]))
    return x
