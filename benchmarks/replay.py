"""Replay against reading the bag alone, its growth with a log's length, and start-up times."""

import statistics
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
        print(f"{rows} rows: {results[-1][0]:.1f} s, {results[-1][1]:.0f} MB")
    print(f"ten times the log: {results[1][0] / results[0][0]:.1f} times the time")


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
        print(f"{name}: {statistics.median(run_command(*command)[0] for _ in range(5)):.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        # Processes first: a child's peak memory starts from its parent's.
        for part in (start_up, growth, against_reading):
            part(Path(scratch))
