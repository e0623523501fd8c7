"""Time and memory of processes, on Linux."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

CLI = (sys.executable, "-m", "eqf_relnav")


def resident_megabytes(pid: int | str = "self", field: str = "VmRSS") -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    """Of all its threads."""
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


class Cost(NamedTuple):
    wall: float  # s
    cpu: float  # s
    megabytes: float  # at the peak


def run_command(*arguments: object) -> Cost:
    """Run `eqf-relnav ARGUMENTS`."""
    start = time.perf_counter()
    process = subprocess.Popen([*CLI, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    wall = time.perf_counter() - start
    return Cost(wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)
