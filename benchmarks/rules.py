"""Switch off each rule of fault detection in turn, and show what that costs.

The flights are the mistakes of test/mistakes.py at 1 and 0.1 Hz, and burns and sensor faults.
A row gives the seconds, over all of them, that mislead and that track rightly, as a change from
those with every rule on. A rule that changes neither, nor any finding, does not earn its place.
"""

import argparse
import contextlib
import functools
import math
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from eqf_relnav import Status
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.evaluation.workers import core_count, on_processes
from eqf_relnav.measurements.channel import NONE, Observation
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.innovation_monitor import InnovationMonitor
from eqf_relnav.navigation.integrity.isolation import Isolation
from eqf_relnav.navigation.integrity.reacquisition import Alert
from eqf_relnav.navigation.integrity.signal_monitor import Evidence, SignalMonitor
from eqf_relnav.navigation.integrity.sub_filter import SubFilter
from eqf_relnav.navigation.position.supervisor import PositionSupervisor

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from mistakes import MISTAKES, STATED_ERRORS, Flight, changed, fly, run, two_sensors

SPARSE = {"ephemeris.period": 10.0}


def always(value: object) -> property:
    return property(lambda _: value, lambda *_: None)


def gives(value: object) -> Any:
    return lambda *_: value


# What is put in the place of each rule.
RULES: dict[str, tuple[object, str, object]] = {
    "Repeats are no new evidence": (SignalMonitor, "evidence", always(Evidence.NEW)),
    "A rounded reading counts for less": (thresholds, "ROUNDED_NOISE", 1.0),
    "Stuck: a noisy reading repeats": (thresholds, "STUCK_RUNS", math.inf),
    "Stuck: the first value never changed": (SignalMonitor, "never_changed", gives(False)),
    "Stuck: the estimate leaves a repeat": (Isolation, "is_stuck", gives(False)),
    "A track goes with stuck repeats": (InnovationMonitor, "leans_on_repeats", always(False)),
    "Quick mean test": (InnovationMonitor, "short_mean", always(NONE)),
    "Slow mean test": (InnovationMonitor, "long_mean", always(NONE)),
    "Clipping": (thresholds, "CLIPPING", 25.0),
    "Variance test": (thresholds, "EXCESS", math.inf),
    "Near misses count in it": (thresholds, "NEAR_MISS", 0.0),
    "Allowance beside a wander": (Observation, "wander", always(0.0)),
    "Exclusion: outvoted": (Isolation, "_is_outvoted", gives(None)),
    "Exclusion: scatters alone": (Isolation, "_scatters_alone", gives(None)),
    "Exclusion: a jump": (InnovationMonitor, "jump", always(0.0)),
    "Exclusion: fits no motion": (thresholds, "UNEXPLAINED_READINGS", math.inf),
    "Exclusion: by a sub-filter": (SubFilter, "_of", gives(None)),
    "An established track": (thresholds, "ESTABLISHED", math.inf),
    "The redundant channel would have seen it": (thresholds, "DECISIVE", 0.0),
    "A longer run revalidates slight faults": (thresholds, "STRICT_RUN", thresholds.CONFIRMATIONS),
    "A start needs a second reading": (InnovationMonitor, "is_founder", always(False)),
    "One kind alone must be tighter": (thresholds, "ONE_KIND", 1.0),
    "A direction lost on ranges alone": (PositionSupervisor, "has_lost_direction", always(False)),
    "An alert may prove false": (Alert, "was_false", gives(False)),
    "Hold-off after a gradual loss": (thresholds, "ABRUPT", math.inf),
    "Hold-off grows with the trouble": (thresholds, "HOLD_OFF_FACTOR", 0.0),
    "Hold-off counts the wait for a scatter to end": (Alert, "served", always(0.0)),
    "Calibration rollback": (thresholds, "ROLLBACK", 0),
}


def mistakes() -> Iterator[Flight]:
    """But for those that are caught before they reach the filter."""
    kinds = [
        k for k, m in MISTAKES.items() if "ephemeris" not in m.topic and not m.in_receive_times
    ]
    for number, kind in enumerate(kinds):
        for turn, (rate, begin) in enumerate(((1.0, 0), (1.0, 400), (0.1, 0), (0.1, 400))):
            geometry, lasts = MISTAKES[kind].geometries[(number + turn) % 3], 1100 / rate**0.3
            end = begin + round(lasts)
            yield fly(kind, geometry, turn, end + 750, begin, end, SPARSE, rate)
    for kind in ("thrust_rtn", "range_feet", "stamps_late", "lidar_creeps"):
        yield fly(kind, None, 0, 2400, 700, 1500, SPARSE | STATED_ERRORS)


def faults() -> Iterator[Flight]:
    rng = np.random.default_rng(0)
    for speed in (0.005, 0.02, 0.2, 5.0):
        burn = SPARSE | {"burn.time": 400, "burn.delta_v": (speed, 0, 0)}
        yield two_sensors(1000, lambda _: 0.0, burn)
        yield two_sensors(600, lambda _: 0.0, burn, 5e-5)
        yield fly(None, "tilted", 0, 1000, changes=burn)
    for step in (1.5, 2.5, 8.0):
        yield two_sensors(1100, lambda t, step=step: step * (350 <= t < 900), SPARSE)
    yield two_sensors(400, lambda t: rng.uniform(20, 90) * (150 <= t < 220), SPARSE)
    yield two_sensors(900, lambda t: 0.02 * t, SPARSE)
    yield fly("stuck_bearing", "flyby", 23, 3300, 300, 2700, SPARSE, 0.1)
    stuck = fly("stuck_range", "vbar", 0, 1200, changes=SPARSE)
    yield changed(stuck, lambda m, _: [m._replace(range=float(round(m.range)))])
    rounded = fly("quantised_range", "vbar", 0, 900, changes=SPARSE)
    yield changed(rounded, lambda m, t: [m._replace(range=max(m.range, 420.0))])
    newcomer = two_sensors(800, lambda _: 8.0, SPARSE)
    yield changed(newcomer, lambda m, t: [m] * (m.frame == "camera" or t > 400))
    yield fly("slow_range_lockout", "hold_aside", 0, 250, changes=SPARSE, rate=10.0)
    yield fly("bearing_noise_understated", "tilted", 41, 3900, 300, 2700, SPARSE, 0.1)
    yield fly("bearing_noise_understated", "rbar", 21, 1500, 300, changes=SPARSE)
    healthy = fly(None, "vbar", 0, 600, changes=SPARSE)
    for end in (220, 500):
        yield changed(
            healthy,
            lambda m, t, end=end: [m._replace(bearing=rng.normal(size=3)) if 200 < t < end else m],
        )
    wander = {"bearing.wander_stddev": 0.02, "bearing.wander_time": 3000.0}
    yield changed(
        fly(None, "rbar", 0, 600, changes=wander | {"bearing.distribution": "gaussian"}),
        lambda m, t: [m._replace(bearing_stddev=m.bearing_stddev / (1.55 if t > 100 else 1.0))],
    )


@functools.cache
def flights() -> list[Flight]:
    return [*mistakes(), *faults()]


def outcome(flight: Flight) -> tuple[float, float, int]:
    """The seconds that mislead and that track rightly, and a checksum of what was named."""
    estimates, causes = run(flight)
    lengths = np.diff([each.stamp for each in estimates], append=estimates[-1].stamp) / SECOND
    tracking = np.array([each.status is Status.TRACKING for each in estimates])
    misleading = flight.misleading(estimates)
    return (
        lengths[misleading].sum(),
        lengths[tracking & ~misleading].sum(),
        zlib.crc32(repr(sorted(set(causes))).encode()),
    )


def without(rule: str | None) -> np.ndarray:
    with mock.patch.object(*RULES[rule]) if rule else contextlib.nullcontext():
        return np.array([outcome(flight) for flight in flights()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the rules whose names have these words")
    parser.add_argument("--workers", type=int, default=core_count())
    arguments = parser.parse_args()
    rules = [rule for rule in RULES if arguments.only.lower() in rule.lower()]
    results = on_processes(without, [None, *rules], arguments.workers)
    usual = next(results)
    print(
        f"{len(usual)} flights: {usual[:, 0].sum():.0f} s mislead, {usual[:, 1].sum():.0f} s track"
    )
    print(
        "| Rule that is off | Misleading, s | Tracking rightly, s | Flights with other findings |"
    )
    print("| --- | --- | --- | --- |")
    for rule, result in zip(rules, results, strict=True):
        change = result - usual
        misleading, tracking, _ = change.sum(axis=0)
        cells = rule, f"{misleading:+.0f}", f"{tracking:+.0f}", np.count_nonzero(change[:, 2])
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
