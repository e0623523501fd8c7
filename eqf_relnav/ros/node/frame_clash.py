"""Notice another filter that sends the same frame on /tf."""

from __future__ import annotations

import time

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from eqf_relnav.ros.filter_frames import filter_summary, tf_frame_of

_MEMORY = 5.0  # s after the other filter's last report


class FrameClash:
    def __init__(self, node: Node, frame: str) -> None:
        self._node, self._frame, self._other, self._heard = node, frame, "", 0.0
        self._subscription = node.create_subscription(
            DiagnosticArray, "/diagnostics", self._on_report, 10, raw=True
        )

    def problem(self) -> str:
        if not self._other or time.monotonic() - self._heard > _MEMORY:
            return ""
        return (
            f"{self._other} also sends the frame '{self._frame}' on /tf; "
            "give each its own frame_prefix:= or frames.chaser"
        )

    def _on_report(self, data: bytes) -> None:
        summary = filter_summary(data)
        is_another = summary and summary.hardware_id != self._node.get_fully_qualified_name()
        if is_another and self._frame and tf_frame_of(summary) == self._frame:
            self._other, self._heard = summary.hardware_id, time.monotonic()

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)
