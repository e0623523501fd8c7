"""Hear from the filter, through its diagnostics, that it is running."""

from __future__ import annotations

from collections.abc import Callable

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from eqf_relnav.ros.names import FILTER


def filter_beside(node: Node) -> str:
    """The full name of the filter in a node's namespace."""
    return f"{node.get_namespace().rstrip('/')}/{FILTER}"


def on_filter_reports(node: Node, callback: Callable[[], object]) -> None:
    """Call back for each of the diagnostics from the filter in this namespace."""
    filter_name = filter_beside(node)

    def check(report: DiagnosticArray) -> None:
        if any(entry.hardware_id == filter_name for entry in report.status):
            callback()

    node.create_subscription(DiagnosticArray, "/diagnostics", check, 10)


def once_the_filter_is_heard(node: Node, callback: Callable[[], object]) -> None:
    """Call back when all subscriptions made so far are known to the filter.

    The simulator starts when its own subscribers are there, which says nothing about the filter's.
    So a node that needs both subscribes to the simulator only from this callback.
    """
    waiting = [callback]
    on_filter_reports(node, lambda: waiting and waiting.pop()())
