"""The parameter file that `tune` and `calibrate` write."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from eqf_relnav.cli import terminal
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.writing import replacing, write_text
from eqf_relnav.evaluation import outputs
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.parameter_files import (
    is_ros_parameter,
    parameter_file_text,
    read_parameter_file,
)


def claim(arguments: Namespace, *others: Path) -> None:
    """Make sure that --out, and these other files, can be written."""
    for path in (arguments.out, *others):
        if path.is_dir():
            raise InputError(f"{path} is a folder; --out takes a file")
    for log in arguments.logs:
        outputs.claim([arguments.out, *others], arguments.force, log)


def write(arguments: Namespace, settings: Settings) -> None:
    """With the parameters in --config that are ROS's own, such as use_sim_time."""
    in_file = read_parameter_file(terminal.config(arguments))
    of_ros = {name: value for name, value in in_file.items() if is_ros_parameter(name)}
    with replacing(arguments.out) as path:
        write_text(path, parameter_file_text({**settings, **of_ros}, arguments.command))
