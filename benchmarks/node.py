"""The filter node's CPU, latency and memory beside idle peers, and a burst of measurements."""

import contextlib
import os
import random
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from measuring import CLI, cpu_seconds, resident_megabytes

from eqf_relnav import RangeBearing, ephemeris_from_inertial
from eqf_relnav.logs.messages import fill_record, stamp_of, topic_of
from eqf_relnav.logs.topics import ODOMETRY, POSE, STATE, UPDATE
from eqf_relnav.navigation.inputs import Input
from eqf_relnav.ros.interfaces import prepare_ros
from eqf_relnav.ros.message_classes import DEEP_QUEUE, class_of
from eqf_relnav.ros.run import make_executor

PEERS = (sys.executable, str(Path(__file__).with_name("peer_nodes.py")))
COMMANDS = {"ours": (*CLI, "node", "filter"), "empty": (*PEERS, "empty"), "echo": (*PEERS, "echo")}


class Driver:
    def __init__(self) -> None:
        self.node, self.executor = rclpy.create_node("driver"), make_executor()
        self.executor.add_node(self.node)
        self.answers: dict[str, dict[int, float]] = {"ours": {}, "echo": {}}
        self.refused = "0"
        self.publishers = {
            (space, topic): self.node.create_publisher(
                class_of(topic), f"/{space}/{topic}", DEEP_QUEUE
            )
            for space, topic in (
                ("ours", "target/ephemeris"),
                ("ours", "range_bearing"),
                ("echo", "range_bearing"),
            )
        }
        for space, answers in self.answers.items():
            self.node.create_subscription(
                class_of(UPDATE), f"/{space}/{UPDATE}", self._noter(answers), DEEP_QUEUE
            )
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    def _noter(self, answers: dict[int, float]) -> Callable[[object], object]:
        return lambda message: answers.setdefault(
            stamp_of(message.header.stamp), time.perf_counter()
        )

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        self.refused = next(p.value for p in message.status[0].values if p.key == "refused")

    def idle(self, seconds: float) -> None:
        until = time.perf_counter() + seconds
        while (left := until - time.perf_counter()) > 0:
            self.executor.spin_once(left)

    def send(self, space: str, item: Input) -> float:
        message = fill_record(class_of(topic_of(item))(), item, "target_lvlh")
        sent = time.perf_counter()
        self.publishers[space, topic_of(item)].publish(message)
        return sent

    def measure(self, space: str) -> tuple[int, float]:
        stamp, bearing = time.time_ns(), (-1.0, random.gauss(0, 0.005), random.gauss(0, 0.005))
        return stamp, self.send(space, RangeBearing(stamp, bearing, random.gauss(100.0, 0.3)))


def cpu(driver: Driver, pids: dict[str, int]) -> None:
    readers = [
        driver.node.create_subscription(
            class_of(topic), f"/{space}/{topic}", lambda _: None, 10, raw=True
        )
        for space in ("ours", "empty")
        for topic in (STATE, POSE, ODOMETRY)
    ]
    driver.idle(2.0)
    before, seconds = {name: cpu_seconds(pid) for name, pid in pids.items()}, 30
    for _ in range(seconds):
        driver.measure("ours")
        driver.idle(1.0)
    ours, empty = (100 * (cpu_seconds(pids[n]) - before[n]) / seconds for n in ("ours", "empty"))
    print(
        f"CPU at 100 Hz: {ours:.1f}% of a core, empty node {empty:.1f}%: {ours / empty:.2f} times"
    )
    for reader in readers:
        driver.node.destroy_subscription(reader)


def latency(driver: Driver) -> None:
    sent: dict[str, list[tuple[int, float]]] = {"ours": [], "echo": []}
    for _ in range(2000):
        for space, times in sent.items():
            times.append(driver.measure(space))
            driver.idle(random.uniform(0.005, 0.015))
    driver.idle(1.0)
    ours, echo = (
        np.percentile([1e3 * (driver.answers[space][stamp] - at) for stamp, at in times], (50, 99))
        for space, times in sent.items()
    )
    for name, a, b in zip(("median", "99th percentile"), ours, echo, strict=True):
        print(f"latency, {name}: {a:.2f} ms, echo node {b:.2f} ms: {a / b:.2f} times")


def burst(driver: Driver) -> None:
    start, stamps = time.perf_counter(), []
    for number in range(1, 10_001):
        stamps.append(driver.measure("ours")[0])
        driver.idle(start + number / 1000 - time.perf_counter())
    rate = len(stamps) / (time.perf_counter() - start)
    driver.idle(10.0)
    answered = sum(stamp in driver.answers["ours"] for stamp in stamps)
    print(f"burst: {len(stamps)} at {rate:.0f}/s, {answered} updates, {driver.refused} refused")


def main() -> None:
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = "17"
    prepare_ros()
    rclpy.init()
    driver, pids = Driver(), {}
    with contextlib.ExitStack() as stack:
        for space, command in COMMANDS.items():
            process = stack.enter_context(
                subprocess.Popen([*command, "--ros-args", "-r", f"__ns:=/{space}"])
            )
            stack.callback(process.terminate)
            pids[space] = process.pid
        while not all(p.get_subscription_count() for p in driver.publishers.values()):
            driver.idle(0.1)
        driver.idle(1.0)
        target = ephemeris_from_inertial(time.time_ns(), (7378137, 0, 0), (0, 7350.1, 0), (0, 0, 0))
        driver.send("ours", target)
        cpu(driver, pids)
        latency(driver)
        print(f"peak memory: {resident_megabytes(pids['ours'], 'VmHWM'):.0f} MB")
        burst(driver)
        print(f"peak memory after the burst: {resident_megabytes(pids['ours'], 'VmHWM'):.0f} MB")


if __name__ == "__main__":
    main()
