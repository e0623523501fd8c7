"""The filter node starved of CPU: how soon it says so, catches up, and stops on a signal.

It runs without numba among the topics of busy_stack.py, on one core that it must share with
processes that only spin. They come twice, and the second time the node gets a SIGINT.
"""

import argparse
import contextlib
import gc
import math
import os
import signal
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import busy_stack
import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from node import Driver, start_filter, start_process
from rcl_interfaces.msg import Log
from tables import heading, row

from eqf_relnav.logs.topics import PORT, STATE, TARGET
from eqf_relnav.ros.interfaces import prepare_ros
from eqf_relnav.ros.message_classes import DEEP_QUEUE, class_of, message_class
from eqf_relnav.simulation.run import SimulatedRun

SPINNERS = (2, 3, 9)
# In s from the first input.
STARVED, RELIEVED, STARVED_AGAIN, SIGNALLED, END = 15.0, 25.0, 65.0, 75.0, 85.0
WORD = "overloaded"


class Figures(NamedTuple):
    """In s, but for the rate. Infinite for what never happened."""

    until_diagnosed: float
    until_logged: float
    longest_report_gap: float
    states_a_second: float
    until_caught_up: float
    until_stopped: float


def first_after(start: float, times: Iterable[float]) -> float:
    return min((each - start for each in times if each > start), default=math.inf)


def pin(pid: int, core: int) -> None:
    for thread in Path(f"/proc/{pid}/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})


def has_exited(pid: int) -> bool:
    return os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is not None


class Witness:
    """When the node's states, reports and warnings came, in s from `first` (ns)."""

    def __init__(self, driver: Driver, first: int) -> None:
        self._first, subscribe = first, driver.node.create_subscription
        self.states: list[float] = []
        self.warnings: list[float] = []
        self.reports: dict[float, bool] = {}  # whether each named the overload
        subscribe(class_of(STATE), STATE, lambda _: self.states.append(self.now()), 1000, raw=True)
        subscribe(DiagnosticArray, "/diagnostics", self._on_report, 10)
        subscribe(Log, "/rosout", self._on_log, 100)
        for topic in (TARGET, PORT):
            subscribe(class_of(topic), topic, lambda _: None, 100, raw=True)

    def now(self) -> float:
        return (time.time_ns() - self._first) / 1e9

    def _on_report(self, message: DiagnosticArray) -> None:
        self.reports[self.now()] = WORD in message.status[0].message

    def _on_log(self, message: Log) -> None:
        if WORD in message.msg:
            self.warnings.append(self.now())

    def figures(self, stopped: float) -> Figures:
        overloaded = [at for at, is_overloaded in self.reports.items() if is_overloaded]
        if any(STARVED - 3.0 < at < STARVED for at in overloaded):
            raise SystemExit("the node is overloaded with a core to itself: is the machine idle?")
        last = max((at for at in overloaded if at < STARVED_AGAIN), default=RELIEVED)
        sound = (at for at in self.reports if last < at < STARVED_AGAIN)
        return Figures(
            first_after(STARVED, overloaded),
            first_after(STARVED, self.warnings),
            np.diff([at for at in self.reports if STARVED - 2.0 < at < SIGNALLED]).max(),
            sum(STARVED < at < RELIEVED for at in self.states) / (RELIEVED - STARVED),
            first_after(RELIEVED, sound),
            stopped - SIGNALLED,
        )


def starve(spinner_count: int, core: int, seed: int) -> Figures:
    driver, run, stopped = Driver(), SimulatedRun(busy_stack.scenario(END), seed), math.inf
    inputs = {
        topic: driver.node.create_publisher(message_class(name), topic, DEEP_QUEUE)
        for topic, name in busy_stack.input_types().items()
    }
    with contextlib.ExitStack() as stack:
        stack.callback(driver.node.destroy_node)
        pid = start_filter(stack, busy_stack.parameters(), EQF_RELNAV_NUMBA="0")
        driver.await_subscribers(inputs.values())
        pin(pid, core)
        spinners = []
        for _ in range(spinner_count):
            spinners.append(start_process(stack, [sys.executable, "-c", "while True: pass"]))
            stack.callback(os.kill, spinners[-1], signal.SIGCONT)  # or it could not be ended
            pin(spinners[-1], core)
            os.kill(spinners[-1], signal.SIGSTOP)
        signals = [
            (STARVED, spinners, signal.SIGCONT),
            (RELIEVED, spinners, signal.SIGSTOP),
            (STARVED_AGAIN, spinners, signal.SIGCONT),
            (SIGNALLED, [pid], signal.SIGINT),
        ]
        # The messages are made beforehand. The random part moves the load among the reports.
        first = time.time_ns() + round((0.2 * END + np.random.default_rng(seed).random()) * 1e9)
        messages, witness = sorted(busy_stack.messages(run, first)), Witness(driver, first)
        gc.freeze()
        for arrival, topic, message in messages:
            driver.idle((arrival - time.time_ns()) / 1e9)
            inputs[topic].publish(message)
            if signals and witness.now() >= signals[0][0]:
                _, processes, number = signals.pop(0)
                for process in processes:
                    os.kill(process, number)
            if has_exited(pid):
                if signals:
                    raise SystemExit("the node ended before it was told to")
                stopped = witness.now()
                break
    return witness.figures(stopped)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2, help="for each load; the worst is shown")
    parser.add_argument("--spinners", type=int, nargs="+", default=SPINNERS)
    arguments = parser.parse_args()
    core, *others = sorted(os.sched_getaffinity(0))
    if not others:
        parser.error("this needs two cores, since the inputs must go on while the node is starved")
    os.sched_setaffinity(0, others)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = "18"
    prepare_ros()
    rclpy.init()
    heading(
        *(
            "Processes that share its core",
            "Until /diagnostics says so, s",
            "Until the log does, s",
        ),
        *("Longest gap in /diagnostics, s", "States a second", "To catch up, s", "To stop, s"),
    )
    for count in arguments.spinners:
        runs = np.array([starve(count, core, seed) for seed in range(arguments.runs)])
        least_rate = Figures(*runs.min(axis=0)).states_a_second
        row(count, *Figures(*runs.max(axis=0))._replace(states_a_second=least_rate))


if __name__ == "__main__":
    main()
