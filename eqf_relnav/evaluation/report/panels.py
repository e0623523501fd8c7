"""Plotly figures, as the plain data that plotly.js draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
GREY, BLACK = "#8a8f98", "#222222"
AXIS_COLOURS = {"x": BLUE, "y": ORANGE, "z": GREEN}
TIME = "time (s)"
_DIGITS = 5
_SHORT = 20  # a line of fewer points shows them, or a single one would be invisible
_PANEL_HEIGHT, _PANEL_GAP, _MARGINS = 150, 22, 80  # pixels

Json = dict[str, Any]


class Panel(NamedTuple):
    label: str
    traces: Sequence[Json]
    axis: Mapping[str, Any] = {}  # Plotly's options for its y axis


class Chart(NamedTuple):
    title: str
    figure: Json
    note: str = ""


LOG = {"type": "log", "minorloglabels": "complete"}


def numbers(values: Array, digits: int = _DIGITS) -> list[float | None]:
    """Short in JSON. None, for what is not finite, breaks a line."""
    rounded = (float(f"{value:.{digits}g}") for value in values.tolist())
    return [v if finite else None for v, finite in zip(rounded, np.isfinite(values), strict=True)]


def plain(text: str) -> str:
    """Plotly reads tags in its labels."""
    return escape(text, quote=False)


def _trace(x: Array, y: Array, name: str, digits: int = _DIGITS) -> Json:
    return {
        "type": "scatter",
        "x": numbers(np.round(x, 4), 12),
        "y": numbers(y, digits),
        "name": plain(name),
        "legendgroup": plain(name),
    }


def line(x: Array, y: Array, name: str, colour: str, digits: int = _DIGITS, **style: Any) -> Json:
    return {
        **_trace(x, y, name, digits),
        "mode": "lines" if len(x) >= _SHORT else "lines+markers",
        "line": {"color": colour, "width": 1.4, **style},
    }


def dots(x: Array, y: Array, name: str, colour: str, **style: Any) -> Json:
    marker = {"color": colour, "size": 5, **style}
    return {**_trace(x, y, name), "mode": "markers", "marker": marker}


def band(x: Array, low: Array, high: Array, name: str, colour: str) -> list[Json]:
    red, green, blue = bytes.fromhex(colour.removeprefix("#"))
    edge = {"mode": "lines", "line": {"color": f"rgba({red},{green},{blue},0.35)", "width": 0.5}}
    fill = {"fill": "tonexty", "fillcolor": f"rgba({red},{green},{blue},0.16)"}
    return [
        {**_trace(x, low, name, 7), **edge, "showlegend": False},
        {**_trace(x, high, name, 7), **edge, **fill},
    ]


def level_band(x: Array, low: float, high: float, name: str, colour: str) -> list[Json]:
    """The same bounds from the first x to the last."""
    ends = np.array([x.min(), x.max()])
    traces = band(ends, np.full(2, low), np.full(2, high), name, colour)
    return [{**trace, "hoverinfo": "skip"} for trace in traces]


def axis(label: str, **options: Any) -> Json:
    return {
        "title": {"text": plain(label), "standoff": 6, "font": {"size": 12}},
        "gridcolor": "#e8eaed",
        "zerolinecolor": "#c5c9d0",
        "exponentformat": "e",
        "automargin": True,
        **options,
    }


def figure(traces: Sequence[Json], height: int, **layout: Any) -> Json:
    """Traces of the same name share one entry in the legend."""
    named: set[str] = set()
    for trace in traces:
        if trace.setdefault("showlegend", trace["name"] not in named):
            named.add(trace["name"])
    defaults = {
        "height": height,
        "margin": {"l": 64, "r": 12, "t": 34, "b": 42},
        "font": {"family": "system-ui, sans-serif", "size": 11, "color": BLACK},
        "showlegend": len(named) > 1,
        "legend": {"orientation": "h", "traceorder": "normal", "x": 0, "y": 1, "yanchor": "bottom"},
        "modebar": {"orientation": "v"},
    }
    return {"data": list(traces), "layout": {**defaults, **layout}}


def stacked(panels: Sequence[Panel], x_label: str = TIME, **layout: Any) -> Json:
    """Panels above one another on one x axis. The page links those whose `meta` is "time"."""
    each = _PANEL_HEIGHT * (1.5 if len(panels) == 1 else 1.0)
    total = len(panels) * (each + _PANEL_GAP) - _PANEL_GAP
    traces, axes, number = [], {}, ""
    for row, panel in enumerate(panels):
        number = str(row + 1) if row else ""
        top = total - row * (each + _PANEL_GAP)
        domain = [(top - each) / total, top / total]
        axes[f"yaxis{number}"] = axis(panel.label, domain=domain, **panel.axis)
        traces += [{**trace, "yaxis": f"y{number}"} for trace in panel.traces]
    defaults = {
        "height": round(total) + _MARGINS,
        "xaxis": axis(x_label, anchor=f"y{number}", zeroline=False, exponentformat="none"),
        "hovermode": "x unified",
        "meta": "time" if x_label == TIME else "",
    }
    return figure(traces, **{**defaults, **axes, **layout})


def settled_range(times: Array, values: Array, bounds: Sequence[Array] = ()) -> Json:
    """Axis options that leave out the start, and the widest of the bounds, which dwarf the rest.

    No later value is left out.
    """
    later = times >= times[0] + 0.1 * (times[-1] - times[0])
    shown = [values[later].ravel(), *(np.percentile(edge[later], [15, 85]) for edge in bounds)]
    low, high = np.concatenate(shown).min(), np.concatenate(shown).max()
    margin = 0.15 * (high - low)
    return {"range": [float(low - margin), float(high + margin)]} if margin else {}
