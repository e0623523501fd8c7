"""The best estimate of each state from all the data: Rauch, Tung and Striebel's smoother.

It runs in metres, on the filter's means and covariances and on the transitions between them.
"""

from __future__ import annotations

import math
import pickle
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.eqf.equations import Transition, reported_in_metres
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.results import ErrorEstimate, Estimate, Status
from eqf_relnav.navigation.timeline.epoch import Epoch
from eqf_relnav.navigation.timeline.prediction import Prediction

T = TypeVar("T")
# A fault is fused for a while before the track is lost. That stretch must not reach further back.
SUSPECT = 180 * SECOND
_BATCH = 256


class Smoothed(NamedTuple):
    estimate: Estimate
    calibration: list[ErrorEstimate]


class _Row(NamedTuple):
    """The filter after the last measurement at one stamp."""

    filtered: Gaussian
    status: Status
    arrival: Transition | None  # from the row before; None where smoothing must stop
    spread: tuple[float, float]  # variances of position and velocity, from choosing detections


class _Stack(Generic[T]):
    """Last in, first out, with all but a batch in a temporary file."""

    def __init__(self, folder: Path | None) -> None:
        self._top: list[T] = []
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (drain closes it)
        self._offsets: list[int] = []

    def push(self, item: T) -> None:
        self._top.append(item)
        if len(self._top) == _BATCH:
            self._offsets.append(self._file.tell())
            pickle.dump(self._top, self._file, pickle.HIGHEST_PROTOCOL)
            self._top = []

    def drain(self) -> Iterator[T]:
        with self._file:
            yield from reversed(self._top)
            for offset in reversed(self._offsets):
                self._file.seek(offset)
                yield from reversed(pickle.load(self._file))
                self._file.truncate(offset)


def _arrival(prediction: Prediction | None) -> Transition | None:
    return prediction.transition() if prediction else None


def _step_back(filtered: Gaussian, onward: Transition, later: Gaussian) -> Gaussian:
    P, (predicted, Phi, Q) = filtered.covariance, onward
    carried = Phi @ P
    prior = carried @ Phi.T + Q
    # As correlations, since the states' units differ by many orders of magnitude.
    scale = 1.0 / np.sqrt(prior.diagonal())[:, None]
    gain = (scale * np.linalg.solve(scale * prior * scale.T, scale * carried)).T
    kept = np.eye(len(P)) - gain @ Phi
    covariance = kept @ P @ kept.T + gain @ (Q + later.covariance) @ gain.T
    return filtered._replace(
        mean=filtered.mean + gain @ (later.mean - predicted), covariance=covariance
    )


class Smoother:
    """Give `add` to a Navigator as `on_settled_epoch`; after its `finish`, read `results`.

    The rows wait in temporary files in `folder`, so memory does not grow with their number.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder, self._rows = folder, _Stack[_Row](folder)
        self._latest: _Row | None = None
        self._track_started: int | None = None  # None where nothing may be joined to `_latest`

    def add(self, epoch: Epoch) -> None:
        checkpoint, estimate, before = epoch.checkpoint, epoch.estimate, self._latest
        track, config = checkpoint.tracker.track, checkpoint.config
        if config.has_constant_gains:
            raise InputError("smoothing needs a true covariance, which constant gains do not give")
        if track is None:
            self._track_started = None
            return
        # The estimate is then not one track's alone, and its covariance covers the others.
        is_shared = estimate.status is Status.LOST or bool(checkpoint.tracker.alternatives)
        if is_shared:
            motion = np.concatenate((estimate.position, estimate.velocity))
            errors = checkpoint.tracker.errors(estimate.stamp, config)
            filtered = errors.with_motion(motion, estimate.covariance)
        else:
            filtered = track.gaussian(estimate.stamp, config)
        arrival = None
        if before is not None:
            is_same_stamp = before.filtered.stamp == filtered.stamp
            is_same_track = track.started == self._track_started and not is_shared
            if is_same_track and before.filtered.states == filtered.states:
                arrival = before.arrival if is_same_stamp else _arrival(checkpoint.prediction)
            if not is_same_stamp:
                self._rows.push(before)
        spread = track.association_variances(estimate.stamp)
        self._latest = _Row(filtered, estimate.status, arrival, spread)
        self._track_started = None if is_shared else track.started

    def results(self) -> Iterator[Smoothed]:
        """One for each stamp at which the filter had an estimate, in order. It can be read once.

        Where the track is lost, and for SUSPECT before that, they are the filter's own, and none
        has the status tracking.
        """
        if self._latest is not None:
            self._rows.push(self._latest)
        done, suspect_from = _Stack[Smoothed](self._folder), math.inf
        later = onward = None
        for filtered, status, arrival, spread in self._rows.drain():
            if status is Status.LOST:
                suspect_from = filtered.stamp - SUSPECT
            elif status is Status.TRACKING and filtered.stamp >= suspect_from:
                status = Status.LOST
            if later is not None and onward is not None and later.stamp < suspect_from:
                later = _step_back(filtered, onward, later)
            else:
                later = filtered
            onward, (position, velocity) = arrival, later.mean[:MOTION_SIZE].reshape(2, 3)
            P = reported_in_metres(later.mean, later.covariance)
            if any(spread):
                P += np.diag(np.repeat(spread, 3))
            done.push(
                Smoothed(Estimate(later.stamp, position, velocity, P, status), later.calibration())
            )
        yield from done.drain()
