"""The tables of docs/results.md, from 100 runs of each shipped scenario."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from eqf_relnav import Settings, Status
from eqf_relnav.common.resources import share
from eqf_relnav.evaluation.baselines import BASELINES
from eqf_relnav.evaluation.montecarlo import run_campaign
from eqf_relnav.evaluation.trial import Campaign, run_trial
from eqf_relnav.simulation.scenario import Scenario

SEEDS = range(100)


def summary_of(name: str, config: str, baselines: tuple[str, ...], folder: Path) -> dict[str, Any]:
    return run_campaign(
        Campaign(Scenario(name), Settings.load(config), {}, baselines), SEEDS, folder
    )


def row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def percent(share: float) -> str:
    return f"{share:.2%}"


def nees_and_misleading(figures: dict[str, Any]) -> tuple[float, str]:
    return figures["nees"], percent(figures["misleading"])


def paper(folder: Path) -> None:
    row("scenario", "manifold m", "mm/s", "true m", "mm/s", "settled, orbits")
    for name in ("circumnavigation", "rbar"):
        summary = summary_of(name, "paper", (), folder)
        errors = [
            scale * summary["window"][f"{kind}{part}_error"]
            for kind in ("manifold_", "")
            for part, scale in (("position", 1.0), ("velocity", 1e3))
        ]
        row(name, *errors, summary["settling_time"] / summary["orbital_period"])


def default(folder: Path) -> None:
    row(
        *("scenario", "m", "/ideal", "mm/s", "/ideal", "NEES", "misleading", "ideal's NEES"),
        *("misleading", "bearing NIS", "range NIS", "lost", "EKF m", "NEES", "misleading"),
        *("CW m", "NEES", "misleading"),
    )
    for path in sorted((share() / "config" / "scenarios").glob("*.yaml")):
        if Scenario(path.stem)["target_body.inertia"]:
            continue  # tumbling.py has its ideal filter
        summary = summary_of(path.stem, "default", BASELINES, folder)
        ours, (ideal, ekf, cw) = (
            summary["window"],
            (s["window"] for s in summary["compare"].values()),
        )
        position, velocity = ours["position_error"], ours["velocity_error"]
        row(
            path.stem,
            *(position, position / ideal["position_error"]),
            *(1e3 * velocity, velocity / ideal["velocity_error"]),
            *nees_and_misleading(ours),
            *nees_and_misleading(ideal),
            *(ours["bearing_nis"], ours["range_nis"], summary["lost_runs"]),
            *(ekf["position_error"], *nees_and_misleading(ekf)),
            *(cw["position_error"], *nees_and_misleading(cw)),
        )


def recovery() -> None:
    row("scenario", "s to lost: median", "worst", "s from lost to tracking: median", "worst")
    for name in ("wild_start", "unreported_burn"):
        campaign, delays = Campaign(Scenario(name), Settings(), {}), []
        for seed in SEEDS:
            trial = run_trial(campaign, seed)
            times, status = trial.trace_times, trial.trace.status
            lost, last_untracked = (
                times[status == Status.LOST][0],
                times[status != Status.TRACKING][-1],
            )
            delays.append((lost - campaign.scenario["burn.time"], last_untracked + 1.0 - lost))
        row(name, *(float(f(column)) for column in np.transpose(delays) for f in (np.median, max)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        paper(Path(scratch))
        default(Path(scratch))
    recovery()
