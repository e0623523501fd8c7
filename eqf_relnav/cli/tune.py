"""`eqf-relnav tune`."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

from tqdm import tqdm

from eqf_relnav.analysis import tuning
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.innovations import Innovations
from eqf_relnav.analysis.tuning import Fit, Tuned
from eqf_relnav.cli import fitted_settings, terminal
from eqf_relnav.cli.diagnose import examine, headline
from eqf_relnav.common.errors import InputError
from eqf_relnav.evaluation.workers import core_count, process_pool
from eqf_relnav.settings.checked import Settings, sensor_setting

_USUAL_RUNS = 60  # of the filter; the bar grows if more are needed
_MOST_WORKERS = 8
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


def _notes(paths: Sequence[Path], logs: Sequence[AsRecorded], tuned: Tuned) -> Iterator[str]:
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
    for path, log, last in zip(paths, logs, tuned.last_used, strict=True):
        if last < log.span[1]:
            seconds, whose = log.seconds(last), f" of {path}" * (len(logs) > 1)
            is_longest = seconds >= tuning.LONGEST_USED
            length = f"{seconds / 3600:g} hours" if is_longest else f"{seconds:.0f} s"
            yield f"Only the first {length}{whose} were used."


def _soundly_wired(arguments: Namespace) -> Iterator[AsRecorded]:
    examined = examine(
        arguments.logs, arguments, lambda count: _USUAL_RUNS * min(count, tuning.MOST_READINGS)
    )
    assumptions: dict[str, None] = {}
    for path, (log, diagnosis) in zip(arguments.logs, examined, strict=True):
        if diagnosis.miswiring:
            raise InputError(
                f"{path}: not tuned, since no noise setting can make up for this. "
                f"{headline(diagnosis.miswiring)} "
                "Run 'eqf-relnav diagnose' for the evidence and fix"
            )
        assumptions |= dict.fromkeys(map(headline, diagnosis.assumptions))
        yield log
    for assumption in assumptions:
        terminal.warn(f"{assumption} If that is wrong, tuning will hide it")


def tune(arguments: Namespace) -> None:
    fitted_settings.claim(arguments)
    logs = list(_soundly_wired(arguments))
    bar = tqdm(desc="tuning", total=_USUAL_RUNS, unit="run", disable=None, leave=False)
    with bar, process_pool(workers := min(core_count(), _MOST_WORKERS)) as pool:

        def advance() -> None:
            bar.total = max(_USUAL_RUNS, bar.n + 5)
            bar.update()

        try:
            tuned = tuning.tune(logs, advance, pool if workers > 1 else None)
        except InputError as error:
            whose = arguments.logs[0] if len(logs) == 1 else f"the {len(logs)} logs together"
            raise InputError(f"{whose}: {error}") from None
    fitted_settings.write(arguments, tuned.settings)
    terminal.print_table(list(_value_rows(tuned)))
    terminal.print_table(list(_innovation_rows(tuned)))
    for note in _notes(arguments.logs, logs, tuned):
        terminal.print_wrapped("", note)
    print(f"wrote {arguments.out}")
