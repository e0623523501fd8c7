"""`calibrate` on real docking runs, on simulated test beds, and against the clock."""

import argparse
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from tables import CASES, heading, required, row

from eqf_relnav import Settings
from eqf_relnav.analysis.calibration.held_out import held_out
from eqf_relnav.analysis.calibration.runs import read_run
from eqf_relnav.analysis.calibration.tables import held_out_table
from eqf_relnav.analysis.calibration.whole_fit import calibrate
from eqf_relnav.evaluation.workers import core_count, on_processes
from eqf_relnav.logs.csv.reader import CsvLog

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from beds import CAMERA, NAV, Bed, known_parts, noise_sizes, record, run_of, stated_settings
from measuring import run_command

# All that is told of the real test bed.
DOCKING = {"environment": "test_bed", "chaser.mass": 14.654, "target_body.estimate": True}
RUNS_OF_A_BED = 6


def docking(folder: Path) -> None:
    settings = Settings(DOCKING)
    paths = sorted(required(folder).glob("*.csv"))
    logs = [CsvLog(path, settings["frames.body"], print, settings) for path in paths]
    runs = [read_run(log.path.stem, log, settings, log.why_no_truth) for log in logs]
    titles, *rows = held_out_table(list(held_out(runs, settings)))
    heading(*titles)
    for cells in rows:
        row(*cells)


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
    parser.add_argument("part", choices=("docking", "beds", "timing"))
    parser.add_argument("--logs", type=Path, default=CASES / "docking", help="their folder")
    parser.add_argument("--beds", type=int, default=50, help="how many")
    parser.add_argument("--each-setting", action="store_true", help="a row for each, of the beds")
    arguments = parser.parse_args()
    parts = {
        "docking": lambda: docking(arguments.logs),
        "beds": lambda: beds(arguments.beds, arguments.each_setting),
        "timing": timing,
    }
    parts[arguments.part]()


if __name__ == "__main__":
    main()
