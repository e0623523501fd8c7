"""The settings as ROS parameters."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from eqf_relnav.camera.points import TAG_KEYS, TAG_NAMES
from eqf_relnav.common.errors import InputError, nearest
from eqf_relnav.ros.fixed_parameters import fixed_parameter
from eqf_relnav.ros.parameter_values import as_parameter
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.parameter_files import (
    is_complete,
    is_ros_parameter,
    key_matches,
    read_parameter_file,
    read_sections,
    with_files_beside,
)
from eqf_relnav.settings.table import ALL_SENSOR_KEYS, SENSOR_ONLY

# What a dump's null has become, by way of --params-file and of `ros2 param load`.
_UNSET = (None, "null", "None")


def declare_settings(node: Node, on_change: Callable[[Mapping[str, Any]], None]) -> Settings:
    """The `config` parameter gives the defaults. `on_change` raises InputError to refuse."""
    settings = _initial_settings(node)
    for name in _names(settings):
        _declare(node, name, settings)

    def check(parameters: list[Parameter]) -> SetParametersResult:
        try:
            if changes := _changes(node, parameters):
                on_change(changes)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(check)
    return settings


def describe_settings(settings: Settings) -> str:
    """One line for the log."""
    defaults = Settings()
    changed = [
        f"{name}={list(value) if isinstance(value, tuple) else value}"
        for name, value in settings.items()
        if name not in defaults or value != defaults[name]
    ]
    return f"settings that differ from the defaults: {', '.join(changed) or 'none'}"


def _initial_settings(node: Node) -> Settings:
    config = fixed_parameter(node, "config", "default", "A shipped config or a parameter file")
    # rclpy has no public way to list them.
    given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
    _warn_of_files_for_other_names(node)
    for path, sections in _parameter_files():
        if any(v.get("ephemeris.file") == given.get("ephemeris.file") for v in sections.values()):
            given = with_files_beside(path, given)
    in_file: dict[str, Any] = {}
    if not is_complete(given):
        name = node.get_fully_qualified_name()
        in_file = read_parameter_file(config, name, node.get_logger().warning)
    for name in list(filter(is_ros_parameter, in_file)):
        value = in_file.pop(name)
        if name not in given and node.has_parameter(name):
            node.set_parameters([Parameter(name, value=value)])
        elif name not in given:
            fixed_parameter(node, name, value)

    overrides = {}
    for name, value in given.items():
        if name == "config" or is_ros_parameter(name):
            continue
        if _is_unset(name, value):
            in_file.pop(name, None)
        elif _is_meant_for_us(name):
            overrides[name] = value
        else:
            node.get_logger().warning(f"ignoring parameter '{name}'")  # /** is for other nodes too
    return Settings.layered(in_file, config, overrides)


def _is_meant_for_us(name: str) -> bool:
    """A setting, or so like one that it must be a misspelling, for Settings to refuse."""
    if name.startswith("sensors."):
        return bool(nearest(name.split(".", 2)[-1], ALL_SENSOR_KEYS, cutoff=0.8))
    if name.startswith("tags."):
        return bool(nearest(name.split(".", 2)[-1], TAG_KEYS, cutoff=0.8))
    return bool(nearest(name, Settings.DECLARATIONS, cutoff=0.8))


def _may_be_unset(name: str) -> bool:
    """One with no default, or a sensor's own value of what it otherwise takes from the top."""
    entry = Settings.declaration(name)
    if entry is None:
        return False
    if isinstance(entry.default, str) and not entry.choices:
        return name.startswith("sensors.") and name.split(".", 2)[-1] in SENSOR_ONLY
    return entry.default is None or name not in Settings.DECLARATIONS


def _is_unset(name: str, value: Any) -> bool:
    return _may_be_unset(name) and value in _UNSET


def _names(settings: Settings) -> Iterable[str]:
    yield from Settings.DECLARATIONS
    for sensor, key in itertools.product(settings["sensor_names"], ALL_SENSOR_KEYS):
        yield f"sensors.{sensor}.{key}"
    for tag, key in itertools.product(settings[TAG_NAMES], TAG_KEYS):
        yield f"tags.{tag}.{key}"


def _declare(node: Node, name: str, settings: Settings) -> None:
    entry = Settings.declaration(name)
    assert entry is not None
    descriptor = ParameterDescriptor(
        description=entry.description + (f" ({entry.unit})" if entry.unit else ""),
        additional_constraints=entry.allowed,
        dynamic_typing=True,  # or rclpy would refuse 100 for 100.0
    )
    follows_top_level = _may_be_unset(name) and name not in set(settings)
    value = None if follows_top_level else as_parameter(settings[name])
    node.declare_parameter(name, value, descriptor, ignore_override=True)


def _changes(node: Node, parameters: list[Parameter]) -> dict[str, Any]:
    changes = {}
    for parameter in parameters:
        name, value = parameter.name, parameter.value
        if is_ros_parameter(name):
            continue
        if not _is_unset(name, value):
            changes[name] = value
        elif name in Settings.DECLARATIONS:
            changes[name] = None
        elif not _is_unset(name, node.get_parameter(name).value):
            raise InputError(f"{name} cannot be unset; give it a value")
    return changes


def _parameter_files() -> Iterator[tuple[Path, dict[str, dict[str, Any]]]]:
    """Each --params-file, with its sections."""
    for option, file in itertools.pairwise(sys.argv):
        if option != "--params-file":
            continue
        try:
            sections = read_sections(Path(file))
        except (InputError, OSError):
            continue  # ROS has read it, by its own rules
        yield Path(file), sections


def _warn_of_files_for_other_names(node: Node) -> None:
    """ROS passes over a section with another node's name in silence."""
    name = node.get_fully_qualified_name()
    for file, sections in _parameter_files():
        keys = [key for key, values in sections.items() if any(map(Settings.declaration, values))]
        if keys and not any(key_matches(key, name) for key in keys):
            node.get_logger().warning(
                f"{file}: its settings are not used, since they are keyed {', '.join(keys)} "
                f"and this node is {name}; key them /** or {name}"
            )
