"""report.html: one file, with no scripts and nothing to fetch."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

from eqf_relnav.common.matrices import Array
from eqf_relnav.evaluation import plots
from eqf_relnav.evaluation.findings import cautions, count_lines, figure_table
from eqf_relnav.evaluation.tally import Spans
from eqf_relnav.evaluation.trace import Trace

_STYLE = """
body { font: 15px/1.45 sans-serif; color: #222; background: #fff; max-width: 1500px;
       margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ddd; margin-top: 1.4em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
td, th { padding: .15em 1.5em .15em 0; text-align: left }
.charts { display: grid; gap: 1em;
          grid-template-columns: repeat(auto-fill, minmax(min(400px, 100%), 1fr)) }
.caution { background: #fff3cd; padding: .5em 1em }
"""


def _table(rows: Iterable[Iterable[object]]) -> str:
    lines = []
    for number, row in enumerate(rows):
        tag = "td" if number else "th"
        lines.append("".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in row))
    return "<table><tr>" + "</tr><tr>".join(lines) + "</tr></table>"


def _section(title: str, charts: Iterable[str]) -> str:
    drawn = "\n".join(charts)
    return drawn and f'<h2>{escape(title)}</h2><div class="charts">{drawn}</div>'


def render_report(
    summary: Mapping[str, Any], times: Array, trace: Trace, spans: Mapping[str, Spans]
) -> str:
    """`trace` is one run, at `times`; `spans` are over all runs, by filter."""
    title = escape(f"Relative navigation: {summary['source']}")
    several = summary["runs"] > 1
    one = f", seed {summary['first_seed']}" if several else ""
    every = f", mean of {summary['runs']} runs" if several else ""
    parts = [
        f'<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>{title}</title>',
        '<meta name="viewport" content="width=device-width">',
        f"<style>{_STYLE}</style><h1>{title}</h1>",
        *(f'<p class="caution">Caution: {escape(text)}.</p>' for text in cautions(summary)),
        _table(figure_table(summary)),
        "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in count_lines(summary)) + "</ul>",
    ]
    if len(times):
        parts += [
            _section(f"Estimate{one}", plots.state_charts(times, trace)),
            _section(f"Accuracy{every}", plots.error_charts(spans)),
            _section(f"Errors and their 3σ bounds{one}", plots.bound_charts(times, trace)),
            _section(f"Consistency{every}", plots.consistency_charts(spans["eqf"])),
            _section(f"Rejected measurements and status{one}", plots.gate_charts(times, trace)),
        ]
    for name in ("scenario", "settings"):
        if name in summary:
            rows = [("name", "value"), *summary[name].items()]
            parts.append(f"<h2>{name.capitalize()}</h2>{_table(rows)}")
    return "\n".join(parts) + "</html>\n"
