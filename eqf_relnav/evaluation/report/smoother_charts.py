"""Charts of the smoother beside the filter."""

from __future__ import annotations

from collections.abc import Iterator

from eqf_relnav.evaluation.report.accuracy_charts import UNITS, error_panel, figure_line
from eqf_relnav.evaluation.report.history import History
from eqf_relnav.evaluation.report.panels import BLUE, LOG, ORANGE, Chart, Panel, stacked


def _side_by_side(history: History, figure: str) -> Iterator[Panel]:
    for name, unit in UNITS.items():
        key = figure.format(name)
        if smoothed := history.smoothed.figures[key]:
            traces = [
                figure_line(history, history.figures[key], "filter", BLUE),
                figure_line(history, smoothed, "smoother", ORANGE),
            ]
            yield Panel(f"{name} ({unit})", traces, LOG)


def comparison(history: History) -> Iterator[Chart]:
    smoothed = history.smoothed
    for title, figure in (("reported σ", "{}_stddev"), ("norm of the error", "{}_error")):
        if panels := list(_side_by_side(history, figure)):
            yield Chart(f"Filter and smoother: {title}", stacked(panels))
    for title, by_axis, name, note in (
        (
            "Filter less smoother, in position",
            smoothed.corrections,
            "difference",
            "It stays inside the band if the covariance is honest.",
        ),
        ("The smoother's error in position, with 3σ", smoothed.errors, "error", "Against truth."),
    ):
        panels = [
            error_panel(f"{axis} (m)", history, series, name, ORANGE)
            for axis, series in by_axis.items()
            if series
        ]
        if panels:
            yield Chart(title, stacked(panels), note)
