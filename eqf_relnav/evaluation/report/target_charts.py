"""Charts of the target's rotation."""

from __future__ import annotations

from collections.abc import Iterator

from eqf_relnav.evaluation.report.accuracy_charts import error_panel, figure_line, nees_chart
from eqf_relnav.evaluation.report.history import History
from eqf_relnav.evaluation.report.panels import BLUE, LOG, Chart, Panel, stacked
from eqf_relnav.evaluation.report.state_charts import axis_lines


def rotation(history: History) -> Iterator[Chart]:
    target = history.target
    if not target.rate:
        return
    rates = axis_lines(history, target.rate) + axis_lines(
        history, target.true_rate, "truth", dash="dot"
    )
    panels = [
        Panel("rate (°/s)", rates),
        Panel("attitude σ (°)", axis_lines(history, target.stddev), LOG),
    ]
    yield Chart("The target's rotation", stacked(panels), "The axes are the target's own.")
    for name, unit, errors in (
        ("attitude", "°", target.attitude_errors),
        ("rate", "°/s", target.rate_errors),
    ):
        if panels := [
            error_panel(f"{axis} ({unit})", history, each) for axis, each in errors.items() if each
        ]:
            yield Chart(f"Error in its {name}, with 3σ", stacked(panels))
    if target.nees:
        times = history.seconds(target.nees.rows()[0])
        chart = nees_chart(
            times, [figure_line(history, target.nees, "NEES", BLUE, width=1)], runs=1
        )
        yield chart._replace(title="Its NEES (6 if consistent)")
