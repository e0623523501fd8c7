"""The page of a calibration's residuals against time, range and viewing angle."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from eqf_relnav.analysis.calibration import tables
from eqf_relnav.analysis.calibration.held_out import HeldOut
from eqf_relnav.analysis.calibration.sensor_model import BEARING, ORIENTATION, RANGE
from eqf_relnav.analysis.calibration.values import Calibration, Remainder
from eqf_relnav.common.matrices import Array
from eqf_relnav.evaluation.report import panels
from eqf_relnav.evaluation.report.document import html_charts, html_page, html_table
from eqf_relnav.evaluation.report.panels import Chart, Json, Panel

_MOST_POINTS = 2000  # of a channel
_COLOURS = panels.BLUE, panels.ORANGE, panels.GREEN, panels.PURPLE, panels.GREY, panels.BLACK
# Each axis of a residual, and how many of that unit make a radian or a metre.
_AXES = {
    BEARING: (("in plane (mrad)", "out of plane (mrad)"), 1e3),
    RANGE: (("range (cm)",), 1e2),
    ORIENTATION: (("x (°)", "y (°)", "z (°)"), math.degrees(1.0)),
}
_HINT = (
    "A residual is a reading, less what the truth and the fit predict. A trend with range or "
    "viewing angle is an error that no setting removes, so it has been counted as noise. Wild "
    "readings are drawn as crosses, at the edge if they lie beyond it. A bearing's plane is the "
    "one that the bearings spread in most."
)
_VIEW = "Seen from the marker, about the middle direction, in the plane where it varies most."


def _viewing_angles(views: Array) -> Array:
    """In degrees."""
    _, aside, middle = np.linalg.eigh(views.T @ views)[1].T
    middle = middle * math.copysign(1.0, views.sum(axis=0) @ middle)
    return np.degrees(np.arctan2(views @ aside, views @ middle))


def _dots(remainder: Remainder, x: Array, y: Array, names: Sequence[str]) -> Iterator[Json]:
    is_shown = np.arange(len(x)) % math.ceil(len(x) / _MOST_POINTS) == 0
    for number, (name, colour) in enumerate(zip(names, itertools.cycle(_COLOURS))):
        if (rows := is_shown & remainder.is_inlier & (remainder.runs == number)).any():
            yield panels.dots(x[rows], y[rows], name, colour, size=3)
    if (rows := is_shown & ~remainder.is_inlier).any():
        edge = 1.2 * np.abs(y[remainder.is_inlier]).max()
        yield panels.dots(x[rows], np.clip(y[rows], -edge, edge), "wild", panels.RED, symbol="x")


def _charts(remainder: Remainder, names: Sequence[str]) -> Iterator[Chart]:
    labels, scale = _AXES[remainder.channel.quantity]
    sizes = np.abs(remainder.residuals).mean(axis=0)
    is_shown = sizes >= 1e-3 * sizes.max()  # planar data has only rounding on the other axes
    axes = list(itertools.compress(zip(labels, remainder.residuals.T, strict=True), is_shown))
    for against, x_label, x, note in (
        ("time", panels.TIME, remainder.seconds, "From the first reading of each run."),
        ("range", "range (m)", remainder.ranges, "The true one, from the sensor to the marker."),
        ("viewing angle", "viewing angle (°)", _viewing_angles(remainder.views), _VIEW),
    ):
        each_axis = [Panel(label, list(_dots(remainder, x, scale * y, names))) for label, y in axes]
        figure = panels.stacked(each_axis, x_label, hovermode="closest")
        yield Chart(f"Residuals against {against}", figure, note)


def render_residuals(
    calibration: Calibration, scores: Sequence[HeldOut], names: Sequence[str]
) -> str:
    """`names` are those of the runs."""
    warnings = "".join(f"<p><b>{escape(text)}</b></p>" for text in tables.warnings(scores))
    notes = "".join(f"<li>{escape(note)}</li>" for note in tables.notes(calibration, scores))
    held_out = "".join(map(html_table, tables.held_out_tables(scores)))
    figures = f'<div class="figures">{held_out}<ul>{notes}</ul></div>'
    header = f"{warnings}<p>{escape(tables.HELD_OUT)}</p>{figures}"
    sections = [
        (str(remainder.channel), "", html_charts(_charts(remainder, names)))
        for remainder in calibration.remainders
    ]
    sections.append(("Values", "", html_table(tables.value_table(calibration), "values")))
    source = names[0] + f" and {len(names) - 1} more" * (len(names) > 1)
    duration = max(float(remainder.seconds.max()) for remainder in calibration.remainders)
    return html_page("Calibration", source, header, _HINT, sections, duration)
