"""What became of one measurement. It is kept as the kernel gave it until someone asks."""

from __future__ import annotations

from typing import NewType

from eqf_relnav.common.vectors import Triple
from eqf_relnav.navigation.results import BearingResult, Outcome, RangeResult

# The fields of a BearingResult and of a RangeResult.
Verdict = NewType(
    "Verdict", tuple[tuple[int, Triple, tuple[float, ...], float], tuple[int, float, float, float]]
)
_OUTCOMES = tuple(Outcome)


def untested(of_bearing: Outcome | None, of_range: Outcome | None) -> Verdict:
    """For a measurement that was not compared with an estimate. None: not measured."""
    absent = Outcome.NOT_MEASURED
    return Verdict((BearingResult(of_bearing or absent), RangeResult(of_range or absent)))


def outcomes_of(verdict: Verdict) -> tuple[int, int]:
    (of_bearing, _, _, _), (of_range, _, _, _) = verdict
    return of_bearing, of_range


def results_of(verdict: Verdict) -> tuple[BearingResult, RangeResult]:
    (of_bearing, arc, covariance, bearing_nis), (of_range, miss, variance, range_nis) = verdict
    return (
        BearingResult(_OUTCOMES[of_bearing], arc, covariance, bearing_nis),
        RangeResult(_OUTCOMES[of_range], miss, variance, range_nis),
    )
