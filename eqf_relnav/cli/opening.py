"""Open a command's log or bag, and settle which settings it is run with."""

from __future__ import annotations

import contextlib
from argparse import Namespace

from eqf_relnav.cli import terminal
from eqf_relnav.evaluation.replay import Log
from eqf_relnav.logs.csv.reader import CsvLog
from eqf_relnav.logs.formats import is_bag
from eqf_relnav.settings.checked import Settings


def open_log(arguments: Namespace, stack: contextlib.ExitStack) -> tuple[Log, Settings]:
    """--set lies on top of --config, or without that on top of a bag's own settings."""
    overrides = terminal.overrides(arguments)
    if not is_bag(arguments.log):
        settings = Settings.load(terminal.config(arguments), overrides)
        return CsvLog(arguments.log, settings["frames.body"], terminal.warn, settings), settings
    from eqf_relnav.logs.bags.bag import Bag
    from eqf_relnav.logs.bags.reader import BagLog
    from eqf_relnav.logs.bags.recorded_settings import recorded_settings, settings_topics

    bag, recorded = stack.enter_context(Bag(arguments.log, terminal.warn)), None
    if arguments.config is None:
        recorded = recorded_settings(bag, arguments.namespace, overrides, terminal.warn)
    elif any(bag.topics[name].messages > 1 for name in settings_topics(bag).values()):
        terminal.warn("the settings changed in this flight; under --config they stay as given")
    settings = (
        recorded.settings if recorded else Settings.load(terminal.config(arguments), overrides)
    )
    remaps = dict(arguments.remap)
    return BagLog(bag, arguments.namespace, remaps, terminal.warn, settings, recorded), settings
