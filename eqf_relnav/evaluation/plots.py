"""The report's charts. Each function gives none where its data are missing."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.evaluation.svg import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Mark, chart
from eqf_relnav.evaluation.tally import Spans
from eqf_relnav.evaluation.trace import Trace
from eqf_relnav.navigation.results import Status

FILTER_NAMES = {"eqf": "EqF", "ideal": "ideal", "ekf": "Cartesian EKF", "cw": "Clohessy-Wiltshire"}
_FILTER_COLOURS = {"eqf": BLUE, "ideal": GREY, "ekf": ORANGE, "cw": PURPLE}
_QUANTITIES = (("position", "m", 0), ("velocity", "m/s", 3))
_TIME = "time (s)"
_SAMPLES_PER_BIN = 30


def chi_square_bounds(dof: Array) -> tuple[Array, Array]:
    """The central 95% of χ², by Wilson and Hilferty's cube; within 3% from 6 degrees on."""
    spread = 2.0 / (9.0 * dof)
    low, high = (dof * (1.0 - spread + z * np.sqrt(spread)) ** 3 for z in (-1.96, 1.96))
    return low, high


def _known(values: Array) -> bool:
    return bool(np.isfinite(values).any())


def _settled_limits(values: Array, skip: float = 0.03) -> tuple[float, float]:
    """Limits that leave out the first moments, which would dwarf the rest."""
    rest = values[int(skip * len(values)) :]
    rest = rest[np.isfinite(rest)]
    low, high = (rest.min(), rest.max()) if len(rest) else (0.0, 1.0)
    return low - 0.1 * (high - low), high + 0.1 * (high - low)


def state_charts(times: Array, trace: Trace) -> Iterator[str]:
    state, truth = trace.state, trace.truth
    marks = [Mark("line", state[:, 0], state[:, 2], BLUE, "estimate")]
    if _known(truth):
        marks.append(Mark("dashed", truth[:, 0], truth[:, 2], GREY, "truth"))
    marks.append(Mark("dots", np.zeros(1), np.zeros(1), RED, "target"))
    yield chart("Trajectory in the orbital frame", "x (m)", "z (m)", marks, plan_view=True)
    for name, unit, first in _QUANTITIES:
        marks = [
            Mark("line", times, state[:, first + axis], colour, "xyz"[axis])
            for axis, colour in enumerate((BLUE, ORANGE, GREEN))
        ]
        if _known(truth[:, first]):
            marks += [
                Mark("dashed", times, truth[:, first + axis], GREY, "truth" * (axis == 0))
                for axis in range(3)
            ]
        limits = _settled_limits(state[:, first : first + 3])
        yield chart(f"Relative {name}", _TIME, unit, marks, y_limits=limits)


def norm_chart(spans: Mapping[str, Spans], figure: str, title: str, unit: str) -> str:
    own = spans["eqf"]
    marks = [
        Mark("dashed" if name == "ideal" else "line", own.times, s.mean(figure), colour, label)
        for name, s in sorted(spans.items(), key=lambda entry: entry[0] == "ideal")
        if figure in s.count
        for colour, label in [(_FILTER_COLOURS[name], FILTER_NAMES[name])]
    ]
    if (runs := int(own.count[figure].max())) > 1:
        label = f"span of {runs} runs"
        marks.insert(
            0, Mark("band", own.times, own.least[figure], BLUE, label, own.greatest[figure])
        )
    return chart(title, _TIME, unit, marks, log=True)


def error_charts(spans: Mapping[str, Spans]) -> Iterator[str]:
    for pattern, title in (
        ("{}_error", "Norm of the {} error"),
        ("manifold_{}_error", "The {} error on the manifold (scaled to the origin)"),
        ("{}_stddev", "Reported {} σ"),
    ):
        for name, unit, _ in _QUANTITIES:
            if spans["eqf"].count[pattern.format(name)].any():
                yield norm_chart(spans, pattern.format(name), title.format(name), unit)


def bound_charts(times: Array, trace: Trace) -> Iterator[str]:
    errors, bounds = trace.state - trace.truth, 3.0 * trace.stddev
    for name, unit, first in _QUANTITIES:
        for axis in range(3):
            error, bound = errors[:, first + axis], bounds[:, first + axis]
            if _known(error):
                marks = [
                    Mark("band", times, -bound, BLUE, "3σ", bound),
                    Mark("line", times, error, BLUE, "error"),
                ]
                limits = _settled_limits(np.column_stack((error, bound, -bound)), skip=0.15)
                title = f"Error in {name} {'xyz'[axis]}"
                yield chart(title, _TIME, unit, marks, y_limits=limits)


def _consistency_chart(title: str, times: Array, mean: Array, count: Array, dof: int) -> str:
    low, high = chi_square_bounds(dof * count)
    marks = [
        Mark("band", times, low / count, GREEN, "95% χ² bounds, for Gaussian noise", high / count),
        Mark("line", times, mean, BLUE, "mean"),
    ]
    limits = _settled_limits(np.column_stack((mean, low / count, high / count)), skip=0.01)
    wide = bool(not limits[1] < 10 * dof or np.median(mean) < 0.1 * dof)
    name = f"{title} ({dof} if consistent)"
    return chart(name, _TIME, title, marks, log=wide, y_limits=None if wide else limits)


def consistency_charts(spans: Spans) -> Iterator[str]:
    count = spans.count["nees"]
    if (has := count > 0).any():
        yield _consistency_chart("NEES", spans.times[has], spans.mean("nees")[has], count[has], 6)
    for kind, dof in (("bearing", 2), ("range", 1)):
        count = spans.count[f"{kind}_nis"]
        if (has := count > 0).any():
            # Innovations are white, so neighbours in time can be pooled.
            count, times, mean = count[has], spans.times[has], spans.mean(f"{kind}_nis")[has]
            size = max(_SAMPLES_PER_BIN, count.sum() / 150)
            starts = np.unique((np.cumsum(count) - count) // size, return_index=True)[1]
            starts = starts[: max(len(starts) - 1, 1)]  # a thin last bin joins its neighbour
            total, sums, moments = (
                np.add.reduceat(count * values, starts) for values in (1.0, mean, times)
            )
            title = f"{kind.capitalize()} NIS"
            yield _consistency_chart(title, moments / total, sums / total, total, dof)


def gate_charts(times: Array, trace: Trace) -> Iterator[str]:
    for column, kind in enumerate(("bearing", "range")):
        nis, rejected = trace.nis[:, column], trace.rejected[:, column]
        if _known(nis):
            marks = [
                Mark("dots", times[~rejected], nis[~rejected], "#9dc0db", "fused"),
                Mark("dots", times[rejected], nis[rejected], RED, f"rejected ({rejected.sum()})"),
            ]
            top = max(float(np.nanmax(nis)), 1e-12)
            limits = (min(0.1, top / 1e3), top)
            yield chart(f"Each {kind} at the gate", _TIME, "NIS", marks, log=True, y_limits=limits)
    names = ", ".join(f"{status.value} {status.name.lower()}" for status in list(Status)[1:])
    status = Mark("line", times, trace.status.astype(float), BLUE, names)
    yield chart("Status", _TIME, "status", [status], y_limits=(0.5, 4.5))
