"""Publish timed messages at a pace, for the simulator and the bag player."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterator
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from eqf_relnav.common.stamps import MAX_STAMP, nanoseconds
from eqf_relnav.logs.messages import set_time
from eqf_relnav.ros.timers import steady_timer

Timed = tuple[int, Any, Any]  # when (ns), a publisher, and a message or its serialised form

_TICK = 0.004  # s: /clock must tick faster than the filter publishes
_LONGEST_TICK = 0.02  # s: a busy machine slows the clock down rather than making it jump
_SETTLE_TIME = 0.5  # s for discovery to finish in both directions, and for the last messages
_LONG_HOLD = 0.5  # s: a subscriber that held the clock for this long may have missed messages
_DELIVERY_TIME = 15.0  # s: several of the 3 s heartbeats on which DDS sends a lost message again


class PlaybackNode(Node):
    """Subclasses give `messages`, and may say when to start and when to wait."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.finished = False
        self.now = 0
        self._is_paced = True

    def messages(self) -> Iterator[Timed]:
        raise NotImplementedError

    def is_ready(self) -> bool:
        raise NotImplementedError

    def headroom(self) -> int:
        """How far /clock may move on now, in nanoseconds."""
        return MAX_STAMP

    def may_end(self) -> bool:
        return True

    def begin(self, speed: float, publish_clock: bool) -> None:
        """Without `publish_clock`, the messages' times are on the node's own clock."""
        self._speed = speed
        self._clock_publisher = publish_clock and self.create_publisher(Clock, "/clock", 10)
        self._clock_message = Clock()
        self._steps = self._play()
        steady_timer(self, _TICK, lambda: next(self._steps, None))

    def _pause(self, seconds: float) -> Iterator[None]:
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            self._publish_clock()
            yield

    def _play(self) -> Iterator[None]:
        """One step for each tick of the timer."""
        while not self.is_ready():
            yield from self._pause(0.1)
        yield from self._pause(_SETTLE_TIME)
        last_tick = time.monotonic()
        used: set[Any] = set()
        for number, (due, publisher, message) in enumerate(self.messages()):
            if number == 0 and self._clock_publisher:
                self.now = due
                yield from self._pause(0.1)  # so that the clock is known before the inputs
            while due > self.now:
                self._publish_clock()
                yield
                elapsed, last_tick = time.monotonic() - last_tick, time.monotonic()
                step = nanoseconds(min(elapsed, _LONGEST_TICK) * self._speed)
                if not self._clock_publisher:
                    self.now = self.get_clock().now().nanoseconds
                elif self._is_paced:
                    yield from self._advance(step, used)
                else:
                    self.now += step
            publisher.publish(message)
            used.add(publisher)
        # What a busy subscriber has not yet received is lost when its publisher ends.
        yield from self._await_delivery(used)
        while not self.may_end():
            yield from self._pause(0.05)
        yield from self._pause(_SETTLE_TIME)
        self.finished = True

    def _advance(self, step: int, publishers: set[Any]) -> Iterator[None]:
        """Move /clock on by `step` nanoseconds, or by as much as the subscribers allow."""
        held_since = time.monotonic()
        while not (headroom := self.headroom()):
            self._publish_clock()
            yield
        # An answer on one topic does not mean that the others have been sent again yet.
        if time.monotonic() - held_since > _LONG_HOLD:
            self._is_paced = yield from self._await_delivery(publishers)
        self.now += min(step, headroom)

    def _await_delivery(self, publishers: set[Any]) -> Generator[None, None, bool]:
        """Returns whether the subscribers have received all that was published."""
        deadline = time.monotonic() + _DELIVERY_TIME
        while waiting := [p.topic_name for p in publishers if not p.wait_for_all_acked(Duration())]:
            if time.monotonic() > deadline:
                topics = ", ".join(sorted(waiting))
                self.get_logger().warning(f"a subscriber may have missed messages on {topics}")
                return False
            yield from self._pause(0.05)
        return True

    def _publish_clock(self) -> None:
        if self._clock_publisher and self.now > 0:
            set_time(self._clock_message.clock, self.now)
            self._clock_publisher.publish(self._clock_message)
