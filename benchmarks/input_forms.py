"""The same flights in each form that stacks publish, and `far_approach` with its variants."""

import argparse
import functools
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from tables import heading, percent, row

from eqf_relnav import Settings
from eqf_relnav.evaluation.tally import Means
from eqf_relnav.evaluation.trial import score_run
from eqf_relnav.evaluation.workers import core_count, on_processes
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario

Changes = Mapping[str, Any]

# Errors that only an ephemeris has are taken out, so that every form is the same flight.
LVLH = {f"ephemeris.{name}_stddev": 0.0 for name in ("position", "omega", "alpha")}
STACK = LVLH | {"ephemeris.period": 0, "attitude.frame": "inertial", "chaser.mass": 150.0}
GNSS = {"period": 10.0, "position_stddev": 3.0, "velocity_stddev": 0.02}


def _from_gnss(orbit: str, frame: str) -> dict[str, Any]:
    keys = {f"{orbit}.{key}": value for key, value in {**GNSS, "frame": frame}.items()}
    return STACK | keys | {"attitude.frame": frame}


FORMS: dict[str, Changes] = {
    "LVLH": LVLH,
    "Target's orbit, inertial": _from_gnss("target_orbit", "inertial"),
    "Chaser's orbit, inertial": _from_gnss("chaser_orbit", "inertial"),
    "Chaser's orbit, Earth-fixed; /tf_static": _from_gnss("chaser_orbit", "earth_fixed")
    | {"tf_static": True},
    "OEM file": STACK | {"start_time": 1.8e9, "filter.ephemeris.file": "written for each run"},
}
OWN_TYPES = {"sensors.camera.type": "PoseStamped", "sensors.lidar.type": "PointStamped"}

FAR_IN_LVLH = {
    "ephemeris.period": 10.0,
    "filter.ephemeris.source": "ephemeris",
    "attitude.frame": "orbital",
    "chaser.mass": 0.0,
}
FAR_VARIANTS: dict[str, Changes] = {
    "Δv known to 1%": {"thrust.scale_stddev": 0.01},
    "GNSS 10 m, 0.1 m/s": {"chaser_orbit.position_stddev": 10, "chaser_orbit.velocity_stddev": 0.1},
    "From 10 km": {"chaser.position": (-1e4, 0, 200), "chaser.velocity": (0.35, 0.2, 0)},
    "From 100 km": {"chaser.position": (-1e5, 0, 1400)},
    "From ahead, one radial burn": {
        "chaser.position": (3e4, 0, -500),
        "chaser.velocity": (-0.9, 0, 0.3),
        "sensor.rotation": (0.5, -0.5, -0.5, 0.5),
        "manoeuvres.count": 1,
        "manoeuvres.delta_v": (0, 0, 0.3),
    },
    "e = 0.1": {
        "orbit.eccentricity": 0.1,
        "chaser.position": (-3e4, 0, 100),
        "chaser.velocity": (0, 0.4, 3),
        "bearing.field_of_view": 1.0,
    },
    "No burn": {"manoeuvres.count": 0},
    "No burn, at rest on the V-bar": {
        "manoeuvres.count": 0,
        "chaser.position": (-3e4, 0, 65),
        "chaser.velocity": (0, 0, 0),
    },
}


def write_oem(path: Path, run: SimulatedRun) -> None:
    """The target's true orbit, a row a minute and one at the end."""
    rows = np.unique([*np.flatnonzero(run.times % 60.0 == 0.0), len(run.times) - 1])
    dates = (run.scenario.start + run.offsets[rows]).astype("datetime64[ns]")
    states = np.hstack((run.flight.target_position, run.flight.target_velocity))[rows] / 1e3
    lines = [
        *("CCSDS_OEM_VERS = 2.0", f"CREATION_DATE = {dates[0]}", "ORIGINATOR = eqf_relnav"),
        *("META_START", "OBJECT_NAME = TARGET", "OBJECT_ID = 1", "CENTER_NAME = EARTH"),
        *("REF_FRAME = GCRF", "TIME_SYSTEM = UTC"),
        *(f"START_TIME = {dates[0]}", f"STOP_TIME = {dates[-1]}", "META_STOP"),
        *(" ".join(map(str, (date, *state))) for date, state in zip(dates, states, strict=True)),
    ]
    path.write_text("\n".join(lines))


def _one_run(
    scenario: Scenario, baselines: tuple[str, ...], seed: int
) -> tuple[dict[str, Means], float, bool]:
    """Each filter's means, our mean error over range in the window, and whether it was lost."""
    run, stated = SimulatedRun(scenario, seed), scenario.filter_settings(seed)
    with tempfile.TemporaryDirectory() as folder:
        if "ephemeris.file" in stated:
            write_oem(path := Path(folder) / "target.oem", run)
            stated["ephemeris.file"] = str(path)
        trial = score_run(run, Settings(stated), baselines)
    (start, end), ranges = scenario.window, np.linalg.norm(run.flight.r[run.measured], axis=1)
    scored = (trial.times >= start) & (trial.times <= end)
    share = float(np.mean((trial.figures["eqf"]["position_error"] / ranges)[scored]))
    return trial.means, share, trial.counts.counter["status", "lost"] > 0


def measure(
    scenario: Scenario, runs: int, workers: int, baselines: tuple[str, ...] = ()
) -> dict[str, Any]:
    """Our means over the window, with the baselines' under their names."""
    work = functools.partial(_one_run, scenario, baselines)
    means, shares, lost = zip(*on_processes(work, range(runs), workers), strict=True)
    totals = {name: Means() for name in ("eqf", *baselines)}
    for of_run in means:
        for name, total in totals.items():
            total.merge(of_run[name])
    ours = totals["eqf"].summary()
    return {
        **ours["window"],
        **{name: totals[name].summary()["window"] for name in baselines},
        "of_range": float(np.mean(shares)),
        "misleading_throughout": ours["whole"]["misleading"],
        "lost_runs": sum(lost),
    }


def forms(runs: int, workers: int) -> None:
    heading("Flight", "Form", "Position, m", "Velocity, mm/s", "NEES", "Misleading")
    for name, more in (("body_frame", {}), ("rendezvous", {"Own messages": LVLH | OWN_TYPES})):
        results: dict[str, dict[str, Any]] = {}
        for form, changes in (FORMS | more).items():
            ours = results[form] = measure(Scenario(name, changes), runs, workers)
            cells = (
                f"{scale * ours[figure]:.3g} ({ours[figure] / results['LVLH'][figure]:.3f})"
                for figure, scale in (("position_error", 1), ("velocity_error", 1e3), ("nees", 1))
            )
            row(f"`{name}`", form, *cells, percent(ours["misleading"]))


def far(cases: Mapping[str, Changes], runs: int, workers: int) -> None:
    heading(
        *("`far_approach`", "Position, m", "Ideal's", "Of range", "mm/s", "NEES", "Ideal's"),
        *("Misleading", "In the whole run", "Tracking", "Lost runs"),
    )
    for title, changes in cases.items():
        ours = measure(Scenario("far_approach", changes), runs, workers, ("ideal",))
        row(
            *(title, ours["position_error"], ours["ideal"]["position_error"]),
            *(percent(ours["of_range"]), 1e3 * ours["velocity_error"]),
            *(ours["nees"], ours["ideal"]["nees"]),
            *(percent(ours[s]) for s in ("misleading", "misleading_throughout", "tracking")),
            f"{ours['lost_runs']} of {runs}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20, help="of each form and each variant")
    parser.add_argument("--far-runs", type=int, default=100, help="of far_approach itself")
    parser.add_argument("--workers", type=int, default=core_count())
    parser.add_argument("--only", choices=("forms", "far", "variants"))
    arguments = parser.parse_args()
    if arguments.only in (None, "forms"):
        forms(arguments.runs, arguments.workers)
    if arguments.only in (None, "far"):
        far({"As shipped": {}, "In LVLH": FAR_IN_LVLH}, arguments.far_runs, arguments.workers)
    if arguments.only in (None, "variants"):
        far(FAR_VARIANTS, arguments.runs, arguments.workers)


if __name__ == "__main__":
    main()
