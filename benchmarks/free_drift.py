"""The free drift's NEES half an orbit ahead, and its chance of entering against Monte Carlo."""

import sys
import time
from pathlib import Path

import numpy as np
from tables import heading, row

from eqf_relnav.evaluation.workers import core_count, on_processes

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from drifts import CASES, navigator_in, nees_half_an_orbit_ahead, true_chance

RUNS, SAMPLES = 200, 100_000


def main() -> None:
    nees = list(on_processes(nees_half_an_orbit_ahead, range(1000, 1000 + RUNS), core_count()))
    print(f"Half an orbit ahead, the mean NEES of {RUNS} runs is {np.mean(nees):.2f}.")
    heading("Drift", "Bound on the chance of entering", f"Of {SAMPLES:,} flown", "Ratio", "CPU, s")
    for name, case in CASES.items():
        navigator_in(case).free_drift(1.0)  # which loads the compiled code
        began = time.process_time()
        bound, seconds = navigator_in(case).keep_out().entry_chance, time.process_time() - began
        true = true_chance(case, SAMPLES)
        row(name, bound, true, bound / true if true else "", seconds)


if __name__ == "__main__":
    main()
