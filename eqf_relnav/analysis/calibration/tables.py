"""A calibration in words and tables, for the terminal and the page alike."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from eqf_relnav.analysis.calibration.held_out import HeldOut, mean_score
from eqf_relnav.analysis.calibration.scores import Score, Scores
from eqf_relnav.analysis.calibration.values import Calibration, Fitted
from eqf_relnav.evaluation.replay import SETTLING

Table = list[tuple[str, ...]]

HELD_OUT = (
    f"The filter on data that was left out of the fit, from {SETTLING:g} s on, as before → after:"
)
_MOST_MISLEADING, _LEAST_TRACKING = 0.05, 0.8  # shares, beyond which it is said in words
_WORSE = 1.2  # times the error before
# For each part of Scores: its error's title, and that unit in a metre or a radian, and its style.
_ERRORS = ("Position (cm)", 100.0, ".1f"), ("Attitude (°)", math.degrees(1.0), ".2f")


def _uncertainty(value: Fitted) -> str:
    if value.stddev is None:
        return "not determined, so it stays as stated"
    if value.proviso is None:
        return f"±{value.stddev:.2g}" + ", sized by running the filter" * value.is_by_filter
    other, stddev = value.proviso
    return f"±{value.stddev:.2g}, or ±{stddev:.2g} if {other} is as stated"


def _rounded(value: Fitted) -> float:
    """To the second digit of its σ."""
    stddev = value.proviso[1] if value.proviso else value.stddev
    stddev = None if value.is_by_filter else stddev
    return round(value.after, 1 - math.floor(math.log10(stddev))) if stddev else value.after


def value_table(calibration: Calibration) -> Table:
    rows: Table = [("Setting", "Before", "After", "Unit", "Uncertainty (1σ)")]
    for value in calibration.values:
        numbers = f"{round(value.before, 12) + 0.0:.4g}", f"{_rounded(value) + 0.0:.6g}"
        rows.append((value.name, *numbers, value.unit, _uncertainty(value)))
    return rows


def score_cells(score: Score, part: int) -> list[str]:
    _, scale, style = _ERRORS[part]
    numbers, styles = (scale * score.error, *score[2:]), (style, ".1f", ".0%", ".1%")
    return ["-" if math.isnan(n) else format(n, s) for n, s in zip(numbers, styles, strict=True)]


def held_out_tables(scores: Sequence[HeldOut]) -> Iterator[Table]:
    """Of the position, and of the rotation if that was scored."""
    mean = mean_score(scores)
    for part, (title, *_) in enumerate(_ERRORS):
        rows: Table = [("Left out", title, "NEES", "Tracking", "Misleading")]
        for row in (*scores, mean):
            before, after = (score_cells(each[part], part) for each in (row.before, row.after))
            rows.append((row.name, *map(" → ".join, zip(before, after, strict=True))))
        if not (part and math.isnan(mean.after[part].tracking)):
            yield rows


def warnings(scores: Sequence[HeldOut]) -> Iterator[str]:
    """What must be said before all else."""
    for row in scores:
        faults = [
            fault
            for name, score in zip(Scores._fields, row.after, strict=True)
            for fault in _faults(name, score)
        ]
        if row.problem:
            yield f"The file is only partly checked. Without {row.name}, {row.problem}."
        elif faults:
            yield (
                f"Do not rely on this file yet. On {row.name}, which was left out of the fit, "
                f"{' and '.join(faults)}."
            )
    _, (before, _), (after, _), _ = mean_score(scores)
    if before.misleading <= after.misleading and after.error > _WORSE * before.error:
        yield (
            "The settings that you started from did better on data that was left out, so these "
            "runs have little to add to them. Keep them, or record more motion."
        )


def _faults(name: str, score: Score) -> Iterator[str]:
    if score.misleading > _MOST_MISLEADING:
        yield f"the {name} misleads in {score.misleading:.0%} of the estimates"
    if score.tracking < _LEAST_TRACKING:
        yield f"the {name} tracks for only {score.tracking:.0%} of the time"


def notes(calibration: Calibration, scores: Sequence[HeldOut]) -> Iterator[str]:
    if any(".rotation." in value.name for value in calibration.values):
        yield "A rotation is listed as the turn from the stated one. The file has its quaternion."
    yield from calibration.notes
    if any(warnings(scores)):
        yield (
            "To do better on data that is left out, record more runs with more varied motion, "
            "and look for a pattern in the residuals."
        )
