"""Follow the free drift every few seconds, a little at a time, so that no output has to wait."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.node import Node

from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.logs.messages import set_time, set_xyz
from eqf_relnav.logs.topics import DRIFT_PATH, FREE_DRIFT
from eqf_relnav.navigation.free_drift import FreeDrift
from eqf_relnav.navigation.keep_out import Work, keep_out
from eqf_relnav.ros.message_classes import class_of
from eqf_relnav.ros.timers import steady_timer

_PERIOD = 5.0  # s between starts, by the node's clock or the wall's, whichever is faster
_SLICE, _SLICE_PERIOD = 0.003, 0.01  # s


def _messages(drift: FreeDrift) -> Work[tuple[Any, Any]]:
    found = yield from keep_out(drift)
    stamp, status, *_ = found
    message, path = class_of(FREE_DRIFT)(status=int(status)), class_of(DRIFT_PATH)()
    for name in found._fields[2:-2]:
        setattr(message, name, float(getattr(found, name)))
    set_time(message.header.stamp, stamp)
    message.header.frame_id = drift.config.settings["frames.orbital"]
    path.header = message.header
    for position, seconds in zip(found.path.tolist(), found.path_times.tolist(), strict=True):
        path.poses.append(pose := PoseStamped())
        set_time(pose.header.stamp, stamp + nanoseconds(seconds))
        set_xyz(pose.pose.position, position)
        pose.header.frame_id = path.header.frame_id
        yield
    return message, path


class DriftWatch:
    """`drift_now` gives None while there is to be none. `publish` takes both messages."""

    def __init__(
        self,
        node: Node,
        clock: Callable[[], int],
        drift_now: Callable[[], FreeDrift | None],
        publish: Callable[[Any, Any], None],
    ) -> None:
        self._node, self._clock, self._drift_now, self._publish = node, clock, drift_now, publish
        self._work: Work[tuple[Any, Any]] | None = None
        self._stamp, self._wall = 0, -math.inf  # at the last start
        self._timer = steady_timer(node, _SLICE_PERIOD, self._go_on)

    def _go_on(self) -> None:
        now, wall = self._clock(), time.monotonic()
        is_due = max(abs(now - self._stamp) / SECOND, wall - self._wall) >= _PERIOD
        if self._work is None and is_due and (drift := self._drift_now()):
            self._work = _messages(drift)
            # Where there is no estimate yet, the next try is sooner.
            self._stamp, self._wall = now, wall - 0.8 * _PERIOD * (not drift.is_known)
        try:
            while self._work and time.monotonic() < wall + _SLICE:
                next(self._work)
        except StopIteration as end:
            self._work = None
            self._publish(*end.value)

    def close(self) -> None:
        self._node.destroy_timer(self._timer)
