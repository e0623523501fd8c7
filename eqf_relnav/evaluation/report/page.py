"""report.html: the verdict, the figures and the charts of a run or a campaign."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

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
from eqf_relnav.evaluation.report.document import Section, html_charts, html_page, html_table
from eqf_relnav.evaluation.report.history import History
from eqf_relnav.evaluation.tally import Spans
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import is_test_bed
from eqf_relnav.simulation.scenario_keys import ScenarioValues


def as_typed(value: object) -> str:
    """As it would follow `--set NAME=`, or stand in a YAML file."""
    if isinstance(value, (tuple, list)):
        return "[" + ", ".join(map(as_typed, value)) + "]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, bool):
        return str(value).lower()
    return "unset" if value is None or value == "" else str(value)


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
    window, whole = (html_table(figure_table(summary, whole)) for whole in (False, True))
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
    shown = html_table(changed, "values") if changed[1:] else "<p>All are at their defaults.</p>"
    folded = html_table(usual, "values")
    return f"{shown}<details><summary>At their defaults</summary>{folded}</details>"


def _sensors(history: History) -> Iterator[str]:
    for name, sensor in sorted(history.sensors.items()):
        if axes := sensor.axes():
            if any(history.sensors):
                yield f"<h3>{escape(name or 'The unnamed sensor')}</h3>"
            yield html_table(sensor_charts.innovation_table(axes))
            yield html_charts(sensor_charts.innovation_charts(history, name))
        if images := history.images.get(name):
            yield html_table(images.table())
            yield html_charts(images.charts(name))


def _calibration(summary: Mapping[str, Any], history: History) -> str:
    if not summary["calibration"]:
        return ""
    header, *rows = calibration_charts.calibration_table(summary)
    length = max(math.ceil(len(rows) / 2), 12)  # a long table in two, side by side
    tables = ([header, *rows[first : first + length]] for first in range(0, len(rows), length))
    return (
        '<p class="hint">Each error beyond its known part. Where σ / stated σ is near 1, '
        "the data say little of it.</p>"
        + f'<div class="figures">{"".join(map(html_table, tables))}</div>'
        + html_charts(calibration_charts.calibration(history))
    )


def _sections(
    summary: Mapping[str, Any], history: History, spans: Mapping[str, Spans] | None
) -> Iterator[Section]:
    several = summary["runs"] > 1
    one = f"seed {summary['first_seed']}" if several else ""
    every = f"mean of {summary['runs']} runs" if several else ""
    if history.end is not None:
        yield "Timeline", one, html_charts(state_charts.strip(history))
        trajectory = state_charts.trajectory(history, is_test_bed(summary["settings"]))
        yield "Estimate", one, html_charts(trajectory, state_charts.states(history))
        yield (
            "Errors",
            one,
            html_charts(accuracy_charts.errors(history), accuracy_charts.protection(history)),
        )
        yield "Target", one, html_charts(target_charts.rotation(history))
    if spans:
        accuracy = accuracy_charts.accuracy_of_campaign(spans)
        nis = accuracy_charts.nis_of_campaign(history, spans["eqf"])
    else:
        accuracy, nis = accuracy_charts.accuracy_of_run(history), history.nis
    yield "Accuracy", every, html_charts(accuracy)
    yield "Consistency", every, html_charts(accuracy_charts.nis(history, nis))
    yield "Sensors", one, "".join(_sensors(history))
    yield "Calibration", one, _calibration(summary, history)
    yield "Smoother", one, html_charts(smoother_charts.comparison(history))
    yield "Scenario", "", _values(summary["scenario"], ScenarioValues) if spans else ""
    yield "Settings", one, _values(summary["settings"], Settings)


def render_report(
    summary: Mapping[str, Any], history: History, spans: Mapping[str, Spans] | None = None
) -> str:
    """`history` is of one run. A campaign also has `spans` over all its runs, by filter."""
    duration = ((history.end or history.origin) - history.origin) / SECOND
    hint = (
        f"Time 0 is the stamp {format_stamp(history.origin)} s. "
        "Long series are thinned to their extremes."
    )
    header = f"{_verdict(summary, history)}\n{_figures(summary)}"
    sections = _sections(summary, history, spans)
    return html_page("Relative navigation", summary["source"], header, hint, sections, duration)
