"""A calibration in words and tables, for the terminal and the page alike."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from eqf_relnav.analysis.calibration.held_out import HeldOut, Score, mean_score
from eqf_relnav.analysis.calibration.values import Calibration, Fitted
from eqf_relnav.evaluation.replay import SETTLING

Table = list[tuple[str, ...]]

HELD_OUT = (
    f"The filter on data that was left out of the fit, from {SETTLING:g} s on, as before → after:"
)
_MOST_MISLEADING, _LEAST_TRACKING = 0.05, 0.5  # shares, beyond which it is said in words
_WORSE = 1.2  # times the error before


def _uncertainty(value: Fitted) -> str:
    if value.stddev is None:
        return "not determined, so it stays as stated"
    if value.proviso is None:
        return f"±{value.stddev:.2g}"
    other, stddev = value.proviso
    return f"±{value.stddev:.2g}, or ±{stddev:.2g} if {other} is as stated"


def _rounded(value: Fitted) -> float:
    """To the second digit of its σ."""
    stddev = value.proviso[1] if value.proviso else value.stddev
    return round(value.after, 1 - math.floor(math.log10(stddev))) if stddev else value.after


def value_table(calibration: Calibration) -> Table:
    rows: Table = [("Setting", "Before", "After", "Unit", "Uncertainty (1σ)")]
    for value in calibration.values:
        numbers = f"{value.before + 0.0:.4g}", f"{_rounded(value) + 0.0:.6g}"
        rows.append((value.name, *numbers, value.unit, _uncertainty(value)))
    return rows


def score_cells(score: Score) -> list[str]:
    numbers = (100.0 * score.position, math.degrees(score.attitude), *score[2:])
    styles = ".1f", ".2f", ".1f", ".0%", ".1%"
    return ["-" if math.isnan(n) else format(n, s) for n, s in zip(numbers, styles, strict=True)]


def held_out_table(scores: Sequence[HeldOut]) -> Table:
    rows: Table = [("Left out", "Position (cm)", "Attitude (°)", "NEES", "Tracking", "Misleading")]
    for row in (*scores, mean_score(scores)):
        pairs = zip(score_cells(row.before), score_cells(row.after), strict=True)
        rows.append((row.name, *map(" → ".join, pairs)))
    return rows


def notes(calibration: Calibration, scores: Sequence[HeldOut]) -> Iterator[str]:
    if any(".rotation." in value.name for value in calibration.values):
        yield "A rotation is listed as the turn from the stated one. The file has its quaternion."
    yield from calibration.notes
    for row in scores:
        if row.problem:
            yield f"Without {row.name} there was no fit to score: {row.problem}."
    _, before, after, _ = mean_score(scores)
    if after.misleading > _MOST_MISLEADING:
        yield (
            f"Do not rely on this file yet: {after.misleading:.0%} of the estimates mislead on "
            "data that was left out. Record more runs, and look for a pattern in the residuals."
        )
    elif before.misleading <= after.misleading and after.position > _WORSE * before.position:
        yield (
            "The settings that you started from did better on data that was left out, so these "
            "runs have little to add to them. Keep them, or record more motion."
        )
    elif after.tracking < _LEAST_TRACKING:
        yield (
            f"The filter tracks for only {after.tracking:.0%} of the time with this file. "
            "Run 'eqf-relnav replay' with it, and read the report's verdict."
        )
