"""The scenario `tags`, beside the Cramér-Rao bound of each run. Errors count from 30 s on."""

import argparse
import sys
from pathlib import Path

import numpy as np
from tables import heading, percent, row

from eqf_relnav.evaluation.workers import core_count, on_processes

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from tag_flights import bound, fly, simulated

SCORED_FROM = 30.0  # s
CONDITIONS = {
    "known": ("Inertia known", {"target_body.inertia_is_known": True}),
    "unknown": ("Inertia unknown", {}),
    "off": ("Inertia unknown, points 2 mm off", {"target_body.model_stddev": 0.002}),
}
RANGES = {"Beyond 10 m": (10.0, np.inf), "3 to 10 m": (3.0, 10.0), "Within 3 m": (0.0, 3.0)}


def flown(job: tuple[dict[str, object], int]) -> tuple[np.ndarray, ...]:
    changes, seed = job
    run = simulated(seed, changes)
    flight = fly(run)
    return (
        flight.times,
        flight.ranges,
        flight.errors,
        bound(run),
        flight.tracking,
        flight.misleading,
    )


def _rms(values: np.ndarray) -> np.ndarray:
    """Over runs and images."""
    return np.sqrt(np.nanmean(values**2, axis=(0, 1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("condition", choices=CONDITIONS)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1000, help="the first")
    arguments = parser.parse_args()
    title, changes = CONDITIONS[arguments.condition]
    jobs = ((changes, arguments.seed + number) for number in range(arguments.runs))
    runs = on_processes(flown, jobs, core_count())
    (times, *_), (ranges, *_), errors, bounds, tracking, misleading = map(
        np.array, zip(*runs, strict=True)
    )
    heading(
        f"{title}, {arguments.runs} runs",
        *("Position, mm", "Over the bound", "Attitude, mrad", "Over the bound"),
        *("Tracking", "Misleading"),
    )
    for name, (nearest, furthest) in {**RANGES, "All": (0.0, np.inf)}.items():
        is_within = (ranges > nearest) & (ranges <= furthest)
        is_scored = is_within & (times >= SCORED_FROM)
        sizes, least = _rms(errors[:, is_scored]), _rms(bounds[:, is_scored])
        row(
            name,
            *(f"{n:.3g}" for pair in zip(1e3 * sizes, sizes / least, strict=True) for n in pair),
            percent(tracking[:, is_scored].all(axis=2).mean()),
            percent(misleading[:, is_within].any(axis=2).mean()),
        )


if __name__ == "__main__":
    main()
