"""What the commands share: reading --set and scenarios, and printing."""

from __future__ import annotations

import sys
import textwrap
from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from eqf_relnav.common.declarations import Declaration
from eqf_relnav.common.errors import InputError, brief, missing_package
from eqf_relnav.common.writing import check_room
from eqf_relnav.common.yaml_files import parse_yaml
from eqf_relnav.evaluation.findings import cautions, count_lines, figure_table
from eqf_relnav.evaluation.report.document import has_plotly, least_page_size
from eqf_relnav.settings.checked import Settings, sensor_setting
from eqf_relnav.settings.parameter_files import read_parameter_file
from eqf_relnav.simulation.scenario import Scenario

_WIDTH = 100


def warn(text: str) -> None:
    tqdm.write(f"warning: {text}", file=sys.stderr)


def config(arguments: Namespace) -> str:
    return "default" if arguments.config is None else arguments.config


def _assigned(
    option: str, assignments: Iterable[str], declaration: Callable[[str], Declaration | None]
) -> dict[str, Any]:
    values = {}
    for assignment in assignments:
        name, sign, text = assignment.partition("=")
        if not sign:
            raise InputError(f"{option} takes NAME=VALUE, not {brief(assignment)}")
        name = name.removesuffix(":").strip()
        entry = declaration(name)
        if (
            entry
            and (entry.is_list or entry.or_length or entry.default == ())
            and "," in text
            and "[" not in text
        ):
            text = f"[{text}]"
        is_text = entry and isinstance(entry.default, str)
        values[name] = text if is_text else parse_yaml(text, f"{option} {name}")
    return values


def overrides(arguments: Namespace) -> dict[str, Any]:
    return _assigned("--set", arguments.set, Settings.declaration)


def scenario(arguments: Namespace) -> Scenario:
    changes = _assigned("--scenario", arguments.scenario_changes, Scenario.declaration)
    if arguments.duration is not None:
        if "duration" in changes:
            raise InputError("--duration and --scenario duration cannot both be given")
        changes["duration"] = arguments.duration
    chosen = Scenario(arguments.scenario, changes)
    _warn_of_overridden(changes, chosen.values)
    return chosen


def _warn_of_overridden(keys: Iterable[str], values: Mapping[str, Any]) -> None:
    """Of each top-level key that no sensor takes, since all have their own."""
    for key in keys:
        own = [sensor_setting(sensor, key) for sensor in values["sensor_names"]]
        if own and set(own) <= set(values):
            warn(f"--scenario {key} has no effect; change {' or '.join(own)} instead")


def given_settings(arguments: Namespace, stated: Mapping[str, Any] | None = None) -> list[str]:
    """The names that --set and --config give. Warns of those that a scenario has `stated` too."""
    own, from_file = overrides(arguments), {}
    if arguments.config is not None:
        settings = Settings.load(arguments.config, {**(stated or {}), **own})
        in_file = read_parameter_file(arguments.config)
        from_file = {n: in_file[n] for n in settings.changes_from(Settings()) if n in in_file}
        for name in from_file.keys() & (stated or {}).keys() - own.keys():
            entry, value = Settings.declaration(name), from_file.pop(name)
            if entry and entry.checked(value) not in (settings[name], entry.default):
                warn(f"{name} in --config has no effect, since the scenario states it; use --set")
    return list({**from_file, **own})


def claim_page(arguments: Namespace, page: Path) -> bool:
    """Whether an HTML page is to be written. It is far larger than what `claim` tries."""
    if arguments.no_report:
        return False
    if not has_plotly():
        warn(missing_package("plotly", f"no {page.name}, since it"))
        return False
    check_room(page, least_page_size())
    return True


def print_wrapped(lead: str, text: str) -> None:
    indent = " " * len(lead)
    print(textwrap.fill(text, _WIDTH, initial_indent=lead, subsequent_indent=indent))


def print_table(rows: Sequence[Sequence[str]], end: str = "\n\n") -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(*("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows), sep="\n", end=end)


def print_summary(summary: Mapping[str, Any]) -> None:
    print_table(figure_table(summary), end="\n")
    print(*count_lines(summary), sep="\n")
    for note in summary.get("notes", ()):
        print(f"note: {note}")
    for text in cautions(summary):
        warn(text)
