"""The commands that run ROS 2 nodes."""

from __future__ import annotations

import contextlib
import functools
import os
import re
from argparse import Namespace
from pathlib import Path
from typing import Any

from eqf_relnav.cli import terminal
from eqf_relnav.cli.main import INTERRUPTED
from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.common.writing import replacing
from eqf_relnav.evaluation import outputs
from eqf_relnav.evaluation.replay import Replay
from eqf_relnav.ros.graph import check_speed, filter_settings, scenario_graph
from eqf_relnav.ros.processes import run_graph, stay_on_localhost
from eqf_relnav.ros.run import spin
from eqf_relnav.settings.checked import Settings
from eqf_relnav.simulation.scenario import Scenario


def _choose_network(arguments: Namespace) -> None:
    if arguments.network:
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"
    else:
        stay_on_localhost()


def live(arguments: Namespace) -> int:
    out, namespace = arguments.out, arguments.namespace or ""
    if not re.fullmatch(r"/?([A-Za-z_]\w*(/|$))*", namespace, re.ASCII):
        raise InputError(f"--namespace {brief(namespace)} is not a ROS name")
    scenario = terminal.scenario(arguments)
    settings = _settings(arguments, scenario)
    graph = functools.partial(
        scenario_graph,
        scenario,
        terminal.config(arguments),
        terminal.overrides(arguments),
        seed=arguments.seed,
        speed=arguments.speed,
        storage=arguments.storage,
        namespace=namespace,
    )
    _choose_network(arguments)
    if not out:
        return INTERRUPTED if run_graph(graph(), namespace) else 0
    bag = out / "bag"
    outputs.claim([*(out / name for name in outputs.result_names(settings)), bag], arguments.force)
    report = terminal.claim_page(arguments, out / outputs.REPORT)
    # With none to replace, it is recorded in place, so that it outlives even a killed command.
    with replacing(bag) if bag.exists() else contextlib.nullcontext(bag) as path:
        interrupted = run_graph(graph(record=path), namespace)
        if not path.exists():
            raise KeyboardInterrupt  # the signal came before the recorder had started
    try:
        with outputs.replacing_results(out) as draft:
            summary = _score_recording(bag, scenario, settings, draft, report)
    except InputError as error:
        outputs.remove_results(out)  # they are of the bag that has been replaced
        if not interrupted:
            raise
        terminal.warn(f"no results: {error}")
    else:
        terminal.print_summary(summary)
        print(f"wrote {out}")
    return INTERRUPTED if interrupted else 0


def _settings(arguments: Namespace, scenario: Scenario) -> Settings:
    stated = scenario.filter_settings(arguments.seed)
    changes = {**stated, **terminal.overrides(arguments)}
    return filter_settings(terminal.config(arguments), changes, arguments.namespace or "")


def _score_recording(
    path: Path, scenario: Scenario, settings: Settings, folder: Path, report: bool
) -> dict[str, Any]:
    from eqf_relnav.logs.bags.bag import Bag
    from eqf_relnav.logs.bags.reader import BagLog
    from eqf_relnav.logs.bags.recorded_settings import recorded_settings

    with Bag(path, terminal.warn) as bag:
        recorded = recorded_settings(bag, None, {}, terminal.warn)
        settings = recorded.settings if recorded else settings
        log = BagLog(bag, None, {}, terminal.warn, settings, recorded)
        replay = Replay(log, settings, terminal.warn, scenario.window, is_announced=True)
        return replay.run(folder, report)


def play(arguments: Namespace) -> None:
    from eqf_relnav.logs.bags.bag import Bag

    rate = check_speed(arguments.rate, name="--rate")
    _choose_network(arguments)
    with Bag(arguments.bag, terminal.warn) as bag:

        def player() -> object:
            from eqf_relnav.ros.scenario.player_node import PlayerNode

            return PlayerNode(bag, rate, arguments.wait, dict(arguments.remap))

        spin(player)
