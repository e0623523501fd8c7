"""Charts and a table of the sensors' and forces' estimated errors."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from eqf_relnav.common.matrices import Array
from eqf_relnav.evaluation.report.history import History
from eqf_relnav.evaluation.report.panels import (
    BLUE,
    ORANGE,
    Chart,
    Panel,
    band,
    line,
    stacked,
)
from eqf_relnav.evaluation.report.thinning import Thinned
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.settings.checked import Settings

_AXES = ("x", "y", "z")


def _estimate(history: History, series: Thinned) -> tuple[Array, Array, Array, Array]:
    """Times, values, and the lower and upper edges of 3σ."""
    stamps, (value, stddev) = series.rows()
    return history.seconds(stamps), value, value - 3.0 * stddev, value + 3.0 * stddev


def _panel(history: History, name: str) -> Panel:
    times, value, low, high = _estimate(history, history.calibration.series[name])
    traces = [*band(times, low, high, "3σ", BLUE), line(times, value, "filter", BLUE)]
    if smoothed := history.smoothed.calibration.series.get(name):
        times, value, *edges = _estimate(history, smoothed)
        traces.append(line(times, value, "smoother", ORANGE))
        traces += [line(times, edge, "its 3σ", ORANGE, dash="dot", width=1) for edge in edges]
    return Panel(_with_unit(name.rpartition(".")[-1], history.calibration.units[name]), traces)


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def calibration(history: History) -> Iterator[Chart]:
    """A chart for each vector, and one for the scalars that share the start of their names."""
    groups: dict[tuple[str, bool], list[str]] = defaultdict(list)
    for name in history.calibration.series:
        start, _, last = name.rpartition(".")
        groups[start, last in _AXES].append(name)
    # By height, so that neighbours on the page are alike.
    for (start, _), names in sorted(groups.items(), key=lambda group: -len(group[1])):
        title = start if len(names) > 1 else names[0]
        yield Chart(title, stacked([_panel(history, name) for name in names]))


def calibration_table(summary: Mapping[str, Any]) -> list[list[str]]:
    config = Configuration(Settings(summary["settings"]), with_unnamed=True)
    prior = config.calibration(Gaussian.prior(0, config.error_states))
    stated = {error.name: error.stddev for error in prior}
    table = [["at the end", "value", "σ", "σ / stated σ"]]
    for name, error in summary["calibration"].items():
        label = _with_unit(name, error["unit"])
        left = f"{error['stddev'] / stated[name]:.2f}" if name in stated else ""
        table.append([label, f"{error['value']:.3g}", f"{error['stddev']:.3g}", left])
    return table
