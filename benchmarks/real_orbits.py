"""Six hours of the GRACE pair, with the default settings, scored after the first hour."""

import argparse
import math
import sys
import tempfile
from pathlib import Path

from tables import CASES, heading, percent, required, row

from eqf_relnav import Settings
from eqf_relnav.evaluation.replay import Replay
from eqf_relnav.logs.csv.reader import CsvLog


def warn(text: str) -> None:
    print(text, file=sys.stderr)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", nargs="?", type=Path, default=CASES / "grace_2010.csv")
    log = CsvLog(required(parser.parse_args().log), "chaser_body", warn)
    with tempfile.TemporaryDirectory() as folder:
        replay = Replay(log, Settings(), warn, window=(3600.0, math.inf))
        means = replay.run(Path(folder), report=False)["window"]
    heading("Position, m", "Velocity, mm/s", "NEES", "Misleading", "Tracking")
    errors = means["position_error"], 1e3 * means["velocity_error"], means["nees"]
    row(*errors, percent(means["misleading"]), percent(means["tracking"]))
