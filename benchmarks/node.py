"""The filter node's CPU, latency and memory beside idle peers, and a burst of measurements.

With --stack: its CPU and its longest pause without numba, among the topics of busy_stack.py.
With --full-model: its CPU and memory without numba, on every error and two sensors at 10 Hz.
With --stack-inputs: its CPU on orbits, force and points at 10 Hz, beside that on LVLH inputs.
With --poses: its CPU and its longest pause without numba, on a spinning target's poses at 10 Hz.
"""

import argparse
import contextlib
import gc
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import busy_stack
import numpy as np
import rclpy
import stack_inputs
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from earlier import RELEASE, ROOT, checked_out, running_from
from measuring import CLI, cpu_seconds, resident_megabytes
from rclpy.publisher import Publisher
from rclpy.serialization import deserialize_message
from tables import heading, row

from eqf_relnav import RangeBearing, Settings, Status, ephemeris_from_inertial
from eqf_relnav.logs.messages import fill_record, stamp_of, topic_of
from eqf_relnav.logs.sources import MessageWriter
from eqf_relnav.logs.topics import ODOMETRY, PORT, POSE, STATE, TARGET, TF, UPDATE, update_topic
from eqf_relnav.navigation.inputs import Input
from eqf_relnav.navigation.sensor_topics import sensor_topics
from eqf_relnav.ros.graph import filter_graph
from eqf_relnav.ros.interfaces import prepare_ros
from eqf_relnav.ros.message_classes import DEEP_QUEUE, class_of, message_class
from eqf_relnav.ros.run import make_executor
from eqf_relnav.settings.wiring import stated_connections
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario

PEERS = (sys.executable, str(Path(__file__).with_name("peer_nodes.py")))
COMMANDS = {"ours": (*CLI, "node", "filter"), "empty": (*PEERS, "empty"), "echo": (*PEERS, "echo")}
# `rendezvous` from where both sensors see the target.
FULL_MODEL = {
    "chaser.position": [-200.0, 0.0, 0.0],
    "chaser.position_stddev": 0.0,
    "hops.start": 30.0,
    "attitude.period": 0.1,
    "sensors.lidar.active": [0.0, 1e7],
    **{f"sensors.{s}.{k}.period": 0.1 for s in ("camera", "lidar") for k in ("bearing", "range")},
}
# A pure spin never shows the whole inertia, so the fits go on.
POSES = {
    "target_body.rate": [0.0, 0.0, 0.2618],
    "target_body.random_rate": 0.0,
    "target_body.centre_of_mass_stddev": 0.1,
    "faults.blackout": [0.0, 0.0],
    "attitude.period": 0.1,
    **{f"sensors.camera.{kind}.period": 0.1 for kind in ("bearing", "range")},
}
WARM_UP = 90.0  # s in which the history fills
STACK_START = 10.0  # s in which the filter starts; its first fits come after that
START_TIME = 60.0  # s that a node may take to subscribe


class Driver:
    def __init__(self) -> None:
        self.node, self.executor = rclpy.create_node("driver", enable_rosout=False), make_executor()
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

    def input_publishers(self, settings: Settings, prefix: str = "") -> dict[str, Publisher]:
        """By topic, for those that a filter with these settings reads."""
        return {
            each.topic: self.node.create_publisher(
                message_class(each.type), prefix + each.topic, DEEP_QUEUE
            )
            for each in stated_connections(settings)
        }

    def await_subscribers(self, publishers: Collection[Publisher]) -> None:
        deadline = time.monotonic() + START_TIME
        while unread := [p.topic_name for p in publishers if not p.get_subscription_count()]:
            if time.monotonic() > deadline:
                raise SystemExit(f"no node has subscribed to {', '.join(unread)}")
            self.idle(0.1)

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
        f"At 100 Hz it takes {ours:.1f}% of a core, and an empty node {empty:.1f}%. "
        f"That is {ours / empty:.2f} times as much."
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
        print(f"The {name} of its latency is {a:.2f} ms, and that of an echo node {b:.2f} ms.")


def burst(driver: Driver) -> None:
    start, stamps = time.perf_counter(), []
    for number in range(1, 10_001):
        stamps.append(driver.measure("ours")[0])
        driver.idle(start + number / 1000 - time.perf_counter())
    rate = len(stamps) / (time.perf_counter() - start)
    driver.idle(10.0)
    answered = sum(stamp in driver.answers["ours"] for stamp in stamps)
    print(
        f"A burst of {len(stamps)} measurements, at {rate:.0f} a second, gets {answered} updates "
        f"and {driver.refused} refusals."
    )


def start_process(stack: contextlib.ExitStack, command: Sequence[str], **options: Any) -> int:
    """Returns its process id."""
    node = stack.enter_context(subprocess.Popen(command, **options))
    stack.callback(node.terminate)
    return node.pid


def start_filter(
    stack: contextlib.ExitStack,
    parameters: dict,
    *options: str,
    source: Path = ROOT,
    **variables: str,
) -> int:
    """Returns its process id. `variables` go into its environment."""
    file = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "parameters.yaml"
    parameters = json.loads(
        json.dumps(parameters)
    )  # or equal values become aliases, which ROS refuses
    file.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
    command = [*COMMANDS["ours"], "--ros-args", "--params-file", str(file), *options]
    return start_process(stack, command, **running_from(source, **variables))


def in_busy_stack(start_node: Callable[[contextlib.ExitStack], int], seconds: float) -> list:
    """The node's share of a core, its states a second, its longest pause and its tracking share."""
    driver, states, parameters = Driver(), [], busy_stack.parameters()
    node, run = driver.node, SimulatedRun(busy_stack.scenario(STACK_START + seconds), 0)
    inputs = {
        topic: node.create_publisher(message_class(name), topic, DEEP_QUEUE)
        for topic, name in busy_stack.input_types().items()
    }
    node.create_subscription(class_of(STATE), STATE, lambda m: states.append(m), 1000, raw=True)
    # This node never spins, so that the driver takes little from the one that it measures.
    listener = rclpy.create_node("listener", enable_rosout=False)
    updates = map(update_topic, parameters["sensor_names"])
    for topic in (POSE, ODOMETRY, UPDATE, TARGET, PORT, *updates, *[TF] * busy_stack.HAS_TF):
        listener.create_subscription(class_of(topic), topic, lambda _: None, 100, raw=True)
    with contextlib.ExitStack() as stack:
        stack.callback(listener.destroy_node)
        stack.callback(node.destroy_node)
        pid = start_node(stack)
        driver.await_subscribers(inputs.values())
        # For the same reason, all messages are made beforehand.
        first = time.time_ns() + round((3.0 + 0.2 * seconds) * 1e9)
        messages, before = sorted(busy_stack.messages(run, first)), None
        gc.freeze()
        for arrival, topic, message in messages:
            driver.idle((arrival - time.time_ns()) / 1e9)
            inputs[topic].publish(message)
            if before is None and arrival >= first + STACK_START * 1e9:
                before = cpu_seconds(pid)
                states.clear()
        used = cpu_seconds(pid) - before
    read = [deserialize_message(each, class_of(STATE)) for each in states]
    stamps = [stamp_of(each.header.stamp) for each in read]
    tracking = np.mean([each.status == Status.TRACKING for each in read])
    return [used / seconds, len(stamps) / seconds, np.diff(stamps).max() / 1e6, tracking]


def compare_in_busy_stack(minutes: float, commit: str | None) -> None:
    """One after another, since together they would need more than two cores."""

    def from_source(source: Path) -> Callable[[contextlib.ExitStack], int]:
        parameters = busy_stack.parameters()
        return lambda stack: start_filter(stack, parameters, source=source, EQF_RELNAV_NUMBA="0")

    with contextlib.ExitStack() as kept:
        starts = {"The filter": from_source(ROOT)}
        if commit:
            starts[f"The filter at {commit}"] = from_source(kept.enter_context(checked_out(commit)))
        starts["An empty node"] = lambda stack: start_process(stack, [*PEERS, "empty_in_stack"])
        figures = {name: in_busy_stack(each, 60.0 * minutes) for name, each in starts.items()}
    title = "In the stack" if busy_stack.HAS_TF else "In the stack, but with no /tf"
    heading(
        title,
        "Share of a core",
        "Ours over its",
        "States a second",
        "Longest pause, ms",
        "Tracking",
    )
    ours, *_ = figures["The filter"]
    for name, (share, rate, pause, tracking) in figures.items():
        row(name, f"{share:.1%}", f"{ours / share:.2f}", f"{rate:.1f}", pause, f"{tracking:.1%}")


class Chaser:
    """A filter in a namespace of its own, fed with one form of the inputs."""

    def __init__(self, form: str, driver: Driver, stack: contextlib.ExitStack) -> None:
        self.form, self.statuses, node = form, [], driver.node
        settings = stack_inputs.SETTINGS[form]
        self.pid = start_filter(stack, {**settings, "publish_tf": False}, "-r", f"__ns:=/{form}")
        sensors = sensor_topics(Settings(settings))
        self._writer = MessageWriter(sensors, lambda name: message_class(name)(), "target_lvlh")
        self.publishers = driver.input_publishers(Settings(settings), f"/{form}/")
        for topic in (STATE, POSE, ODOMETRY):
            node.create_subscription(class_of(topic), f"/{form}/{topic}", id, 10, raw=True)
        node.create_subscription(
            class_of(UPDATE),
            f"/{form}/{UPDATE}",
            lambda m: self.statuses.append(m.state.status),
            100,
        )

    def send(self, item: Input) -> None:
        topic, message = self._writer.message_of(item)
        self.publishers[topic].publish(message)


def stack_cpu(minutes: float) -> None:
    """The filters run side by side, so that they share whatever else loads the machine."""
    driver, rng, first = Driver(), np.random.default_rng(0), 100
    with contextlib.ExitStack() as stack:
        chasers = [Chaser(form, driver, stack) for form in stack_inputs.SETTINGS]
        driver.await_subscribers([p for c in chasers for p in c.publishers.values()])
        start, steps = time.time_ns() + 10**9, round(600 * minutes)
        for step in range(first + steps):
            stamp = start + step * 10**8
            driver.idle((stamp - time.time_ns()) / 1e9)
            if step == first:
                before = [(cpu_seconds(c.pid), len(c.statuses)) for c in chasers]
            for chaser in chasers:
                for item in stack_inputs.inputs_at(chaser.form, stamp, step / 10, rng):
                    chaser.send(item)
        used = [cpu_seconds(c.pid) - cpu for c, (cpu, _) in zip(chasers, before, strict=True)]
        heading("Inputs", "Share of a core", "Ratio", "Tracking")
        for chaser, seconds, (_, seen) in zip(chasers, used, before, strict=True):
            tracking = f"{chaser.statuses[seen:].count(Status.TRACKING)} of {steps}"
            row(chaser.form, f"{10 * seconds / steps:.1%}", f"{seconds / used[0]:.2f}", tracking)


def without_numba(name: str, changes: dict[str, object], minutes: float) -> None:
    scenario = Scenario(name, {**changes, "duration": WARM_UP + 60.0 * minutes})
    run = SimulatedRun(scenario, 0)
    (spec,) = filter_graph("default", scenario.filter_settings(0), False)
    driver, states, settings = Driver(), [], Settings(scenario.filter_settings(0))
    writer = MessageWriter(sensor_topics(settings), lambda t: message_class(t)(), "target_lvlh")
    inputs = driver.input_publishers(settings)
    driver.node.create_subscription(
        class_of(STATE),
        STATE,
        lambda m: states.append((stamp_of(m.header.stamp), m.status)),
        DEEP_QUEUE,
    )
    for topic in (POSE, ODOMETRY, UPDATE, TARGET, PORT):
        driver.node.create_subscription(class_of(topic), topic, lambda _: None, 100, raw=True)
    with contextlib.ExitStack() as stack:
        pid = start_filter(stack, spec.parameters, EQF_RELNAV_NUMBA="0")
        driver.await_subscribers(inputs.values())
        start, measurements = time.time_ns() + 10**9, 0
        next_look, looks = start + int(WARM_UP * 1e9), []
        for arrival, record, topic, message in writer.messages(run.records(start)):
            driver.idle((arrival - time.time_ns()) / 1e9)
            if topic in inputs:
                inputs[topic].publish(message)
            if arrival >= next_look:
                next_look += 30 * 10**9
                looks.append((time.monotonic(), cpu_seconds(pid), resident_megabytes(pid)))
                if len(looks) == 1:
                    states.clear()
            measurements += bool(looks) and isinstance(record, RangeBearing)
        wall, used, memory = np.array(looks).T
        seconds, (stamps, statuses) = time.monotonic() - wall[0], zip(*states, strict=True)
        trend = 60 * np.polyfit(wall - wall[0], memory, 1)[0]
        heading(
            *("Share of a core", "Measurements a second", "States a second", "Longest pause, ms"),
            *("Tracking", "Refused", "Memory, MB", "Its trend, MB a minute"),
        )
        row(
            f"{np.ptp(used) / np.ptp(wall):.1%}",
            *(measurements / seconds, len(statuses) / seconds, np.diff(stamps).max() / 1e6),
            f"{statuses.count(Status.TRACKING) / len(statuses):.1%}",
            *(driver.refused, memory[-1], f"{trend:+.2f}"),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stack", action="store_true")
    parser.add_argument("--commit", nargs="?", const=RELEASE, help="that --stack compares with")
    parser.add_argument("--full-model", action="store_true")
    parser.add_argument("--stack-inputs", action="store_true")
    parser.add_argument("--poses", action="store_true")
    parser.add_argument("--minutes", type=float, default=3.0, help="of those; at least 1")
    arguments = parser.parse_args()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = "17"
    prepare_ros()
    rclpy.init()
    if arguments.full_model or arguments.poses:
        flight = ("tumbling", POSES) if arguments.poses else ("rendezvous", FULL_MODEL)
        without_numba(*flight, arguments.minutes)
        return
    if arguments.stack:
        compare_in_busy_stack(arguments.minutes, arguments.commit)
        return
    if arguments.stack_inputs:
        stack_cpu(arguments.minutes)
        return
    driver, pids = Driver(), {}
    with contextlib.ExitStack() as stack:
        for space, command in COMMANDS.items():
            pids[space] = start_process(stack, [*command, "--ros-args", "-r", f"__ns:=/{space}"])
        driver.await_subscribers(driver.publishers.values())
        driver.idle(1.0)
        target = ephemeris_from_inertial(time.time_ns(), (7378137, 0, 0), (0, 7350.1, 0), (0, 0, 0))
        driver.send("ours", target)
        cpu(driver, pids)
        latency(driver)
        print(f"Its memory peaks at {resident_megabytes(pids['ours'], 'VmHWM'):.0f} MB.")
        burst(driver)
        print(f"After that, the peak is {resident_megabytes(pids['ours'], 'VmHWM'):.0f} MB.")


if __name__ == "__main__":
    main()
