"""Read YAML as people write it, within limits."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.common.text import open_text

MAX_BYTES = 1 << 18
MAX_DEPTH = 20
MAX_VALUES = 20_000  # with aliases expanded

_INTEGER = re.compile(r"[-+]?[0-9][0-9_]{0,99}$")
_FLOAT = re.compile(
    r"([-+]?([0-9][0-9_]*\.?[0-9_]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN))$"
)


class _Loader(yaml.SafeLoader):
    """Numbers as in YAML 1.2: 1e-3 is one, 010 is ten, 1:30 is not. No key may repeat."""

    def __init__(self, text: str, max_values: int) -> None:
        super().__init__(text)
        self._depth = 0
        self._count = 0
        self._max_values = max_values
        self._sizes: dict[int, int] = {}

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        tag = super().resolve(kind, value, implicit)
        if kind is yaml.ScalarNode and implicit[0]:
            if _INTEGER.match(value):
                return "tag:yaml.org,2002:int"
            if _FLOAT.match(value):
                return "tag:yaml.org,2002:float"
            if tag.endswith(("int", "float", "timestamp")):
                return "tag:yaml.org,2002:str"
        return tag

    def compose_node(self, parent: Any, index: Any) -> Any:
        mark = self.peek_event().start_mark
        is_alias, before = self.check_event(yaml.AliasEvent), self._count
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise _problem(f"nested deeper than the limit of {MAX_DEPTH}", mark)
        node = super().compose_node(parent, index)
        self._depth -= 1
        self._count += self._sizes.get(id(node), self._max_values) if is_alias else 1
        self._sizes[id(node)] = self._count - before
        if self._count > self._max_values:
            raise _problem(f"more than the limit of {self._max_values} values", mark)
        if isinstance(node, yaml.MappingNode):
            _refuse_repeats(node)
        return node


def _problem(cause: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=cause, problem_mark=mark)


def _refuse_repeats(mapping: yaml.MappingNode) -> None:
    seen = set()
    for key, _ in mapping.value:
        if isinstance(key, yaml.ScalarNode):
            if key.value in seen:
                raise _problem(f"key {brief(key.value)} is given twice", key.start_mark)
            seen.add(key.value)


_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value.replace("_", "")))


def parse_yaml(text: str, source: str, max_values: int = MAX_VALUES) -> Any:
    try:
        return _Loader(text, max_values).get_single_data()
    except yaml.MarkedYAMLError as error:
        line = f" line {error.problem_mark.line + 1}:" if error.problem_mark else ""
        cause = str(error.problem).replace("character '\\t'", "a tab (use spaces)")
        raise InputError(f"{source}:{line} {cause}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{source}: {str(error).splitlines()[0]}") from None


def read_yaml(path: Path, scale: int = 1) -> Any:
    """Parse a file; `scale` multiplies the limits on size."""
    with open_text(path) as file:
        if path.stat().st_size > scale * MAX_BYTES:
            raise InputError(f"{path}: larger than the limit of {scale * MAX_BYTES // 1024} KiB")
        text = file.read()
    # Word processors put in no-break spaces and minus signs; DOS ends a file with Ctrl-Z.
    text = text.replace("\xa0", " ").replace("\u2212", "-").rstrip("\x1a")
    text = re.sub(r"[ \t]+(?=\r|\n|$)", "", text) if "\t" in text else text
    if not text.strip():
        raise InputError(f"{path}: is empty")
    return parse_yaml(text, str(path), scale * MAX_VALUES)


def flatten(tree: Any, source: str, prefix: str = "") -> dict[str, Any]:
    """Nested keys as dotted names."""
    if tree is None:
        return {}
    if not isinstance(tree, Mapping):
        raise InputError(f"{source}: expected 'name: value' lines, found {brief(tree)}")
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        name = f"{prefix}{key}"
        entries = (
            flatten(value, source, f"{name}.") if isinstance(value, Mapping) else {name: value}
        )
        for repeated in entries.keys() & flat.keys():
            raise InputError(f"{source}: '{repeated}' is given twice")
        flat.update(entries)
    return flat
