"""The command line. It imports nothing heavy, so that --help answers at once."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any, NoReturn

from eqf_relnav import __version__
from eqf_relnav.logs.formats import STORAGES, default_storage
from eqf_relnav.ros.run import NODES


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see --help)\n")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1, not {text!r}")
    return int(text)


def _remap(text: str) -> tuple[str, str]:
    old, sign, new = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"must be NAME:=TOPIC, not {text!r}")
    return old.removesuffix(":"), new


# Each option once; the commands below pick theirs.
_OPTIONS: dict[str, dict[str, Any]] = {
    "scenario": {"metavar": "SCENARIO", "help": "rbar, circumnavigation, or another name or file"},
    "log": {"metavar": "LOG.csv|BAG", "type": Path, "help": "a CSV log, or a bag's folder or file"},
    "logs": {"metavar": "LOG.csv|BAG", "type": Path, "nargs": "+", "help": "one for each run"},
    "bag": {"metavar": "BAG", "type": Path, "help": "a bag's folder or file"},
    "--config": {"help": "default, paper, or a ROS parameter file; replaces a bag's own settings"},
    "--set": {
        "action": "append",
        "default": [],
        "metavar": "NAME=VALUE",
        "help": "change a setting; 'eqf-relnav settings' lists them",
    },
    "--scenario": {
        "action": "append",
        "default": [],
        "dest": "scenario_changes",
        "metavar": "KEY=VALUE",
        "help": "change a key of the scenario; 'eqf-relnav settings' lists them",
    },
    "--seed": {"type": int, "default": 0, "metavar": "N", "help": "of the (first) run; default 0"},
    "--duration": {"type": float, "metavar": "SIM_SECONDS", "help": "instead of the scenario's"},
    "--speed": {"type": float, "default": 1.0, "metavar": "X", "help": "times real time"},
    "--rate": {"type": float, "default": 1.0, "metavar": "X", "help": "times real time"},
    "--wait": {"type": float, "default": 30.0, "metavar": "S", "help": "for a filter; default 30"},
    "--runs": {"type": _count, "default": 100, "metavar": "N", "help": "default 100"},
    "--workers": {"type": _count, "metavar": "N", "help": "processes; default: one for each core"},
    "--scheduler": {"metavar": "ADDRESS", "help": "run on this Dask cluster"},
    "--compare": {"action": "store_true", "help": "also run the ideal, EKF and CW filters"},
    "--window": {
        "type": float,
        "nargs": 2,
        "metavar": ("START", "END"),
        "help": "seconds from the first measurement to score; default 0.1 to 0.25 of an orbit, "
        "or on a test bed from 10 on",
    },
    "--namespace": {"metavar": "NS", "help": "of the topics"},
    "--remap": {
        "action": "extend",
        "nargs": "+",
        "type": _remap,
        "default": [],
        "metavar": "NAME:=TOPIC",
        "help": "use another topic; nothing after := leaves it out",
    },
    "--network": {"action": "store_true", "help": "let DDS discover beyond this machine"},
    "--storage": {"choices": STORAGES, "default": default_storage(), "help": "of a written bag"},
    "--write-bag": {"action": "store_true", "help": "also write the estimates to DIR/bag"},
    "--smooth": {"action": "store_true", "help": "also write smoothed.csv, from all the data"},
    "--no-report": {"action": "store_true", "help": "write no HTML page"},
    "--json": {"action": "store_true", "help": "print the suspects as JSON"},
    "--force": {"action": "store_true", "help": "replace existing outputs"},
}
_FOLDER = {"metavar": "DIR", "required": True, "help": "folder for the results"}
_PARAMETER_FILE = {"metavar": "FILE.yaml", "required": True, "help": "the parameter file to write"}
_COMMANDS: dict[str, tuple[str, str, dict[str, Any] | None]] = {
    "live": (
        "run a scenario on real ROS 2 nodes",
        "scenario --scenario --speed --duration --seed --config --set --namespace --network "
        "--storage --no-report --force",
        {"metavar": "DIR", "help": "folder for the results and the bag; default: keep none"},
    ),
    "simulate": (
        "write a scenario's inputs and truth as a log",
        "scenario --scenario --seed --duration --storage --force",
        {"metavar": "LOG.csv|BAG", "required": True, "help": "a .csv file, or a bag's folder"},
    ),
    "replay": (
        "run the filter over a log or a bag",
        "log --config --set --window --namespace --remap --smooth --write-bag --storage "
        "--no-report --force",
        _FOLDER,
    ),
    "diagnose": (
        "say why a log or a bag does not fit; exit status 1 if it does not",
        "log --config --set --namespace --remap --json",
        None,
    ),
    "tune": (
        "fit the noise settings to logs or bags, which need no truth",
        "logs --config --set --namespace --remap --force",
        _PARAMETER_FILE,
    ),
    "calibrate": (
        "fit the sensors' mounts, delays and noise to logs or bags that have the truth",
        "logs --config --set --namespace --remap --no-report --force",
        _PARAMETER_FILE,
    ),
    "montecarlo": (
        "run a scenario many times",
        "scenario --scenario --runs --seed --duration --compare --config --set --workers "
        "--scheduler --no-report --force",
        _FOLDER,
    ),
    "play": ("publish a bag, with /clock", "bag --rate --wait --remap --network", None),
    "compile": ("compile the filter with numba, so that all that follows runs faster", "", None),
    "settings": ("list the settings and the scenario keys", "", None),
}


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="eqf-relnav", description="Spacecraft relative navigation with an EqF.")
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, options, out) in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if out:
            command.add_argument("--out", type=Path, **out)
        for option in options.split():
            command.add_argument(option, **_OPTIONS[option])
    node = commands.add_parser("node", help="run one ROS 2 node, as 'ros2 run' would")
    node.add_argument("name", choices=NODES)
    node.add_argument("ros_arguments", nargs=argparse.REMAINDER, help="--ros-args ...")
    return top
