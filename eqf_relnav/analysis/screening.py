"""What a stream shows by itself, with no model of the motion: repeats, spikes, scatter, jumps.

Bearings are taken as unit vectors and ranges as their logarithms, so that errors are in radians
and in fractions of range, whatever unit the range was sent in.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter, uniform_filter1d

from eqf_relnav.analysis.streams import DEGREES, SENSED, Quantity, Stream, field_of, stddev_of
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.settings.checked import Settings

_STANDS_OUT = 7.0  # times the usual step from one value to the next
_SPIKE_WINDOW, _STEP_WINDOW, _SCATTER_WINDOW = 7, 31, 101  # readings
_SLOWEST_FOR_SCATTER = 15.0  # s between readings; beyond it the motion would pass for noise
_FEWEST_FOR_SCATTER = 30
_FLAT = 0.02  # of the noise
_GAP = 3.0  # times the usual period


class Jump(NamedTuple):
    stamp: int  # of the first value after it
    size: float


@dataclass(frozen=True)
class Readings:
    """A stream of measurements. Arrays have an entry for each reading, in order of stamp."""

    indices: np.ndarray  # in the log
    stamps: np.ndarray
    stated: Array  # noise per axis, from the message or else the settings
    in_message: np.ndarray  # whether the message states it
    scatter: Array  # the white noise that the readings around it show; zero if they cannot
    repeated: np.ndarray  # equal to the one before
    wild: np.ndarray  # far from those on both sides
    jumps: list[Jump]
    axes: int  # that have noise: only one, if the sensor measures in a plane

    @property
    def usable(self) -> np.ndarray:
        return ~(self.repeated | self.wild)


def _values(items: Sequence[Any], quantity: Quantity) -> Array:
    values = np.array([getattr(item, field_of(item, quantity)) for item in items], dtype=float)
    if quantity is Quantity.RANGE:
        return np.log(values)[:, None]
    if quantity is Quantity.BEARING:
        return values / np.linalg.norm(values, axis=1, keepdims=True)
    if quantity in (Quantity.ATTITUDE, Quantity.MOUNT, Quantity.ORIENTATION):
        # q qᵀ, since q and −q are one rotation. Times √2, its steps are in radians.
        return math.sqrt(2.0) * (values[:, :, None] * values[:, None, :]).reshape(len(values), -1)
    return values


def _steps(values: Array) -> tuple[Array, Array]:
    """The distance from each value to the one before, and what is usual for that nearby."""
    steps = np.linalg.norm(np.diff(values, axis=0, prepend=values[:1]), axis=1)
    return steps, median_filter(steps, _STEP_WINDOW, mode="mirror")


def _wild(values: Array, stated: Array) -> np.ndarray:
    around = median_filter(values, (_SPIKE_WINDOW, 1), mode="mirror")
    usual = _steps(values)[1]
    # Steps among a few readings say little, so there the stated noise has a say.
    usual = np.maximum(usual, stated) if len(values) < _FEWEST_FOR_SCATTER else usual
    return np.linalg.norm(values - around, axis=1) > _STANDS_OUT * usual


def _jumps(stamps: np.ndarray, values: Array) -> list[Jump]:
    steps, usual = _steps(values)
    gaps = np.diff(stamps, prepend=stamps[0])
    rounding = 1e-3 * np.linalg.norm(values, axis=1).max()
    sudden = (steps > _STANDS_OUT * usual + rounding) | (gaps > _GAP * np.median(gaps))
    return [Jump(int(stamps[i]), float(steps[i])) for i in np.flatnonzero(sudden)]


def _scatter(stamps: np.ndarray, values: Array, axes: int) -> Array:
    """From third divided differences, in which smooth motion cancels."""
    times = (stamps - stamps[0]) / SECOND
    if len(times) < _FEWEST_FOR_SCATTER or np.median(np.diff(times)) > _SLOWEST_FOR_SCATTER:
        return np.zeros(len(times))
    fours = sliding_window_view(times, 4)
    weights = 1.0 / (fours[:, :, None] - fours[:, None, :] + np.eye(4)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    differences = np.einsum("ij,ikj->ik", weights, sliding_window_view(values, 4, axis=0))
    squares = (differences**2).sum(axis=1) / axes
    # A jump is no noise.
    squares = np.minimum(squares, 30.0 * median_filter(squares, _STEP_WINDOW, mode="mirror"))
    variance = uniform_filter1d(squares, _SCATTER_WINDOW, mode="mirror")
    return np.sqrt(np.pad(np.maximum(variance, 0.0), (1, 2), mode="edge"))


def _is_planar(items: Sequence[Any], quantity: Quantity, scatter: Array) -> bool:
    """Whether the bearings, or the quaternions, stay in one plane far within their noise."""
    if quantity is Quantity.RANGE:
        return False
    rows = np.array([getattr(item, field_of(item, quantity)) for item in items], dtype=float)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    out_of_plane = np.linalg.eigvalsh(rows.T @ rows / len(rows))[:-2].sum()
    return bool(abs(out_of_plane) < (_FLAT * np.median(scatter)) ** 2)


def _stated(items: Sequence[Any], stream: Stream, settings: Settings) -> tuple[Array, np.ndarray]:
    given = np.array([stddev_of(item, stream.quantity) for item in items], dtype=float)
    setting = settings.of_sensor(stream.sensor, f"{stream.quantity.value}.stddev")
    if stream.quantity is not Quantity.RANGE:
        return np.where(given > 0.0, given, setting), given > 0.0
    ranges = np.array([item.range for item in items], dtype=float)
    fraction = settings.of_sensor(stream.sensor, "range.stddev_fraction")
    return np.where(given > 0.0, given / ranges, np.hypot(setting / ranges, fraction)), given > 0.0


def screen(
    inputs: Sequence[Any], stream: Stream, indices: list[int], settings: Settings
) -> Readings:
    """`inputs` are valid and in order of stamp."""
    assert stream.quantity in SENSED
    items = [inputs[index] for index in indices]
    stamps, values = np.array([item.stamp for item in items]), _values(items, stream.quantity)
    stated, in_message = _stated(items, stream, settings)
    repeated = np.append(False, (values[1:] == values[:-1]).all(axis=1) | (np.diff(stamps) == 0))
    wild, scatter = np.zeros(len(items), dtype=bool), np.zeros(len(items))
    wild[~repeated] = _wild(values[~repeated], stated[~repeated])
    good = ~(repeated | wild)
    jumps, axes = [], DEGREES[stream.quantity]
    if good.any():
        scatter[good] = _scatter(stamps[good], values[good], axes)
        if _is_planar(list(itertools.compress(items, good)), stream.quantity, scatter[good]):
            scatter, axes = scatter * math.sqrt(axes), 1
        jumps = _jumps(stamps[good], values[good])
    marks = in_message, scatter, repeated, wild
    return Readings(np.array(indices), stamps, stated, *marks, jumps, axes)


def jumps_in(items: Sequence[Any], quantity: Quantity) -> list[Jump]:
    """Of a stream that is no measurement."""
    return _jumps(np.array([item.stamp for item in items]), _values(items, quantity))
