"""Each wiring mistake of test/mistakes.py, against the filter and against `diagnose`.

Even seeds have the mistake from the start, and odd seeds from the middle of the run.
"""

import argparse
import math
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from eqf_relnav import Estimate, Settings, Status
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.diagnosis import diagnose
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.reader import BagLog

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from mistakes import MISTAKES, MIXED, SPINNING, START, Flight, fly

MID_RUN, GRACE, LASTS, AFTERWARDS = 300.0, 600.0, 1200.0, 1200.0  # s
SPARSE = {"ephemeris.period": 10.0}
RULES_OFF = {"lost.probation": 0.0, "lost.scatter": 0.0, "ephemeris.check": False}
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


def runs(geometries: Iterable[str], seeds: int) -> Iterator[tuple[str, int, float]]:
    """Geometry, seed, and when the mistake begins. Each geometry has seeds of its own."""
    for number, name in enumerate(geometries):
        for seed in range(1000 * number, 1000 * number + seeds):
            yield name, seed, MID_RUN * (seed % 2)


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


def seconds_to_recover(flight: Flight, estimates: list[Estimate], end: float) -> float:
    """From the end of the mistake until it tracks, rightly, for a minute on end."""
    later = [e for e in estimates if e.stamp >= START + end * SECOND]
    since = None
    for estimate, misleads in zip(later, flight.misleading(later), strict=True):
        is_good = estimate.status == Status.TRACKING and not misleads
        since = (since or estimate.stamp) if is_good else None
        if since and estimate.stamp - since >= 60 * SECOND:
            return (since - START) / SECOND - end
    return math.inf


def recoveries(kind: str, seeds: int) -> Iterator[float]:
    for geometry, seed, begin in runs(MISTAKES[kind].geometries, seeds):
        end = begin + LASTS
        flight = fly(kind, geometry, seed, end + AFTERWARDS, begin, end, SPARSE)
        estimates = replayed(flight, MISTAKES[kind].in_receive_times).estimates
        yield seconds_to_recover(flight, estimates, end)


def cells_of(kind: str, parts: list[str], seeds: int, recovery_seeds: int) -> Iterator[str]:
    mistake, misleading = MISTAKES[kind], {0.0: [], MID_RUN: []}
    first, tied, causes = [], [], Counter()
    for geometry, seed, begin in runs(mistake.geometries, seeds):
        flight = fly(kind, geometry, seed, begin + LASTS, begin, changes=SPARSE)
        log = replayed(flight, mistake.in_receive_times)
        misleading[begin].append(flight.score(log.estimates, begin + GRACE).misleading)
        if "diagnose" in parts:
            suspects = diagnose(log).suspects
            right = [suspect for suspect in suspects if suspect.topic == mistake.topic]
            first.append(bool(right) and right[0] is suspects[0])
            tied.append(first[-1] or any(suspect.tied_with_best for suspect in right))
            causes[suspects[0].cause if suspects else "none: it fits"] += 1
    if "filter" in parts:
        yield from (f"{np.mean(shares):.1%}" if shares else "" for shares in misleading.values())
        times = list(recoveries(kind, min(seeds, recovery_seeds)))
        yield f"{np.median(times):.0f}, {max(times):.0f}"
    if "diagnose" in parts:
        yield from (f"{np.mean(first):.0%}", f"{np.mean(tied):.0%}")
        yield ", ".join(f"{cause} {count}" for cause, count in causes.most_common(3))


def mistakes(kinds: list[str], parts: list[str], seeds: int, recovery_seeds: int) -> None:
    titles = {
        "filter": ("Misleading: from the start", "mid-run", "Tracks again, s: median, worst"),
        "diagnose": ("Right topic first", "or tied for first", "First suspects"),
    }
    heading("Mistake", *(title for part in parts for title in titles[part]))
    for kind in kinds:
        row(kind, *cells_of(kind, parts, seeds, recovery_seeds))


def healthy(parts: list[str], seeds: int) -> None:
    titles = {"filter": ("Tracking", "with the rules off"), "diagnose": ("Logs passed",)}
    heading("Healthy runs", *(title for part in parts for title in titles[part]))
    for name, changes in HEALTHY.items():
        tracking, passed, cells = [], [], []
        for geometry, seed, _ in runs(MIXED, seeds):
            flight = fly(None, geometry, seed, 1800.0, changes=changes)
            log = replayed(flight)
            if "filter" in parts:
                both = (log.estimates, flight.navigate(RULES_OFF))
                tracking.append([flight.score(estimates).tracking for estimates in both])
            if "diagnose" in parts:
                passed.append(diagnose(log).fits)
        if tracking:
            cells += [f"{share:.2%}" for share in np.mean(tracking, axis=0)]
        row(name, *cells, *[f"{sum(passed)} of {len(passed)}"] * bool(passed))


def unseen() -> None:
    heading("With no thrust", "Misleading", "diagnose")
    for kind in UNSEEN:
        flight = fly(kind, "ellipse", 0, LASTS, changes=SPARSE)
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
    everything = [*MISTAKES, "healthy", "unseen", "timing"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("filter", "diagnose"))
    parser.add_argument("--kinds", nargs="+", choices=everything)
    parser.add_argument("--seeds", type=int, default=20, help="for each geometry")
    parser.add_argument("--recovery-seeds", type=int, default=4, help="flown on past the mistake")
    arguments = parser.parse_args()
    parts = [arguments.only] if arguments.only else ["filter", "diagnose"]
    kinds = arguments.kinds or everything
    if chosen := [kind for kind in kinds if kind in MISTAKES]:
        mistakes(chosen, parts, arguments.seeds, arguments.recovery_seeds)
    if "healthy" in kinds:
        healthy(parts, arguments.seeds)
    if "unseen" in kinds:
        unseen()
    if "timing" in kinds and "diagnose" in parts:
        timing()
    print(f"\n{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
