"""`eqf-relnav tune`."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Iterator

from tqdm import tqdm

from eqf_relnav.analysis import tuning
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.innovations import Innovations
from eqf_relnav.analysis.tuning import Fit, Tuned
from eqf_relnav.cli import terminal
from eqf_relnav.cli.diagnose import examine, headline, print_wrapped
from eqf_relnav.common.errors import InputError
from eqf_relnav.evaluation import outputs
from eqf_relnav.settings.checked import Settings, sensor_setting
from eqf_relnav.settings.parameter_files import (
    is_ros_parameter,
    parameter_file_text,
    read_parameter_file,
)

_USUAL_RUNS = 60  # of the filter; the bar grows if more are needed
_BIASES = ("bearing.bias_stddev", "range.bias_stddev", "range.scale_stddev")


def _uncertainty(fit: Fit) -> str:
    if fit.is_determined:
        return f"±{fit.uncertainty:.0%}" if fit.uncertainty >= 0.01 else "±1%"
    if fit.at_most is not None:
        return f"not determined, so kept; under about {fit.at_most:.2g}"
    if math.isinf(fit.uncertainty):
        return "not determined, so kept" if fit.after == fit.before else "not needed"
    return f"not determined: σ is a factor of {math.exp(min(fit.uncertainty, 6.9)):.2g}"


def _value_rows(tuned: Tuned) -> Iterator[tuple[str, ...]]:
    yield "Setting", "Before", "After", "Unit", "Uncertainty (1σ)"
    for fit in tuned.fits:
        declaration = Settings.declaration(fit.name)
        unit = declaration.unit if declaration else ""
        yield fit.name, f"{fit.before:.4g}", f"{fit.after:.4g}", unit, _uncertainty(fit)


def _whiteness(channel: Innovations) -> str:
    correlation, chance = channel.whiteness()
    return f"{correlation:+.2f}, {'white' if chance > 0.001 else 'not white'}"


def _innovation_rows(tuned: Tuned) -> Iterator[tuple[str, ...]]:
    yield "Innovations", "NIS before", "after", "ideal", "Autocorrelation before", "after"
    for name in sorted(tuned.after.keys() & tuned.before.keys(), key=str):
        both = (tuned.before[name], tuned.after[name])
        nis = (f"{channel.nis.mean():.2f}" for channel in both)
        yield str(name), *nis, str(both[0].degrees), *map(_whiteness, both)


def _print_table(rows: list[tuple[str, ...]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(*("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows), "", sep="\n")


def _notes(log: AsRecorded, tuned: Tuned) -> Iterator[str]:
    for channel, ratio in tuned.overruled.items():
        advice = "" if 0.85 < ratio < 1.15 else " Correct them, or leave them zero, and tune again."
        yield (
            f"The {channel} messages carry a stddev, which wins over the white noise in this "
            f"file. The readings scatter {ratio:.2f} times as much as they state.{advice}"
        )
    for channel, margin in tuned.margins.items():
        yield (
            f"The {channel} noise comes in spells, so it is stated {margin:.2f} times as large as "
            "is likeliest: the filter would lose the track in the worst of them."
        )
    sensors = dict.fromkeys(channel.sensor for channel in tuned.after)
    names = (sensor_setting(sensor, name) for sensor in sensors for name in _BIASES)
    stated = [f"{name} {value:g}" for name in names if (value := tuned.settings[name])]
    yield "Constant biases barely show in innovations, so they are kept as stated: " + (
        f"{', '.join(stated)}."
        if stated
        else f"none is, and the covariance will be too small by any that the sensors have. Give "
        f"{', '.join(_BIASES)} from the data sheet with --set, and tune again."
    )
    if tuned.left_out:
        yield f"{tuned.left_out} wild or repeated readings were left out."
    if (last := tuning.last_used(log)) < log.span[1]:
        seconds = log.seconds(last)
        length = (
            f"{seconds / 3600:g} hours" if seconds >= tuning.LONGEST_USED else f"{seconds:.0f} s"
        )
        yield f"Only the first {length} were used."


def tune(arguments: Namespace) -> None:
    if arguments.out.is_dir():
        raise InputError(f"{arguments.out} is a folder; --out takes a file")
    outputs.claim([arguments.out], arguments.force, arguments.log)
    log, diagnosis = examine(
        arguments, lambda count: _USUAL_RUNS * min(count, tuning.MOST_READINGS)
    )
    if diagnosis.miswiring:
        raise InputError(
            f"{arguments.log}: not tuned, since no noise setting can make up for this. "
            f"{headline(diagnosis.miswiring)} Run 'eqf-relnav diagnose' for the evidence and fix"
        )
    for assumption in diagnosis.assumptions:
        terminal.warn(f"{headline(assumption)} If that is wrong, tuning will hide it")
    with tqdm(desc="tuning", total=_USUAL_RUNS, unit="run", disable=None, leave=False) as bar:

        def advance() -> None:
            bar.total = max(_USUAL_RUNS, bar.n + 5)
            bar.update()

        try:
            tuned = tuning.tune(log, advance)
        except InputError as error:
            raise InputError(f"{arguments.log}: {error}") from None
    in_file = read_parameter_file(terminal.config(arguments))
    of_ros = {name: value for name, value in in_file.items() if is_ros_parameter(name)}
    with outputs.replacing(arguments.out) as path:
        path.write_text(parameter_file_text({**tuned.settings, **of_ros}, "tune"), "utf-8")
    _print_table(list(_value_rows(tuned)))
    _print_table(list(_innovation_rows(tuned)))
    for note in _notes(log, tuned):
        print_wrapped("", note)
    print(f"wrote {arguments.out}")
