"""Keep the import paths of earlier releases working after a module has moved or been split."""

from __future__ import annotations

import importlib
from importlib.machinery import ModuleSpec
from types import ModuleType

_PREFIX = "eqf_relnav."

# The released module, and those that hold its names now.
MOVED: dict[str, tuple[str, ...]] = {
    "logs.bag": ("logs.bags.bag",),
    "logs.bag_reader": ("logs.bags.reader",),
    "logs.bag_topics": ("logs.bags.topic_choice",),
    "logs.bag_writer": ("logs.bags.writer",),
    "logs.cells": ("logs.csv.cells",),
    "logs.columns": ("logs.csv.columns",),
    "logs.csv_reader": ("logs.csv.reader",),
    "logs.csv_table": ("logs.csv.table",),
    "logs.csv_writer": ("logs.csv.writer",),
    "logs.mcap_file": ("logs.bags.mcap_file",),
    "logs.sqlite_file": ("logs.bags.sqlite_file",),
    "logs.storage": ("logs.bags.storage",),
    "logs.typestore": ("logs.bags.typestore", "logs.bags.storage"),
    "navigation.clocked": ("clocks.clocked",),
    "navigation.parameter_files": ("settings.parameter_files",),
    "navigation.settings": ("settings.checked",),
    "ros.diagnostics": ("ros.node.diagnostics",),
    "ros.filter_node": ("ros.node.filter_node",),
    "ros.markers_node": ("ros.scenario.markers_node",),
    "ros.monitor_node": ("ros.scenario.monitor_node",),
    "ros.pacing": ("ros.scenario.pacing",),
    "ros.parameters": ("ros.node.parameters",),
    "ros.playback": ("ros.scenario.playback",),
    "ros.player_node": ("ros.scenario.player_node",),
    "ros.publishers": ("ros.node.publishers",),
    "ros.recorder_node": ("ros.scenario.recorder_node",),
    "ros.running_filter": ("ros.node.running_filter",),
    "ros.simulator_node": ("ros.scenario.simulator_node",),
    "ros.state_keeper": ("ros.node.state_keeper",),
    "ros.subscriptions": ("ros.node.subscriptions",),
    "ros.plumbing": (
        "ros.message_classes",
        "ros.timers",
        "ros.fixed_parameters",
        "ros.scenario.filter_reports",
        "ros.scenario.parameters",
    ),
}


class MovedModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]  # importlib.abc is slow to load
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None  # an ordinary empty module

    def exec_module(self, module: ModuleType) -> None:
        for successor in MOVED[module.__name__.removeprefix(_PREFIX)]:
            contents = vars(importlib.import_module(_PREFIX + successor))
            vars(module).update({k: v for k, v in contents.items() if not k.startswith("__")})
