"""Which nodes run, with which parameters. The launch files and `live` both start from this."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from eqf_relnav.common.declarations import Declaration
from eqf_relnav.common.errors import InputError, require
from eqf_relnav.logs.formats import default_storage
from eqf_relnav.navigation.sensor_topics import SensorTopic, sensor_topics
from eqf_relnav.ros.names import FILTER, MARKERS, MONITOR, RECORDER, SIMULATOR
from eqf_relnav.ros.parameter_values import as_parameter
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.parameter_files import is_ros_parameter, read_parameter_file
from eqf_relnav.settings.table import WIRING_SETTINGS, is_protection_stated
from eqf_relnav.simulation.scenario import Scenario

READY = "active, waiting for inputs"  # the filter logs this once it has subscribed
# The simulator takes these settings too, to call its frames as the filter does.
SIMULATED_FRAMES = (
    *("frames.orbital", "frames.body", "frames.inertial", "frames.earth_fixed"),
    *("sensor.frame", "range_sensor.frame"),
)
_PAPERS_SCENARIOS = ("rbar", "circumnavigation")  # their sensors truly are calibrated


class NodeSpec(NamedTuple):
    """The run is over when any one of its nodes ends; they are stopped in the order listed."""

    kind: str  # its executable is KIND_node
    name: str
    parameters: dict[str, Any]


def check_speed(speed: Any, use_sim_time: bool = True, name: str = "speed") -> float:
    speed = Declaration(name, 1.0, "", "", 1e-3, 1e4).checked(speed)
    if speed != 1.0 and not use_sim_time:
        raise InputError("a speed other than 1 needs use_sim_time")
    return speed


def filter_settings(config: str, overrides: Mapping[str, Any], namespace: str = "") -> Settings:
    """As the filter node in that namespace will read them."""
    values = read_parameter_file(
        config, "/".join(["", *filter(None, namespace.split("/")), FILTER])
    )
    values = {name: value for name, value in values.items() if not is_ros_parameter(name)}
    return Settings.layered(values, config, overrides)


def filter_graph(
    config: str,
    overrides: Mapping[str, Any],
    use_sim_time: bool | None,
    markers: bool = False,
    namespace: str = "",
) -> list[NodeSpec]:
    """`use_sim_time` None leaves it to the config."""
    settings = filter_settings(config, overrides, namespace)
    clock = {} if use_sim_time is None else {"use_sim_time": use_sim_time}
    parameters = {"config": config, **clock}
    for name in overrides:
        if settings[name] is None:
            raise InputError(f"{name} cannot be unset on a node; leave it out of the config")
        parameters[name] = as_parameter(settings[name])
    nodes = [NodeSpec("filter", FILTER, parameters)]
    return [*nodes, NodeSpec("markers", MARKERS, {})] if markers else nodes


def _sensor_topic_parameters(settings: Settings) -> dict[str, list[str]]:
    columns = zip(*sensor_topics(settings), strict=True)
    return {f"sensor_{f}s": list(c) for f, c in zip(SensorTopic._fields, columns, strict=False)}


def _usual_wiring(settings: Settings) -> dict[str, Any]:
    """What undoes a config's own, since the simulator publishes on the usual topics."""
    usual = Settings()
    return {name: usual[name] for name in sorted(WIRING_SETTINGS) if settings[name] != usual[name]}


def scenario_graph(
    scenario: Scenario,
    config: str,
    overrides: Mapping[str, Any],
    *,
    seed: int = 0,
    speed: float = 1.0,
    use_sim_time: bool | None = None,
    record: Path | None = None,
    storage: str | None = None,
    markers: bool = False,
    namespace: str = "",
) -> list[NodeSpec]:
    """`use_sim_time` None means: unless the speed is 1."""
    scenario.start_state(seed)  # refuses a bad seed before anything starts
    on_clock = check_speed(speed) != 1.0 if use_sim_time is None else use_sim_time
    which = {"scenario": scenario.source, "scenario_changes": json.dumps(scenario.changes)}
    overrides = {**scenario.filter_settings(seed), **overrides}
    overrides = {**_usual_wiring(filter_settings(config, overrides, namespace)), **overrides}
    if scenario.source in _PAPERS_SCENARIOS:
        overrides.setdefault("calibration_notice", False)
    nodes = filter_graph(config, overrides, on_clock, markers, namespace)
    nodes.append(NodeSpec("monitor", MONITOR, which))
    settings = filter_settings(config, overrides, namespace)
    own_topics = _sensor_topic_parameters(settings)
    if record is not None:
        require("rosbags", "recording")
        sensors = settings["sensor_names"]
        bag = {"path": str(record), "storage": storage or default_storage(), **own_topics}
        bag["orbit_file"] = settings["ephemeris.file"]
        outputs = {
            "sensor_names": as_parameter(sensors),
            "with_protection": is_protection_stated(settings),
        }
        nodes.append(NodeSpec("recorder", RECORDER, {**bag, **outputs}))
    simulator = {
        **which,
        **own_topics,
        **{name: settings[name] for name in SIMULATED_FRAMES},
        "seed": seed,
        "speed": check_speed(speed, on_clock),
        "use_sim_time": on_clock,
        "wait_for": [node.name for node in nodes],
    }
    return [NodeSpec("simulator", SIMULATOR, simulator), *nodes]
