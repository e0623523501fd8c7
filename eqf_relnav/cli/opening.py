"""Open a command's log or bag, and settle which settings it is run with."""

from __future__ import annotations

import contextlib
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from eqf_relnav.cli import terminal
from eqf_relnav.common.errors import InputError
from eqf_relnav.evaluation.replay import Log
from eqf_relnav.logs.csv.reader import CsvLog
from eqf_relnav.logs.formats import is_bag
from eqf_relnav.settings.checked import Settings

_MOST_NAMED = 5


def open_log(
    path: Path,
    arguments: Namespace,
    stack: contextlib.ExitStack,
    warn: Callable[[str], object] = terminal.warn,
) -> tuple[Log, Settings]:
    """--set lies on top of --config, or without that on top of a bag's own settings."""
    overrides = terminal.overrides(arguments)
    if not is_bag(path):
        settings = Settings.load(terminal.config(arguments), overrides)
        return CsvLog(path, settings["frames.body"], warn, settings), settings
    from eqf_relnav.logs.bags.bag import Bag
    from eqf_relnav.logs.bags.reader import BagLog
    from eqf_relnav.logs.bags.recorded_settings import recorded_settings, settings_topics

    bag, recorded = stack.enter_context(Bag(path, warn)), None
    if arguments.config is None:
        recorded = recorded_settings(bag, arguments.namespace, overrides, warn)
    elif any(bag.topics[name].messages > 1 for name in settings_topics(bag).values()):
        warn("the settings changed in this flight; under --config they stay as given")
    settings = (
        recorded.settings if recorded else Settings.load(terminal.config(arguments), overrides)
    )
    remaps = dict(arguments.remap)
    return BagLog(bag, arguments.namespace, remaps, warn, settings, recorded), settings


def open_logs(
    paths: Sequence[Path], arguments: Namespace, stack: contextlib.ExitStack
) -> tuple[list[Log], Settings]:
    """The runs of one fit, which must all have the same settings."""
    for number, path in enumerate(paths):
        if path.resolve() in (earlier.resolve() for earlier in paths[:number]):
            raise InputError(f"{path} is given twice")
    logs, settings = zip(*(open_log(path, arguments, stack) for path in paths), strict=True)
    first = settings[0]
    for path, own in zip(paths, settings, strict=True):
        if names := [name for name in {**first, **own} if first.get(name) != own.get(name)]:
            listed = ", ".join(names[:_MOST_NAMED]) + " and more" * (len(names) > _MOST_NAMED)
            raise InputError(
                f"{paths[0]} and {path} were recorded with different settings ({listed}); "
                "say which to start from, with --set or --config"
            )
    return list(logs), first


def with_progress(log: Log, activity: str) -> Iterator[Any]:
    style: dict[str, Any] = {"unit": log.unit, "unit_scale": True, "disable": None, "leave": False}
    with tqdm(desc=activity, total=log.total, **style) as bar:
        for record in log:
            bar.update(log.done - bar.n)
            yield record
