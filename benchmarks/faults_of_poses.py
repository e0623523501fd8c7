"""Each fault of test/pose_faults.py in flights of 20 minutes, scored from when it begins.

The filter is asked once a second. Each cell has the position, the rotation and `relnav/port`.
"""

import argparse
import functools
import sys
from pathlib import Path

import numpy as np
from tables import heading, row

from eqf_relnav.evaluation.workers import core_count, on_processes

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
from pose_faults import FAULTS, scored


def figures(name: str, seed: int) -> tuple[np.ndarray, set[str]]:
    *parts, findings, _ = scored(FAULTS[name], seed)
    sums = [
        (each.tracking.mean(), each.misleading.mean(), (each.nees * each.tracking).mean())
        for each in parts
    ]
    return np.transpose(sums), findings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    parser.add_argument("--workers", type=int, default=core_count())
    parser.add_argument("--seed", type=int, default=1000, help="the first")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + arguments.runs)
    heading("Fault", "Tracking, %", "Misleading, %", "NEES while tracking", "Findings (flights)")
    for name in arguments.faults:
        work = functools.partial(figures, name)
        each_run, findings = zip(*on_processes(work, seeds, arguments.workers), strict=True)
        tracking, misleading, nees = np.mean(each_run, axis=0)
        causes = sorted(set().union(*findings))
        row(
            f"`{name}`",
            ", ".join(f"{100 * share:.1f}" for share in tracking),
            ", ".join(f"{100 * share:.2f}" for share in misleading),
            ", ".join(f"{mean:.1f}" for mean in nees / np.maximum(tracking, 1e-9)),
            ", ".join(f"`{c}` ({sum(c in each for each in findings)})" for c in causes) or "None",
        )


if __name__ == "__main__":
    main()
