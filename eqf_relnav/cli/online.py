"""The commands that run ROS 2 nodes."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from pathlib import Path

from eqf_relnav.cli import terminal
from eqf_relnav.cli.main import INTERRUPTED
from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.evaluation import outputs
from eqf_relnav.evaluation.replay import Replay
from eqf_relnav.ros.graph import check_speed, filter_settings, scenario_graph
from eqf_relnav.ros.interfaces import prepare_ros
from eqf_relnav.ros.processes import run_graph, stay_on_localhost
from eqf_relnav.ros.run import spin
from eqf_relnav.settings.checked import Settings


def _choose_network(arguments: Namespace) -> None:
    if arguments.network:
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"
    else:
        stay_on_localhost()


def live(arguments: Namespace) -> int:
    out, changes, namespace = (
        arguments.out,
        terminal.overrides(arguments),
        arguments.namespace or "",
    )
    if not re.fullmatch(r"/?([A-Za-z_]\w*(/|$))*", namespace, re.ASCII):
        raise InputError(f"--namespace {brief(namespace)} is not a ROS name")
    nodes = scenario_graph(
        arguments.scenario,
        terminal.config(arguments),
        changes,
        seed=arguments.seed,
        speed=arguments.speed,
        duration=arguments.duration,
        record=out and out / "bag",
        storage=arguments.storage,
        namespace=namespace,
    )
    prepare_ros()
    if out:
        paths = [out / name for name in (*outputs.result_names(_settings(arguments)), "bag")]
        outputs.claim(paths, arguments.force)
        outputs.remove_earlier_series(out, later={})
        out.mkdir(parents=True, exist_ok=True)
        for path in paths:
            outputs.remove(path)
    _choose_network(arguments)
    interrupted = run_graph(nodes, namespace)
    try:
        if out:
            _score_recording(arguments, out)
    except InputError as error:
        if not interrupted:
            raise
        terminal.warn(f"no results: {error}")
    return INTERRUPTED if interrupted else 0


def _settings(arguments: Namespace) -> Settings:
    stated = terminal.scenario(arguments).filter_settings(arguments.seed)
    changes = {**stated, **terminal.overrides(arguments)}
    return filter_settings(terminal.config(arguments), changes, arguments.namespace or "")


def _score_recording(arguments: Namespace, out: Path) -> None:
    from eqf_relnav.logs.bags.bag import Bag
    from eqf_relnav.logs.bags.reader import BagLog
    from eqf_relnav.logs.bags.recorded_settings import recorded_settings

    with Bag(out / "bag", terminal.warn) as bag:
        recorded = recorded_settings(bag, None, {}, terminal.warn)
        settings = recorded.settings if recorded else _settings(arguments)
        log = BagLog(bag, None, {}, terminal.warn, settings, recorded)
        replay = Replay(log, settings, terminal.warn, terminal.scenario(arguments).window)
        terminal.print_summary(replay.run(out, report=terminal.wants_report(arguments)))
    print(f"wrote {out}")


def play(arguments: Namespace) -> None:
    from eqf_relnav.logs.bags.bag import Bag

    rate = check_speed(arguments.rate, name="--rate")
    _choose_network(arguments)
    with Bag(arguments.bag, terminal.warn) as bag:

        def player() -> object:
            from eqf_relnav.ros.scenario.player_node import PlayerNode

            return PlayerNode(bag, rate, arguments.wait, dict(arguments.remap))

        spin(player)
