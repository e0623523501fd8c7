"""A page as one file, which holds Plotly and its data and fetches nothing."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template

from eqf_relnav import __version__
from eqf_relnav.evaluation.report.panels import Chart

Section = tuple[str, str, str]  # its name, the runs that it covers, and its HTML

_FOLDER = Path(__file__).parent


def has_plotly() -> bool:
    try:
        import plotly.offline  # noqa: F401
    except ImportError:
        return False
    return True


def least_page_size() -> int:
    from plotly.offline import get_plotlyjs

    return len(get_plotlyjs())


def html_table(rows: Sequence[Sequence[str]], style: str = "") -> str:
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for number, row in enumerate(rows)
        for tag in ["td" if number else "th"]
    )
    return f'<div class="table {style}"><table><tr>{"</tr><tr>".join(lines)}</tr></table></div>'


def html_charts(*groups: Iterable[Chart]) -> str:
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


def html_page(
    title: str, source: str, header: str, hint: str, sections: Iterable[Section], duration: float
) -> str:
    """`header` is HTML. Empty sections are left out. The time axes span `duration` seconds."""
    from plotly.offline import get_plotlyjs

    shown = [(escape(name), escape(runs), html) for name, runs, html in sections if html]
    return Template((_FOLDER / "page.html").read_text("utf-8")).substitute(
        title=escape(title),
        source=escape(source),
        version=__version__,
        duration=duration,
        header=header,
        hint=escape(hint),
        links="".join(f'<a href="#{name.lower()}">{name}</a>' for name, _, _ in shown),
        sections="\n".join(
            f'<section id="{name.lower()}"><h2>{name} <small>{runs}</small></h2>{content}</section>'
            for name, runs, content in shown
        ),
        style=(_FOLDER / "page.css").read_text("utf-8"),
        plotly=get_plotlyjs(),
        script=(_FOLDER / "page.js").read_text("utf-8"),
    )
