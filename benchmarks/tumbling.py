"""The scenario `tumbling` with each kind of motion, against the ideal filter.

Errors are means from 5 minutes on, the blackout included. The misleading share counts from the
first second, and an estimate misleads if either its position or its rotation does. The body at
rest is stated to be free, since it would count as controlled otherwise.
"""

import argparse
import functools
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation
from tables import heading, row

from eqf_relnav import Navigator, Orientation, Settings
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.evaluation.trial import score_run
from eqf_relnav.evaluation.workers import core_count, on_processes
from eqf_relnav.simulation.run import SimulatedRun

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
from ideal_tumbling import ideal_errors
from tumbles import MOTIONS, flight

SETTLED, AHEAD = 300.0, 60  # s
PREDICTED_FROM = (350, 600, 700, 800)  # s


def prediction_errors(run: SimulatedRun, navigator: Navigator, item: object) -> list[list[float]]:
    """Of the port, if this input is one to predict from: m, rad and NEES."""
    if not isinstance(item, Orientation):
        return []
    time = (item.stamp - run.scenario.start) / SECOND
    if time not in PREDICTED_FROM or not run.tumble:
        return []
    port = navigator.port(item.stamp + AHEAD * SECOND)
    R = run.tumble.at(np.array([time + AHEAD]))[0][0]
    lever = navigator.settings["target_body.port.position"] - run.tumble.centre_of_mass
    turn = (R * Rotation.from_quat(port.orientation).inv()).as_rotvec()
    error = np.concatenate((R.apply(lever) - port.position, turn))
    nees = turn @ np.linalg.solve(port.covariance[3:6, 3:6], turn)
    return [[np.linalg.norm(error[:3]), np.linalg.norm(turn), nees]]


def scored(motion: str, is_known: bool, changes: dict[str, Any], seed: int) -> list[float]:
    run, predictions = flight(motion, is_known, seed, changes), []
    free = {"target_body.motion": "free"} if motion == "at_rest" else {}
    settings = Settings({**run.scenario.filter_settings(seed), **free})
    trial = score_run(
        run, settings, after_input=lambda *both: predictions.extend(prediction_errors(run, *both))
    )
    figures, is_late = trial.figures["eqf"], trial.times >= SETTLED
    position, attitude = (
        each[run.measured][is_late].mean() for each in ideal_errors(run, settings)
    )
    misleading = np.fmax(figures["misleading"], figures["target_misleading"])
    is_seen = run.sensors[0].orientations.is_measured[run.measured]
    tracking = figures["tracking"] * figures["target_tracking"]
    return [
        np.nanmean(figures["attitude_error"][is_late]),
        attitude,
        figures["position_error"][is_late].mean(),
        position,
        np.nanmean(figures["target_nees"][is_late]),
        figures["nees"][is_late].mean(),
        tracking[is_seen].mean(),
        np.nanmean(misleading),
        *np.mean(predictions, axis=0),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--motions", nargs="+", choices=MOTIONS, default=list(MOTIONS))
    parser.add_argument(
        "--inertia", nargs="+", choices=("unknown", "known"), default=("unknown", "known")
    )
    parser.add_argument("--centre-stddev", type=float, default=0.0, help="m; of the centre of mass")
    parser.add_argument("--workers", type=int, default=core_count())
    parser.add_argument("--seed", type=int, default=1000, help="the first")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + arguments.runs)
    changes = {"target_body.centre_of_mass_stddev": arguments.centre_stddev}
    columns = "Motion", "Inertia", "Attitude, °", "Position, cm", "NEES of each", "Tracking"
    heading(*columns, "Misleading", f"Port {AHEAD} s ahead: cm, °")
    for inertia in arguments.inertia:
        for motion in arguments.motions:
            work = functools.partial(scored, motion, inertia == "known", changes)
            means = np.mean(list(on_processes(work, seeds, arguments.workers)), axis=0)
            attitude, ideal_attitude, position, ideal_position, *nees = means[:6]
            tracking, misleading, port, turn, _ = means[6:]
            row(
                f"`{motion}`",
                inertia,
                f"{math.degrees(attitude):.2f} ({attitude / ideal_attitude:.2f})",
                f"{100 * position:.2f} ({position / ideal_position:.2f})",
                f"{nees[0]:.1f}, {nees[1]:.1f}",
                f"{tracking:.1%}",
                f"{misleading:.2%}",
                f"{100 * port:.1f}, {math.degrees(turn):.2f}",
            )


if __name__ == "__main__":
    main()
