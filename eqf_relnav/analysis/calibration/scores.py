"""How the filter does on a run, against its truth."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.analysis.calibration.runs import Run
from eqf_relnav.analysis.innovations import Collector, Innovations
from eqf_relnav.analysis.streams import Channel
from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import MAX_STAMP, nanoseconds
from eqf_relnav.evaluation.replay import SETTLING
from eqf_relnav.evaluation.target_trace import TargetTrace
from eqf_relnav.evaluation.trace import Trace, trace_figures
from eqf_relnav.logs.fixed_target import place_of_target
from eqf_relnav.navigation.navigator import Navigator
from eqf_relnav.navigation.timeline.epoch import Epoch
from eqf_relnav.settings.checked import Settings
from eqf_relnav.target_body.declarations import ESTIMATE
from eqf_relnav.target_body.symmetry import Symmetry

_OF_POSITION = "position_error", "position_stddev", "nees", "tracking", "misleading"
_OF_ROTATION = "attitude_error", "attitude_stddev", *(f"target_{n}" for n in _OF_POSITION[2:])


class Score(NamedTuple):
    """Of the position, in m, or of the rotation, in rad. NaN for what there is none of."""

    error: float = math.nan
    stddev: float = math.nan
    nees: float = math.nan
    tracking: float = math.nan
    misleading: float = math.nan

    @classmethod
    def mean_of(cls, rows: Array | Sequence[Score]) -> Score:
        columns = np.reshape(rows, (-1, len(cls._fields))).T
        known = (column[~np.isnan(column)] for column in columns)
        return cls(*(float(each.mean()) if len(each) else math.nan for each in known))


class Scores(NamedTuple):
    position: Score = Score()
    rotation: Score = Score()


class Performance(NamedTuple):
    """Both arrays have the numbers of a Score for each estimate whose truth is known."""

    position: Array
    rotation: Array
    innovations: Mapping[Channel, Innovations]

    @property
    def scores(self) -> Scores:
        return Scores(Score.mean_of(self.position), Score.mean_of(self.rotation))


def _with_target_placed(run: Run, epochs: Sequence[Epoch], settings: Settings) -> Run:
    """As `replay` places it."""
    origin, R = place_of_target(run.motion, epochs, settings[ESTIMATE])
    return run.with_target_moved(origin, so3.from_quaternion(run.rotation.values[0, :4]).T @ R)


def _rows(figures: Mapping[str, Array], names: Sequence[str]) -> Array:
    rows = np.column_stack([figures.get(name, np.zeros(0)) for name in names])
    return rows[~np.isnan(rows[:, -1])]


def performance(
    run: Run, settings: Settings, begin: int = -MAX_STAMP, end: int = MAX_STAMP
) -> Performance:
    """Of the estimates between two stamps, once the filter has had time to settle."""
    epochs, collector = dict[int, Epoch](), Collector()

    def keep(epoch: Epoch) -> None:
        epochs[epoch.estimate.stamp] = epoch
        collector.add(epoch)

    navigator = Navigator(settings, on_settled_epoch=keep)
    for item in run.inputs:
        navigator.add(item)
    navigator.finish()
    if run.truth_errors.is_placed and len(run.rotation.stamps):
        run = _with_target_placed(run, list(epochs.values()), settings)
    first = max(begin, min(epochs, default=0) + nanoseconds(SETTLING))
    trace = Trace.of([(epoch.estimate, {}) for at, epoch in epochs.items() if first <= at <= end])
    truth, errors = run.motion.motion_at(trace.stamps), run.truth_errors
    if errors.velocity == math.inf:
        truth[:, 3:], errors = np.nan, errors._replace(velocity=0.0)
    trace = trace._replace(truth=truth)
    if settings[ESTIMATE]:
        targets = [epochs[stamp].target() for stamp in trace.stamps.tolist()]
        turning = run.rotation.turning_at(trace.stamps)
        target = TargetTrace.of(targets, turning, Symmetry.of(settings))
        trace = trace._replace(target=target if target.status.any() else None)
    figures = trace_figures(trace, settings["origin_range"], errors)
    return Performance(
        _rows(figures, _OF_POSITION), _rows(figures, _OF_ROTATION), collector.by_channel()
    )
