"""Charts and a table of the sensors' and forces' estimated errors."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from eqf_relnav.evaluation.report.history import History
from eqf_relnav.evaluation.report.panels import (
    BLUE,
    ORANGE,
    Chart,
    Json,
    Panel,
    band,
    line,
    stacked,
)
from eqf_relnav.navigation.error_states import lay_out
from eqf_relnav.navigation.settings import Settings

_AXES = ("x", "y", "z")


def _panel(history: History, name: str, label: str) -> Panel:
    bands: list[Json] = []
    lines: list[Json] = []
    for source, errors, colour in (
        ("filter", history.calibration, BLUE),
        ("smoother", history.smoothed.calibration, ORANGE),
    ):
        if series := errors.series.get(name):
            stamps, (value, stddev) = series.rows()
            times, reach = history.seconds(stamps), 3.0 * stddev
            bands += band(times, value - reach, value + reach, f"{source} 3σ", colour)
            lines.append(line(times, value, source, colour))
    unit = history.calibration.units[name]
    return Panel(f"{label} ({unit})" if unit else label, [*bands, *lines])


def calibration(history: History) -> Iterator[Chart]:
    """A chart for each vector, then for the scalars of each sensor or force."""
    vectors: dict[str, list[Panel]] = defaultdict(list)
    scalars: dict[str, list[Panel]] = defaultdict(list)
    for name in history.calibration.series:
        group, _, last = name.rpartition(".")
        (vectors if last in _AXES else scalars)[group].append(_panel(history, name, last))
    # By height, so that neighbours on the page are alike.
    for title, panels in sorted((*vectors.items(), *scalars.items()), key=lambda c: -len(c[1])):
        yield Chart(title, stacked(panels))


def calibration_table(summary: Mapping[str, Any]) -> list[list[str]]:
    settings = Settings(summary["settings"])
    stated = {state.name: state.stddev for state in lay_out(settings, settings.sensors)[0]}
    table = [["at the end", "value", "σ", "σ / stated σ"]]
    for name, error in summary["calibration"].items():
        label = f"{name} ({error['unit']})" if error["unit"] else name
        left = error["stddev"] / stated[name]
        table.append([label, f"{error['value']:.3g}", f"{error['stddev']:.2g}", f"{left:.2f}"])
    return table
