"""How the filter does, before and after, on runs that were left out of the fit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.analysis.calibration.attitude_drift import DRIFT_STDDEV
from eqf_relnav.analysis.calibration.runs import Run
from eqf_relnav.analysis.calibration.scores import Score, Scores, performance
from eqf_relnav.analysis.calibration.whole_fit import calibrate
from eqf_relnav.common.errors import InputError
from eqf_relnav.evaluation.replay import SETTLING
from eqf_relnav.settings.checked import Settings

_MOST_FOLDS = 6  # each is a whole fit, so of more runs several are left out at a time


class HeldOut(NamedTuple):
    name: str
    before: Scores
    after: Scores
    problem: str = ""  # why the other runs gave no calibration


class Stretch(NamedTuple):
    name: str
    run: Run
    begin: int
    end: int


class Fold(NamedTuple):
    fitted: list[Run]
    left_out: list[Stretch]


def mean_score(rows: Sequence[HeldOut]) -> HeldOut:
    def mean(each: Sequence[Scores]) -> Scores:
        return Scores(*map(Score.mean_of, zip(*each, strict=True)))

    return HeldOut("Mean", mean([row.before for row in rows]), mean([row.after for row in rows]))


def folds(runs: Sequence[Run]) -> Iterator[Fold]:
    """A lone run is cut in halves."""
    if len(runs) == 1:
        (run,), (begin, end) = runs, runs[0].span
        halves = (begin, (begin + end) // 2), ((begin + end) // 2 + 1, end)
        for title, scored, fitted in zip(("first", "second"), halves, halves[::-1], strict=True):
            yield Fold([run.within(*fitted)], [Stretch(f"{run.name}, {title} half", run, *scored)])
        return
    for left_out in np.array_split(range(len(runs)), min(len(runs), _MOST_FOLDS)):
        rest = [run for number, run in enumerate(runs) if number not in left_out]
        yield Fold(rest, [Stretch(runs[k].name, runs[k], *runs[k].span) for k in left_out])


def held_out(fold: Fold, settings: Settings, drift: float = 0.0) -> list[HeldOut]:
    """Only all runs together may show that there is a `drift`. The fold sizes it afresh."""
    try:
        start = settings.replace({DRIFT_STDDEV: drift}) if drift else settings
        fitted, problem = calibrate(fold.fitted, start)[0], ""
    except InputError as error:
        fitted, problem = None, str(error)
    return [
        HeldOut(
            name,
            performance(run, settings, *span).scores,
            performance(run, fitted, *span).scores if fitted else Scores(),
            problem,
        )
        for name, run, *span in fold.left_out
    ]


def check_something_was_scored(rows: Sequence[HeldOut]) -> None:
    """Raises InputError, since a file that nothing has checked may be wrong in any way."""
    if all(math.isnan(row.after.position.error) for row in rows):
        row = next((row for row in rows if row.problem), None)
        why = (
            f"without {row.name}, {row.problem}"
            if row
            else f"the filter gives no estimate that has the truth, after its first {SETTLING:g} s"
        )
        raise InputError(f"the fit cannot be checked on data that it has not seen: {why}")
