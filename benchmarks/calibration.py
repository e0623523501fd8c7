"""`calibrate` on real test beds, on simulated ones, and against the clock."""

import argparse
import functools
import itertools
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from tables import CASES, heading, required, row

from eqf_relnav.analysis.calibration.held_out import folds, held_out
from eqf_relnav.analysis.calibration.scores import Score, Scores, performance
from eqf_relnav.analysis.calibration.tables import held_out_tables, score_cells
from eqf_relnav.analysis.calibration.whole_fit import calibrate
from eqf_relnav.evaluation.workers import core_count, on_processes

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from beds import (
    CAMERA,
    NAV,
    Bed,
    docking_runs,
    hand_eye_runs,
    keypoints_run,
    known_parts,
    noise_sizes,
    record,
    run_of,
    stated_settings,
)
from measuring import run_command

RUNS_OF_A_BED = 6
SHARES = "NEES", "Tracking", "Misleading"
TITLES = "Position (cm)", *SHARES, "Attitude (°)", *SHARES


def cells(scores: Scores) -> list[str]:
    return [cell for part, score in enumerate(scores) for cell in score_cells(score, part)]


def docking(cases: Path) -> None:
    stated, runs = docking_runs(cases)
    each = on_processes(functools.partial(held_out, settings=stated), folds(runs), core_count())
    for titles, *rows in held_out_tables([score for scores in each for score in scores]):
        heading(*titles)
        for row_cells in rows:
            row(*row_cells)


def on_the_other_dockings(cases: Path, fitted: tuple[int, ...]) -> list[Scores]:
    stated, runs = docking_runs(cases)
    settings, _ = calibrate([runs[number] for number in fitted], stated)
    return [performance(run, settings).scores for k, run in enumerate(runs) if k not in fitted]


def three_dockings(cases: Path) -> None:
    choices = list(itertools.combinations(range(6), 3))
    job = functools.partial(on_the_other_dockings, cases)
    scores = np.array(list(on_processes(job, choices, core_count())))
    heading(f"{len(choices)} choices of three runs", *TITLES)
    for title, rows in (
        ("Mean", scores.mean(axis=(0, 1))),
        ("Worst choice, for each figure", worst(scores.mean(axis=1))),
        ("Worst run left out", worst(scores.reshape(-1, *scores.shape[2:]))),
    ):
        row(title, *cells(Scores(*itertools.starmap(Score, rows))))


def worst(scores: np.ndarray) -> np.ndarray:
    signs = np.array([-1.0 if name == "tracking" else 1.0 for name in Score._fields])
    return signs * (signs * scores).max(axis=0)


def hand_held(cases: Path) -> None:
    heading("Scored", "Calibrated on", *TITLES)
    (stated, runs), lever_arms = hand_eye_runs(cases), []
    for scored, fitted in (runs, runs[::-1]):
        settings, calibration = calibrate([fitted], stated)
        row(scored.name, fitted.name, *cells(performance(scored, settings).scores))
        values = [value for value in calibration.values if ".lever_arm." in value.name]
        numbers = ", ".join(f"{1e3 * each.after:.0f} ± {1e3 * each.stddev:.0f}" for each in values)
        lever_arms.append(f"The lever arm from {fitted.name} is ({numbers}) mm.")
    stated, run = keypoints_run(cases)
    middle = sum(run.span) // 2
    settings, _ = calibrate([run.within(run.span[0], middle)], stated)
    for title, begin in (("Starry Night", run.span[0]), ("Its second half", middle)):
        row(title, "Its first half", *cells(performance(run, settings, begin).scores))
    print(*sorted(lever_arms), sep="\n")


def errors_in_sigmas(seed: int) -> tuple[dict[str, float], dict[str, float]]:
    """Of one bed's known parts, and of its noise. NaN for what was not determined."""
    bed, stated = Bed.drawn(seed), stated_settings()
    with tempfile.TemporaryDirectory() as folder:
        runs = [run_of(path, stated) for path in record(Path(folder), bed, seed, RUNS_OF_A_BED)]
    fitted = {value.name: value for value in calibrate(runs, stated)[1].values}

    def compared(truth: dict[str, float]) -> dict[str, float]:
        values = ((fitted[name], true) for name, true in truth.items())
        return {v.name: (v.after - true) / (v.stddev or np.nan) for v, true in values}

    return compared(known_parts(bed, stated)), compared(noise_sizes(bed))


def beds(count: int, each_setting: bool) -> None:
    groups = defaultdict(list)
    for parts in on_processes(errors_in_sigmas, range(count), core_count()):
        for title, errors in zip(("Known parts", "Sizes of the noise"), parts, strict=True):
            for name, error in errors.items():
                groups[name.removeprefix(CAMERA) if each_setting else title].append(error)
    heading(f"{count} beds", "Values", "Determined", "Of those, within 3σ", "RMS error, in σ")
    for title, errors in groups.items():
        known = np.array(errors)[np.isfinite(errors)]
        shares = len(known) / len(errors), np.mean(np.abs(known) <= 3.0)
        row(title, len(errors), *(f"{s:.1%}" for s in shares), np.mean(known**2) ** 0.5)


def timing() -> None:
    with tempfile.TemporaryDirectory() as folder:
        bags = record(Path(folder), Bed.drawn(0), 0, 10, seconds=70.0)
        cost = run_command("calibrate", *bags, "--config", NAV, "--out", Path(folder, "fit.yaml"))
    print(
        f"Ten bags of 70 s, with poses at 4 Hz, take {cost.wall:.0f} s and {cost.megabytes:.0f} MB."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    real = {"docking": docking, "three_dockings": three_dockings, "hand_held": hand_held}
    parser.add_argument("part", choices=(*real, "beds", "timing"))
    parser.add_argument("--cases", type=Path, default=CASES, help="the folder of the real data")
    parser.add_argument("--beds", type=int, default=50, help="how many")
    parser.add_argument("--each-setting", action="store_true", help="a row for each, of the beds")
    arguments = parser.parse_args()
    if arguments.part == "beds":
        beds(arguments.beds, arguments.each_setting)
    elif arguments.part == "timing":
        timing()
    else:
        real[arguments.part](required(arguments.cases))


if __name__ == "__main__":
    main()
