"""Read a ROS parameter file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.resources import find_config
from eqf_relnav.common.yaml_files import flatten, read_yaml


def is_ros_parameter(name: str) -> bool:
    """Whether ROS itself, rather than the filter, reads a parameter."""
    own = ("use_sim_time", "start_type_description_service")
    return name in own or name.startswith("qos_overrides.")


def read_parameter_file(config: str | Path) -> dict[str, Any]:
    """The values in `default`, `paper` or a ROS parameter file, by dotted name."""
    path = find_config(config, "", "config")
    flat = flatten(read_yaml(path), str(path))
    nodes = {name.partition("ros__parameters")[0] for name in flat if "ros__parameters" in name}
    if len(nodes) > 1:
        # A file for a whole stack: what is for all nodes, then what is for ours.
        ours = sorted(node for node in nodes if node.rstrip(".").endswith(("**", "eqf_relnav")))
        if not ours or len([node for node in ours if "**" not in node]) > 1:
            raise InputError(f"{path}: holds several nodes; key the filter's parameters with /**")
        flat = {n: value for node in ours for n, value in flat.items() if n.startswith(node)}
    values = {name.rpartition("ros__parameters.")[2]: value for name, value in flat.items()}
    return {name: value for name, value in values.items() if not name.endswith("ros__parameters")}
