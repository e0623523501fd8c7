"""What the commands share: reading --set and scenarios, and printing."""

from __future__ import annotations

import sys
import textwrap
from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any

from tqdm import tqdm

from eqf_relnav.common.errors import InputError, brief, missing_package
from eqf_relnav.common.yaml_files import parse_yaml
from eqf_relnav.evaluation.findings import cautions, count_lines, figure_table
from eqf_relnav.evaluation.report.document import has_plotly
from eqf_relnav.settings.checked import Settings
from eqf_relnav.simulation.scenario import Scenario

_WIDTH = 100


def warn(text: str) -> None:
    tqdm.write(f"warning: {text}", file=sys.stderr)


def config(arguments: Namespace) -> str:
    return "default" if arguments.config is None else arguments.config


def overrides(arguments: Namespace) -> dict[str, Any]:
    values = {}
    for assignment in arguments.set:
        name, sign, text = assignment.partition("=")
        if not sign:
            raise InputError(f"--set takes NAME=VALUE, not {brief(assignment)}")
        name = name.removesuffix(":").strip()
        entry = Settings.declaration(name)
        if (
            entry
            and (entry.length or entry.or_length or entry.default == ())
            and "," in text
            and "[" not in text
        ):
            text = f"[{text}]"
        is_text = entry and isinstance(entry.default, str)
        values[name] = text if is_text else parse_yaml(text, f"--set {name}")
    return values


def scenario(arguments: Namespace) -> Scenario:
    given = arguments.duration is not None
    return Scenario(arguments.scenario, {"duration": arguments.duration} if given else {})


def wants_report(arguments: Namespace, name: object = "report.html") -> bool:
    if not arguments.no_report and not has_plotly():
        warn(missing_package("plotly", f"no {name}, since it"))
    return not arguments.no_report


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
