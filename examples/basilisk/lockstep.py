"""The real filter node, in a process of its own, on a clock that waits for it."""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import rclpy
from avionics import TOPICS, Messages, ros_time
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from eqf_relnav.msg import FilterUpdate, Protection, RelativeState, TargetState

QUEUE = 100
PATIENCE = 600.0  # s of wall time; the node's first start compiles its maths
REPEAT = 0.1  # s of wall time between repeats of /clock, which nodes take on a best effort


def _stamp_of(message: RelativeState | TargetState | Odometry | Protection) -> int:
    return Time.from_msg(message.header.stamp).nanoseconds


class Lockstep:
    def __init__(
        self, node: Node, process: subprocess.Popen, log: Path, measurements: dict[str, type]
    ) -> None:
        self._process, self._log, self._measurements = process, log, measurements
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._now, self._unanswered = 0, 0
        self._state = RelativeState()
        self._publishers = {
            topic: node.create_publisher(kind, topic, QUEUE)
            for topic, kind in (TOPICS | measurements).items()
        }
        self._clock = node.create_publisher(Clock, "clock", QUEUE)
        node.create_subscription(FilterUpdate, "relnav/update", self._on_update, QUEUE)
        node.create_subscription(RelativeState, "relnav/state", self._on_state, QUEUE)
        self._target, self._port = TargetState(), Odometry()
        node.create_subscription(
            TargetState, "relnav/target", partial(setattr, self, "_target"), QUEUE
        )
        node.create_subscription(Odometry, "relnav/port", partial(setattr, self, "_port"), QUEUE)
        self._protection = Protection()
        node.create_subscription(
            Protection, "relnav/protection", partial(setattr, self, "_protection"), QUEUE
        )

    def connect(self, stamp: int) -> None:
        """Wait until messages pass both ways. Leaves the clock a little past `stamp`."""
        self._now = stamp

        def is_heard() -> bool:
            self._now += 1  # the node publishes a state only when its clock has moved
            return _stamp_of(self._state) >= stamp

        self._wait("a first relnav/state", is_heard)
        for topic, publisher in self._publishers.items():
            self._wait(f"a subscription to {topic}", publisher.get_subscription_count, 10.0)

    def publish(self, messages: Messages) -> None:
        for topic, message in messages.items():
            self._publishers[topic].publish(message)
            self._unanswered += topic in self._measurements

    def state_at(self, stamp: int) -> RelativeState:
        """The node's state with all that was published: the clock moves once that is fused."""
        self._wait("relnav/update", lambda: self._unanswered <= 0)
        self._now = stamp
        self._tick()
        self._wait("relnav/state", lambda: _stamp_of(self._state) == stamp)
        return self._state

    def protection_at(self, stamp: int) -> Protection:
        """After `state_at`."""
        self._wait("relnav/protection", lambda: _stamp_of(self._protection) == stamp)
        return self._protection

    def port_at(self, stamp: int) -> Odometry | None:
        """Likewise. None unless both the position and the rotation are tracking."""
        state = self.state_at(stamp)
        self._wait("relnav/target", lambda: _stamp_of(self._target) == stamp)
        if (state.status, self._target.status) != (state.TRACKING, TargetState.TRACKING):
            return None
        self._wait("relnav/port", lambda: _stamp_of(self._port) == stamp)
        return self._port

    def _on_update(self, _update: FilterUpdate) -> None:
        self._unanswered -= 1

    def _on_state(self, state: RelativeState) -> None:
        self._state = state

    def _tick(self) -> None:
        self._clock.publish(Clock(clock=ros_time(self._now)))

    def _wait(self, what: str, is_done: Callable[[], object], patience: float = PATIENCE) -> None:
        start = last_tick = time.monotonic()
        while not is_done():
            self._executor.spin_once(timeout_sec=REPEAT)
            if self._process.poll() is not None or time.monotonic() - start > patience:
                sys.exit(f"gave up waiting for {what}; the node's log is {self._log}")
            if time.monotonic() - last_tick >= REPEAT:
                last_tick = time.monotonic()
                self._tick()


@contextlib.contextmanager
def filter_node(
    config: Path, log: Path, measurements: dict[str, type], *settings: str
) -> Iterator[Lockstep]:
    # A namespace and a clock of its own keep it apart from whatever else is running.
    namespace = f"/basilisk_{os.getpid()}"
    command = [sys.executable, "-m", "eqf_relnav", "node", "filter", "--ros-args"]
    command += ["-r", f"__ns:={namespace}", "-r", f"/clock:={namespace}/clock"]
    command += ["-p", f"config:={config}", "-p", "use_sim_time:=true", "-p", "publish_tf:=false"]
    command += ["-p", "publish_rate:=1000.0"]  # each step waits for the node's next wall-time tick
    command += [word for setting in settings for word in ("-p", setting)]
    with contextlib.ExitStack() as stack:
        output = stack.enter_context(log.open("w"))
        process = stack.enter_context(subprocess.Popen(command, stdout=output, stderr=output))
        stack.callback(process.terminate)
        rclpy.init()
        stack.callback(rclpy.try_shutdown)
        node = Node("basilisk", namespace=namespace)
        stack.callback(node.destroy_node)
        yield Lockstep(node, process, log, measurements)
