"""Stop and continue filter nodes under reliable 100 Hz thrust, and count those that stay deaf."""

import argparse
import contextlib
import multiprocessing
import os
import random
import re
import signal
import subprocess
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from measuring import CLI

from eqf_relnav import Thrust
from eqf_relnav.logs.messages import fill_record
from eqf_relnav.ros.interfaces import prepare_ros
from eqf_relnav.ros.message_classes import class_of
from eqf_relnav.ros.run import make_executor

THRUST = "chaser/thrust"
STOP = 4.0  # s
START_TIME = 300.0  # s, in which numba may have to compile
DEAF_AFTER = 20.0  # s: several of the heartbeats on which DDS sends a lost message again


def publish_thrust(rate: float) -> None:
    """In a process of its own, so that a stop can fall anywhere between or within its sends."""
    rclpy.init()
    publisher = rclpy.create_node("thrust").create_publisher(class_of(THRUST), THRUST, 1000)
    message = class_of(THRUST)()
    with contextlib.suppress(KeyboardInterrupt):
        while rclpy.ok():
            publisher.publish(fill_record(message, Thrust(time.time_ns(), (0.0, 0.0, 0.0)), ""))
            time.sleep(1.0 / rate)


class Driver:
    def __init__(self) -> None:
        self.node, self.executor = rclpy.create_node("driver"), make_executor()
        self.executor.add_node(self.node)
        self.newest_heard: dict[str, float] = {}  # by node: the stamp of its newest thrust, s
        self.refused_as_future: Counter[str] = Counter()
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)

    def _on_diagnostics(self, report: DiagnosticArray) -> None:
        entry = next(entry for entry in report.status if entry.name.endswith(THRUST))
        values = {pair.key: pair.value for pair in entry.values}
        if "age" in values:
            self.newest_heard[entry.hardware_id] = report.header.stamp.sec - float(values["age"])
        self.refused_as_future[entry.hardware_id] = int(values.get("refused_future", 0))

    def spin(self, seconds: float, until: Callable[[], bool] = lambda: False) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end and not until():
            self.executor.spin_once(0.05)

    def deaf_among(self, names: list[str], patience: float) -> list[str]:
        """Those that hear no thrust sent from now on."""
        since = time.time()

        def deaf() -> list[str]:
            return [name for name in names if self.newest_heard.get(name, 0.0) < since]

        self.spin(patience, lambda: not deaf())
        return deaf()


def shared_memory_ports(pid: int) -> set[str]:
    """Fast DDS's ports that a process has mapped. No publisher can open a deleted one."""
    return set(
        re.findall(r"fast\w+_port\d+(?: \(deleted\))?", Path(f"/proc/{pid}/maps").read_text())
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10.0)
    parser.add_argument("--nodes", type=int, default=4)
    parser.add_argument("--rate", type=float, default=100.0, help="of the thrust, Hz")
    parser.add_argument("--domain", default="16")
    parser.add_argument("--shared-memory", action="store_true", help="Fast DDS's own transports")
    arguments = parser.parse_args()
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=arguments.domain)
    if arguments.shared_memory:
        os.environ["FASTDDS_BUILTIN_TRANSPORTS"] = "DEFAULT"
    prepare_ros()
    rclpy.init()
    driver, nodes, stops, fates = Driver(), {}, 0, Counter()
    with contextlib.ExitStack() as stack:
        source = multiprocessing.get_context("spawn").Process(
            target=publish_thrust, args=(arguments.rate,)
        )
        source.start()
        stack.callback(source.kill)

        def start(name: str) -> None:
            options = f"-r __node:={name[1:]} -p publish_rate:=1 -p publish_tf:=false"
            command = [*CLI, "node", "filter", "--ros-args", *options.split()]
            nodes[name] = process = stack.enter_context(subprocess.Popen(command))
            stack.callback(process.kill)

        for number in range(arguments.nodes):
            start(f"/n{number}")
        if driver.deaf_among(list(nodes), START_TIME):
            raise RuntimeError("the nodes did not start")
        end = time.monotonic() + 60.0 * arguments.minutes
        while time.monotonic() < end:
            for process in nodes.values():
                process.send_signal(signal.SIGSTOP)
            driver.spin(STOP)
            for process in nodes.values():
                driver.spin(random.uniform(0.0, 0.05))
                process.send_signal(signal.SIGCONT)
            stops += len(nodes)
            for name in driver.deaf_among(list(nodes), DEAF_AFTER):
                if (status := nodes[name].poll()) is None:
                    ports = ", ".join(sorted(shared_memory_ports(nodes[name].pid)))
                    fate, detail = "deaf", f"it has mapped {ports}"
                else:
                    fate, detail = "dead", f"its exit status is {status}"
                print(f"after {stops} stops {name} is {fate}; {detail}", flush=True)
                fates[fate] += 1
                nodes[name].kill()
                start(name)
                driver.deaf_among([name], START_TIME)
    print(
        f"{stops} stops of {STOP:g} s: {fates['deaf']} deaf for over {DEAF_AFTER:g} s, "
        f"{fates['dead']} dead, "
        f"{driver.refused_as_future.total()} thrusts refused as future"
    )


if __name__ == "__main__":
    main()
