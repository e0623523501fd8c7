"""`tune` on one log, and its file scored against truth on other runs of both geometries.

The logs carry no stddev and no truth, and tuning starts from the default settings. Only the
constant biases are stated, as a data sheet would give them.
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from laser_errors import LaserErrors
from measuring import CLI
from sensor_errors import ERRORS, FLIGHT, GEOMETRIES, LASER_FILE
from tables import heading, required, row

from eqf_relnav import Navigator, RangeBearing, Settings, Status
from eqf_relnav.logs.csv.writer import write_csv_log
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from eqf_relnav.simulation.truth import Truth

TUNED_ON, SCORED_ON, SETTLING = 5400.0, 1800.0, 300  # s
FIRST_SCORED_SEED = 1000
MISLEADING_NEES = 27.9


class Case(NamedTuple):
    title: str
    changes: dict[str, Any]
    stated: dict[str, float]
    simulate: Callable[[Scenario, int], SimulatedRun] = SimulatedRun

    def records(self, geometry: str, duration: float, seed: int) -> Iterator[Any]:
        run = self.simulate(Scenario(geometry, {**self.changes, "duration": duration}), seed)
        for _, record in run.records():
            is_measurement = isinstance(record, RangeBearing)
            yield record._replace(bearing_stddev=0, range_stddev=0) if is_measurement else record


def simulated_case() -> Case:
    return Case("wander and drag", FLIGHT | ERRORS["wander"] | ERRORS["drag"], {})


def laser_case(file: Path) -> Case:
    laser = LaserErrors(required(file))
    sizes = laser.scenario(GEOMETRIES[0])
    biases = {name: sizes[name] for name in ("bearing.bias_stddev", "range.scale_stddev")}
    return Case("real laser", {"ephemeris.period": 10.0}, biases, laser.run)


def tuned(case: Case, geometry: str, seed: int, verbose: bool) -> tuple[Settings | None, float]:
    """By the command itself, and the seconds that it took. None if it refused."""
    with tempfile.TemporaryDirectory() as folder:
        log, out = Path(folder) / "log.csv", Path(folder) / "tuned.yaml"
        inputs = (r for r in case.records(geometry, TUNED_ON, seed) if not isinstance(r, Truth))
        write_csv_log(log, inputs, with_attitude=False)
        stated = [f"--set={name}={value}" for name, value in case.stated.items()]
        began, output = time.perf_counter(), None if verbose else subprocess.DEVNULL
        done = subprocess.run([*CLI, "tune", log, "--out", out, *stated], stdout=output)
        return None if done.returncode else Settings.load(out), time.perf_counter() - began


def scores(case: Case, settings: Settings, runs: int) -> tuple[float, str, str, float]:
    """NEES, the misleading and tracking shares, and the position error."""
    figures = []
    for seed in range(FIRST_SCORED_SEED, FIRST_SCORED_SEED + runs):
        updates, truth = [], {}
        navigator = Navigator(settings, on_settled=updates.append)
        for record in case.records(GEOMETRIES[seed % 2], SCORED_ON, seed):
            if isinstance(record, Truth):
                truth[record.stamp] = record.state
            else:
                navigator.add(record)
        navigator.finish()
        for estimate in (update.estimate for update in updates[SETTLING::10]):
            error = np.hstack((estimate.position, estimate.velocity)) - truth[estimate.stamp]
            nees = error @ np.linalg.solve(estimate.covariance, error)
            figures.append((nees, estimate.status == Status.TRACKING, np.linalg.norm(error[:3])))
    nees, tracking, distance = np.array(figures).T
    misleading = np.mean(tracking * (nees > MISLEADING_NEES))
    return nees.mean(), f"{misleading:.1%}", f"{tracking.mean():.1%}", distance.mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=2, help="to tune on")
    parser.add_argument("--runs", type=int, default=20, help="to score each tuning on")
    parser.add_argument("--laser", action="store_true", help="with a real laser's errors")
    parser.add_argument("--verbose", action="store_true", help="show what `tune` prints")
    parser.add_argument("--laser-file", type=Path, default=LASER_FILE)
    arguments = parser.parse_args()
    case = laser_case(arguments.laser_file) if arguments.laser else simulated_case()
    heading("Errors", "Tuned on", "NEES", "Misleading", "Tracking", "Position, m", "Time, s")
    row(case.title, "not tuned", *scores(case, Settings(case.stated), arguments.runs), "")
    for seed in range(arguments.logs):
        geometry = GEOMETRIES[seed % 2]
        settings, seconds = tuned(case, geometry, seed, arguments.verbose)
        figures = scores(case, settings, arguments.runs) if settings else ["refused"] * 4
        row(case.title, f"`{geometry}`, seed {seed}", *figures, seconds)


if __name__ == "__main__":
    main()
