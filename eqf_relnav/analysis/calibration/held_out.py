"""How the filter does, before and after, on runs that were left out of the fit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.analysis.calibration.runs import Run
from eqf_relnav.analysis.calibration.whole_fit import calibrate
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import nanoseconds
from eqf_relnav.evaluation.replay import SETTLING
from eqf_relnav.evaluation.target_trace import TargetTrace
from eqf_relnav.evaluation.trace import Trace, trace_figures
from eqf_relnav.navigation.navigator import Navigator
from eqf_relnav.navigation.timeline.epoch import Epoch
from eqf_relnav.settings.checked import Settings
from eqf_relnav.target_body.declarations import ESTIMATE
from eqf_relnav.target_body.symmetry import Symmetry

_MOST_FOLDS = 6  # each is a whole fit, so of more runs several are left out at a time


class Score(NamedTuple):
    """Means over the estimates. NaN for what there is none of."""

    position: float = math.nan  # m
    attitude: float = math.nan  # rad
    nees: float = math.nan
    tracking: float = math.nan  # these two are of the position and the rotation together
    misleading: float = math.nan


class HeldOut(NamedTuple):
    name: str
    before: Score
    after: Score
    problem: str = ""  # why the other runs gave no calibration


def mean(values: Array | Sequence[float]) -> float:
    known = np.asarray(values)[~np.isnan(values)]
    return float(known.mean()) if len(known) else math.nan


def mean_score(rows: Sequence[HeldOut]) -> HeldOut:
    before, after = (np.array([row[side] for row in rows]).T for side in (1, 2))
    return HeldOut("Mean", Score(*map(mean, before)), Score(*map(mean, after)))


def score(run: Run, settings: Settings, begin: int, end: int) -> Score:
    """Of the estimates between two stamps, once the filter has had time to settle."""
    epochs: dict[int, Epoch] = {}
    first = max(begin, run.span[0] + nanoseconds(SETTLING))

    def keep(epoch: Epoch) -> None:
        if first <= epoch.estimate.stamp <= end:
            epochs[epoch.estimate.stamp] = epoch

    navigator = Navigator(settings, on_settled_epoch=keep)
    for item in run.inputs:
        navigator.add(item)
    navigator.finish()
    trace = Trace.of([(epoch.estimate, {}) for epoch in epochs.values()])
    if not len(trace.stamps):
        return Score(tracking=0.0)
    trace = trace._replace(truth=run.motion.motion_at(trace.stamps))
    if settings[ESTIMATE]:
        targets = [epochs[stamp].target() for stamp in trace.stamps.tolist()]
        truth = run.rotation.turning_at(trace.stamps)
        trace = trace._replace(target=TargetTrace.of(targets, truth, Symmetry.of(settings)))
    figures, unknown = trace_figures(trace, settings["origin_range"]), np.full(1, np.nan)
    has_rotation = trace.target is not None and trace.target.status.any()
    return Score(
        mean(figures["position_error"]),
        mean(figures.get("attitude_error", unknown)),
        mean(figures["nees"]),
        mean(figures["tracking"] * (figures["target_tracking"] if has_rotation else 1.0)),
        mean(np.fmax(figures["misleading"], figures.get("target_misleading", unknown))),
    )


def row_count(runs: Sequence[Run]) -> int:
    """Of `held_out`."""
    return max(len(runs), 2)


def _folds(runs: Sequence[Run]) -> Iterator[tuple[list[Run], list[tuple[str, Run, int, int]]]]:
    """What to fit to, and what to score then. A lone run is cut in halves."""
    if len(runs) == 1:
        (run,), (begin, end) = runs, runs[0].span
        halves = (begin, (begin + end) // 2), ((begin + end) // 2 + 1, end)
        for title, scored, fitted in zip(("first", "second"), halves, halves[::-1], strict=True):
            yield [run.within(*fitted)], [(f"{run.name}, {title} half", run, *scored)]
        return
    for left_out in np.array_split(range(len(runs)), min(len(runs), _MOST_FOLDS)):
        rest = [run for number, run in enumerate(runs) if number not in left_out]
        yield rest, [(runs[number].name, runs[number], *runs[number].span) for number in left_out]


def held_out(runs: Sequence[Run], settings: Settings) -> Iterator[HeldOut]:
    for rest, scored in _folds(runs):
        try:
            fitted, problem = calibrate(rest, settings)[0], ""
        except InputError as error:
            fitted, problem = None, str(error)
        for name, run, *span in scored:
            after = score(run, fitted, *span) if fitted else Score()
            yield HeldOut(name, score(run, settings, *span), after, problem)
