"""The parameters that name a node's scenario and its sensors' topics."""

from __future__ import annotations

from rclpy.node import Node

from eqf_relnav.common.yaml_files import flatten, parse_yaml
from eqf_relnav.navigation.sensor_topics import SensorTopic
from eqf_relnav.ros.fixed_parameters import fixed_parameter
from eqf_relnav.simulation.scenario import Scenario


def sensor_topics_of(node: Node) -> list[SensorTopic]:
    """From the parallel lists `sensor_topics`, `sensor_types` and `sensor_frames`."""
    lists = (
        fixed_parameter(node, f"sensor_{field}s", [""], "Of the sensors with topics of their own")
        for field in SensorTopic._fields
    )
    return [sensor for sensor in map(SensorTopic, *lists) if sensor.topic]


def scenario_of(node: Node) -> Scenario:
    source = fixed_parameter(node, "scenario", "rbar", "A scenario's name or file")
    duration = fixed_parameter(node, "duration", 0.0, "Simulated seconds; 0: the scenario's")
    text = fixed_parameter(node, "scenario_changes", "{}", "Keys to change, as a YAML mapping")
    changes = flatten(parse_yaml(text, "scenario_changes"), "scenario_changes")
    return Scenario(source, changes | ({"duration": duration} if duration else {}))
