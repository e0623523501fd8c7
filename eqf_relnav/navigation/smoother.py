"""The best estimate of each state from all the data: Rauch, Tung and Striebel's smoother.

It runs in metres, on the filter's means and covariances and on the transitions between them.
"""

from __future__ import annotations

import math
import pickle
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.eqf.equations import Transition, reported_in_metres
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.integrity.track import Track
from eqf_relnav.navigation.position.estimator import gaussian_of
from eqf_relnav.navigation.results import ErrorEstimate, Estimate, Status, TargetEstimate
from eqf_relnav.navigation.target.smoothing import TargetRow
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
    target: TargetRow | None
    backup: Gaussian | None
    backup_arrival: Transition | None
    # For a handover of the position, and of the rotation: since when it may have been disturbed.
    disturbed_since: tuple[float, float]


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


def _disturbed_since(track: Track[Any] | None, stamp: int) -> float:
    handover = track and track.handover
    return handover.began - SUSPECT if handover and handover.stamp == stamp else math.inf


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


def _with_hindsight(status: Status, stamp: int, suspect_from: float) -> tuple[Status, float]:
    """Going backwards. Also gives the stamp from which the next loss may have been building up."""
    if status is Status.LOST:
        return status, stamp - SUSPECT
    is_suspect = status is Status.TRACKING and stamp >= suspect_from
    return Status.LOST if is_suspect else status, suspect_from


class Smoother:
    """Give `add` to a Navigator as `on_settled_epoch`; after its `finish`, read `results`.

    The rows wait in temporary files in `folder`, so memory does not grow with their number.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder, self._rows = folder, _Stack[_Row](folder)
        self._latest: _Row | None = None
        self._track_started: int | None = None  # None where nothing may be joined to `_latest`

    def add(self, epoch: Epoch) -> None:
        checkpoint, estimate, before = epoch._checkpoint, epoch.estimate, self._latest
        track, config = checkpoint.filter.position.track, checkpoint.config
        if config.has_constant_gains:
            raise InputError("smoothing needs a true covariance, which constant gains do not give")
        if track is None:
            self._track_started = None
            return
        # The estimate is then not one track's alone, and its covariance covers the others.
        is_shared = estimate.status is Status.LOST or bool(checkpoint.filter.position.alternatives)
        if is_shared:
            motion = np.concatenate((estimate.position, estimate.velocity))
            errors = checkpoint.filter.errors(estimate.stamp, config)
            filtered = errors.with_motion(motion, estimate.covariance)
        else:
            filtered = gaussian_of(track.state, estimate.stamp, config)
        arrival = backup = backup_arrival = None
        if track.backup and not is_shared:
            backup = gaussian_of(track.backup.state, estimate.stamp, config)
        if before is not None:
            is_same_stamp = before.filtered.stamp == filtered.stamp
            is_same_track = track.started == self._track_started and not is_shared
            if is_same_track and before.filtered.states == filtered.states:
                arrival = before.arrival if is_same_stamp else _arrival(checkpoint.prediction)
                backup_arrival = (
                    before.backup_arrival
                    if is_same_stamp
                    else _arrival(checkpoint.backup_prediction)
                )
            if not is_same_stamp:
                self._rows.push(before)
        spread = track.association_variances(estimate.stamp)
        target = (
            TargetRow.of(checkpoint.filter, checkpoint.predicted_R, estimate.stamp, config)
            if config.target
            else None
        )
        rotation = checkpoint.filter.rotation
        disturbed_since = (
            _disturbed_since(track, estimate.stamp),
            _disturbed_since(rotation.supervisor.track if rotation else None, estimate.stamp),
        )
        self._latest = _Row(
            filtered,
            estimate.status,
            arrival,
            spread,
            target,
            backup,
            backup_arrival,
            disturbed_since,
        )
        self._track_started = None if is_shared else track.started

    def results(self) -> Iterator[Smoothed]:
        """One for each stamp at which the filter had an estimate, in order. It can be read once.

        Where the track is lost, and for SUSPECT before that, they are the filter's own, and none
        has the status tracking. Before a handover, they come from the backup filter.
        """
        return (smoothed for smoothed, _ in self.results_with_target())

    def results_with_target(self) -> Iterator[tuple[Smoothed, TargetEstimate | None]]:
        """The same, each with the target's rotation if that is estimated."""
        if self._latest is not None:
            self._rows.push(self._latest)
        done = _Stack[tuple[Smoothed, TargetEstimate | None]](self._folder)
        suspect_from = target_suspect_from = math.inf
        disturbed_from = target_disturbed_from = math.inf
        later = later_target = None
        arrivals: tuple[Transition | None, Transition | None] = None, None  # at the later row
        was_backup = False
        for row in self._rows.drain():
            filtered, status, _, spread, target, backup, _, (since, target_since) = row
            stamp, onward = filtered.stamp, arrivals[0]
            status, suspect_from = _with_hindsight(status, stamp, suspect_from)
            if is_backup := backup is not None and stamp >= disturbed_from:
                filtered, onward = backup or filtered, arrivals[1]
            elif was_backup:  # what the backup has smoothed is no likely state of the precise one
                onward = None
            if target:
                own, target_suspect_from = _with_hindsight(
                    target.filtered.status, stamp, target_suspect_from
                )
                target = target.of_the_backup() if stamp >= target_disturbed_from else target
                target = target._replace(filtered=target.filtered._replace(status=own))
            if later is not None and onward is not None and later.stamp < suspect_from:
                if target and later_target:
                    is_sound = later.stamp < min(target_suspect_from, target_disturbed_from)
                    onward, later = target.leading_to(later_target, onward, later, is_sound)
                later = _step_back(filtered, onward, later)
            else:
                later = filtered
            arrivals, later_target = (row.arrival, row.backup_arrival), target
            was_backup = is_backup
            disturbed_from = min(disturbed_from, since, target_since)
            target_disturbed_from = min(target_disturbed_from, target_since)
            position, velocity = later.mean[:MOTION_SIZE].reshape(2, 3)
            P = reported_in_metres(later.mean, later.covariance)
            if any(spread):
                P += np.diag(np.repeat(spread, 3))
            calibration = target.layout.calibration(later) if target else later.calibration()
            smoothed = Smoothed(Estimate(later.stamp, position, velocity, P, status), calibration)
            done.push((smoothed, target and target.smoothed(later)))
        yield from done.drain()
