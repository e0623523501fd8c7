"""Compiling and a Monte Carlo campaign, beside an earlier commit of this repository."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from earlier import RELEASE, ROOT, checked_out, running_from
from tables import heading, row


def seconds(source: Path, cache: Path, *arguments: object) -> float:
    """Of `eqf-relnav ARGUMENTS`, run from that source."""
    options = running_from(source, NUMBA_CACHE_DIR=str(cache))
    command = [sys.executable, "-m", "eqf_relnav", *map(str, arguments)]
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, **options)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default=RELEASE)
    commit = parser.parse_args().commit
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
