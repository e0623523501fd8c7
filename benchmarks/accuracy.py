"""100 runs of each shipped scenario, beside the ideal filter and two usual ones."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from tables import heading, percent, row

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


def _of_baseline(figures: dict[str, Any]) -> str:
    return f"{figures['position_error']:.3g}, {figures['nees']:.3g}, {figures['misleading']:.0%}"


def paper(folder: Path) -> None:
    heading("Scenario", "Manifold error: m", "mm/s", "True error: m", "mm/s", "Settled by, orbits")
    for name in ("circumnavigation", "rbar"):
        summary = summary_of(name, "paper", (), folder)
        errors = [
            scale * summary["window"][f"{kind}{part}_error"]
            for kind in ("manifold_", "")
            for part, scale in (("position", 1.0), ("velocity", 1e3))
        ]
        row(f"`{name}`", *errors, summary["settling_time"] / summary["orbital_period"])


def default(folder: Path) -> None:
    heading(
        *("Scenario", "Position, m", "Velocity, mm/s", "NEES", "Misleading", "Lost runs"),
        *("EKF: m, NEES, misleading", "CW: the same"),
    )
    for path in sorted((share() / "config" / "scenarios").glob("*.yaml")):
        if Scenario(path.stem)["target_body.inertia"]:
            continue  # tumbling.py has its ideal filter
        summary = summary_of(path.stem, "default", BASELINES, folder)
        ours = summary["window"]
        ideal, *others = (s["window"] for s in summary["compare"].values())
        position, velocity = ours["position_error"], ours["velocity_error"]
        row(
            f"`{path.stem}`",
            f"{position:.3g} ({position / ideal['position_error']:.2f})",
            f"{1e3 * velocity:.3g} ({velocity / ideal['velocity_error']:.2f})",
            f"{ours['nees']:.1f} ({ideal['nees']:.1f})",
            percent(ours["misleading"]),
            summary["lost_runs"],
            *map(_of_baseline, others),
        )


def recovery() -> None:
    heading("Scenario", "From the fault to lost, s", "Worst", "From lost to tracking, s", "Worst")
    for name in ("wild_start", "unreported_burn"):
        campaign, delays = Campaign(Scenario(name), Settings(), {}), []
        for seed in SEEDS:
            trial = run_trial(campaign, seed)
            times, status = trial.trace_times, trial.trace.status
            lost = times[status == Status.LOST][0]
            last_untracked = times[status != Status.TRACKING][-1]
            delays.append((lost - campaign.scenario["burn.time"], last_untracked + 1.0 - lost))
        times = (float(f(column)) for column in np.transpose(delays) for f in (np.median, max))
        row(f"`{name}`", *times)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = {
            "paper": lambda: paper(Path(scratch)),
            "default": lambda: default(Path(scratch)),
            "recovery": recovery,
        }
        parser = argparse.ArgumentParser(description=__doc__)
        parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
        for part in parser.parse_args().only:
            parts[part]()
