"""The graphs as launch descriptions. The files in launch/ only call these."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ament_index_python import PackageNotFoundError, get_package_prefix
from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
    TimerAction,
)
from launch.event_handlers import OnProcessIO
from launch.logging import launch_config
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from eqf_relnav.common.errors import InputError, brief, missing_package
from eqf_relnav.common.writing import check_room
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.recorded_settings import RecordedSettings, recorded_settings
from eqf_relnav.logs.formats import STORAGES
from eqf_relnav.logs.topics import RECORDED, SETTINGS, TF, TF_STATIC
from eqf_relnav.navigation.inputs.frames import output_frame_settings
from eqf_relnav.ros.graph import (
    READY,
    NodeSpec,
    check_speed,
    filter_graph,
    filter_settings,
    scenario_graph,
)
from eqf_relnav.ros.names import PLAYER
from eqf_relnav.ros.rviz_view import first_range, view_text
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.parameter_files import FOLLOWS_RECORDING, is_ros_parameter
from eqf_relnav.simulation.scenario import Scenario

Arguments = Mapping[str, str]

_ARGUMENTS = {
    "config": ("default", "A shipped config or a parameter file. It replaces a bag's own settings"),
    "namespace": ("", "Namespace of the nodes and their topics"),
    "use_sim_time": ("auto", "true or false; auto is true for a replay or a speed other than 1"),
    "rviz": ("false", "Publish markers and open RViz"),
    "frame_prefix": ("", "Goes before the output frames' names, to tell chasers apart on /tf"),
    "respawn": ("false", "Start the filter again if it ends; give it a state_file.path"),
    "seed": ("0", "Of the simulated noise"),
    "speed": ("1", "Simulated seconds per second"),
    "duration": ("", "Simulated seconds; empty for a quarter of an orbit"),
    "record": ("", "Folder of a new bag to record into"),
    "storage": ("auto", "mcap or sqlite3; auto is what the installed rosbag2 can play"),
    "bag": (None, "The bag to play"),
    "rate": ("1", "Seconds of the bag per second"),
}
_COMMON = ("config", "namespace", "use_sim_time", "rviz", "frame_prefix")
_FLAGS = {"true": True, "1": True, "false": False, "0": False, "auto": None}
_STORAGES = {"auto": None, **{name: name for name in STORAGES}}
_RESPAWN_DELAY = 1.0  # s
_ESTIMATE_TIMEOUT, _REPLAY_TIMEOUT = 5.0, 30.0  # s that RViz waits for the first estimate
_START_TIME = 0.5  # s in which launch has started every process that it was asked to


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


def _namespace(arguments: Arguments) -> str:
    """With what an including launch file has pushed."""
    ours = arguments["namespace"]
    return ours if ours.startswith("/") else f"{arguments.get('ros_namespace', '')}/{ours}"


def _overrides(arguments: Arguments) -> dict[str, str]:
    if not (prefix := arguments["frame_prefix"]):
        return {}
    settings = filter_settings(arguments["config"], {}, _namespace(arguments))
    return {name: prefix + settings[name] for name in output_frame_settings(settings)}


def _node(node: NodeSpec, arguments: Arguments, **options: Any) -> Any:
    return Node(
        package="eqf_relnav",
        executable=f"{node.kind}_node",
        name=node.name,
        namespace=arguments["namespace"] or None,
        parameters=[
            # Or launch would read a path such as 2026 as a number.
            {name: ParameterValue(value, value_type=str) if isinstance(value, str) else value}
            for name, value in node.parameters.items()
        ],
        output="screen",
        **options,
    )


def _actions(
    nodes: list[NodeSpec],
    arguments: Arguments,
    distance: float | None = None,
    patience: float = _ESTIMATE_TIMEOUT,
    **options: Any,
) -> list[Any]:
    """RViz opens for a chaser at `distance`, or else waits `patience` seconds to learn that."""
    actions = {node.kind: _node(node, arguments, **options) for node in nodes}
    if not _flag(arguments, "rviz"):
        return list(actions.values())
    open_rviz = _rviz_opener(next(node for node in nodes if node.kind == "filter"), arguments)
    if distance is not None:
        return [*actions.values(), *open_rviz(distance)]

    def on_log(event: Any) -> list[Any]:
        logged = first_range(event.text.decode(errors="replace"))
        return [] if logged is None else open_rviz(logged)

    watch = OnProcessIO(target_action=actions["markers"], on_stdout=on_log, on_stderr=on_log)
    late = TimerAction(
        period=patience, actions=[OpaqueFunction(function=lambda _: open_rviz(None))]
    )
    return [*actions.values(), RegisterEventHandler(watch), late]


def _rviz_opener(node: NodeSpec, arguments: Arguments) -> Callable[[float | None], list[Any]]:
    """A function from the chaser's distance to the action that starts RViz, the first time."""
    try:
        get_package_prefix("rviz2")
    except PackageNotFoundError:
        raise InputError("rviz:=true needs the ROS package rviz2") from None
    # In full, since an including launch file's namespace is no longer pushed by then.
    namespace = _namespace(arguments).rstrip("/") or "/"
    given = {name: value for name, value in node.parameters.items() if not is_ros_parameter(name)}
    waiting = [filter_settings(given.pop("config"), given, namespace)]

    def open_rviz(distance: float | None) -> list[Any]:
        if not waiting:
            return []
        handle, view = tempfile.mkstemp(".rviz", "relnav-", launch_config.log_dir)
        with open(handle, "w", encoding="utf-8") as file:
            file.write(view_text(waiting.pop(), distance))
        return [
            Node(package="rviz2", executable="rviz2", namespace=namespace, arguments=["-d", view])
        ]

    return open_rviz


def _failure(error: InputError) -> Any:
    """Not at once: launch orphans the processes that are just starting when an action fails."""

    def fail(context: Any) -> None:
        raise error

    return TimerAction(period=_START_TIME, actions=[OpaqueFunction(function=fail)])


def _description(
    names: tuple[str, ...], build: Callable[[Arguments], list[Any]], **defaults: str
) -> Any:
    names += _COMMON
    declared = [
        DeclareLaunchArgument(
            name,
            default_value=defaults.get(name, _ARGUMENTS[name][0]),
            description=_ARGUMENTS[name][1],
        )
        for name in names
    ]

    def start(context: Any) -> list[Any]:
        try:
            return build(context.launch_configurations)
        except InputError as error:
            return [_failure(error)]
        except ModuleNotFoundError as error:  # such as what unpacks a compressed bag
            return [_failure(InputError(missing_package(error.name or "")))]

    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def _filter_nodes(arguments: Arguments, use_sim_time: bool | None) -> list[NodeSpec]:
    config, markers = arguments["config"], _flag(arguments, "rviz")
    return filter_graph(config, _overrides(arguments), use_sim_time, markers, _namespace(arguments))


def filter_launch() -> LaunchDescription:
    """Made to be included: it never ends the launch, and its defaults stay in its own scope."""

    def build(arguments: Arguments) -> list[Any]:
        nodes = _filter_nodes(arguments, _flag(arguments, "use_sim_time"))
        respawn = bool(_flag(arguments, "respawn"))
        return _actions(nodes, arguments, respawn=respawn, respawn_delay=_RESPAWN_DELAY)

    return LaunchDescription([GroupAction(_description(("respawn",), build).entities)])


def scenario_launch(name: str) -> LaunchDescription:
    def build(arguments: Arguments) -> list[Any]:
        record = Path(arguments["record"]).expanduser() if arguments["record"] else None
        if record and record.exists():
            raise InputError(f"record: {record} exists already")
        if record:
            check_room(record)
        changes = {"duration": _read(arguments, "duration", float)} if arguments["duration"] else {}
        scenario = Scenario(name, changes)
        nodes = scenario_graph(
            scenario,
            arguments["config"],
            _overrides(arguments),
            seed=_read(arguments, "seed", int),
            speed=_read(arguments, "speed", float),
            use_sim_time=_flag(arguments, "use_sim_time"),
            record=record,
            storage=_read(arguments, "storage", _STORAGES.__getitem__),
            markers=_flag(arguments, "rviz"),
            namespace=_namespace(arguments),
        )
        distance = math.hypot(*scenario["chaser.position"])
        return _actions(nodes, arguments, distance, on_exit=_end_run)

    return _description(("seed", "speed", "duration", "record", "storage"), build)


def _recorded(arguments: Arguments, bag: Bag, warnings: list[str]) -> RecordedSettings | None:
    """Of the filter in the given namespace, or else of the only one."""
    if arguments["config"]:
        return None
    is_given = arguments["namespace"] or arguments.get("ros_namespace")
    try:
        return recorded_settings(
            bag, _namespace(arguments) if is_given else None, {}, warnings.append
        )
    except InputError as error:
        text = str(error).replace("--namespace", "namespace:=").replace("--config", "config:=")
        raise InputError(text.replace(", or give --set ephemeris.file=PATH", "")) from None


def _as_it_flew(recorded: RecordedSettings, arguments: Arguments) -> NodeSpec:
    settings, usual = recorded.settings, Settings()
    changes = {name: v for name, v in settings.items() if name not in usual or v != usual[name]}
    changes |= {n: arguments["frame_prefix"] + settings[n] for n in output_frame_settings(settings)}
    (node,) = filter_graph("default", changes, _flag(arguments, "use_sim_time") is not False)
    node.parameters[FOLLOWS_RECORDING] = f"{recorded.namespace}/{RECORDED}{SETTINGS}"
    return node


def replay_launch() -> LaunchDescription:
    """With our player, since `ros2 bag play` makes /clock from receive times and plays all /tf."""

    def build(given: Arguments) -> list[Any]:
        path, rate = Path(given["bag"]).expanduser(), check_speed(given["rate"], name="rate")
        if not path.exists():
            raise InputError(f"bag: {path} does not exist")
        warnings: list[str] = []
        with Bag(path, lambda _: None) as bag:  # the player will warn of damage
            recorded, topics = _recorded(given, bag, warnings), set(bag.topics)
        arguments = {**given, "config": given["config"] or "default"}
        nodes = _filter_nodes(arguments, _flag(arguments, "use_sim_time") is not False)
        if recorded:
            arguments["namespace"] = recorded.namespace or "/"
            nodes[0] = _as_it_flew(recorded, arguments)
        # Several vehicles often keep a tree each, in their namespaces.
        space = _namespace(arguments).rstrip("/")
        remaps = [
            (t, space + t) for t in (TF, TF_STATIC) if t not in topics and space + t in topics
        ]
        actions = _actions(
            nodes, arguments, patience=_REPLAY_TIMEOUT, on_exit=_end_run, remappings=remaps
        )
        player = NodeSpec("player", PLAYER, {"bag": str(path), "rate": rate})
        waiting = [_node(player, arguments, on_exit=_end_run)]

        def play_when_ready(event: Any) -> Any:
            return waiting.pop() if waiting and READY.encode() in event.text else None

        watch = OnProcessIO(
            target_action=actions[0], on_stdout=play_when_ready, on_stderr=play_when_ready
        )
        return [*(LogInfo(msg=text) for text in warnings), RegisterEventHandler(watch), *actions]

    return _description(("bag", "rate"), build, config="")
