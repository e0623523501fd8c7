"""How long a new user waits, with numba installed and its cache empty, and without numba.

--launch also times `ros2 launch`, and needs this package built by colcon.
"""

import argparse
import contextlib
import os
import shutil
import signal
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from measuring import run_command
from tables import heading, row

from eqf_relnav.common import kernel_cache

REPEATS = 5


def first_state() -> float:
    """Seconds from typing the command to the first relnav/state."""
    import rclpy

    from eqf_relnav.msg import RelativeState

    heard: list[RelativeState] = []
    probe = rclpy.create_node("probe")
    probe.create_subscription(RelativeState, "relnav/state", heard.append, 1)
    command, start = ["ros2", "launch", "eqf_relnav", "rbar.launch.py"], time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True) as launch:
        while not heard and launch.poll() is None:
            rclpy.spin_once(probe, timeout_sec=0.01)
        seconds = time.perf_counter() - start
        with contextlib.suppress(ProcessLookupError):
            os.killpg(launch.pid, signal.SIGINT)
    probe.destroy_node()
    if not heard:
        raise RuntimeError("the launch ended without a state")
    return seconds


def compare(work: str, measure: Callable[[], float]) -> None:
    times: dict[str, list[float]] = {"1": [], kernel_cache.OFF: []}
    for _ in range(REPEATS):
        for os.environ[kernel_cache.SWITCH], seconds in times.items():
            seconds.append(measure())
    empty, without = map(statistics.median, times.values())
    row(work, empty, without, f"{empty / without:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--launch", action="store_true")
    with_launch = parser.parse_args().launch
    if with_launch and not shutil.which("ros2"):
        raise SystemExit("--launch needs the ros2 command")
    if not kernel_cache.has_numba():
        raise SystemExit("numba is not installed, or is turned off")
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"], os.environ["ROS_DOMAIN_ID"] = "LOCALHOST", "16"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "cache")
        run_command("simulate", "rbar", "--duration", 300, "--out", folder / "log.csv")
        replay = ("replay", folder / "log.csv", "--out", folder, "--force")
        heading("Work", "With numba and an empty cache, s", "Without numba, s", "Ratio")
        compare("`replay` of 5 minutes, with its report", lambda: run_command(*replay).wall)
        if with_launch:
            import rclpy

            rclpy.init()
            compare("`ros2 launch eqf_relnav rbar.launch.py`, to the first state", first_state)
        print("Something" if (folder / "cache").exists() else "Nothing", "was compiled meanwhile.")


if __name__ == "__main__":
    main()
