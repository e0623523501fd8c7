"""Keep the simulator's clock from running away from the nodes that read its messages.

DDS sends again what a busy reader has missed, but one topic at a time and up to 3 s later. At
speed that is minutes of stamps, and the topics that come last would be too old for the filter.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import UInt64

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.logs.messages import stamp_of
from eqf_relnav.logs.topics import TRUTH, UPDATE, output_in
from eqf_relnav.navigation.inputs import Range, RangeBearing
from eqf_relnav.ros.message_classes import DEEP_QUEUE, class_of
from eqf_relnav.ros.names import FILTER, MONITOR, RECORDER
from eqf_relnav.ros.scenario.filter_reports import on_filter_reports
from eqf_relnav.ros.timers import steady_timer
from eqf_relnav.simulation.run import Record

_MAX_LEAD = 10 * SECOND  # well within the default history
_MAX_UNCONFIRMED = 200  # messages; a process's UDP socket holds some 250
_PATIENCE = 15.0  # s of wall time without progress, after which a node is left behind
_COUNTED: dict[str, Callable[[str], bool]] = {  # whether a node counts a topic's messages
    MONITOR: lambda topic: topic in (TRUTH, UPDATE),
    RECORDER: lambda topic: topic == UPDATE or not output_in(topic),
}
_PROGRESS = "_progress"  # under a node's name; the underscore hides it from `ros2 topic list`
_PROGRESS_PERIOD = 0.01  # s
# Each count outdates the one before, so a lost one must not hold up the next.
_LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


class Progress:
    """Tells the simulator how many messages the monitor or the recorder has dealt with."""

    def __init__(self, node: Node, name: str) -> None:
        self._counts, self._message = _COUNTED[name], UInt64()
        publisher = node.create_publisher(UInt64, f"{name}/{_PROGRESS}", _LATEST)
        steady_timer(node, _PROGRESS_PERIOD, lambda: publisher.publish(self._message))

    def note(self, topic: str) -> None:
        self._message.data += self._counts(topic)


class _Backlog:
    """What one node has yet to confirm. A mark is a message's stamp or its number."""

    def __init__(self) -> None:
        self.pending: deque[tuple[int, int]] = deque()  # time of sending (ns), mark
        self.last_mark, self.last_progress = 0, 0.0

    def add(self, now: int, mark: int) -> None:
        if not self.pending:
            self.last_progress = time.monotonic()
        self.pending.append((now, mark))
        self.last_mark = max(self.last_mark, mark)

    def confirm(self, mark: int) -> None:
        while self.pending and self.pending[0][1] <= mark:
            self.pending.popleft()
            self.last_progress = time.monotonic()


class Pacer:
    """The simulator's side. The filter confirms with its updates, the others with `Progress`."""

    def __init__(self, node: Node) -> None:
        self._node, self._now, self._last_at_report = node, 0, 0
        self._backlogs: dict[str, _Backlog] = {}
        self._feedback = {
            FILTER: node.create_subscription(class_of(UPDATE), UPDATE, self._updated, DEEP_QUEUE)
        }
        for name in _COUNTED:
            self._feedback[name] = node.create_subscription(
                UInt64, f"{name}/{_PROGRESS}", lambda m, n=name: self._confirm(n, m.data), _LATEST
            )
        on_filter_reports(node, self._filter_reported)

    def start(self) -> None:
        """Keep pace with the nodes that are there now."""
        for name, subscription in self._feedback.items():
            if self._node.count_publishers(subscription.topic_name):
                self._backlogs[name] = _Backlog()

    def sent(self, topic: str, now: int, record: Record) -> None:
        self._now = now
        self._count(topic)
        if isinstance(record, (RangeBearing, Range)) and FILTER in self._backlogs:
            self._backlogs[FILTER].add(now, record.stamp)

    def headroom(self, now: int) -> int:
        """How far the clock may move on, in nanoseconds."""
        behind = [backlog.pending for backlog in self._behind()]
        if any(len(pending) > _MAX_UNCONFIRMED for pending in behind):
            return 0
        return max(min((pending[0][0] for pending in behind), default=now) + _MAX_LEAD - now, 0)

    def is_confirmed(self) -> bool:
        return not self._behind()

    def _behind(self) -> list[_Backlog]:
        for name, backlog in list(self._backlogs.items()):
            if backlog.pending and time.monotonic() - backlog.last_progress > _PATIENCE:
                self._node.get_logger().warning(f"{name} does not keep up; going on without it")
                del self._backlogs[name]
        return [backlog for backlog in self._backlogs.values() if backlog.pending]

    def _count(self, topic: str) -> None:
        for name, backlog in self._backlogs.items():
            if name in _COUNTED and _COUNTED[name](topic):
                backlog.add(self._now, backlog.last_mark + 1)

    def _confirm(self, name: str, mark: int) -> None:
        if name in self._backlogs:
            self._backlogs[name].confirm(mark)

    def _updated(self, update: Any) -> None:
        self._confirm(FILTER, stamp_of(update.header.stamp))
        self._count(UPDATE)

    def _filter_reported(self) -> None:
        """What a running filter leaves unanswered from one report to the next gets no update."""
        if backlog := self._backlogs.get(FILTER):
            backlog.confirm(self._last_at_report)
            self._last_at_report = backlog.last_mark
