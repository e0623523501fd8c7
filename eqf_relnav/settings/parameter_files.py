"""Read and write a ROS parameter file."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import yaml

from eqf_relnav.camera.points import POINTS
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.resources import find_config
from eqf_relnav.common.yaml_files import flatten, read_yaml
from eqf_relnav.error_models.attitude_errors import ATTITUDE_ERRORS
from eqf_relnav.settings.table import DECLARATIONS, WIRING_SETTINGS
from eqf_relnav.target_body.declarations import TARGET_BODY

FOLLOWS_RECORDING = "follow_recorded_settings"  # replay.launch.py sets this parameter
_ALL_NODES, _USUAL_NAME = "/**", "/eqf_relnav"
_LATER_GROUPS = "orientation.", "disturbance.", "protection.", "keep_out.", "camera.", "pixel."
_NOT_IN_EARLIER_DUMPS = (
    {
        *WIRING_SETTINGS,
        "gravity.unmodelled",
        "thrust.scale",
        "publish_tf_from_body",
        "sensor.max_rate",
    }
    | {name for name in DECLARATIONS if name.startswith(_LATER_GROUPS)}
    | {entry.name for entry in (*TARGET_BODY, *ATTITUDE_ERRORS, *POINTS)}
)
_WILDCARDS = {"**": r"(/\w+)*", "*": r"/\w+"}


def is_ros_parameter(name: str) -> bool:
    """Whether a parameter is for ROS or for a replay, rather than one of the settings."""
    own = ("use_sim_time", "start_type_description_service", FOLLOWS_RECORDING)
    return name in own or name.startswith("qos_overrides.")


def is_complete(values: Mapping[str, Any]) -> bool:
    """As a dump is. The `config` that it names then adds nothing, and need not exist."""
    return DECLARATIONS.keys() - _NOT_IN_EARLIER_DUMPS <= values.keys()


def read_sections(path: Path) -> dict[str, dict[str, Any]]:
    return sections_of(read_yaml(path), str(path))


def sections_of(tree: Any, source: str) -> dict[str, dict[str, Any]]:
    """The values by dotted name, under each key such as `/**` or `/chaser/nav`."""
    sections: dict[str, dict[str, Any]] = {}
    for full_name, value in flatten(tree, source).items():
        node, marker, name = full_name.partition("ros__parameters")
        if not marker:
            node, name = _ALL_NODES, full_name
        section = sections.setdefault("/" + "/".join(re.findall(r"[^./]+", node)), {})
        if name:
            section[name.removeprefix(".")] = value
    return sections


def key_matches(key: str, node: str) -> bool:
    """ROS's rule, for a node's full name: `*` stands for one part of it, and `**` for any."""
    parts = (_WILDCARDS.get(part, f"/{re.escape(part)}") for part in key.split("/")[1:])
    return key == "/" or re.fullmatch("".join(parts), node) is not None


def _keys_without_a_node(keys: list[str]) -> list[str]:
    """What is for all nodes, then what is for ours. Empty if there is no telling."""
    if len(keys) == 1:
        return keys
    general = [key for key in keys if key.endswith("**")]
    ours = [key for key in keys if key.endswith("eqf_relnav")]
    return [] if len(ours) > 1 else general + ours


def _keys_of_node(keys: list[str], node: str, warn: Callable[[str], object]) -> list[str]:
    """Those that match, in the file's order. Failing that, one that can only be meant for it."""
    matching = [key for key in keys if key_matches(key, node)]
    meant = [key for key in keys if key not in matching and (len(keys) == 1 or key == _USUAL_NAME)]
    if meant and set(matching) <= {_ALL_NODES}:
        warn(f"the section {meant[0]} is used, although this node is {node}")
        return matching + meant
    return matching


def read_parameter_file(
    config: str | Path, node: str | None = None, warn: Callable[[str], object] = lambda _: None
) -> dict[str, Any]:
    """The values in a shipped config or a ROS parameter file, by dotted name.

    `node` is the full name of the node that they are for. A file that names a `config` itself
    lies on top of that one.
    """
    values: dict[str, Any] = {}
    read: set[Path] = set()
    while (path := find_config(config, "", "config")).resolve() not in read:
        read.add(path.resolve())
        values = {**_values_for(path, node, warn), **values}
        config = str(values.pop("config", None) or "")
        if not config or is_complete(values):
            break
    # A dump has null for what is not set, which `ros2 param load` turns into the text None.
    unset = [name for name, value in values.items() if value in (None, "None")]
    values |= dict.fromkeys(unset)
    return {n: v for n, v in values.items() if not (n in unset and n.startswith("sensors."))}


def _values_for(path: Path, node: str | None, warn: Callable[[str], object]) -> dict[str, Any]:
    sections = read_sections(path)
    if node is None:
        keys = _keys_without_a_node(list(sections))
    else:
        keys = _keys_of_node(list(sections), node, lambda text: warn(f"{path}: {text}"))
    if sections and not keys:
        wanted = f"/** or {node}" if node else "/**"
        raise InputError(f"{path}: holds several nodes; key the filter's parameters with {wanted}")
    return with_files_beside(path, {n: v for key in keys for n, v in sections[key].items()})


def with_files_beside(path: Path, values: Mapping[str, Any]) -> dict[str, Any]:
    """A relative `ephemeris.file` is beside the file that names it, or else where one runs."""
    name = values.get("ephemeris.file")
    if name and isinstance(name, str) and os.path.isfile(beside := path.parent / name):
        return {**values, "ephemeris.file": str(beside.absolute())}
    return dict(values)


def parameter_file_text(values: Mapping[str, Any], command: str) -> str:
    return f"# Written by eqf-relnav {command}.\n{parameters_as_yaml(values)}"


def parameters_as_yaml(values: Mapping[str, Any]) -> str:
    """ROS has no way to write an unset value or an empty list, so those are left out."""
    parameters = {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in values.items()
        if value not in (None, (), [])
    }
    tree = {"/**": {"ros__parameters": parameters}}
    return yaml.safe_dump(tree, sort_keys=False, default_flow_style=None, allow_unicode=True)
