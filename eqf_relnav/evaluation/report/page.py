"""report.html: one file that holds Plotly and its data, and fetches nothing."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from eqf_relnav import __version__
from eqf_relnav.common.declarations import DeclaredValues
from eqf_relnav.common.stamps import SECOND, format_stamp
from eqf_relnav.evaluation.findings import count_lines, figure_table
from eqf_relnav.evaluation.report import (
    accuracy_charts,
    calibration_charts,
    sensor_charts,
    smoother_charts,
    state_charts,
    target_charts,
    verdict,
)
from eqf_relnav.evaluation.report.history import History
from eqf_relnav.evaluation.report.panels import Chart
from eqf_relnav.evaluation.tally import Spans
from eqf_relnav.settings.checked import Settings
from eqf_relnav.simulation.scenario_keys import ScenarioValues

_FOLDER = Path(__file__).parent


def has_plotly() -> bool:
    try:
        import plotly.offline  # noqa: F401
    except ImportError:
        return False
    return True


def as_typed(value: object) -> str:
    """As it would follow `--set NAME=`, or stand in a YAML file."""
    if isinstance(value, (tuple, list)):
        return "[" + ", ".join(map(as_typed, value)) + "]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, bool):
        return str(value).lower()
    return "unset" if value is None or value == "" else str(value)


def _table(rows: Sequence[Sequence[str]], style: str = "") -> str:
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for number, row in enumerate(rows)
        for tag in ["td" if number else "th"]
    )
    return f'<div class="table {style}"><table><tr>{"</tr><tr>".join(lines)}</tr></table></div>'


def _charts(*groups: Iterable[Chart]) -> str:
    drawn = []
    for chart in (chart for group in groups for chart in group):
        data = json.dumps(chart.figure, separators=(",", ":"), allow_nan=False)
        data = data.replace("<", "\\u003c")  # no text can end the script
        drawn.append(
            f"<figure><figcaption><h3>{escape(chart.title)}</h3>"
            f"{escape(chart.note)}</figcaption>"
            f'<div class="chart" style="height: {chart.figure["layout"]["height"]}px"></div>'
            f'<script type="application/json">{data}</script></figure>\n'
        )
    return f'<div class="charts">{"".join(drawn)}</div>' if drawn else ""


def _verdict(summary: Mapping[str, Any], history: History) -> str:
    remarks = verdict.remarks(summary, history)
    worst = max(remark.concern for remark in remarks)
    sentences = "".join(
        f'<li class="{concern.name.lower()}">{escape(sentence)}</li>'
        for concern, sentence in remarks
    )
    return (
        f'<div id="verdict" class="{worst.name.lower()}">'
        f"<strong>{verdict.HEADLINES[worst]}</strong><ul>{sentences}</ul></div>"
    )


def _figures(summary: Mapping[str, Any]) -> str:
    counts = "".join(f"<li>{escape(line)}</li>" for line in count_lines(summary))
    window, whole = (_table(figure_table(summary, whole)) for whole in (False, True))
    return f'<div class="figures">{window * (window != whole)}{whole}<ul>{counts}</ul></div>'


def _values(values: Mapping[str, Any], kind: type[DeclaredValues]) -> str:
    """Those that differ from the defaults, and the rest folded away."""
    changed, usual = [["name", "value", "unit"]], [["name", "value", "unit"]]
    for name, value in values.items():
        entry = kind.declaration(name)
        is_default = name in kind.DECLARATIONS and value == kind.DECLARATIONS[name].default
        (usual if is_default else changed).append(
            [name, as_typed(value), entry.unit if entry else ""]
        )
    shown = _table(changed, "values") if changed[1:] else "<p>All are at their defaults.</p>"
    return (
        f"{shown}<details><summary>At their defaults</summary>{_table(usual, 'values')}</details>"
    )


def _sensors(history: History) -> Iterator[str]:
    for name, sensor in sorted(history.sensors.items()):
        if axes := sensor.axes():
            if any(history.sensors):
                yield f"<h3>{escape(name or 'The unnamed sensor')}</h3>"
            yield _table(sensor_charts.innovation_table(axes))
            yield _charts(sensor_charts.innovation_charts(history, name))


def _calibration(summary: Mapping[str, Any], history: History) -> str:
    if not summary["calibration"]:
        return ""
    header, *rows = calibration_charts.calibration_table(summary)
    length = max(math.ceil(len(rows) / 2), 12)  # a long table in two, side by side
    tables = ([header, *rows[first : first + length]] for first in range(0, len(rows), length))
    return (
        '<p class="hint">Each error beyond its known part. Where σ / stated σ is near 1, '
        "the data say little of it.</p>"
        + f'<div class="figures">{"".join(map(_table, tables))}</div>'
        + _charts(calibration_charts.calibration(history))
    )


def _sections(
    summary: Mapping[str, Any], history: History, spans: Mapping[str, Spans] | None
) -> Iterator[tuple[str, str, str]]:
    """The name, the runs that it covers, and the content of each. Some are empty."""
    several = summary["runs"] > 1
    one = f"seed {summary['first_seed']}" if several else ""
    every = f"mean of {summary['runs']} runs" if several else ""
    if history.end is not None:
        yield "Timeline", one, _charts(state_charts.strip(history))
        yield (
            "Estimate",
            one,
            _charts(state_charts.trajectory(history), state_charts.states(history)),
        )
        yield "Errors", one, _charts(accuracy_charts.errors(history))
        yield "Target", one, _charts(target_charts.rotation(history))
    if spans:
        accuracy = accuracy_charts.accuracy_of_campaign(spans)
        nis = accuracy_charts.nis_of_campaign(history, spans["eqf"])
    else:
        accuracy, nis = accuracy_charts.accuracy_of_run(history), history.nis
    yield "Accuracy", every, _charts(accuracy)
    yield "Consistency", every, _charts(accuracy_charts.nis(history, nis))
    yield "Sensors", one, "".join(_sensors(history))
    yield "Calibration", one, _calibration(summary, history)
    yield "Smoother", one, _charts(smoother_charts.comparison(history))
    yield "Scenario", "", _values(summary["scenario"], ScenarioValues) if spans else ""
    yield "Settings", one, _values(summary["settings"], Settings)


def render_report(
    summary: Mapping[str, Any], history: History, spans: Mapping[str, Spans] | None = None
) -> str:
    """`history` is of one run. A campaign also has `spans` over all its runs, by filter."""
    from plotly.offline import get_plotlyjs

    sections = [
        (name, runs, html) for name, runs, html in _sections(summary, history, spans) if html
    ]
    duration = ((history.end or history.origin) - history.origin) / SECOND
    return Template((_FOLDER / "page.html").read_text("utf-8")).substitute(
        source=escape(summary["source"]),
        version=__version__,
        origin=format_stamp(history.origin),
        duration=duration,
        verdict=_verdict(summary, history),
        figures=_figures(summary),
        links="".join(f'<a href="#{name.lower()}">{name}</a>' for name, _, _ in sections),
        sections="\n".join(
            f'<section id="{name.lower()}"><h2>{name} <small>{runs}</small></h2>{content}</section>'
            for name, runs, content in sections
        ),
        style=(_FOLDER / "page.css").read_text("utf-8"),
        plotly=get_plotlyjs(),
        script=(_FOLDER / "page.js").read_text("utf-8"),
    )
