"""The filter under each sensor and force error, against the ideal filter and an EKF."""

import argparse
import functools
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from laser_errors import LaserErrors
from tables import CASES, heading, percent, required, row

from eqf_relnav import Settings
from eqf_relnav.evaluation.tally import Means
from eqf_relnav.evaluation.trial import score_run
from eqf_relnav.evaluation.workers import core_count, on_processes
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario

LASER_FILE = CASES / "laser_errors.csv"
GEOMETRIES = ("circumnavigation", "rbar")
# Sensors fine enough that each error matters, in an orbit low enough for drag.
FLIGHT = {
    "orbit.perigee_altitude": 4e5,
    "chaser.process_noise_density": 1e-6,
    "bearing.stddev": 1e-3,
    "bearing.distribution": "gaussian",
    "range.stddev": 0.1,
    "range.stddev_fraction": 0.0,
    "ephemeris.period": 10.0,
}
ERRORS: dict[str, dict[str, Any]] = {
    "misalignment": {"bearing.bias_stddev": 1e-3},
    "range bias and scale": {"range.bias_stddev": 0.3, "range.scale_stddev": 1e-3},
    "wander": {
        "bearing.wander_stddev": 1e-3,
        "bearing.wander_time": 60.0,
        "range.wander_stddev": 0.1,
        "range.wander_fraction": 2e-4,
        "range.wander_time": 60.0,
    },
    "late stamps": {"sensor.delay_stddev": 0.2},
    "target offset": {"target.offset_stddev": 0.2},
    "drag": {
        "drag.density": 3e-12,
        "drag.density_spread": 0.3,
        "filter.acceleration.stddev": 2e-6,
        "filter.acceleration.correlation_time": 1e4,
    },
    "thrust": {"thrust.scale_stddev": 0.02, "thrust.pointing_stddev": 0.01},
}
ALL_ERRORS = {name: value for error in ERRORS.values() for name, value in error.items()}


class Case(NamedTuple):
    title: str
    scenario: Scenario
    stated_over_true: float = 1.0  # of every error's size; the white noise is stated truly
    simulate: Callable[[Scenario, int], SimulatedRun] = SimulatedRun

    def settings(self, seed: int) -> Settings:
        stated = self.scenario.filter_settings(seed)
        sizes = [name for name in stated if name.endswith(("stddev", "wander_fraction"))]
        return Settings(stated | {name: self.stated_over_true * stated[name] for name in sizes})


def flight(geometry: str, errors: dict[str, Any]) -> Scenario:
    return Scenario(geometry, FLIGHT | errors)


def simulated_cases() -> Iterator[Case]:
    for title, errors in ERRORS.items():
        geometries = ("rbar",) if title == "thrust" else GEOMETRIES
        yield from (Case(title, flight(geometry, errors)) for geometry in geometries)
    together = [*(flight(geometry, ALL_ERRORS) for geometry in GEOMETRIES), Scenario("rendezvous")]
    for title, factor in (("all", 1.0), ("all, stated × 2", 2.0), ("all, stated × ½", 0.5)):
        yield from (Case(title, scenario, factor) for scenario in together)


def laser_cases(file: Path) -> Iterator[Case]:
    laser = LaserErrors(required(file))
    yield from (Case("real laser", laser.scenario(name), 1.0, laser.run) for name in GEOMETRIES)


def _means(case: Case, baselines: tuple[str, ...], seed: int) -> dict[str, Means]:
    return score_run(case.simulate(case.scenario, seed), case.settings(seed), baselines).means


def measure(
    case: Case, runs: int, workers: int = 1, baselines: tuple[str, ...] = ("ideal", "ekf")
) -> dict[str, dict[str, Any]]:
    """By filter, each figure's mean over the scored window."""
    totals: dict[str, Means] = defaultdict(Means)
    for means in on_processes(functools.partial(_means, case, baselines), range(runs), workers):
        for name, of_run in means.items():
            totals[name].merge(of_run)
    return {name: total.summary()["window"] for name, total in totals.items()}


def _beside(ours: float, other: float) -> str:
    return f"{ours:.3g} ({other:.3g})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--workers", type=int, default=core_count())
    parser.add_argument("--only", default="", help="the rows whose error or scenario has this text")
    parser.add_argument("--laser", action="store_true", help="with a real laser's errors")
    parser.add_argument("--laser-file", type=Path, default=LASER_FILE)
    arguments = parser.parse_args()
    heading(
        *("Error", "Scenario", "Position, m", "Velocity, mm/s"),
        *("NEES", "Misleading", "Tracking", "EKF: m", "NEES", "Misleading"),
    )
    for case in laser_cases(arguments.laser_file) if arguments.laser else simulated_cases():
        if arguments.only not in f"{case.title} {case.scenario.name}":
            continue
        if case.stated_over_true != 1.0:  # there is no ideal filter for wrong settings
            ours = measure(case, arguments.runs, arguments.workers, ())["eqf"]
            errors = ours["position_error"], 1e3 * ours["velocity_error"], ours["nees"]
            shares = (percent(ours[share]) for share in ("misleading", "tracking"))
            row(case.title, f"`{case.scenario.name}`", *errors, *shares, "", "", "")
            continue
        figures = measure(case, arguments.runs, arguments.workers)
        ours, ideal, ekf = (figures[name] for name in ("eqf", "ideal", "ekf"))
        position, velocity = ours["position_error"], ours["velocity_error"]
        row(
            case.title,
            f"`{case.scenario.name}`",
            _beside(position, position / ideal["position_error"]),
            _beside(1e3 * velocity, velocity / ideal["velocity_error"]),
            _beside(ours["nees"], ideal["nees"]),
            *(percent(ours[share]) for share in ("misleading", "tracking")),
            *(ekf["position_error"], ekf["nees"], percent(ekf["misleading"])),
        )


if __name__ == "__main__":
    main()
