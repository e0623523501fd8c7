"""The settings that a bag was flown with. They are data, and reach no file outside its folder."""

from __future__ import annotations

import itertools
import os
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.formats import COPY_PREFIX
from eqf_relnav.logs.settings_text import changes_in, read_settings_text
from eqf_relnav.logs.topics import RECORDED, SETTINGS, TYPES
from eqf_relnav.navigation.inputs.orbits import FILE
from eqf_relnav.settings.checked import Settings


class RecordedChange(NamedTuple):
    received: int
    stamp: int | None  # after which it held, where the message tells
    changes: dict[str, Any]


@dataclass
class RecordedSettings:
    namespace: str  # of the filter; empty at the top
    settings: Settings  # at the start
    changes: list[RecordedChange] = field(default_factory=list)


def settings_topics(bag: Bag) -> dict[str, str]:
    """By the namespace of their filter. Those that a replay has passed on are of none."""
    topics = {
        f"/{topic.name.strip('/')}": topic.name
        for topic in bag.topics.values()
        if topic.messages and topic.type == TYPES[SETTINGS]
    }
    return {
        full.removesuffix(f"/{SETTINGS}"): name
        for full, name in topics.items()
        if full.endswith(f"/{SETTINGS}") and not full.endswith(f"/{RECORDED}{SETTINGS}")
    }


def recorded_settings(
    bag: Bag, namespace: str | None, overrides: Mapping[str, Any], warn: Callable[[str], object]
) -> RecordedSettings | None:
    """Of the filter in that namespace, or of the only one. `overrides` hold throughout."""
    topics = settings_topics(bag)
    if namespace is None and len(topics) > 1:
        choices = ", ".join(sorted(space or "/" for space in topics))
        raise InputError(f"{bag.path}: has several chasers; give --namespace, one of {choices}")
    space = next(iter(topics), "") if namespace is None else f"/{namespace.strip('/')}".rstrip("/")
    if space not in topics:
        if topics:
            warn(
                f"{bag.path}: {', '.join(topics.values())} is not used, being of another namespace"
            )
        return None
    topic = bag.topics[topics[space]]
    source, recorded, known = f"{bag.path}: {topic.name}", None, dict[str, Any]()
    for _, received, data in itertools.islice(bag.preview([topic.name]), topic.messages):
        try:
            values, stamp = read_settings_text(_text_in(data, source), source)
            values = {name: value for name, value in values.items() if name not in overrides}
            if recorded is None:
                at_start = _with_file_in(bag, values, source)
                recorded = RecordedSettings(space, Settings.layered(at_start, source, overrides))
                known = values
                continue
        except InputError as error:
            is_the_bags = str(error).startswith(source)
            raise InputError(f"{error}" + "; --config replaces them" * is_the_bags) from None
        live, fixed = changes_in(values, known)
        known |= values
        if live:
            recorded.changes.append(RecordedChange(received, stamp, live))
        if fixed:
            warn(
                f"{source}: the filter was restarted with another {', '.join(fixed)}; not followed"
            )
    return recorded


def _text_in(data: bytes, source: str) -> str:
    """Of a serialised std_msgs/String, so that a launch file needs no package to read it."""
    try:
        (length,) = struct.unpack_from("<I" if data[1] else ">I", data, 4)
        (text,) = struct.unpack_from(f"{length - 1}s", data, 8)
        return str(text, "utf-8")
    except (struct.error, IndexError, UnicodeDecodeError):
        raise InputError(f"{source}: the data is not a {TYPES[SETTINGS]}") from None


def _with_file_in(bag: Bag, values: dict[str, Any], source: str) -> dict[str, Any]:
    """The orbit file is looked for in the bag's folder, under its own name or as our copy."""
    if not (stated := values.get(FILE)) or not isinstance(stated, str):
        return values
    folder, name = (bag.path if bag.path.is_dir() else bag.path.parent).resolve(), Path(stated).name
    for path in (folder / stated, folder / name, folder / f"{COPY_PREFIX}{name}"):
        if (
            "\0" not in stated
            and folder in Path(os.path.realpath(path)).parents
            and os.path.isfile(path)
        ):
            return {**values, FILE: os.path.realpath(path)}
    raise InputError(
        f"{source}: {FILE} is {brief(stated)}, which is not in the bag's folder. Copy it there, "
        f"or give --set {FILE}=PATH"
    )
