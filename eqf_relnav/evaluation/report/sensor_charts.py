"""Charts and tables of each sensor's innovations."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.evaluation.report.history import History
from eqf_relnav.evaluation.report.innovations import LAGS, Innovations
from eqf_relnav.evaluation.report.panels import (
    BLUE,
    GREEN,
    RED,
    Chart,
    Json,
    Panel,
    dots,
    level_band,
    line,
    numbers,
    stacked,
)

_LINEAR_UP_TO = 3.0  # σ
_TICKS = np.array([sign * size for size in (0, 3, 10, 100, 1e3, 1e5, 1e8) for sign in (1, -1)][1:])
_HOVER = "%{customdata}σ"


def _compressed(sigmas: Array) -> Array:
    """Linear, then logarithmic, so that an outlier leaves the rest readable."""
    size = np.abs(sigmas)
    beyond = _LINEAR_UP_TO + np.log(np.maximum(size / _LINEAR_UP_TO, 1.0))
    return np.sign(sigmas) * np.minimum(size, beyond)


def _innovation_panel(history: History, label: str, axis: Innovations) -> Panel:
    traces: list[Json] = []
    for name, series in (("fused", axis.fused), ("rejected", axis.rejected)):
        if series:
            stamps, (sigmas,) = series.rows()
            points = history.seconds(stamps), _compressed(sigmas)
            if name == "rejected":
                trace = dots(*points, name, RED, symbol="x")
            elif series.is_thinned:  # as dots, extremes alone would look hollow
                trace = line(*points, name, BLUE, 3, width=0.6)
            else:
                trace = dots(*points, name, BLUE, size=2.5)
            traces.append({**trace, "customdata": numbers(sigmas, 3), "hovertemplate": _HOVER})
    whole_run = history.seconds(np.array([history.origin, history.end]))
    ticks = {"tickvals": numbers(_compressed(_TICKS)), "ticktext": [f"{t:g}" for t in _TICKS]}
    return Panel(label, [*level_band(whole_run, -3.0, 3.0, "3σ", GREEN), *traces], ticks)


def _autocorrelation_panel(label: str, axis: Innovations) -> Panel:
    lags, bound = np.arange(1.0, LAGS + 1), 1.96 / math.sqrt(axis.count)
    traces = level_band(lags, -bound, bound, "95% bounds if white", GREEN)
    traces.append(dots(lags, axis.autocorrelation, "autocorrelation", BLUE))
    return Panel(label, traces)


def innovation_charts(history: History, sensor: str) -> Iterator[Chart]:
    axes, of = history.sensors[sensor].axes(), f" of {sensor}" if sensor else ""
    if axes:
        panels = [_innovation_panel(history, name, axis) for name, axis in axes.items()]
        note = "In σ, as the filter predicted it. The scale is logarithmic beyond 3."
        yield Chart(f"Innovations{of}", stacked(panels), note)
    if panels := [_autocorrelation_panel(n, axis) for n, axis in axes.items() if axis.count > LAGS]:
        note = "Many points above the band mean an unmodelled bias, wander or force."
        yield Chart(f"Autocorrelation{of}", stacked(panels, "lag (measurements)"), note)


def innovation_table(axes: Mapping[str, Innovations]) -> list[list[str]]:
    table = [["innovation", "fused", "rejected", "mean", "RMS", "RMS in σ"]]
    for name, axis in axes.items():
        sizes = (axis.mean, axis.rms, axis.normalised_rms) if axis.count else ()
        cells = [f"{size:.3g}" for size in sizes] or [""] * 3
        table.append([f"{name} ({axis.unit})", str(axis.count), str(axis.rejected_count), *cells])
    return table
