"""Compiling and a Monte Carlo campaign, beside an earlier commit of this repository.

With --step: the steps of step.py. Run that again with EQF_RELNAV_NUMBA=0 for those without numba.
"""

import argparse
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from earlier import RELEASE, ROOT, checked_out, run_from, running_from, side_by_side
from tables import heading, row

ROUNDS = 3


def seconds(source: Path, cache: Path, *arguments: object) -> float:
    """Of `eqf-relnav ARGUMENTS`, run from that source."""
    options = running_from(source, NUMBA_CACHE_DIR=str(cache))
    command = [sys.executable, "-m", "eqf_relnav", *map(str, arguments)]
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, **options)
    return time.perf_counter() - began


def step_times(source: Path) -> dict[str, float]:
    """In µs, by the rows that the step.py of that source prints."""
    table = run_from(source, "benchmarks/step.py")
    return {name: float(cell) for name, cell in re.findall(r"(?m)^\| (.+?) \| (\d+) \|", table)}


def compare_steps(commit: str) -> None:
    rounds = side_by_side(commit, step_times, ROUNDS)
    heading("Step", "Now, µs", f"At {commit}, µs", "Ratio")
    for name in rounds[0][0]:
        pairs = [(now[name], then[name]) for now, then in rounds]
        ratio = statistics.median(now / then for now, then in pairs)
        row(name, *(statistics.median(each) for each in zip(*pairs, strict=True)), f"{ratio:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default=RELEASE)
    parser.add_argument("--step", action="store_true")
    arguments = parser.parse_args()
    commit = arguments.commit
    if arguments.step:
        compare_steps(commit)
        return
    with tempfile.TemporaryDirectory() as name, checked_out(commit) as earlier:
        folder = Path(name)
        campaign = "montecarlo", "rendezvous", "--force", "--out", folder / "out"
        # Release a9a599d has no `compile`, and compiles on first use.
        first_use = *campaign, "--runs", 1, "--duration", 200, "--no-report"
        whole = *campaign, "--runs", 100
        heading("Work", "Now, s", f"At {commit}, s", "Ratio")
        for title, old, new in (
            ("`compile`", first_use, ("compile",)),
            ("`montecarlo rendezvous --runs 100`", whole, whole),
        ):
            then = seconds(earlier, folder / "old-cache", *old)
            now = seconds(ROOT, folder / "new-cache", *new)
            row(title, now, then, f"{now / then:.2f}")


if __name__ == "__main__":
    main()
