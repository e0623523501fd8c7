"""Each wiring mistake of test/mistakes.py, against the filter and against `diagnose`.

Even seeds have the mistake from the start, and odd seeds from the middle of the run.
`--only summary` gives a row for each condition, and a condition's name a row for each mistake.
"""

import argparse
import itertools
import math
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tables import heading, row

from eqf_relnav import Settings, Status
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.diagnosis import diagnose
from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.evaluation.workers import core_count, on_processes
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.reader import BagLog

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from mistakes import MISTAKES, MIXED, SPINNING, START, STATED_ERRORS, Flight, fly

MID_RUN, AFTERWARDS = 300.0, 1200.0  # s before the mistake, and after it
GRACE, EARLY, LASTS = 600.0, 1200.0, 2400.0  # s from its beginning; `diagnose` sees up to EARLY
SPARSE = {"ephemeris.period": 10.0}
HEALTHY = {"white noise": SPARSE, "stated sensor errors": SPARSE | SPINNING | STATED_ERRORS}
HEALTHY_RUNS, DIAGNOSED_RUNS = {0.1: 60, 1.0: 60, 30.0: 6}, 12  # the former by rate, in Hz
DETECTION_RUNS = 24
FIRST_SEED = 1000  # the thresholds were fitted on seeds from 0 on
# With no thrust, the motion that these give is a free drift too.
UNSEEN = ("bearing_reversed", "range_km", "range_feet")


class Run(NamedTuple):
    geometry: str
    seed: int
    begin: float  # s, of the mistake


class Condition(NamedTuple):
    rate: float  # Hz
    changes: dict[str, Any]
    runs: int  # of each mistake, unless --runs says otherwise


CONDITIONS = {
    "1Hz": Condition(1.0, SPARSE, 24),
    "0.1Hz": Condition(0.1, SPARSE, 60),
    "30Hz": Condition(30.0, SPARSE, 2),
    "errors": Condition(1.0, SPARSE | STATED_ERRORS, 12),
    "disturbance": Condition(1.0, SPARSE | {"filter.disturbance.acceleration": 1e-4}, 6),
}


class Flown(NamedTuple):
    """Shares of the estimates while the mistake lasts, and what followed its end."""

    misleading_throughout: float
    misleading: float  # these two are from GRACE after it began
    tracking: float
    alert: float  # s from its beginning to a warning, a refusal or the status lost
    recovery: float  # s
    misleading_afterwards: float
    is_still_excluded: bool  # a sensor, when the flight ends


class Diagnosed(NamedTuple):
    is_first: bool
    is_first_or_tied: bool
    cause: str


def runs(geometries: Sequence[str], count: int) -> list[Run]:
    """Every six runs have each of three geometries with each beginning."""
    turns = zip(range(FIRST_SEED, FIRST_SEED + count), itertools.cycle(geometries))
    return [Run(geometry, seed, MID_RUN * (seed % 2)) for seed, geometry in turns]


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


def flown(condition: Condition, job: tuple[str, Run]) -> Flown:
    kind, run = job
    (geometry, seed, begin), (rate, changes, _) = run, condition
    judged, end, began = begin + GRACE, begin + LASTS, START + nanoseconds(begin)
    flight = fly(kind, geometry, seed, end + AFTERWARDS, begin, end, changes, rate)
    watch = flight.watch_a_node if MISTAKES[kind].in_receive_times else flight.watch
    estimates, alerts, health = watch()
    alerts += [estimate.stamp for estimate in estimates if estimate.status == Status.LOST]
    return Flown(
        flight.score(estimates, begin, end).misleading,
        *flight.score(estimates, judged, end),
        min((stamp - began for stamp in alerts if stamp >= began), default=math.inf) / SECOND,
        flight.seconds_to_recover(estimates, end),
        flight.score(estimates, end + GRACE).misleading,
        any(channel.state in ("set_aside", "stuck") for channel in health.channels),
    )


def diagnosed(job: tuple[str, Run]) -> Diagnosed:
    kind, run = job
    mistake = MISTAKES[kind]
    flight = fly(kind, run.geometry, run.seed, run.begin + EARLY, run.begin, changes=SPARSE)
    found = diagnose(replayed(flight, mistake.in_receive_times))
    named = found.suspects or found.remarks
    right = [suspect for suspect in named if suspect.topic == mistake.topic]
    is_first = bool(right) and right[0] is named[0]
    cause = (named[0].cause if named else "nothing") + " (it fits)" * found.fits
    return Diagnosed(is_first, is_first or any(s.tied_with_best for s in right), cause)


def by_kind(work: Callable, kinds: list[str], count: int, workers: int) -> Iterator[tuple]:
    """Each kind, with the results of its runs."""
    jobs = [(kind, run) for kind in kinds for run in runs(MISTAKES[kind].geometries, count)]
    results = on_processes(work, jobs, workers)
    return ((kind, list(itertools.islice(results, count))) for kind in kinds)


def mean_of(results: Iterable[tuple], name: str) -> str:
    return f"{np.mean([getattr(result, name) for result in results]):.1%}"


def median_and_worst(results: Iterable[tuple], name: str) -> str:
    """The worst of those in which it came, and how often it never did."""
    times = np.array([getattr(result, name) for result in results])
    came = times[np.isfinite(times)]
    texts = [f"{np.median(came):.0f}, {came.max():.0f}"] if len(came) else []
    return "; ".join(texts + [f"never in {len(times) - len(came)}"] * (len(came) < len(times)))


TITLES = (
    *("Misleading from its start", "From 10 min on", "Tracking then", "Alert, s"),
    *("Tracks again, s", "Misleading afterwards", "Still excluded"),
)
MISLEADING = "misleading_throughout", "misleading"


def cells(results: Sequence[Flown]) -> list[str]:
    return [
        *(mean_of(results, share) for share in (*MISLEADING, "tracking")),
        *(median_and_worst(results, seconds) for seconds in ("alert", "recovery")),
        mean_of(results, "misleading_afterwards"),
        str(sum(result.is_still_excluded for result in results)),
    ]


def against_the_filter(kinds: list[str], name: str, count: int | None, workers: int) -> None:
    condition = CONDITIONS[name]
    count = count or condition.runs
    heading(f"{name}, {count} runs", *TITLES)
    for kind, results in by_kind(partial(flown, condition), kinds, count, workers):
        row(f"`{kind}`", *cells(results))


def summary(kinds: list[str], count: int | None, workers: int) -> None:
    heading(f"{len(kinds)} mistakes", "Runs of each", *TITLES)
    for name, condition in CONDITIONS.items():
        each = dict(by_kind(partial(flown, condition), kinds, count or condition.runs, workers))
        texts = cells([result for results in each.values() for result in results])
        for column, share in enumerate(MISLEADING):
            means = {kind: np.mean([getattr(r, share) for r in each[kind]]) for kind in kinds}
            worst = max(kinds, key=means.__getitem__)
            texts[column] += f" (`{worst}` {means[worst]:.1%})" * bool(means[worst])
        row(f"`{name}`", count or condition.runs, *texts)


def against_diagnose(kinds: list[str], count: int, workers: int, is_whole: bool) -> None:
    """Unless it is to be whole, the table has only the mistakes that it ever gets wrong."""
    heading("Mistake", "Right topic first", "or tied for first", "Named first")
    always_right = 0
    for kind, results in by_kind(diagnosed, kinds, count, workers):
        if all(result.is_first for result in results) and not is_whole:
            always_right += 1
            continue
        causes = Counter(result.cause for result in results).most_common(3)
        shares = (mean_of(results, name) for name in ("is_first", "is_first_or_tied"))
        row(f"`{kind}`", *shares, ", ".join(f"{cause} {count}" for cause, count in causes))
    if always_right:
        row(f"The other {always_right}", "100.0%", "100.0%", "")


def healthy_run(changes: dict[str, Any], rate: float, run: Run) -> tuple[float, bool]:
    """The share of the time that it tracks once it has begun to, and whether the log passes."""
    log = replayed(fly(None, run.geometry, run.seed, 1800.0, changes=changes, rate=rate))
    tracking = [estimate.status == Status.TRACKING for estimate in log.estimates]
    return float(np.mean(tracking[tracking.index(True) :])), diagnose(log).fits


def healthy(count: int | None, workers: int) -> None:
    heading("Healthy runs", "Tracking, from when it first does", "Logs that diagnose passes")
    for (name, changes), (rate, usual) in itertools.product(HEALTHY.items(), HEALTHY_RUNS.items()):
        planned = runs(MIXED, count or usual)
        results = on_processes(partial(healthy_run, changes, rate), planned, workers)
        tracking, passed = zip(*results, strict=True)
        row(f"{name}, {rate:g} Hz", f"{np.mean(tracking):.2%}", f"{sum(passed)} of {len(passed)}")


def with_and_without(kind: str, run: Run) -> tuple[float, ...]:
    """From a minute on: the mean position error with that mistake and without, the same over the
    time that it tracks with the mistake, and its score."""
    flights = [
        fly(k, run.geometry, run.seed, 1500.0, run.begin, changes=SPARSE) for k in (kind, None)
    ]
    ours, alone = (flight.navigate()[60:] for flight in flights)
    truth = flights[0].truth
    errors = np.linalg.norm(
        [[e.position - truth[e.stamp][:3] for e in each] for each in (ours, alone)], axis=2
    )
    tracks = [estimate.status == Status.TRACKING for estimate in ours]
    while_tracking = errors[:, tracks].mean(axis=1) if any(tracks) else (math.nan, math.nan)
    return *errors.mean(axis=1), *while_tracking, *flights[0].score(ours)


def detections(count: int, workers: int) -> None:
    heading(
        *("Detections", "From", "Position, m", "Without them", "While tracking, m"),
        *("Without them", "Misleading", "Tracking"),
    )
    for kind, begin in itertools.product(("steady_ghost", "false_detections"), (0.0, 30.0)):
        planned = [run._replace(begin=begin) for run in runs(MIXED, count)]
        results = list(on_processes(partial(with_and_without, kind), planned, workers))
        *errors, misleading, tracking = np.nanmean(results, axis=0)
        row(
            f"`{kind}`",
            f"{begin:g} s",
            *(f"{error:.3g}" for error in errors),
            f"{misleading:.2%}",
            f"{tracking:.1%}",
        )


def unseen() -> None:
    heading("With no thrust", "Misleading", "diagnose")
    for kind in UNSEEN:
        flight = fly(kind, "ellipse", 0, EARLY, changes=SPARSE)
        log = replayed(flight)
        verdict = "fits" if diagnose(log).fits else "does not fit"
        row(f"`{kind}`", f"{flight.score(log.estimates, GRACE).misleading:.0%}", verdict)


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
    parts = (*CONDITIONS, "summary", "diagnose", "healthy", "detections", "unseen", "timing")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=["summary"])
    parser.add_argument("--whole", action="store_true", help="every row of the table of diagnose")
    parser.add_argument("--kinds", nargs="+", choices=MISTAKES, default=list(MISTAKES))
    parser.add_argument("--runs", type=int, help="of each mistake, in place of the usual number")
    parser.add_argument("--workers", type=int, default=core_count())
    arguments = parser.parse_args()
    kinds, count, workers = arguments.kinds, arguments.runs, arguments.workers
    tables = {
        **{name: partial(against_the_filter, kinds, name, count, workers) for name in CONDITIONS},
        "summary": partial(summary, kinds, count, workers),
        "diagnose": partial(
            against_diagnose, kinds, count or DIAGNOSED_RUNS, workers, arguments.whole
        ),
        "healthy": partial(healthy, count, workers),
        "detections": partial(detections, count or DETECTION_RUNS, workers),
        "unseen": unseen,
        "timing": timing,
    }
    for part in arguments.only:
        tables[part]()


if __name__ == "__main__":
    main()
