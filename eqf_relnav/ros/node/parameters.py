"""The settings as ROS parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from eqf_relnav.common.errors import InputError, nearest, unknown
from eqf_relnav.navigation.parameter_files import is_ros_parameter, read_parameter_file
from eqf_relnav.navigation.settings import Settings
from eqf_relnav.ros.fixed_parameters import fixed_parameter


def declare_settings(node: Node, on_change: Callable[[Mapping[str, Any]], None]) -> Settings:
    """The `config` parameter gives the defaults. `on_change` raises InputError to refuse."""
    config = fixed_parameter(node, "config", "default", "default, paper or a parameter file")
    given = node._parameter_overrides  # rclpy has no public way to list them
    for name in given.keys() - {"config", *Settings.DECLARATIONS}:
        if is_ros_parameter(name):
            continue
        if nearest(name, Settings.DECLARATIONS, cutoff=0.8):
            raise InputError(unknown("parameter", name, Settings.DECLARATIONS))
        node.get_logger().warning(f"ignoring parameter '{name}'")  # /** is for other nodes too

    for name, value in read_parameter_file(config).items():
        if is_ros_parameter(name) and name not in given:
            if node.has_parameter(name):
                node.set_parameters([Parameter(name, value=value)])
            else:
                fixed_parameter(node, name, value)
    values = {}
    for name, default in Settings.load(config).items():
        entry = Settings.DECLARATIONS[name]
        descriptor = ParameterDescriptor(
            description=entry.description + (f" ({entry.unit})" if entry.unit else ""),
            additional_constraints=entry.allowed,
            dynamic_typing=True,  # or rclpy would refuse 100 for 100.0
        )
        default = (list(default) or None) if isinstance(default, tuple) else default
        values[name] = node.declare_parameter(name, default, descriptor).value

    def check(parameters: list[Parameter]) -> SetParametersResult:
        changes = {p.name: p.value for p in parameters if p.name in Settings.DECLARATIONS}
        try:
            if changes:
                on_change(changes)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(check)
    return Settings(values)
