"""The smoother against an ideal one over 100 runs, and its time against a plain replay's."""

import argparse
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from measuring import run_command

from eqf_relnav import Navigator, Settings, Smoother, Status, Update
from eqf_relnav.evaluation.baselines import run_ideal_smoother
from eqf_relnav.evaluation.tally import Means
from eqf_relnav.evaluation.trace import Trace, error_figures
from eqf_relnav.simulation.run import START, SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from eqf_relnav.simulation.truth import Truth

SCENARIOS = ("circumnavigation", "rbar", "rendezvous")
TIMED = (("circumnavigation", 10_000), ("circumnavigation", 100_000), ("rendezvous", 4140))
COLUMNS = {
    "position_error": ("position (m)", 1.0),
    "velocity_error": ("velocity (mm/s)", 1e3),
    "nees": ("NEES", 1.0),
    "misleading": ("misleading (%)", 100.0),
}


def score(run: SimulatedRun, means: dict[str, Means]) -> None:
    settings = Settings(run.scenario.filter_settings(run.seed))
    updates: list[Update] = []
    smoother = Smoother()
    navigator = Navigator(settings, on_settled=updates.append, on_settled_epoch=smoother.add)
    for _, record in run.records():
        if not isinstance(record, Truth):
            navigator.add(record)
    navigator.finish()

    filtered = Trace.of([(update.estimate, {}) for update in updates])
    smoothed = Trace.of_estimates([row.estimate for row in smoother.results()])
    rows = np.searchsorted(run.offsets[run.measured], filtered.stamps - START)
    times, truth = run.times[run.measured][rows], run.truth.state[run.measured][rows]
    ideal_state, ideal_covariance = run_ideal_smoother(run, settings)
    for name, state, covariance in (
        ("filter", filtered.state, filtered.covariance),
        ("smoother", smoothed.state, smoothed.covariance),
        ("ideal smoother", ideal_state[rows], ideal_covariance[rows]),
    ):
        figures = error_figures(state, covariance, truth, filtered.status == Status.TRACKING)
        means[name].add(times, figures, run.scenario.window)


def accuracy(scenarios: list[str], runs: int) -> None:
    print("| scenario | span | estimator |", *(f"{title} |" for title, _ in COLUMNS.values()))
    for scenario in map(Scenario, scenarios):
        means: dict[str, Means] = defaultdict(Means)
        for seed in range(runs):
            score(SimulatedRun(scenario, seed), means)
        for span in ("window", "whole"):
            for name, of_estimator in means.items():
                figures = of_estimator.summary()[span]
                cells = (f"{scale * figures[key]:.4g} |" for key, (_, scale) in COLUMNS.items())
                print(f"| {scenario.name} | {span} | {name} |", *cells, flush=True)


def timing(folder: Path) -> None:
    print("| log | plain (CPU s) | with --smooth | ratio | MB |")
    for scenario, seconds in TIMED:
        log = folder / "log.csv"
        run_command("simulate", scenario, "--duration", seconds, "--out", log, "--force")
        stated = Scenario(scenario).filter_settings(0)
        options = [f"--set={n}={list(v) if isinstance(v, tuple) else v}" for n, v in stated.items()]
        replay = ("replay", log, "--out", folder, "--no-report", "--force", *options)
        plain, smooth = run_command(*replay), run_command(*replay, "--smooth")
        print(
            f"| {scenario}, {seconds} s | {plain.cpu:.1f} | {smooth.cpu:.1f} "
            f"| {smooth.cpu / plain.cpu:.2f} | {smooth.megabytes:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("accuracy", "timing"), help="default: both")
    parser.add_argument("--scenarios", nargs="+", default=SCENARIOS)
    parser.add_argument("--runs", type=int, default=100)
    arguments = parser.parse_args()
    if arguments.part != "timing":
        accuracy(arguments.scenarios, arguments.runs)
    if arguments.part != "accuracy":
        with tempfile.TemporaryDirectory() as scratch:
            timing(Path(scratch))
