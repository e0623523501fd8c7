"""Tell a filter's report from the rest of /diagnostics, and the frame that it sends on /tf."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message

TF_FRAME = "tf_frame"  # a key of the report's first entry
TARGET_TF_FRAMES = ("tf_target_frame", "tf_port_frame")
TF_PARENT, TF_BODY = "tf_parent_frame", "tf_body_frame"  # of those; and of that, if it has one
_MARK = b"timer_overruns"  # another, which every release has had


def filter_summary(data: bytes) -> Any:
    """The first entry of a serialised DiagnosticArray if it is a filter's, or else None."""
    if _MARK not in data:
        return None  # without the cost of decoding a whole system's diagnostics
    entries = deserialize_message(data, DiagnosticArray).status
    return entries[0] if entries and entries[0].name.endswith(": filter") else None


def tf_frame_of(summary: Any) -> str:
    return next((pair.value for pair in summary.values if pair.key == TF_FRAME), "")


class OwnTransforms:
    """Those that filters send. A user's frame may have the same name, but not the same parent."""

    def __init__(self, children: Iterable[str], orbital: str) -> None:
        self.children, self.orbital, self._bodies = set(children), {"", orbital}, set[str]()

    def note(self, summary: Any) -> None:
        values = {pair.key: pair.value for pair in summary.values}
        self.children |= {values[key] for key in (TF_FRAME, *TARGET_TF_FRAMES) if key in values}
        self.orbital.add(values.get(TF_PARENT, ""))
        self._bodies |= {values[TF_BODY]} if TF_BODY in values else set()

    def __contains__(self, transform: Any) -> bool:
        parent, child = transform.header.frame_id, transform.child_frame_id
        hangs_under_body = parent in self._bodies and child in self.orbital
        return hangs_under_body or (parent in self.orbital and child in self.children)
