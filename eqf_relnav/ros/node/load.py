"""Whether the node keeps up, and timers that go ahead of its backlog when it does not.

An executor serves timers and messages in the order in which they arose. So a node that is behind
would stop its outputs and its diagnostics, just when they have most to say.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from rclpy.node import Node
from rclpy.timer import Timer

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.ros.timers import steady_timer
from eqf_relnav.settings.checked import Settings
from eqf_relnav.target_body.declarations import ESTIMATE

_BEHIND = 0.5  # s that a message must have waited for the node
_LEAST_SHARE = 0.75  # of publish_rate
_FEWEST_TICKS = 10  # that are due between two reports, for their rate to be judged


class Load:
    """The backlog is told by a timer, which waits its turn as the messages do."""

    def __init__(self, settings: Settings) -> None:
        self.tick_rate = self._wanted = float(settings["publish_rate"])
        self._next_turn, self._lateness = math.inf, 0.0
        self._ticks, self._first_tick = 0, math.inf
        lighter = ["publish_rate", *["target_body.publish_rate"] * settings[ESTIMATE]]
        names = [f"sensors.{name}.max_rate" for name in settings["sensor_names"]]
        self._advice = (
            f"lower {' or '.join(lighter)}, or set {' or '.join(names or ['sensor.max_rate'])}"
        )

    def note_turn(self, timer: Timer) -> None:
        """For each call of that timer. After a late one, the next is due in under a period."""
        wall = time.monotonic()
        self._lateness = max(wall - self._next_turn, 0.0)
        self._next_turn = wall + timer.time_until_next_call() / SECOND

    def note_tick(self, wall: float) -> None:
        """Of the outputs."""
        self._ticks, self._first_tick = self._ticks + 1, min(self._first_tick, wall)

    @property
    def backlog(self) -> float:
        """The seconds that a message waits for the node."""
        return max(self._lateness, time.monotonic() - self._next_turn)

    @property
    def is_behind(self) -> bool:
        return self.backlog > _BEHIND

    def review(self) -> str:
        """For each report: the overload since the last one in words, or nothing."""
        wall = time.monotonic()
        if (seconds := wall - self._first_tick) * self._wanted >= _FEWEST_TICKS:
            self.tick_rate, self._ticks, self._first_tick = self._ticks / seconds, 0, wall
        if self.tick_rate >= _LEAST_SHARE * self._wanted and not self.is_behind:
            return ""
        return (
            f"overloaded: the outputs run at {self.tick_rate:.3g} of {self._wanted:g} Hz, and the "
            f"inputs wait {self.backlog:.1f} s for the node. Give it more CPU, {self._advice}"
        )


class UrgentTimer:
    """A steady timer that `run_if_due` can also run, from between two messages.

    A call that is late by less than two periods does not cost the next one.
    """

    def __init__(self, node: Node, period: float, callback: Callable[[], None], load: Load) -> None:
        self._period, self._callback, self._load = period, callback, load
        self._due, self._not_before = time.monotonic() + period, 0.0
        self._last = -math.inf
        self.timer = steady_timer(node, period, self._run)

    def run_if_due(self) -> None:
        if time.monotonic() >= self._last + 0.5 * self._period:
            self._run()

    def _run(self) -> None:
        if (start := time.monotonic()) < self._due or start < self._not_before:
            return
        self._last = start
        self._due += max((start - self._due) // self._period, 1.0) * self._period
        self._callback()
        if self._load.is_behind:  # the backlog gets at least half of the time, so that it can end
            self._not_before = 2.0 * time.monotonic() - start
