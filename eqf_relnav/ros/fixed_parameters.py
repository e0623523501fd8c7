"""Parameters that cannot change once a node has started."""

from __future__ import annotations

from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node


def fixed_parameter(node: Node, name: str, default: Any, description: str = "") -> Any:
    """Declare a parameter that is read once, and return its value."""
    descriptor = ParameterDescriptor(description=description, dynamic_typing=True, read_only=True)
    return node.declare_parameter(name, default, descriptor).value
