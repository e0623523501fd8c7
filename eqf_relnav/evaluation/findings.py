"""A summary in words and rows, for the terminal and the report alike."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from eqf_relnav.measurements import KINDS

FILTER_NAMES = {"eqf": "EqF", "ideal": "ideal", "ekf": "Cartesian EKF", "cw": "Clohessy-Wiltshire"}
_ROWS = {
    "position_error": ("position error (m)", 1.0),
    "velocity_error": ("velocity error (mm/s)", 1e3),
    "manifold_position_error": ("manifold position error (m)", 1.0),
    "manifold_velocity_error": ("manifold velocity error (mm/s)", 1e3),
    "position_stddev": ("reported position σ (m)", 1.0),
    "nees": ("NEES (6 if consistent)", 1.0),
    "misleading": ("misleading estimates (%)", 100.0),
    "tracking": ("tracking estimates (%)", 100.0),
    "inside_3_sigma": ("errors inside 3σ (%)", 100.0),
    "position_protection": ("protection level, worst axis (m)", 1.0),
    "beyond_protection": ("errors beyond their level (%)", 100.0),
    "attitude_error": ("target's attitude error (°)", math.degrees(1.0)),
    "rate_error": ("target's rate error (°/s)", math.degrees(1.0)),
    "attitude_stddev": ("reported attitude σ (°)", math.degrees(1.0)),
    "target_nees": ("its NEES (6 if consistent)", 1.0),
    "target_misleading": ("misleading rotations (%)", 100.0),
    "target_tracking": ("tracking rotations (%)", 100.0),
    **{f"{k.kind}_nis": (f"{k.kind} NIS ({k.degrees} if consistent)", 1.0) for k in KINDS},
}


def figure_table(summary: Mapping[str, Any], whole: bool = False) -> list[list[str]]:
    """Means over the window, or over the whole run if asked or it is empty. Header first."""
    start, end = summary["window_seconds"]
    span, heading = "window", f"mean from {start:.0f} s " + (f"to {end:.0f} s" if end else "on")
    if whole or summary["window"]["position_stddev"] is None:
        span, heading = "whole", "mean over the whole run"
    filters = {
        FILTER_NAMES[n]: f for n, f in {"eqf": summary, **summary.get("compare", {})}.items()
    }
    if "smoothed" in summary:
        filters["smoother"] = summary["smoothed"]
    table = [[heading, *filters]]
    for figure, (label, scale) in _ROWS.items():
        values = [entry[span].get(figure) for entry in filters.values()]
        if values[0] is not None:
            table.append([label, *("" if v is None else f"{scale * v:.4g}" for v in values)])
    return table


def _listed(counts: Mapping[str, int]) -> str:
    return (
        ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in counts.items()) or "none"
    )


def count_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    yield f"estimates: {_listed(summary['status'])}"
    for kind, counts in summary["measurements"].items():
        yield f"{kind}s: {_listed(counts)}"
    for topic, counts in summary["refusals"].items():
        yield f"refused on {topic}: {_listed(counts)}"
    if "lost_runs" in summary:
        yield f"runs that were ever lost: {summary['lost_runs']} of {summary['runs']}"
    if misleading := summary["whole"]["misleading"]:
        yield f"misleading over the whole run: {100 * misleading:.3g}%"
    if summary["losses"]:
        yield loss_line(summary)


def how_often(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")


def loss_line(summary: Mapping[str, Any]) -> str:
    line = f"the track was lost {how_often(summary['losses'])}"
    if summary["runs"] > 1:
        return f"{line} in all" + ", and some runs ended on probation" * summary["on_probation"]
    return line + ", and ended on probation, which keeps the status lost" * summary["on_probation"]


def finding_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    for found in summary["findings"]:
        again = f" (this arose {how_often(found['count'])})" if found["count"] > 1 else ""
        yield f"{found['topic']}: {found['detail']}{again}"


def cautions(summary: Mapping[str, Any]) -> Iterator[str]:
    """Reasons not to trust the covariance."""
    if summary["settings"]["gains"] == "constant":
        yield "with constant gains the covariance is not a true one, so NEES and NIS mean little"
        return
    for kind, dof in ((each.kind, each.degrees) for each in KINDS):
        counts, nis = summary["measurements"].get(kind, {}), summary["whole"].get(f"{kind}_nis")
        fused, rejected = counts.get("fused", 0), counts.get("rejected", 0)
        if fused + rejected >= 50 and (rejected > 0.25 * fused or (nis or 0.0) > 1.6 * dof):
            yield f"the {kind}s scatter more than stated: check their noise and the process noise"
