"""Each upset of test/upsets.py, with a disturbance stated, scored from its first second."""

import argparse
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path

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
    "30 m, errors": SENSOR_ERRORS,
}
FAST_LEAD_IN = 120.0  # s, in which 30 Hz gives six times the readings of the usual one
NOTHING_STATED = {"disturbance.acceleration": 0.0, "disturbance.angular_acceleration": 0.0}


def flown(job: tuple[Scenario, int]) -> tuple[Flown, float]:
    """Of the rotation where there is one. If quiet, also its error with nothing stated."""
    scenario, seed = job
    position, rotation = fly(scenario, seed)
    alone = np.nan
    if not scenario["upset.acceleration"]:
        alone = next(filter(None, reversed(fly(scenario, seed, **NOTHING_STATED)))).error
    if rotation:  # the position must not be the worse for it
        worst = {"tracking": min, "beyond": max, "beyond_at_1e3": max}
        rotation = rotation._replace(
            **{
                name: pick(getattr(position, name), getattr(rotation, name))
                for name, pick in worst.items()
            }
        )
    return rotation or position, alone


def conditions(part: str) -> Iterator[tuple[str, list[Scenario]]]:
    """Each row's title, and the scenarios that its runs take in turn."""
    if part == "slews":
        for name, upset in SLEWS.items():
            yield f"{name}, 1 Hz", [slewing(upset)]
    elif part == "fast_slews":
        for name, upset in SLEWS.items():
            yield f"{name}, 30 Hz", [slewing(upset, 30.0, FAST_LEAD_IN)]
    for name, upset in UPSETS.items():
        if part == "1Hz":
            for place, changes in PLACES.items():
                yield f"{name}, {place}", [holding(upset, **changes)]
        elif part == "30Hz":
            yield (
                name,
                [holding(upset, rate=30.0, lead_in=FAST_LEAD_IN, **c) for c in PLACES.values()],
            )


def table(part: str, seeds: range, only: str) -> None:
    heading(
        *(f"{part.replace('_', ' ')}, {len(seeds)} runs", "Tracking", "Misleading"),
        *("Error over the sensor's", "Protection level", "Beyond it", "At a risk of 1e-3"),
        "Runs with a handover",
    )
    for title, scenarios in conditions(part):
        if only not in title:
            continue
        jobs = zip(itertools.cycle(scenarios), seeds)
        runs, alone = zip(*on_processes(flown, jobs, core_count()), strict=True)
        mean = Flown(*np.mean([each[:-1] for each in runs], axis=0), frozenset())
        error = f"{np.mean([each.error / each.sensor_error for each in runs]):.2f}"
        if not np.isnan(alone[0]):
            error += f" ({mean.error / np.mean(alone):.3f} of that with nothing stated)"
        level = f"{np.degrees(mean.level):.1f}°" if "slews" in part else f"{mean.level:.3g} m"
        row(
            title,
            percent(mean.tracking),
            percent(mean.misleading),
            error,
            level if len(scenarios) == 1 else "",
            *(f"{share:.1g}" for share in (mean.beyond, mean.beyond_at_1e3)),
            sum("disturbed" in each.causes for each in runs),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("1Hz", "30Hz", "slews", "fast_slews"))
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1000, help="the first")
    parser.add_argument("--only", default="", help="the rows that have this text")
    arguments = parser.parse_args()
    table(arguments.part, range(arguments.seed, arguments.seed + arguments.runs), arguments.only)


if __name__ == "__main__":
    main()
