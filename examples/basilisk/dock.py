"""Dock in closed loop, with Basilisk as the truth and the real node as the navigation."""

from __future__ import annotations

import argparse
import functools
import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

from eqf_relnav.common.errors import InputError, require
from eqf_relnav.ros.interfaces import prepare_ros
from eqf_relnav.ros.processes import stay_on_localhost

FOLDER = Path(__file__).resolve().parent
HEADINGS = (
    "Seed",
    "Time (s)",
    "Lateral miss (cm)",
    "Closing speed (cm/s)",
    "NEES",
    "Misleading (%)",
    "Misalignment (°)",
)
ABORT_HEADINGS = ("Seed", "Aborted at (s)", "Least gap (cm)", "Corridor used (%)")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--runs", type=int, default=1, help="how many seeds to fly")
    parser.add_argument("--config", type=Path, help="the node's settings")
    parser.add_argument("--tumbling", action="store_true", help="meet a target that tumbles")
    parser.add_argument("--upset", choices=("leak", "blind"), default="", help="see README.md")
    parser.add_argument("--out", type=Path, default=Path("out/basilisk"), help="results folder")
    parser.add_argument("--force", action="store_true", help="replace these seeds' results")
    parser.add_argument("--summary", action="store_true", help="print no row for each flight")
    arguments = parser.parse_args()
    if arguments.seed < 0 or arguments.runs < 1:
        parser.error("--seed starts from 0, and --runs from 1")
    if arguments.upset and arguments.tumbling:
        parser.error("--upset is for the approach along V-bar")
    arguments.config = arguments.config or FOLDER / (
        "tumbling.yaml" if arguments.tumbling else "relnav.yaml"
    )
    return arguments


def new_folder(folder: Path, force: bool) -> Path:
    if folder.exists():
        if not force:
            raise InputError(f"{folder} exists; give --force to replace it")
        shutil.rmtree(folder)
    folder.mkdir(parents=True)
    return folder


def replay(folder: Path, config: Path, *settings: str) -> dict[str, float]:
    """Write the report against Basilisk's truth. Returns the means over the whole flight."""
    command = [sys.executable, "-m", "eqf_relnav", "replay", folder / "bag"]
    command += [f"--set={setting.replace(':=', '=')}" for setting in settings]
    subprocess.run(
        [*command, "--config", config, "--out", folder], check=True, stdout=subprocess.DEVNULL
    )
    return json.loads((folder / "summary.json").read_text("utf-8"))["whole"]


def print_row(*cells: object) -> None:
    texts = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
    padded = (text.rjust(len(heading)) for text, heading in zip(texts, HEADINGS, strict=False))
    print("|", " | ".join(padded), "|", flush=True)


def main() -> int:
    """Returns 1 if a flight did not end as it should: at contact, or if blind in an abort."""
    arguments = parse_arguments()
    require("Basilisk", "this example")
    stay_on_localhost()
    prepare_ros()
    import closed_loop  # ROS messages can be imported only now
    import meeting

    fly, headings = functools.partial(closed_loop.fly, upset=arguments.upset), HEADINGS[:-1]
    if arguments.tumbling:
        fly, headings = meeting.fly, HEADINGS
    if is_to_abort := arguments.upset == "blind":
        headings = ABORT_HEADINGS

    print_row(*headings)
    print_row(*["---"] * len(headings))
    rows = []
    for seed in range(arguments.seed, arguments.seed + arguments.runs):
        folder = new_folder(arguments.out / f"seed_{seed}", arguments.force)
        end = fly(seed, arguments.config, folder)
        means = replay(folder, arguments.config, *[closed_loop.DISTURBANCE] * bool(arguments.upset))
        if end is None or isinstance(end, closed_loop.Abort) != is_to_abort:
            print_row(
                seed, type(end).__name__.lower() if end else "none", *[""] * (len(headings) - 2)
            )
            continue
        if is_to_abort:
            rows.append((end.time, 100 * end.gap, 100 * end.corridor_share))
        else:
            miss, speed = 100 * end.lateral_miss, 100 * end.closing_speed
            misleading = 100 * max(means["misleading"], means.get("target_misleading", 0.0))
            turn = [] if end.misalignment is None else [math.degrees(end.misalignment)]
            rows.append((end.time, miss, speed, means["nees"], misleading, *turn))
        if not arguments.summary:
            print_row(seed, *rows[-1])
    if len(rows) > 1:
        columns = list(zip(*rows, strict=True))
        print_row("mean", *(sum(column) / len(column) for column in columns))
        if is_to_abort:
            print_row("min", *map(min, columns))
        print_row("max", *map(max, columns))
    ending = "backed away" if is_to_abort else "came to contact"
    print(f"\n{len(rows)} of {arguments.runs} {ending}. The reports are in {arguments.out}.")
    return int(len(rows) < arguments.runs)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except InputError as error:
        sys.exit(f"dock.py: {error}")
