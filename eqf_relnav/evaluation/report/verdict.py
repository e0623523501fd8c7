"""Whether a run can be trusted, in a few plain sentences."""

from __future__ import annotations

import enum
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from eqf_relnav.evaluation.findings import cautions, finding_lines, loss_line
from eqf_relnav.evaluation.report.history import History
from eqf_relnav.evaluation.trace import MISLEADING_NEES
from eqf_relnav.settings.table import RISK

# Shares of the estimates.
_MISLEADING_TO_DOUBT, _MISLEADING_TO_DISTRUST = 0.005, 0.05
_TRACKING_TO_DOUBT, _LOST_TO_DISTRUST = 0.8, 0.2


class Concern(enum.IntEnum):
    NONE = 0
    SOME = 1
    GRAVE = 2


class Remark(NamedTuple):
    concern: Concern
    sentence: str


HEADLINES = {
    Concern.NONE: "Nothing here speaks against these estimates.",
    Concern.SOME: "Use these estimates with care.",
    Concern.GRAVE: "Do not trust these estimates.",
}


def _percent(share: float) -> str:
    """Never rounded to all or nothing."""
    if 0.0 < share < 0.001 or 0.999 < share < 1.0:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def _status(summary: Mapping[str, Any]) -> Iterator[Remark]:
    counts = summary["status"]
    total = sum(counts.values())
    if not counts.get("tracking"):
        yield Remark(Concern.GRAVE, "The filter never reached tracking.")
        return
    tracking, lost = counts["tracking"] / total, counts.get("lost", 0) / total
    sentence = f"The filter was tracking for {_percent(tracking)} of {total:,} estimates"
    concern = Concern.SOME if lost or tracking < _TRACKING_TO_DOUBT else Concern.NONE
    if lost:
        sentence += f", and lost for {_percent(lost)}"
    yield Remark(Concern.GRAVE if lost > _LOST_TO_DISTRUST else concern, f"{sentence}.")


def _troubles(summary: Mapping[str, Any]) -> Iterator[Remark]:
    if summary["losses"]:
        concern = Concern.GRAVE if summary["on_probation"] else Concern.SOME
        yield Remark(concern, _sentence(loss_line(summary)))
    yield from (Remark(Concern.SOME, f"{line}.") for line in finding_lines(summary))


def _concern_at(misleading: float) -> Concern:
    if misleading > _MISLEADING_TO_DISTRUST:
        return Concern.GRAVE
    return Concern.SOME if misleading > _MISLEADING_TO_DOUBT else Concern.NONE


def _accuracy(summary: Mapping[str, Any]) -> Iterator[Remark]:
    whole = summary["whole"]
    if whole["misleading"] is None:
        yield Remark(
            Concern.NONE,
            "There is no truth to score against, so this rests on the innovations, "
            "in which a constant bias barely shows.",
        )
        return
    share = whole["misleading"]
    how_many = f"{_percent(share)} of the estimates were" if share else "no estimate was"
    yield Remark(
        _concern_at(share),
        f"Against the truth, {how_many} misleading (tracking, with a NEES over {MISLEADING_NEES}).",
    )


def _protection(summary: Mapping[str, Any]) -> Iterator[Remark]:
    if (share := summary["whole"].get("beyond_protection")) is not None:
        how_many = f"{_percent(share)} of the estimates were" if share else "No estimate was"
        is_too_many = share > 7.0 * summary["settings"][RISK]  # each has seven levels
        concern = Concern.GRAVE if is_too_many else Concern.NONE
        yield Remark(concern, f"{how_many} further off than the protection level.")


def _rotation(summary: Mapping[str, Any]) -> Iterator[Remark]:
    whole = summary["whole"]
    if (tracking := whole.get("target_tracking")) is None:
        return
    if not tracking:
        yield Remark(Concern.GRAVE, "The target's rotation never reached tracking.")
        return
    sentence = f"The target's rotation was tracking for {_percent(tracking)} of the estimates"
    concern = Concern.SOME if tracking < _TRACKING_TO_DOUBT else Concern.NONE
    if (share := whole["target_misleading"]) is not None:
        sentence += f", and misleading for {_percent(share) if share else 'none'}"
        concern = max(concern, _concern_at(share))
    yield Remark(concern, f"{sentence}.")


def _innovations(summary: Mapping[str, Any], history: History) -> Iterator[Remark]:
    doubts = [_sentence(text) for text in cautions(summary)]
    correlated = {
        f"{sensor} {name.partition(',')[0]}s".lstrip(): None
        for sensor, innovations in sorted(history.sensors.items())
        for name, axis in innovations.axes().items()
        if axis.is_correlated
    }
    if correlated and summary["settings"]["gains"] != "constant":
        doubts.append(
            f"The innovations of the {' and the '.join(correlated)} are correlated in time, so "
            "the covariance is likely too small: a bias, a wander or a force is not modelled."
        )
    yield from (Remark(Concern.SOME, doubt) for doubt in doubts)
    if not doubts and any(sensor.axes() for sensor in history.sensors.values()):
        yield Remark(Concern.NONE, "The innovations show no clear excess scatter or correlation.")


def _refusals(summary: Mapping[str, Any]) -> Iterator[Remark]:
    if refusals := summary["refusals"]:
        total = sum(sum(causes.values()) for causes in refusals.values())
        inputs = "One input was" if total == 1 else f"{total:,} inputs were"
        yield Remark(Concern.SOME, f"{inputs} refused, on {', '.join(refusals)}.")


def reasons_to_distrust(summary: Mapping[str, Any]) -> list[str]:
    """Each is enough for the verdict "Do not trust"."""
    parts = (_status, _troubles, _accuracy, _rotation, _protection)
    return [r.sentence for part in parts for r in part(summary) if r.concern is Concern.GRAVE]


def remarks(summary: Mapping[str, Any], history: History) -> list[Remark]:
    return [
        *_status(summary),
        *_troubles(summary),
        *_accuracy(summary),
        *_rotation(summary),
        *_protection(summary),
        *_innovations(summary, history),
        *_refusals(summary),
        *(Remark(Concern.NONE, _sentence(note)) for note in summary.get("notes", ())),
    ]
