"""A campaign of seeded runs, and its results."""

from __future__ import annotations

import contextlib
import csv
import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from eqf_relnav.common.writing import create_text
from eqf_relnav.evaluation import outputs
from eqf_relnav.evaluation.replay import Replay
from eqf_relnav.evaluation.report.page import render_report
from eqf_relnav.evaluation.tally import Counts, Means, Settling, Spans, Troubles, nested
from eqf_relnav.evaluation.trial import Campaign, Trial, run_trial
from eqf_relnav.evaluation.workers import core_count, on_cluster, on_processes
from eqf_relnav.logs.truth_errors import EXACT
from eqf_relnav.simulation.run import Record, SimulatedRun

_RUN_COLUMNS = (
    "seed",
    "position_error",
    "velocity_error",
    "nees",
    "lost",
    "misleading",
    "tracking",
)


class _SimulatedLog:
    """A run for Replay to read."""

    unit, place, total, done, why_no_truth = "run", "", 1, 0, ""
    truth_errors = EXACT

    def __init__(self, campaign: Campaign, seed: int) -> None:
        self.path, self._run = Path(campaign.scenario.name), SimulatedRun(campaign.scenario, seed)
        self.measurements = int(self._run.measured.sum())

    def summary(self) -> dict[str, object]:
        return {}

    def __iter__(self) -> Iterator[Record]:
        return (record for _, record in self._run.records())


def _trials(
    campaign: Campaign, seeds: range, workers: int | None, scheduler: str | None
) -> Generator[Trial]:
    work = functools.partial(run_trial, campaign)
    if scheduler:
        yield from on_cluster(work, seeds, scheduler)
        return
    yield from on_processes(work, seeds, min(workers or core_count(), len(seeds)))


def run_campaign(
    campaign: Campaign,
    seeds: range,
    folder: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    given: Sequence[str] = (),
) -> dict[str, Any]:
    """Write the results into `folder`, and return the summary. The series are the first run's.

    The summary notes each of the `given` settings that has had no effect.
    """
    with outputs.replacing_results(folder) as draft:
        return _run_into(
            draft, campaign, seeds, _trials(campaign, seeds, workers, scheduler), report, given
        )


def _run_into(
    folder: Path,
    campaign: Campaign,
    seeds: range,
    trials: Generator[Trial],
    report: bool,
    given: Sequence[str],
) -> dict[str, Any]:
    settings, scenario = campaign.settings(seeds[0]), campaign.scenario
    means: dict[str, Means] = defaultdict(Means)
    counts, troubles, lost_runs = Counts(), Troubles(), 0
    refusals: Counter[tuple[str, str]] = Counter()
    with (
        contextlib.closing(trials),
        create_text(folder / "runs.csv") as runs_file,
    ):
        runs = csv.DictWriter(runs_file, _RUN_COLUMNS, extrasaction="ignore", lineterminator="\n")
        runs.writeheader()
        first = next(trials)
        spans = {name: Spans(first.times) for name in first.figures}
        every = itertools.chain([first], trials)
        for trial in tqdm(every, total=len(seeds), unit="run", disable=None, leave=False):
            for name, figures in trial.figures.items():
                means[name].merge(trial.means[name])
                spans[name].add(figures)
            counts.counter += trial.counts.counter
            refusals += trial.refusals
            troubles.merge(trial.troubles)
            lost = trial.counts.counter["status", "lost"] > 0
            lost_runs += lost
            window = trial.means["eqf"].summary()["window"]
            runs.writerow({"seed": trial.seed, "lost": int(lost), **window})

    summary = {
        "source": scenario.name,
        "runs": len(seeds),
        "first_seed": seeds[0],
        "orbital_period": scenario.orbital_period,
        "window_seconds": list(scenario.window),
        **means["eqf"].summary(),
        "lost_runs": lost_runs,
        **counts.summary(),
        "refusals": nested(refusals),
        **troubles.summary(),
        "compare": {name: means[name].summary() for name in campaign.baselines},
        "scenario": dict(scenario.values),
        "settings": dict(settings),
    }
    settling = Settling()
    settling.add(first.times, spans["eqf"].mean("position_error"), scenario.window)
    summary["settling_time"] = settling.time(summary["window"]["position_error"])

    # The first run again, for the detail that the workers do not send back.
    replay = Replay(_SimulatedLog(campaign, seeds[0]), settings, warn=lambda _: None)
    if history := replay.write_series(folder, report, must_start=False):
        history.origin = scenario.start
    summary["calibration"] = replay.summary()["calibration"]
    summary["notes"] = replay.unused_settings(given)
    page = render_report(summary, history, spans) if history else None
    outputs.write_results(folder, summary, page)
    return summary
