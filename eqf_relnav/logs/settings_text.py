"""The text on relnav/settings: a parameter file, and for a change the stamp that it follows."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.yaml_files import MAX_BYTES, parse_yaml
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.parameter_files import is_ros_parameter, parameters_as_yaml, sections_of

_STAMP = re.compile(r"^# Changed after the stamp (-?\d{1,19}) ns\.$", re.MULTILINE)
# These would have a replay read or write a file, or never start.
_NOT_REPLAYED = ("config", "autostart", "state_file.path")


def settings_text(values: Mapping[str, Any], changed_after: int | None = None) -> str:
    comment = "" if changed_after is None else f"# Changed after the stamp {changed_after} ns.\n"
    return comment + parameters_as_yaml(values)


def read_settings_text(text: str, source: str) -> tuple[dict[str, Any], int | None]:
    """The values that a replay may take, and the stamp of the change. Raises InputError."""
    if len(text) > MAX_BYTES:
        raise InputError(f"{source}: larger than the limit of {MAX_BYTES // 1024} KiB")
    sections, stamp = sections_of(parse_yaml(text, source), source), _STAMP.search(text)
    values = {
        name: value
        for section in sections.values()
        for name, value in section.items()
        if not (value is None or name in _NOT_REPLAYED or is_ros_parameter(name))
    }
    return values, int(stamp[1]) if stamp else None


def changes_in(
    values: Mapping[str, Any], earlier: Mapping[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """Those that a running filter can follow, and the names of the rest."""
    changed = {name: value for name, value in values.items() if earlier.get(name) != value}
    live = {n: v for n, v in changed.items() if (entry := Settings.declaration(n)) and entry.live}
    return live, [name for name in changed if name not in live]
