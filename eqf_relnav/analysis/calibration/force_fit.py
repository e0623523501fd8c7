"""Fit the thrust's scale, and size the acceleration that is left, from the true motion alone.

A parabola over a few seconds gives the mean acceleration. The same is done to the thrust's double
integral, so that the two compare however the thrust has changed in that time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.analysis.calibration.noise import (
    Noise,
    NoiseModel,
    Residuals,
    Terms,
    fit_noise,
    inliers,
)
from eqf_relnav.analysis.calibration.runs import Run
from eqf_relnav.analysis.calibration.values import Calibration, Fitted, within_limits
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import DISTURBANCE

_SEGMENT = 3 * SECOND
_MOST_SEGMENTS, _FEWEST_SEGMENTS = 2000, 10
_USEFUL_SCALE = 0.1  # the largest σ with which it counts as determined
_PRIOR = 1.0  # σ of the scale
_ABOVE_NOISE = 10.0  # times the variance that the truth's own noise gives
DENSITY = "process_noise_density"
_SCALE, _SCALE_STDDEV = "thrust.scale", "thrust.scale_stddev"


class _Segments(NamedTuple):
    """A row for each."""

    runs: np.ndarray
    stamps: np.ndarray
    seconds: Array
    unexplained: Array  # m/s²: the true acceleration, less that without thrust
    thrust: Array  # m/s², as reported
    variance: Array  # that the truth's own noise adds


def _segments(run: Run, number: int, length: int) -> Iterator[tuple[object, ...]]:
    stamps, r = run.motion.stamps, run.motion.values[:, :3]
    length = max(length, 3 * run.motion.period)
    noise = run.motion._replace(values=r).white_stddev() ** 2
    edges = np.flatnonzero(np.diff((stamps - stamps[:1]) // length)) + 1
    for rows in np.split(np.arange(len(stamps)), edges):
        if len(rows) < 3 or np.ptp(stamps[rows]) < 0.6 * length:
            continue
        times = (stamps[rows] - stamps[rows[0]]) / SECOND
        x = 2.0 * times / times[-1] - 1.0
        weights = 8.0 / times[-1] ** 2 * np.linalg.pinv(np.vander(x, 3))[0]
        # Those weights average the acceleration with this kernel.
        free = np.average(np.nan_to_num(run.free[rows]), axis=0, weights=(1.0 - x**2) ** 2)
        if np.isfinite(run.free[rows[1:-1]]).all():
            true, thrust = (weights @ (each[rows] - each[rows[0]]) for each in (r, run.pushed))
            yield number, stamps[rows[0]], times[-1], true - free, thrust, noise * weights @ weights


def _residuals(segments: _Segments, gain: float, has_scale: bool) -> tuple[Residuals, np.ndarray]:
    values = segments.unexplained - gain * segments.thrust
    rows = inliers(values)
    runs, stamps, seconds, _, thrust, variance = (each[rows] for each in segments)
    terms = Terms(
        {DENSITY: np.sqrt(10.0 / 7.0 / seconds)},  # by that kernel
        {"acceleration.stddev": np.ones(len(runs))},
        "acceleration.correlation_time",
        {_SCALE_STDDEV: gain * thrust[..., None]} if has_scale else {},
        variance,
    )
    jacobian = _PRIOR * thrust[..., None]
    return Residuals(values[rows], jacobian, stamps, runs, terms).on_principal_axes()


def _improved(
    segments: _Segments, gain: float, has_scale: bool, settings: Settings
) -> tuple[float, float, Noise]:
    """The true thrust over the reported, its σ, and the noise."""
    residuals, axes = _residuals(segments, gain, has_scale)
    noise = fit_noise(residuals, axes, settings)
    ((information,),), (pull,) = NoiseModel(residuals, range(3)).normal_equations(noise.sizes)
    variance = 1.0 / (information + 1.0)
    return gain + _PRIOR * variance * pull, _PRIOR * math.sqrt(variance), noise


def _in_segments(runs: Sequence[Run], length: int) -> _Segments | None:
    """Longer ones, if there would be too many. None if there are too few."""
    length = max(length, sum(run.span[1] - run.span[0] for run in runs) // _MOST_SEGMENTS)
    rows = [row for number, run in enumerate(runs) for row in _segments(run, number, length)]
    is_enough = len(rows) >= _FEWEST_SEGMENTS
    return _Segments(*map(np.array, zip(*rows, strict=True))) if is_enough else None


def _of_short_accelerations(runs: Sequence[Run], gain: float, least: float) -> dict[str, float]:
    """The long segments average those away. But in short ones the truth may have errors too."""
    densities, sizes = [], []
    for segments in filter(None, (_in_segments(runs, _SEGMENT >> k) for k in (1, 2, 3))):
        squares = (segments.unexplained - gain * segments.thrust) ** 2
        if squares.mean() > _ABOVE_NOISE * segments.variance.mean():
            densities.append(math.sqrt((0.7 * segments.seconds @ squares).max() / len(squares)))
            sizes.append(math.sqrt(np.quantile(squares.sum(axis=1), 0.995)))
    options = {DENSITY: max(densities)} if max(densities, default=0.0) > least else {}
    return options | ({DISTURBANCE: max(sizes)} if sizes else {})


def fit_forces(runs: Sequence[Run], settings: Settings, calibration: Calibration) -> None:
    duration, stated = sum(run.span[1] - run.span[0] for run in runs), settings[_SCALE]
    if not (segments := _in_segments(runs, min(_SEGMENT, duration // (2 * _FEWEST_SEGMENTS)))):
        calibration.notes.append("The truth is too short for the thrust and the acceleration.")
        return
    power = float((segments.thrust**2).sum())
    gain = float((segments.thrust * segments.unexplained).sum()) / power if power else 1.0 + stated
    gain, stddev, noise = _improved(segments, gain, False, settings)
    if gain < -3.0 * stddev:
        raise InputError(
            "the true motion goes against the thrust. Is the thrust reversed, or has the truth "
            "the two bodies swapped? It must be the chaser less the target"
        )
    if stddev > _USEFUL_SCALE and abs(gain - 1.0 - stated) < 3.0 * stddev:
        _, _, noise = _improved(segments, 1.0 + stated, False, settings)
        calibration.values.append(Fitted(_SCALE, "", stated, stated, None))
    else:
        gain, stddev, noise = _improved(segments, gain, True, settings)
        calibration.changes[_SCALE] = round(float(gain) - 1.0, 6)
        calibration.values.append(Fitted(_SCALE, "", stated, float(gain) - 1.0, stddev))
        if _SCALE_STDDEV in noise.stddevs:  # to the filter, the error of the fit is one more bias
            noise.sizes[_SCALE_STDDEV] = math.hypot(noise.sizes[_SCALE_STDDEV], stddev / gain)
    calibration.add_noise(noise, settings)
    gain = 1.0 + calibration.changes.get(_SCALE, stated)
    squares = (segments.unexplained - gain * segments.thrust) ** 2
    calibration.hidden_density = math.sqrt(
        0.7 * np.median(segments.seconds @ squares) / len(squares)
    )
    options = _of_short_accelerations(runs, gain, 2.0 * noise.sizes[DENSITY])
    calibration.options |= {name: within_limits(name, size) for name, size in options.items()}
