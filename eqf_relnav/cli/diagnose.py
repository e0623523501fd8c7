"""`eqf-relnav diagnose`."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import json
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tqdm import tqdm

from eqf_relnav.analysis import diagnosis
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.suspects import Suspect
from eqf_relnav.cli import compiling, terminal
from eqf_relnav.cli.opening import open_log, open_logs, with_progress
from eqf_relnav.cli.terminal import print_wrapped
from eqf_relnav.common.errors import InputError
from eqf_relnav.evaluation.replay import Log, Replay

FITS, DOES_NOT_FIT = 0, 1


def _records_and_findings(log: Log) -> Iterator[Any]:
    yield from with_progress(log, "replaying")
    yield from getattr(log, "findings", ())  # of a bag's stamps


def examine(
    paths: Sequence[Path], arguments: Namespace, further_work: Callable[[int], int] = lambda _: 0
) -> Iterator[tuple[AsRecorded, diagnosis.Diagnosis]]:
    """`further_work` is how many measurements the caller will filter, for logs of so many."""
    with contextlib.ExitStack() as stack:
        sources, settings = open_logs(paths, arguments, stack)
        count = sum(source.measurements for source in sources)
        compiling.check_length(arguments, count + further_work(count))
        logs = [AsRecorded(_records_and_findings(source), settings) for source in sources]
    for path, log in zip(paths, logs, strict=True):
        if not log.has_measurements:
            raise InputError(f"{path}: there are no measurements")
    if settings["gains"] != "physical":
        terminal.warn("constant gains give no true covariance, so the stated noise is used instead")
    bar = functools.partial(tqdm, desc="trying mix-ups", unit="", disable=None, leave=False)
    return ((log, diagnosis.diagnose(log, bar)) for log in logs)


def headline(suspect: Suspect) -> str:
    where = suspect.topic + f", sensor {suspect.sensor}" * bool(suspect.sensor)
    edges = (("from", suspect.begin), ("until", suspect.end))
    when = "".join(f", {word} {time:.0f} s" for word, time in edges if time is not None)
    return f"{where}{when}: {suspect.finding}"


def _print_in_words(found: diagnosis.Diagnosis) -> None:
    verdict = "fits" if found.fits else "does not fit"
    print_wrapped("", f"The log {verdict} as it is: {found.summary}.")
    for number, suspect in enumerate(found.suspects, 1):
        print()
        print_wrapped(f"{number}. ", headline(suspect))
        print_wrapped("   Evidence: ", suspect.evidence)
        print_wrapped("   Fix: ", suspect.fix)
    for remark in found.remarks:
        print()
        if remark in found.assumptions:
            caution = "If that is wrong, so is the estimate, though the log fits."
            print_wrapped("Assumed: ", f"{headline(remark)} {caution}")
        else:
            print_wrapped("Coped with: ", f"{headline(remark)} {remark.evidence}")
    tied = [str(n) for n, suspect in enumerate(found.suspects, 1) if suspect.tied_with_best]
    if tied:
        print(f"\nThis log cannot tell 1 from {' or '.join(tied)}: check each at its source.")


def _summary_of_replay(arguments: Namespace) -> dict[str, Any]:
    """Its warnings have all been given already."""
    with contextlib.ExitStack() as stack:
        log, settings = open_log(arguments.log, arguments, stack, _ignore)
        replay = Replay(log, settings, _ignore)
        replay.write_series(
            Path(stack.enter_context(TemporaryDirectory())), False, must_start=False
        )
        return replay.summary()


def _ignore(_: str) -> None:
    pass


def diagnose(arguments: Namespace) -> int:
    ((_, found),) = examine([arguments.log], arguments, lambda count: count)
    if found.fits:
        found = diagnosis.with_verdict(found, _summary_of_replay(arguments))
    if arguments.json:
        print(json.dumps({"fits": found.fits, **dataclasses.asdict(found)}, indent=2))
    else:
        _print_in_words(found)
    return FITS if found.fits else DOES_NOT_FIT
