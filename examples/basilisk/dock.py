"""Dock in closed loop, with Basilisk as the truth and the real node as the navigation."""

from __future__ import annotations

import argparse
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


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--runs", type=int, default=1, help="how many seeds to fly")
    parser.add_argument("--config", type=Path, help="the node's settings")
    parser.add_argument("--tumbling", action="store_true", help="meet a target that tumbles")
    parser.add_argument("--out", type=Path, default=Path("out/basilisk"), help="results folder")
    parser.add_argument("--force", action="store_true", help="replace these seeds' results")
    parser.add_argument("--summary", action="store_true", help="print no row for each flight")
    arguments = parser.parse_args()
    if arguments.seed < 0 or arguments.runs < 1:
        parser.error("--seed starts from 0, and --runs from 1")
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


def replay(folder: Path, config: Path) -> dict[str, float]:
    """Write the report against Basilisk's truth. Returns the means over the whole flight."""
    command = [sys.executable, "-m", "eqf_relnav", "replay", folder / "bag"]
    subprocess.run(
        [*command, "--config", config, "--out", folder], check=True, stdout=subprocess.DEVNULL
    )
    return json.loads((folder / "summary.json").read_text("utf-8"))["whole"]


def print_row(*cells: object) -> None:
    texts = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
    padded = (text.rjust(len(heading)) for text, heading in zip(texts, HEADINGS, strict=False))
    print("|", " | ".join(padded), "|", flush=True)


def main() -> int:
    """Returns 1 if a flight did not come to contact."""
    arguments = parse_arguments()
    require("Basilisk", "this example")
    stay_on_localhost()
    prepare_ros()
    import closed_loop  # ROS messages can be imported only now
    import meeting

    fly, headings = (
        (meeting.fly, HEADINGS) if arguments.tumbling else (closed_loop.fly, HEADINGS[:-1])
    )

    print_row(*headings)
    print_row(*["---"] * len(headings))
    rows = []
    for seed in range(arguments.seed, arguments.seed + arguments.runs):
        folder = new_folder(arguments.out / f"seed_{seed}", arguments.force)
        contact = fly(seed, arguments.config, folder)
        means = replay(folder, arguments.config)
        if contact is None:
            print_row(seed, "none", "", "", means["nees"], "")
            continue
        miss, speed = 100 * contact.lateral_miss, 100 * contact.closing_speed
        misleading = 100 * max(means["misleading"], means.get("target_misleading", 0.0))
        turn = [] if contact.misalignment is None else [math.degrees(contact.misalignment)]
        rows.append((contact.time, miss, speed, means["nees"], misleading, *turn))
        if not arguments.summary:
            print_row(seed, *rows[-1])
    if len(rows) > 1:
        columns = list(zip(*rows, strict=True))
        print_row("mean", *(sum(column) / len(column) for column in columns))
        print_row("max", *map(max, columns))
    print(f"\n{len(rows)} of {arguments.runs} came to contact. The reports are in {arguments.out}.")
    return int(len(rows) < arguments.runs)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except InputError as error:
        sys.exit(f"dock.py: {error}")
