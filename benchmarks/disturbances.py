"""Each upset of test/upsets.py, with a disturbance stated, scored from its first second.

A row is flown in a few variants: at each place, or with each size of slew. At 1 Hz every variant
flies every seed. At 30 Hz, where a flight takes far longer, they take the seeds in turn.
"""

import argparse
import gc
import itertools
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tables import heading, percent, row

from eqf_relnav.evaluation.workers import core_count, on_processes
from eqf_relnav.simulation.scenario import Scenario

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from upsets import SENSOR_ERRORS, SLEWS, UPSETS, Flown, fly, holding, slewing

PLACES = {
    "3 m": {"distance": 3.0},
    "30 m": {},
    "1 km": {"distance": 1000.0},
    "30 m with errors": SENSOR_ERRORS,
}
FAST = {"rate": 30.0, "lead_in": 120.0}  # in which it gets six times the readings of the usual one
NOTHING_STATED = {"disturbance.acceleration": 0.0, "disturbance.angular_acceleration": 0.0}
FAST_PAIRS = 12  # quiet flights at 30 Hz that are flown again with nothing stated


class Part(NamedTuple):
    is_fast: bool
    is_of_rotation: bool

    def rows(self) -> dict[str, list[Scenario]]:
        """Each row's title and variants."""
        rate = FAST if self.is_fast else {}
        if self.is_of_rotation:
            quiet, *slews = (slewing(upset, **rate) for upset in SLEWS.values())
            return {"quiet": [quiet], "slews": slews}
        return {
            name: [holding(upset, **rate, **changes) for changes in PLACES.values()]
            for name, upset in UPSETS.items()
        }


PARTS = {
    "1Hz": Part(is_fast=False, is_of_rotation=False),
    "30Hz": Part(is_fast=True, is_of_rotation=False),
    "slews": Part(is_fast=False, is_of_rotation=True),
    "fast_slews": Part(is_fast=True, is_of_rotation=True),
}


class Job(NamedTuple):
    variant: int
    scenario: Scenario
    seed: int

    def fly(self, **settings: float) -> tuple[Flown, Flown | None]:
        gc.disable()  # it would scan the kept epochs over and over, for 40% of the time
        try:
            return fly(self.scenario, self.seed, **settings)
        finally:
            gc.enable()


def flown(job: Job) -> Flown:
    """Of the rotation where there is one. The position must not be the worse for it."""
    position, rotation = job.fly()
    if rotation is None:
        return position
    return rotation._replace(
        tracking=min(position.tracking, rotation.tracking),
        beyond=max(position.beyond, rotation.beyond),
        beyond_at_1e3=max(position.beyond_at_1e3, rotation.beyond_at_1e3),
    )


def error_with_nothing_stated(job: Job) -> float:
    position, rotation = job.fly(**NOTHING_STATED)
    return (rotation or position).error


def jobs_of(variants: list[Scenario], seeds: range, is_fast: bool) -> list[Job]:
    if is_fast:
        turns = zip(itertools.cycle(enumerate(variants)), seeds)
    else:
        turns = itertools.product(enumerate(variants), seeds)
    return [Job(*variant, seed) for variant, seed in turns]


def means(jobs: list[Job], values: Iterable[float]) -> np.ndarray:
    """One for each variant."""
    variants = [job.variant for job in jobs]
    return np.bincount(variants, list(values)) / np.bincount(variants)


def listed(values: np.ndarray, form: str) -> str:
    return ", ".join(format(value, form) for value in values)


def cells(jobs: list[Job], runs: list[Flown], part: Part) -> list[str]:
    def of(figure: Callable[[Flown], float]) -> np.ndarray:
        return means(jobs, map(figure, runs))

    levels = of(lambda run: run.level)
    return [
        percent(of(lambda run: run.tracking).min()),
        listed(of(lambda run: 100.0 * run.misleading), ".1f"),
        listed(of(lambda run: run.error / run.sensor_error), ".2f"),
        listed(np.degrees(levels) if part.is_of_rotation else levels, ".3g"),
        f"{of(lambda run: run.beyond).max():.1g}",
        f"{of(lambda run: run.beyond_at_1e3).max():.1g}",
        f"{sum('disturbed' in run.causes for run in runs)} of {len(runs)}",
    ]


def cost_when_quiet(jobs: list[Job], runs: list[Flown]) -> str:
    alone = means(jobs, on_processes(error_with_nothing_stated, jobs, core_count()))
    ratios = listed(means(jobs, (run.error for run in runs)) / alone, ".3f")
    return f"In {len(jobs)} quiet flights, the error over that with nothing stated is {ratios}."


def table(part: Part, seeds: range, only: str) -> None:
    heading(
        f"{30 if part.is_fast else 1} Hz, {len(seeds)} runs",
        *("Tracking", "Misleading, %", "Error over the sensor's"),
        f"Protection level, {'°' if part.is_of_rotation else 'm'}",
        *("Beyond it", "At a risk of 1e-3", "Runs with a handover"),
    )
    remark = ""
    for title, variants in part.rows().items():
        if only not in title:
            continue
        jobs = jobs_of(variants, seeds, part.is_fast)
        runs = list(on_processes(flown, jobs, core_count()))
        row(title, *cells(jobs, runs, part))
        if title == "quiet":
            pairs = FAST_PAIRS if part.is_fast else len(jobs)
            remark = cost_when_quiet(jobs[:pairs], runs[:pairs])
    print(remark)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1000, help="the first")
    parser.add_argument("--only", default="", help="the rows that have this text")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + arguments.runs)
    table(PARTS[arguments.part], seeds, arguments.only)


if __name__ == "__main__":
    main()
