"""A million random inputs, valid and invalid, and 24 simulated hours, into the Navigator."""

import math
import random
import time
from collections import Counter
from collections.abc import Iterator

import numpy as np
from measuring import resident_megabytes

from eqf_relnav import (
    Attitude,
    Estimate,
    Navigator,
    Range,
    RangeBearing,
    Status,
    TargetEphemeris,
    Thrust,
    Update,
)
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation.inputs import Input
from eqf_relnav.simulation.run import START, SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from eqf_relnav.simulation.truth import Truth

HOSTILE = (math.nan, math.inf, -math.inf, 1e300, -1e300, 1e-300, 0.0, -1.0)
FRAMES = ("", "target_lvlh", "chaser_body", "chaser_sensor", "chaser_range_sensor", "other")


def random_inputs(rng: random.Random) -> Iterator[Input]:
    """A plausible stream, in spells of light and heavy corruption of every field."""
    now, corruption, distance = 0, 0.0, 100.0

    def number(usual: float) -> float:
        if rng.random() >= corruption:
            return usual
        if rng.random() < 0.4:
            return rng.choice(HOSTILE)
        return rng.choice((1, 1, -1)) * 10 ** rng.uniform(-12, 10)

    def vector(*usual: float, noise: float = 0.0) -> tuple[float, ...]:
        return tuple(number(rng.gauss(value, noise)) for value in usual)

    while True:
        if rng.random() < 0.003:
            corruption, distance = rng.choice((0.0, 0.01, 0.05, 0.3)), 10 ** rng.uniform(-3, 6)
        now += int(rng.expovariate(5.0 if rng.random() > 0.0005 else 0.002) * SECOND)
        stamp = now - int(rng.choice((0, 0, 0, 0, 0, 0, 2, 40)) * rng.random() * SECOND)
        if rng.random() < corruption / 10:
            stamp = rng.choice((0, now // SECOND * SECOND, int(10 ** rng.uniform(0, 20))))
        frame = rng.choice(FRAMES) if rng.random() < 3 * corruption else ""
        kind, seen = rng.randrange(6), number(distance * rng.gauss(1, 0.003))
        if kind < 2:
            bearing = vector(-1, 0, 0, noise=0.005)
            yield RangeBearing(stamp, bearing, seen, number(0.0), number(0.0), frame)
        elif kind == 2:
            yield Range(stamp, seen, number(0.0), number(0.0), number(1e7), frame)
        elif kind == 3:
            yield Thrust(stamp, vector(0, 0, 0, noise=1e-7), frame)
        elif kind == 4:
            yield Attitude(stamp, vector(0, 0, 0, 1, noise=1e-3), frame)
        else:
            orbit = (vector(0, -1e-3, 0), vector(0, 0, 0), vector(0, 0, -7.36e6), vector(0, 0, 0))
            yield TargetEphemeris(stamp, *orbit, frame)


def fuzz(seed: int, count: int) -> Counter[str]:
    report: Counter[str] = Counter({"not finite or not positive definite": 0})

    def check(estimate: Estimate) -> None:
        report["estimates checked"] += 1
        report[estimate.status.name.lower()] += 1
        try:
            numbers = np.hstack((*estimate[1:3], np.linalg.cholesky(estimate.covariance).ravel()))
            sound = np.isfinite(numbers).all()
        except np.linalg.LinAlgError:
            sound = False
        report["not finite or not positive definite"] += not sound

    def check_update(update: Update) -> None:
        check(update.estimate)
        results = np.hstack((*update.bearing, *update.range))
        report["not finite or not positive definite"] += not np.isfinite(results).all()

    settings = {"sensor.lever_arm": (1, 0, 0), "thrust.scale_stddev": 0.01 * (seed % 2)}
    navigator = Navigator(settings, on_update=check_update, on_settled=check_update)
    for number, item in zip(range(count), random_inputs(random.Random(seed)), strict=False):
        navigator.add(item)
        if number % 10 == 0:
            check(navigator.estimate())
    navigator.finish()
    report["refused"] = navigator.refusals.total()
    return report


def one_day() -> None:
    """The truth has the process noise that the filter assumes, and stays near its target."""
    changes = {"duration": 86400, "chaser.process_noise_density": 1e-6}
    run = SimulatedRun(Scenario("circumnavigation", changes), seed=0)
    nees, memory = np.full(len(run.times), np.nan), []

    def score(update: Update) -> None:
        stamp, position, velocity, covariance, status = update.estimate
        row = (stamp - START) // SECOND
        error = np.concatenate((position, velocity)) - run.truth.state[row]
        nees[row] = error @ np.linalg.solve(covariance, error) if status != Status.LOST else np.nan
        if row and row % 21600 == 0:
            memory.append(f"{resident_megabytes():.1f}")

    navigator = Navigator(on_update=score)
    for _, record in run.records():
        if not isinstance(record, Truth):
            navigator.add(record)
    quarters = ", ".join(f"{np.nanmean(part):.2f}" for part in np.array_split(nees, 4))
    print(f"24 hours: mean NEES {np.nanmean(nees):.2f} (by quarter {quarters})")
    print(f"  memory after each quarter {', '.join(memory)} MB; {np.isnan(nees).sum()} s lost")


if __name__ == "__main__":
    one_day()
    began, total = time.perf_counter(), Counter()
    for seed in range(10):
        total.update(fuzz(seed, 100_000))
    print(f"1,000,000 random inputs, no exception, in {time.perf_counter() - began:.0f} s")
    print(" ", dict(total))
