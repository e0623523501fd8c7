"""Charts of the errors against the truth, and of NEES and NIS. Each needs its data to appear."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.evaluation.findings import FILTER_NAMES
from eqf_relnav.evaluation.report.history import History
from eqf_relnav.evaluation.report.panels import (
    BLUE,
    GREEN,
    GREY,
    LOG,
    ORANGE,
    PURPLE,
    RED,
    Chart,
    Json,
    Panel,
    band,
    level_band,
    line,
    settled_range,
    stacked,
)
from eqf_relnav.evaluation.report.state_charts import quantities
from eqf_relnav.evaluation.report.thinning import FEWER_POINTS, Pooled, Thinned
from eqf_relnav.evaluation.tally import Spans
from eqf_relnav.evaluation.trace import MISLEADING_NEES
from eqf_relnav.measurements import KINDS

_FILTER_COLOURS = {"eqf": BLUE, "ideal": GREY, "ekf": ORANGE, "cw": PURPLE}
UNITS = {"position": "m", "velocity": "m/s"}
_DEGREES = {kind.kind: kind.degrees for kind in KINDS}
_BOUNDS = "95% χ² bounds"
_NORMS = {
    "Norm of the error": "{}_error",
    "Error on the manifold, scaled to the origin": "manifold_{}_error",
}


def chi_square_bounds(dof: Array) -> tuple[Array, Array]:
    """The central 95% of χ², by Wilson and Hilferty's cube; within 3% from 6 degrees on."""
    spread = 2.0 / (9.0 * dof)
    low, high = (dof * (1.0 - spread + z * np.sqrt(spread)) ** 3 for z in (-1.96, 1.96))
    return np.maximum(low, 0.0), high


def error_panel(
    label: str, history: History, series: Thinned, name: str = "error", colour: str = BLUE
) -> Panel:
    """For a series of an error and its σ."""
    stamps, (error, stddev) = series.rows()
    times, bounds = history.seconds(stamps), (-3.0 * stddev, 3.0 * stddev)
    traces = [*band(times, *bounds, "3σ", colour), line(times, error, name, colour)]
    return Panel(label, traces, settled_range(times, error, bounds))


def errors(history: History) -> Iterator[Chart]:
    for name, unit, quantity in quantities(history):
        panels = [
            error_panel(f"{axis} ({unit})", history, series)
            for axis, series in quantity.errors.items()
            if series
        ]
        if panels:
            yield Chart(f"Error in {name}, with 3σ", stacked(panels))


def figure_line(history: History, series: Thinned, name: str, colour: str, **style: Any) -> Json:
    stamps, (values,) = series.rows()
    return line(history.seconds(stamps), values, name, colour, **style)


def protection(history: History) -> Iterator[Chart]:
    panels = []
    for label, (level, error) in history.protection.series.items():
        if level:
            stamps, (levels,) = level.rows()
            times = history.seconds(stamps)
            traces = band(times, 0.0 * levels, levels, "protection level", GREEN)
            traces += [figure_line(history, error, "size of the error", BLUE)] if error else []
            panels.append(Panel(label, traces, settled_range(times, levels, (0.0 * levels,))))
    if panels:
        note = "The level is drawn only while the estimate is tracking or coasting."
        yield Chart("Protection level", stacked(panels), note)


def nees_chart(times: Array, traces: list[Json], runs: int) -> Chart:
    low, high = (float(bound) / runs for bound in chi_square_bounds(np.array(6.0 * runs)))
    traces = [*level_band(times, low, high, _BOUNDS, GREEN), *traces]
    if runs == 1:
        ends, limit = times[[0, -1]], np.full(2, MISLEADING_NEES)
        style = {"mode": "lines", "hoverinfo": "skip"}
        traces.append({**line(ends, limit, "misleading above", RED, dash="dash"), **style})
    return Chart("NEES (6 if consistent)", stacked([Panel("NEES", traces, LOG)]))


def accuracy_of_run(history: History) -> Iterator[Chart]:
    for title, figure in _NORMS.items():
        panels = [
            Panel(f"{name} ({unit})", [figure_line(history, series, "error", BLUE)], LOG)
            for name, unit in UNITS.items()
            if (series := history.figures[figure.format(name)])
        ]
        if panels:
            yield Chart(title, stacked(panels))
    if nees := history.figures["nees"]:
        times = history.seconds(nees.rows()[0])
        yield nees_chart(times, [figure_line(history, nees, "NEES", BLUE, width=1)], runs=1)


def _thinned(times: Array, *columns: Array) -> tuple[Array, Array]:
    series = Thinned(FEWER_POINTS)
    series.add(np.round(times * SECOND).astype(np.int64), *columns)
    if not series:
        return np.zeros(0), np.zeros((len(columns), 0))
    stamps, values = series.rows()
    return stamps / SECOND, values


def _mean_lines(spans: Mapping[str, Spans], figure: str) -> Iterator[Json]:
    # The ideal filter last and dashed, since the others often lie on it.
    for name in sorted(spans, key=lambda name: name == "ideal"):
        if figure in spans[name].count:
            times, (mean,) = _thinned(spans[name].times, spans[name].mean(figure))
            dash = "dash" if name == "ideal" else "solid"
            yield line(times, mean, FILTER_NAMES[name], _FILTER_COLOURS[name], dash=dash)


def accuracy_of_campaign(spans: Mapping[str, Spans]) -> Iterator[Chart]:
    own = spans["eqf"]
    runs = int(own.count["nees"].max(initial=0))
    if not runs:
        return
    for title, figure in _NORMS.items():
        panels = []
        for name, unit in UNITS.items():
            key = figure.format(name)
            times, (least, greatest) = _thinned(own.times, own.least[key], own.greatest[key])
            traces = band(times, least, greatest, "span of the runs", BLUE) if runs > 1 else []
            panels.append(Panel(f"{name} ({unit})", [*traces, *_mean_lines(spans, key)], LOG))
        yield Chart(title, stacked(panels))
    yield nees_chart(own.times, list(_mean_lines(spans, "nees")), runs)


def nis_of_campaign(history: History, spans: Spans) -> dict[str, Pooled]:
    pools = {kind: Pooled() for kind in _DEGREES}
    stamps = history.origin + spans.times * SECOND
    for kind, pool in pools.items():
        if f"{kind}_nis" in spans.count:
            pool.add(stamps, spans.mean(f"{kind}_nis"), spans.count[f"{kind}_nis"])
    return pools


def nis(history: History, pools: Mapping[str, Pooled]) -> Iterator[Chart]:
    for kind, dof in _DEGREES.items():
        stamps, mean, count = pools[kind].means()
        if len(count):
            times, (low, high) = history.seconds(stamps), chi_square_bounds(dof * count)
            traces = band(times, low / count, high / count, _BOUNDS, GREEN)
            traces.append(line(times, mean, "mean NIS", BLUE))
            yield Chart(
                f"{kind.capitalize()} NIS ({dof} if consistent)",
                stacked([Panel("NIS", traces, {"rangemode": "tozero"})]),
                f"Each point is the mean of about {np.median(count):.0f} fused {kind}s.",
            )
