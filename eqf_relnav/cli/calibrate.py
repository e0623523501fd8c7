"""`eqf-relnav calibrate`."""

from __future__ import annotations

import contextlib
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence

from tqdm import tqdm

from eqf_relnav.analysis.calibration import held_out, tables
from eqf_relnav.analysis.calibration.checked_fit import checked_fit
from eqf_relnav.analysis.calibration.residual_page import render_residuals
from eqf_relnav.analysis.calibration.runs import Run, read_run
from eqf_relnav.cli import compiling, fitted_settings, terminal
from eqf_relnav.cli.opening import open_logs, with_progress
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.writing import replacing, write_text
from eqf_relnav.settings.checked import Settings


def _read_runs(arguments: Namespace) -> tuple[list[Run], Settings]:
    runs = []
    with contextlib.ExitStack() as stack:
        logs, settings = open_logs(arguments.logs, arguments, stack)
        if settings["gains"] != "physical":
            raise InputError("constant gains have no noise to fit; start from another --config")
        compiling.check_length(arguments, 2 * sum(log.measurements for log in logs))
        for path, log in zip(arguments.logs, logs, strict=True):
            records = list(with_progress(log, f"reading {path.name}"))
            try:
                runs.append(
                    read_run(str(path), records, settings, log.why_no_truth, log.truth_errors)
                )
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    return runs, settings


def _warn_of_refusals(runs: Sequence[Run]) -> None:
    refusals = [refusal for run in runs for refusal in run.refusals]
    for kind, count in Counter((each.topic, each.cause) for each in refusals).items():
        first = next(each for each in refusals if (each.topic, each.cause) == kind)
        terminal.warn(f"{count} left out, the first of them as {first}")


def calibrate(arguments: Namespace) -> None:
    page = arguments.out.with_name(f"{arguments.out.stem}.residuals.html")
    has_page = terminal.claim_page(arguments, page)
    fitted_settings.claim(arguments, *[page] * has_page)
    runs, stated = _read_runs(arguments)
    _warn_of_refusals(runs)
    fits = 1 + len(list(held_out.folds(runs)))
    with tqdm(desc="fitting", total=fits, unit="fit", disable=None, leave=False) as bar:
        settings, calibration, scores = checked_fit(runs, stated, bar.update)

    fitted_settings.write(arguments, settings)
    for warning in tables.warnings(scores):
        terminal.print_wrapped("", warning)
    terminal.print_table(tables.value_table(calibration))
    print(tables.HELD_OUT)
    for table in tables.held_out_tables(scores):
        terminal.print_table(table)
    for note in tables.notes(calibration, scores):
        terminal.print_wrapped("", note)
    if has_page:
        html = render_residuals(calibration, scores, [run.name for run in runs])
        with replacing(page) as path:
            write_text(path, html)
    print(f"wrote {arguments.out}" + f" and {page}" * has_page)
