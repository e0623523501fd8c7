"""Charts of the estimate, which need no truth."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from eqf_relnav.evaluation.report import panels
from eqf_relnav.evaluation.report.history import NO_MEASUREMENTS, History, Quantity
from eqf_relnav.evaluation.report.panels import (
    AXIS_COLOURS,
    BLACK,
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
    line,
    numbers,
    plain,
    stacked,
)
from eqf_relnav.evaluation.report.thinning import Intervals, Thinned

_STATUS_COLOURS = {
    "tracking": GREEN,
    "converging": ORANGE,
    "coasting": BLUE,
    "lost": RED,
    NO_MEASUREMENTS: GREY,
}
_AXES = {"x": "x, along track (m)", "y": "y, cross track (m)", "z": "z, down (m)"}
_STATE_DIGITS = 9  # millimetres at 100 km
_LONGEST_CHORD = 0.05  # of the trajectory's extent
_LANE_HEIGHT = 22  # pixels


def quantities(history: History) -> tuple[tuple[str, str, Quantity], ...]:
    return ("position", "m", history.position), ("velocity", "m/s", history.velocity)


def _lane(history: History, name: str, intervals: Intervals, colour: str) -> Json:
    starts, ends = history.seconds(np.array(intervals.joined())).T
    times = np.column_stack((starts, ends, np.full(len(starts), np.nan))).ravel()
    return {
        "type": "scatter",
        "name": plain(name),
        "x": numbers(times, 12),
        "y": [plain(name)] * len(times),
        "mode": "lines+markers",
        "line": {"color": colour, "width": 13},
        # So that the shortest is still seen.
        "marker": {"symbol": "line-ns", "size": 9, "line": {"color": colour, "width": 2}},
        "hovertemplate": "%{y} at %{x} s<extra></extra>",
    }


def strip(history: History) -> Iterator[Chart]:
    lanes = [
        *((name, history.statuses[name], colour) for name, colour in _STATUS_COLOURS.items()),
        ("burn", history.burns, PURPLE),
        *((name, intervals, BLACK) for name, intervals in sorted(history.mishaps.items())),
    ]
    traces = [_lane(history, name, held, colour) for name, held, colour in lanes if held.joined()]
    options = {"type": "category", "range": [len(traces) - 0.5, -0.5], "fixedrange": True}
    figure = stacked(
        [Panel("", traces, options)],
        height=_LANE_HEIGHT * len(traces) + 90,
        showlegend=False,
        hovermode="closest",
    )
    yield Chart(
        "Status, burns and refusals", figure, "On a long run, marks close together are joined."
    )


def _path_style(path: Thinned, name: str, colour: str, **line_style: Any) -> Json:
    """Dots where so few points are left of each revolution that lines would cut its corners."""
    _, points = path.rows()
    if path.is_thinned:
        steps = np.linalg.norm(np.diff(points), axis=0)
        if np.percentile(steps, 90) > _LONGEST_CHORD * np.ptp(points, axis=1).max():
            return {"name": name, "mode": "markers", "marker": {"color": colour, "size": 2}}
    return {"name": name, "mode": "lines", "line": {"color": colour, **line_style}}


def _paths(history: History, marker_size: int) -> Iterator[tuple[Json, Json]]:
    """The coordinates and the style of each part of the trajectory."""
    parts = [
        (path.rows()[1], _path_style(path, name, colour, width=width, dash=dash))
        for path, name, colour, width, dash in (
            (history.position.estimate, "estimate", BLUE, 2.5, "solid"),
            (history.smoothed.position, "smoother", ORANGE, 1.5, "solid"),
            (history.position.truth, "truth", BLACK, 1.2, "dot"),
        )
        if path
    ]
    _, estimate = history.position.estimate.rows()
    for name, point, colour, symbol in (
        ("start", estimate[:, :1], GREEN, "circle"),
        ("end", estimate[:, -1:], BLUE, "square"),
        ("target", np.zeros((3, 1)), RED, "diamond"),
    ):
        marker = {"color": colour, "symbol": symbol, "size": marker_size}
        parts.append((point, {"name": name, "mode": "markers", "marker": marker}))
    for points, part in parts:
        yield {a: numbers(p, _STATE_DIGITS) for a, p in zip("xyz", points, strict=True)}, part


def trajectory(history: History, in_a_room: bool = False) -> Iterator[Chart]:
    labels = {axis: f"{axis} (m)" for axis in _AXES} if in_a_room else _AXES
    other, autorange = ("y", True) if in_a_room else ("z", "reversed")
    flat = panels.figure(
        [
            {"type": "scatter", "x": at["x"], "y": at[other], **style}
            for at, style in _paths(history, marker_size=8)
        ],
        height=420,
        xaxis=panels.axis(labels["x"]),
        yaxis=panels.axis(labels[other], autorange=autorange, scaleanchor="x"),
    )
    yield Chart("Trajectory from above" if in_a_room else "Trajectory in the orbital plane", flat)

    # A cube, since a straight approach has no extent on two axes.
    paths = [path.rows()[1] for path in (history.position.estimate, history.position.truth) if path]
    points = np.hstack((*paths, np.zeros((3, 1))))
    low, high = points.min(axis=1), points.max(axis=1)
    reach = 0.55 * float((high - low).max())
    scene: Json = {
        "aspectmode": "cube",
        "camera": {"eye": {"x": 1.0, "y": -1.9, "z": 0.9}, "center": {"z": -0.15}},
    }
    for name, middle in zip("xyz", ((low + high) / 2).tolist(), strict=True):
        # In orbit the view is turned about x, so that z points down.
        side = reach if name == "x" or in_a_room else -reach
        scene[f"{name}axis"] = {
            "title": {"text": f"{name} (m)"},
            "range": [middle - side, middle + side],
        }
    solid = panels.figure(
        [{"type": "scatter3d", **at, **style} for at, style in _paths(history, marker_size=4)],
        height=420,
        scene=scene,
        margin={"l": 0, "r": 0, "t": 34, "b": 0},
    )
    yield Chart("Trajectory in 3D", solid)


def axis_lines(history: History, series: Thinned, name: str = "", **style: Any) -> list[Json]:
    if not series:
        return []
    stamps, columns = series.rows()
    return [
        line(history.seconds(stamps), values, name or axis, colour, **style)
        for values, (axis, colour) in zip(columns, AXIS_COLOURS.items(), strict=True)
    ]


def states(history: History) -> Iterator[Chart]:
    estimates, stddevs = [], []
    for name, unit, quantity in quantities(history):
        traces = [
            *axis_lines(history, quantity.estimate, digits=_STATE_DIGITS),
            *axis_lines(history, quantity.truth, "truth", digits=_STATE_DIGITS, dash="dot"),
        ]
        stamps, estimate = quantity.estimate.rows()
        # A start from measurements knows the position, but not the velocity.
        limits = (
            panels.settled_range(history.seconds(stamps), estimate.T) if name == "velocity" else {}
        )
        estimates.append(Panel(f"{name} ({unit})", traces, limits))
        stddevs.append(Panel(f"{name} σ ({unit})", axis_lines(history, quantity.stddev), LOG))
    yield Chart("Relative position and velocity", stacked(estimates))
    yield Chart("Reported σ", stacked(stddevs))
    if history.burns.joined():
        stamps, (sizes,) = history.thrust.rows()
        trace = line(history.seconds(stamps), sizes, "thrust", PURPLE, shape="hv")
        yield Chart("Thrust", stacked([Panel("size (m/s²)", [trace], {"rangemode": "tozero"})]))
