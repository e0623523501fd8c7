"""The smoother against an ideal one over 100 runs, and its time against a plain replay's."""

import argparse
import functools
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from measuring import run_command
from tables import heading, percent, row

from eqf_relnav import Navigator, Settings, Smoother, Status, Update
from eqf_relnav.evaluation.baselines import run_ideal_smoother
from eqf_relnav.evaluation.tally import Means
from eqf_relnav.evaluation.trace import Trace, error_figures
from eqf_relnav.evaluation.workers import core_count, on_processes
from eqf_relnav.simulation.run import START, SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from eqf_relnav.simulation.truth import Truth

SCENARIOS = ("circumnavigation", "rbar", "rendezvous")
TIMED = (("circumnavigation", 10_000), ("circumnavigation", 100_000), ("rendezvous", 4140))


def score(scenario: Scenario, seed: int) -> dict[str, Means]:
    run, means = SimulatedRun(scenario, seed), defaultdict[str, Means](Means)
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
    return means


def accuracy(scenarios: list[str], runs: int) -> None:
    heading("Scenario", "Filter, m", "Smoother, m", "mm/s", "NEES", "Misleading")
    for scenario in map(Scenario, scenarios):
        totals: dict[str, Means] = defaultdict(Means)
        for means in on_processes(functools.partial(score, scenario), range(runs), core_count()):
            for name, of_run in means.items():
                totals[name].merge(of_run)
        filtered, ours, ideal = (total.summary()["window"] for total in totals.values())
        beside_the_ideal = (
            f"{scale * ours[figure]:.3g} ({scale * ideal[figure]:.3g})"
            for figure, scale in (("position_error", 1.0), ("velocity_error", 1e3), ("nees", 1.0))
        )
        misleading = percent(ours["misleading"])
        row(f"`{scenario.name}`", filtered["position_error"], *beside_the_ideal, misleading)


def timing(folder: Path) -> None:
    heading("Log", "`replay`, CPU s", "With `--smooth`", "Ratio", "Its memory, MB")
    for scenario, seconds in TIMED:
        log = folder / "log.csv"
        run_command("simulate", scenario, "--duration", seconds, "--out", log, "--force")
        stated = Scenario(scenario).filter_settings(0)
        options = [f"--set={n}={list(v) if isinstance(v, tuple) else v}" for n, v in stated.items()]
        replay = ("replay", log, "--out", folder, "--no-report", "--force", *options)
        plain, smooth = run_command(*replay), run_command(*replay, "--smooth")
        ratio = smooth.cpu / plain.cpu
        row(f"`{scenario}`, {seconds} s", plain.cpu, smooth.cpu, ratio, smooth.megabytes)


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
