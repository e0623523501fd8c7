"""The graphs as launch descriptions. The files in launch/ only call these."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessIO
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.common.resources import share
from eqf_relnav.logs.topics import OUTPUT_TYPES
from eqf_relnav.ros.graph import READY, NodeSpec, check_speed, filter_graph, scenario_graph

Arguments = Mapping[str, str]

_ARGUMENTS = {
    "config": ("default", "default, paper, or a parameter file keyed /**"),
    "namespace": ("", "Namespace of the nodes and their topics"),
    "use_sim_time": ("auto", "true or false; auto is true for a replay or a speed other than 1"),
    "rviz": ("false", "Publish markers and open RViz"),
    "seed": ("0", "Of the simulated noise"),
    "speed": ("1", "Simulated seconds per second"),
    "duration": ("", "Simulated seconds; empty for a quarter of an orbit"),
    "record": ("", "Folder of a new bag to record into"),
    "bag": (None, "The bag to play"),
    "rate": ("1", "Seconds of the bag per second"),
}
_COMMON = ("config", "namespace", "use_sim_time", "rviz")
_FLAGS = {"true": True, "1": True, "false": False, "0": False, "auto": None}


def _read(arguments: Arguments, name: str, convert: Callable[[str], Any]) -> Any:
    try:
        return convert(arguments[name].lower())
    except (KeyError, ValueError):
        raise InputError(
            f"{name} cannot be {brief(arguments[name])}: {_ARGUMENTS[name][1]}"
        ) from None


def _flag(arguments: Arguments, name: str) -> Any:
    return _read(arguments, name, _FLAGS.__getitem__)


def _end_run(event: Any, context: Any) -> Any:
    if context.is_shutdown:
        return None
    if event.returncode:
        raise InputError(f"{event.process_name} ended with status {event.returncode}")
    return Shutdown(reason=f"{event.process_name} has ended")


def _actions(nodes: list[NodeSpec], arguments: Arguments) -> list[Any]:
    namespace = arguments["namespace"] or None
    actions = [
        Node(
            package="eqf_relnav",
            executable=f"{node.kind}_node",
            name=node.name,
            namespace=namespace,
            parameters=[
                # Or launch would read a path such as 2026 as a number.
                {name: ParameterValue(value, value_type=str) if isinstance(value, str) else value}
                for name, value in node.parameters.items()
            ],
            output="screen",
            on_exit=_end_run,
        )
        for node in nodes
    ]
    if _flag(arguments, "rviz"):
        view = ["-d", str(share() / "config" / "relnav.rviz")]
        actions.append(
            Node(package="rviz2", executable="rviz2", namespace=namespace, arguments=view)
        )
    return actions


def _description(names: tuple[str, ...], build: Callable[[Arguments], list[Any]]) -> Any:
    names += _COMMON
    declared = [
        DeclareLaunchArgument(
            name, default_value=_ARGUMENTS[name][0], description=_ARGUMENTS[name][1]
        )
        for name in names
    ]
    start = OpaqueFunction(function=lambda context: build(context.launch_configurations))
    return LaunchDescription([*declared, start])


def _filter_actions(arguments: Arguments, use_sim_time: bool | None) -> list[Any]:
    nodes = filter_graph(arguments["config"], {}, use_sim_time, _flag(arguments, "rviz"))
    return _actions(nodes, arguments)


def filter_launch() -> LaunchDescription:
    return _description((), lambda given: _filter_actions(given, _flag(given, "use_sim_time")))


def scenario_launch(scenario: str) -> LaunchDescription:
    def build(arguments: Arguments) -> list[Any]:
        record = Path(arguments["record"]).expanduser() if arguments["record"] else None
        if record and record.exists():
            raise InputError(f"record: {record} exists already")
        nodes = scenario_graph(
            scenario,
            arguments["config"],
            {},
            seed=_read(arguments, "seed", int),
            speed=_read(arguments, "speed", float),
            duration=_read(arguments, "duration", float) if arguments["duration"] else None,
            use_sim_time=_flag(arguments, "use_sim_time"),
            record=record,
            markers=_flag(arguments, "rviz"),
        )
        return _actions(nodes, arguments)

    return _description(("seed", "speed", "duration", "record"), build)


def _play_command(arguments: Arguments) -> list[str]:
    bag, rate = Path(arguments["bag"]).expanduser(), check_speed(arguments["rate"], name="rate")
    if not bag.exists():
        raise InputError(f"bag: {bag} does not exist")
    space = ("/" + arguments["namespace"].strip("/")).rstrip("/")
    remaps = [f"{space}/{topic}:={space}/recorded/{topic}" for topic in OUTPUT_TYPES]
    # A bare --clock ticks at 40 Hz, which would cap the output rate. The delay is for discovery.
    options = ["--clock", "250", "--rate", str(rate), "--delay", "2", "--disable-keyboard-controls"]
    return ["ros2", "bag", "play", str(bag), *options, "--remap", *remaps]


def replay_launch() -> LaunchDescription:
    def build(arguments: Arguments) -> list[Any]:
        waiting = [ExecuteProcess(cmd=_play_command(arguments), output="screen", on_exit=_end_run)]
        actions = _filter_actions(arguments, _flag(arguments, "use_sim_time") is not False)

        def play_when_ready(event: Any) -> Any:
            return waiting.pop() if waiting and READY.encode() in event.text else None

        watch = OnProcessIO(
            target_action=actions[0], on_stdout=play_when_ready, on_stderr=play_when_ready
        )
        return [RegisterEventHandler(watch), *actions]

    return _description(("bag", "rate"), build)
