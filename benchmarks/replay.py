"""Replay against reading the bag alone, its growth with a log's length, and start-up times.

Arguments choose among start_up, growth, million_rows and against_reading; the default is all.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from measuring import run_command
from rosbags.rosbag2 import Reader

from eqf_relnav import Settings
from eqf_relnav.evaluation.replay import Replay
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.reader import BagLog
from eqf_relnav.logs.bags.typestore import typestore

FAST_THRUST = "chaser: {velocity: [0, 0, -0.08], guidance: line}\nthrust: {period: 0.01}\n"


def read_alone(path: Path) -> float:
    start, store = time.perf_counter(), typestore()
    with Reader(path) as reader:
        for connection, _, data in reader.messages():
            store.deserialize_cdr(data, connection.msgtype)
    return time.perf_counter() - start


def replay(path: Path) -> float:
    start = time.perf_counter()
    with Bag(path, print) as bag:
        Replay(BagLog(bag, None, {}, print), Settings(), print).run(path.parent, report=False)
    return time.perf_counter() - start


def against_reading(folder: Path) -> None:
    (folder / "fast.yaml").write_text(FAST_THRUST)
    for storage in ("mcap", "sqlite3"):
        bag = folder / storage
        run_command("simulate", folder / "fast.yaml", "--out", bag, "--storage", storage)
        pairs = [(replay(bag), read_alone(bag)) for _ in range(6)][1:]
        ours, peer = map(statistics.median, zip(*pairs, strict=True))
        ratio = statistics.median(a / b for a, b in pairs)
        print(f"{storage}, 100 Hz thrust: {ours:.2f} s, rosbags {peer:.2f} s: {ratio:.2f} times")


def growth(folder: Path) -> None:
    results = []
    for rows in (15_000, 150_000):
        log = folder / f"{rows}.csv"
        run_command("simulate", "circumnavigation", "--duration", rows, "--out", log)
        results.append(run_command("replay", log, "--out", folder, "--no-report", "--force"))
        print(f"{rows} rows: {results[-1].cpu:.1f} CPU s, {results[-1].megabytes:.0f} MB")
    short, long = results
    print(f"ten times the log: {long.cpu / short.cpu:.1f} times the time")


def million_rows(folder: Path) -> None:
    log, out = folder / "million.csv", folder / "million"
    run_command("simulate", "circumnavigation", "--duration", 1_000_000, "--out", log)
    cost = run_command("replay", log, "--out", out, "--smooth")
    report = (out / "report.html").stat().st_size / 1e6
    print(
        f"a million rows with --smooth: {cost.cpu:.0f} CPU s, {cost.megabytes:.0f} MB of memory, "
        f"a report of {report:.1f} MB"
    )


def start_up(folder: Path) -> None:
    commands = {"--help": ["--help"]}
    for name in ("short.csv", "short"):
        run_command("simulate", "rbar", "--duration", 300, "--out", folder / name)
        commands[f"replay {name} (300 s), with report"] = [
            "replay",
            folder / name,
            "--out",
            folder,
            "--force",
        ]
    for name, command in commands.items():
        print(f"{name}: {statistics.median(run_command(*command).wall for _ in range(5)):.2f} s")


if __name__ == "__main__":
    # Processes first: a child's peak memory starts from its parent's.
    parts = {part.__name__: part for part in (start_up, growth, million_rows, against_reading)}
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch))
