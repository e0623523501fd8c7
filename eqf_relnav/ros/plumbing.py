"""Small things that all the nodes do."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from eqf_relnav.logs.topics import TYPES
from eqf_relnav.ros.graph import FILTER
from eqf_relnav.simulation.scenario import Scenario

DEEP_QUEUE = 5000  # messages: seconds' worth, even of a fast replay


def message_class(type_name: str) -> Any:
    package, kind, name = type_name.split("/")
    return getattr(importlib.import_module(f"{package}.{kind}"), name)


def class_of(topic: str) -> Any:
    return message_class(TYPES[topic])


def steady_timer(node: Node, period: float, callback: Callable[[], object]) -> Any:
    """A timer that runs whatever /clock does."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def on_filter_reports(node: Node, callback: Callable[[], object]) -> None:
    """Call back for each of the diagnostics from the filter in this namespace."""
    filter_name = f"{node.get_namespace().rstrip('/')}/{FILTER}"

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


def fixed_parameter(node: Node, name: str, default: Any, description: str = "") -> Any:
    """Declare a parameter that is read once, and return its value."""
    descriptor = ParameterDescriptor(description=description, dynamic_typing=True, read_only=True)
    return node.declare_parameter(name, default, descriptor).value


def scenario_of(node: Node) -> Scenario:
    source = fixed_parameter(node, "scenario", "rbar", "A scenario's name or file")
    duration = fixed_parameter(node, "duration", 0.0, "Simulated seconds; 0: the scenario's")
    return Scenario(source, {"duration": duration} if duration else {})
