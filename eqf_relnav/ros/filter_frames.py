"""Tell a filter's report from the rest of /diagnostics, and the frame that it sends on /tf."""

from __future__ import annotations

from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message

TF_FRAME = "tf_frame"  # a key of the report's first entry
TARGET_TF_FRAMES = ("tf_target_frame", "tf_port_frame")
_MARK = b"timer_overruns"  # another, which every release has had


def filter_summary(data: bytes) -> Any:
    """The first entry of a serialised DiagnosticArray if it is a filter's, or else None."""
    if _MARK not in data:
        return None  # without the cost of decoding a whole system's diagnostics
    entries = deserialize_message(data, DiagnosticArray).status
    return entries[0] if entries and entries[0].name.endswith(": filter") else None


def tf_frame_of(summary: Any) -> str:
    return next((pair.value for pair in summary.values if pair.key == TF_FRAME), "")


def tf_frames_of(summary: Any) -> list[str]:
    """With those of the target."""
    return [pair.value for pair in summary.values if pair.key in (TF_FRAME, *TARGET_TF_FRAMES)]
