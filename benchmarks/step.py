"""One second's predict and an update: the Navigator against FilterPy's EKF, on the same data.

Run it again with EQF_RELNAV_NUMBA=0 for the figures without numba.
"""

import cProfile
import functools
import pstats
import re
import statistics
import time
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from filterpy_peers import FullEkf, Second, SixStateEkf
from sensor_errors import ALL_ERRORS, flight
from tables import heading, row

from eqf_relnav import Navigator, RangeBearing, Settings
from eqf_relnav.common.jit import COMPILED
from eqf_relnav.common.matrices import Array
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from eqf_relnav.simulation.truth import Truth

ROUNDS = 15


def with_navigator(seconds: list[Second], settings: Settings) -> Array:
    navigator = Navigator(settings)
    for inputs in seconds:
        for item in inputs:
            navigator.add(item)
        estimate = navigator.estimate()
    return estimate.position


def profile(seconds: list[Second], settings: Settings) -> str:
    """Each package's share of the time. The profiler slows Python, but not compiled code."""
    profiler = cProfile.Profile()
    profiler.runcall(with_navigator, seconds, settings)
    stats, shares = pstats.Stats(profiler), Counter[str]()
    for (file, _, _), (_, _, own_time, _, _) in stats.stats.items():
        package = re.search(r".*eqf_relnav/(.*)/", file)
        shares[package[1] if package else "libraries and built-ins"] += own_time / stats.total_tt
    parts = ", ".join(f"{name} {share:.0%}" for name, share in shares.most_common(5))
    return f"{stats.total_calls / len(seconds):.0f} calls a step: {parts}"


def flown(scenario: Scenario) -> tuple[list[Second], Settings, SimulatedRun]:
    run, settings = SimulatedRun(scenario, seed=0), Settings(scenario.filter_settings(0))
    inputs = [record for _, record in run.records() if not isinstance(record, Truth)]
    return list(zip(inputs[::3], inputs[1::3], inputs[2::3], strict=True)), settings, run


def microseconds(methods: Sequence[Callable[[], object]], steps: int) -> list[list[float]]:
    """For each method, a step's time in each round."""
    times: list[list[float]] = [[] for _ in methods]
    for _ in range(ROUNDS):
        for method, taken in zip(methods, times, strict=True):
            start = time.process_time()
            method()
            taken.append((time.process_time() - start) / steps * 1e6)
    return times


def compare(
    title: str, scenario: Scenario, peer: Callable[[RangeBearing, Settings], SixStateEkf]
) -> None:
    seconds, settings, run = flown(scenario)
    (_, _, first), *_ = seconds
    methods = (
        lambda: with_navigator(seconds, settings),
        lambda: peer(first, settings).run(seconds),
    )
    errors = [np.linalg.norm(method() - run.truth.state[-1, :3]) for method in methods]
    ours, theirs = times = microseconds(methods, len(seconds))
    speed = statistics.median(b / a for a, b in zip(ours, theirs, strict=True))
    row(
        f"{title}, {'with' if COMPILED else 'without'} numba",
        *(f"{statistics.median(each):.0f}" for each in times),
        f"{speed:.2f}",
        f"{errors[0]:.3f}, {errors[1]:.3f}",
        profile(seconds, settings),
    )


def with_a_backup(title: str, scenario: Scenario) -> None:
    """While an upset is being followed, which costs the most."""
    leak = {"upset.kind": "leak", "upset.acceleration": 1e-4}
    times = []
    for changes in ({}, {**leak, "filter.disturbance.acceleration": 1e-3}):
        seconds, settings, _ = flown(Scenario(scenario.source, {**scenario.changes, **changes}))
        times.append(functools.partial(with_navigator, seconds, settings))
    alone, both = microseconds(times, len(seconds))
    ratio = statistics.median(b / a for a, b in zip(alone, both, strict=True))
    print(f"With a disturbance stated, a step of {title} takes {ratio:.2f} times as long.")


if __name__ == "__main__":
    heading("Step", "Ours, µs", "FilterPy, µs", "Our speed over its", "Final errors, m", "Profile")
    plain, full = Scenario("rbar"), flight("rbar", ALL_ERRORS | {"ephemeris.period": 1.0})
    compare("6 states", plain, lambda first, _: SixStateEkf(first))
    compare("27 states", full, FullEkf)
    with_a_backup("6 states", plain)
    with_a_backup("27 states", full)
