"""The parameters that name a node's scenario."""

from __future__ import annotations

from rclpy.node import Node

from eqf_relnav.ros.fixed_parameters import fixed_parameter
from eqf_relnav.simulation.scenario import Scenario


def scenario_of(node: Node) -> Scenario:
    source = fixed_parameter(node, "scenario", "rbar", "A scenario's name or file")
    duration = fixed_parameter(node, "duration", 0.0, "Simulated seconds; 0: the scenario's")
    return Scenario(source, {"duration": duration} if duration else {})
