"""A first fit of a sensor's known parts, from any mount and in spite of outliers and flips."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from eqf_relnav.analysis.calibration.sensor_model import (
    BEARING,
    CLOCK,
    DRIFT,
    MARKER_ROTATION,
    ORIENTATION,
    RANGE,
    ROTATION,
    SETTINGS,
    TARGET,
    TARGET_ROTATION,
    TURN,
    Comparison,
    SensorModel,
)
from eqf_relnav.analysis.streams import Quantity
from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.sampled import typical_size
from eqf_relnav.logs.fixed_target import median_rotation

FEWEST_READINGS = 20  # of a channel, with the truth
OTHER_CLOCKS = "other clocks"  # among what is fixed, so that none is tried
_MOST_READINGS = 200  # of a channel, for this fit
_CLOCKS = np.arange(-60.0, 60.5, 0.5)  # s, that are tried
_FINEST = 1e-9  # no residual counts as smaller
_ROUNDS, _EVALUATIONS = 4, 8
_CUBE = sorted(Rotation.create_group("O").as_rotvec(), key=np.linalg.norm)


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


def cost(compared: Iterable[Comparison], x: Array) -> float:
    """By which different starts can be compared."""
    return sum(math.log(misfit(comparison, x)) for comparison in compared)


def _improved(
    model: SensorModel, x: Array, centre: Array, free: np.ndarray, loss: str
) -> tuple[float, Array]:
    """The cost, and a better x. Its prior is about `centre`."""
    compared = list(comparisons(model, x).values())
    sizes = [misfit(c, x) * (c.readings.values if c.quantity is RANGE else 1.0) for c in compared]
    pairs = list(zip(compared, sizes, strict=True))

    def whole(z: Array) -> Array:
        moved = centre.copy()
        moved[free] += model.priors[free] * z
        return moved

    def residuals(z: Array) -> Array:
        return np.concatenate((*((c.residuals(whole(z)) / size).ravel() for c, size in pairs), z))

    def jacobian(z: Array) -> Array:
        blocks = (c.jacobian(whole(z), free)[..., free] / np.atleast_3d(size) for c, size in pairs)
        return np.vstack((*(-block.reshape(-1, len(z)) for block in blocks), np.eye(len(z))))

    start, options = ((x - centre) / model.priors)[free], {"max_nfev": _EVALUATIONS, "ftol": 1e-3}
    x = whole(least_squares(residuals, start, jacobian, loss=loss, f_scale=2.0, **options).x)
    return cost(compared, x), x


def _clock_leads(model: SensorModel) -> Iterator[float]:
    """Zero, and a lead of the truth under which the ranges fit clearly better."""
    yield 0.0
    if RANGE not in model.readings or TARGET in model.parts or OTHER_CLOCKS in model.fixed:
        return
    x, ranges, misfits = np.zeros(len(model.priors)), model.readings[RANGE].values[:, 0], []
    for lead in _CLOCKS.tolist():
        scene = model.scene(RANGE, x, clock=lead)
        errors = ranges - np.linalg.norm(scene.r + scene.lever_arm, axis=1)
        errors = errors[np.isfinite(errors)]
        is_enough = len(errors) >= max(0.4 * len(ranges), 1)
        misfits.append(np.median(np.abs(errors - np.median(errors))) if is_enough else math.inf)
    if min(misfits) < 0.7 * misfits[len(_CLOCKS) // 2]:
        yield float(_CLOCKS[np.argmin(misfits)])


def nearest_turn(vectors: Array, onto: Array) -> Array:
    """The rotation that takes the rows of one nearest to those of the other: Wahba's problem."""
    U, _, V = np.linalg.svd(onto.T @ vectors + 1e-3 * so3.I3)
    return U @ np.diag([1.0, 1.0, np.linalg.det(U @ V)]) @ V


def _mounts(model: SensorModel, x: Array) -> Iterator[Array]:
    """Turns of the stated one. The bearings give the boresight, but hardly the roll about it."""
    yield np.zeros(3)
    if ROTATION not in model.parts or not (bearings := comparisons(model, x).get(BEARING)):
        return
    own = bearings.readings.frames == model.frame
    seen, predicted = bearings.readings.values[own], bearings.predicted(x)[own]
    best = nearest_turn(seen, predicted)
    boresight = np.linalg.eigh(seen.T @ seen)[1][:, -1]
    yield from so3.log(best @ so3.exp(np.outer(np.arange(4) * math.pi / 2.0, boresight)))


def _with_marker_turned(model: SensorModel, x: Array) -> Array:
    """To where most orientations put it."""
    if MARKER_ROTATION in model.parts and (seen := comparisons(model, x).get(ORIENTATION)):
        x = x.copy()
        x[model.places[MARKER_ROTATION]] = so3.log(median_rotation(so3.exp(seen.residuals(x))))
    return x


def _with_target_placed(
    model: SensorModel, compared: dict[Quantity, Comparison], x: Array
) -> Array:
    """In each run, where most readings put it."""
    x = x.copy()
    if seen := compared.get(ORIENTATION):
        marker = model.marker_rotation(x)
        turns = marker @ so3.exp(seen.residuals(x)) @ marker.T
        for run in np.unique(seen.runs):
            model.part(x, TARGET_ROTATION)[run] = so3.log(median_rotation(turns[seen.runs == run]))
    if (bearings := compared.get(BEARING)) and (ranges := compared.get(RANGE)):
        stamps, _, directions, _ = bearings.readings
        distances = np.interp(stamps, ranges.readings.stamps, ranges.readings.values[:, 0])
        ahead = so3.applied(bearings.corrected(x).axes, distances[:, None] * directions)
        shifts = bearings.sight(x) + ahead
        for run in np.unique(bearings.runs):
            model.part(x, TARGET)[run] = np.median(shifts[bearings.runs == run], axis=0)
    return x


def _starts(model: SensorModel, turn: Array) -> Iterator[Array]:
    for lead in _clock_leads(model):
        unchanged = np.zeros(len(model.priors))
        unchanged[model.places[CLOCK]] = lead
        model.part(unchanged, TURN)[:] = turn
        is_placed, starts = TARGET in model.parts, []
        for mount in _CUBE if is_placed else _mounts(model, unchanged):
            starts.append(x := unchanged.copy())
            model.part(x, ROTATION)[:] = mount
        if is_placed:  # then the bearings give no boresight, so the best of a cube's turns serve
            compared = comparisons(model, unchanged)
            stated, *others = (_with_target_placed(model, compared, x) for x in starts)
            starts = [stated, *sorted(others, key=lambda x: cost(compared.values(), x))[:3]]
        yield from (_with_marker_turned(model, x) for x in starts)


def rough_fit(model: SensorModel, turn: Array | None = None) -> Array:
    """The turn between the attitude and the truth is fitted only if one is given to start from."""
    few = {}
    for quantity, readings in model.readings.items():
        stamps = np.unique(readings.stamps)
        stride = math.ceil(len(stamps) / _MOST_READINGS)
        few[quantity] = readings.rows(np.isin(readings.stamps, stamps[::stride]))
    model, tried = model.with_readings(few), []
    free = ~model.among((TURN, DRIFT) if turn is None else (DRIFT,))
    for start in _starts(model, np.zeros(3) if turn is None else turn):
        centre = start * ~model.among(SETTINGS)
        _, x = _improved(model, start, centre, free, "soft_l1")
        tried.append((_improved(model, x, centre, free, "soft_l1"), centre))
    # Of starts that fit alike, the first, which is nearest to what was stated.
    least = min(each for (each, _), _ in tried)
    x, centre = next((x, centre) for (each, x), centre in tried if each <= least + 0.2)
    for _ in range(_ROUNDS):
        _, x = _improved(model, x, centre, free, "cauchy")
    for name in (ROTATION, MARKER_ROTATION, TARGET_ROTATION, TURN):  # the short way round
        model.part(x, name)[:] = so3.log(so3.exp(model.part(x, name)))
    return x
