"""Each wiring mistake of test/mistakes.py, against the filter and against `diagnose`.

Even seeds have the mistake from the start, and odd seeds from the middle of the run.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav import Settings, Status
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.diagnosis import diagnose
from eqf_relnav.evaluation.workers import core_count, on_processes
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.reader import BagLog

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from mistakes import MISTAKES, MIXED, SPINNING, Flight, fly

MID_RUN, AFTERWARDS = 300.0, 1200.0  # s before the mistake, and after it
GRACE, EARLY, LASTS = 600.0, 1200.0, 2400.0  # s from its beginning; `diagnose` sees up to EARLY
SPARSE = {"ephemeris.period": 10.0}
HEALTHY = {
    "white noise": SPARSE,
    "stated sensor errors": {
        **SPARSE,
        **SPINNING,
        "bearing.bias_stddev": 1e-3,
        "bearing.wander_stddev": 3e-3,
        "bearing.wander_time": 60.0,
        "range.bias_stddev": 0.3,
        "range.scale_stddev": 1e-3,
        "range.wander_fraction": 2e-3,
        "range.wander_time": 60.0,
        "sensor.delay_stddev": 0.2,
        "target.offset_stddev": 0.2,
        "acceleration.stddev": 2e-6,
    },
}
# With no thrust, the motion that these give is a free drift too.
UNSEEN = ("bearing_reversed", "range_km", "range_feet")


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


class Run(NamedTuple):
    geometry: str
    seed: int
    begin: float  # s, of the mistake


class Flown(NamedTuple):
    """Shares of the estimates from GRACE after the mistake began, and what followed its end."""

    misleading_early: float
    misleading: float
    tracking: float
    recovery: float  # s
    misleading_afterwards: float


class Diagnosed(NamedTuple):
    is_first: bool
    is_first_or_tied: bool
    cause: str


def runs(geometries: Iterable[str], seeds: int) -> list[Run]:
    """Each geometry has seeds of its own."""
    return [
        Run(name, seed, MID_RUN * (seed % 2))
        for number, name in enumerate(geometries)
        for seed in range(1000 * number, 1000 * number + seeds)
    ]


def replayed(flight: Flight, from_bag: bool = False) -> AsRecorded:
    settings = Settings(flight.settings)
    if not from_bag:
        return AsRecorded(flight.inputs, settings)
    with (
        tempfile.TemporaryDirectory() as folder,
        Bag(flight.write(Path(folder) / "bag"), print) as bag,
    ):
        log = BagLog(bag, None, {}, lambda _: None, settings)
        return AsRecorded([*log, *log.findings], settings)


def flown(kind: str, run: Run) -> Flown:
    judged, end = run.begin + GRACE, run.begin + LASTS
    flight = fly(kind, run.geometry, run.seed, end + AFTERWARDS, run.begin, end, SPARSE)
    estimates = flight.in_a_node() if MISTAKES[kind].in_receive_times else flight.navigate()
    return Flown(
        flight.score(estimates, judged, run.begin + EARLY).misleading,
        *flight.score(estimates, judged, end),
        flight.seconds_to_recover(estimates, end),
        flight.score(estimates, end + GRACE).misleading,
    )


def diagnosed(kind: str, run: Run) -> Diagnosed:
    mistake = MISTAKES[kind]
    flight = fly(kind, run.geometry, run.seed, run.begin + EARLY, run.begin, changes=SPARSE)
    found = diagnose(replayed(flight, mistake.in_receive_times))
    named = found.suspects or found.remarks
    right = [suspect for suspect in named if suspect.topic == mistake.topic]
    is_first = bool(right) and right[0] is named[0]
    cause = (named[0].cause if named else "nothing") + " (it fits)" * found.fits
    return Diagnosed(is_first, is_first or any(s.tied_with_best for s in right), cause)


def mean_of(results: Iterable[tuple], name: str) -> str:
    return f"{np.mean([getattr(result, name) for result in results]):.1%}"


def against_the_filter(kinds: list[str], seeds: int, workers: int) -> None:
    heading(
        *("Mistake", "Misleading", "From 10 to 20 min: from the start", "mid-run", "Tracking"),
        *("Tracks again, s: median, worst", "Misleading afterwards"),
    )
    for kind in kinds:
        results = list(
            on_processes(partial(flown, kind), runs(MISTAKES[kind].geometries, seeds), workers)
        )
        times = [result.recovery for result in results]
        row(
            kind,
            mean_of(results, "misleading"),
            *(mean_of(results[parity::2], "misleading_early") for parity in (0, 1)),
            mean_of(results, "tracking"),
            f"{np.median(times):.0f}, {max(times):.0f}",
            mean_of(results, "misleading_afterwards"),
        )


def against_diagnose(kinds: list[str], seeds: int, workers: int) -> None:
    heading("Mistake", "Right topic first", "or tied for first", "Named first")
    for kind in kinds:
        results = list(
            on_processes(partial(diagnosed, kind), runs(MISTAKES[kind].geometries, seeds), workers)
        )
        causes = Counter(result.cause for result in results).most_common(3)
        shares = (mean_of(results, name) for name in ("is_first", "is_first_or_tied"))
        row(kind, *shares, ", ".join(f"{cause} {count}" for cause, count in causes))


def healthy_run(changes: dict[str, Any], run: Run) -> tuple[float, bool]:
    """The share of the time that it tracks once it has begun to, and whether the log passes."""
    flight = fly(None, run.geometry, run.seed, 1800.0, changes=changes)
    log = replayed(flight)
    tracking = [estimate.status == Status.TRACKING for estimate in log.estimates]
    return float(np.mean(tracking[tracking.index(True) :])), diagnose(log).fits


def healthy(seeds: int, workers: int) -> None:
    heading("Healthy runs", "Tracking, from when it first does", "Logs that diagnose passes")
    for name, changes in HEALTHY.items():
        results = list(on_processes(partial(healthy_run, changes), runs(MIXED, seeds), workers))
        tracking, passed = zip(*results, strict=True)
        row(name, f"{np.mean(tracking):.2%}", f"{sum(passed)} of {len(passed)}")


def unseen() -> None:
    heading("With no thrust", "Misleading", "diagnose")
    for kind in UNSEEN:
        flight = fly(kind, "ellipse", 0, EARLY, changes=SPARSE)
        log = replayed(flight)
        verdict = "fits" if diagnose(log).fits else "does not fit"
        row(kind, f"{flight.score(log.estimates, GRACE).misleading:.0%}", verdict)


def timing() -> None:
    """The last is the slowest kind: no one mix-up explains it, so every one is tried twice."""
    heading("An hour at 1 Hz", "CPU, s", "First suspect")
    wander = {"bearing.wander_stddev": 0.02, "bearing.wander_time": 60.0}
    wander |= {"range.wander_fraction": 0.01, "range.wander_time": 60.0}
    for title, flight in {
        "healthy": fly(None, "rbar", 0, 3600.0),
        "bearing_reversed": fly("bearing_reversed", "rbar", 0, 3600.0),
        "stamps_late, mid-run": fly("stamps_late", "rbar", 0, 3600.0, 1800.0),
        "wander, not stated": fly(None, "rbar", 0, 3600.0, changes=wander | SPINNING),
    }.items():
        began = time.process_time()
        suspects = diagnose(AsRecorded(flight.inputs, Settings())).suspects
        row(title, f"{time.process_time() - began:.1f}", suspects[0].cause if suspects else "")


def main() -> None:
    parts = ("filter", "diagnose", "healthy", "unseen", "timing")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--kinds", nargs="+", choices=MISTAKES, default=list(MISTAKES))
    parser.add_argument("--seeds", type=int, default=20, help="for each geometry; an even number")
    parser.add_argument("--workers", type=int, default=core_count())
    arguments = parser.parse_args()
    if arguments.seeds < 2 or arguments.seeds % 2:
        parser.error("--seeds must be even, as half have the mistake from the start")
    sizes = arguments.seeds, arguments.workers
    tables = {
        "filter": partial(against_the_filter, arguments.kinds, *sizes),
        "diagnose": partial(against_diagnose, arguments.kinds, *sizes),
        "healthy": partial(healthy, *sizes),
        "unseen": unseen,
        "timing": timing,
    }
    for part in arguments.only:
        tables[part]()


if __name__ == "__main__":
    main()
