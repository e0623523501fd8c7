"""The files of an output folder."""

from __future__ import annotations

import contextlib
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.writing import check_room, replacing, write_text
from eqf_relnav.logs.formats import COPY_PREFIX
from eqf_relnav.navigation.error_states import Layout
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import is_protection_stated
from eqf_relnav.target_body.declarations import ESTIMATE


class SeriesFiles(NamedTuple):
    estimates: str
    calibration: str
    target: str


SUMMARY_FORMAT = 1
SUMMARY, REPORT = "summary.json", "report.html"
PROTECTION = "protection.csv"
FILTERED = SeriesFiles("estimates.csv", "calibration.csv", "target.csv")
SMOOTHED = SeriesFiles("smoothed.csv", "smoothed_calibration.csv", "smoothed_target.csv")


def has_error_states(settings: Settings) -> bool:
    return bool(Layout(settings, settings.sensors).states) or settings[ESTIMATE]


def result_names(settings: Settings, smooth: bool = False) -> list[str]:
    """The files that a run writes."""
    series = _series_names(has_error_states(settings), settings[ESTIMATE], smooth)
    return [*series, *[PROTECTION] * is_protection_stated(settings), SUMMARY, REPORT]


def _series_names(has_errors: bool, has_target: bool, smooth: bool) -> Iterator[str]:
    for files in (FILTERED, SMOOTHED) if smooth else (FILTERED,):
        yield from itertools.compress(files, (True, has_errors, has_target))


def _earlier_results(folder: Path) -> set[str]:
    """The files of the run in `folder`. A CSV file that its summary does not imply is not ours."""
    try:
        summary = json.loads((folder / SUMMARY).read_text("utf-8"))
        has_target = bool((settings := summary.get("settings", {})).get(ESTIMATE))
        series = _series_names(bool(summary.get("calibration")), has_target, "smoothed" in summary)
        return {*series, *[PROTECTION] * is_protection_stated(settings), SUMMARY, REPORT}
    except (OSError, ValueError, AttributeError):
        return {SUMMARY, REPORT}


def remove_results(folder: Path) -> None:
    for name in _earlier_results(folder):
        (folder / name).unlink(missing_ok=True)


@contextlib.contextmanager
def replacing_results(folder: Path) -> Iterator[Path]:
    """A folder to write in. If the block succeeds, its files replace all of an earlier run's."""
    with replacing(folder / SUMMARY) as path:
        yield path.parent
        left_over = _earlier_results(folder) - {file.name for file in path.parent.iterdir()}
    for name in left_over:
        (folder / name).unlink(missing_ok=True)


def _is_only_a_bag(folder: Path) -> bool:
    return all(
        file.name == "metadata.yaml"
        or file.suffix in (".mcap", ".db3")
        or file.name.startswith(COPY_PREFIX)
        for file in folder.iterdir()
    )


def claim(paths: Iterable[Path], force: bool, source: Path | None = None) -> None:
    """Make sure that these can be written. `force` lets them replace files and bags."""
    for path in paths:
        if path.exists() or path.is_symlink():
            _check_replaceable(path, force, source)
        check_room(path)


def _check_replaceable(path: Path, force: bool, source: Path | None) -> None:
    if source and path.resolve() in (source.resolve(), *source.resolve().parents):
        raise InputError(f"{path} is the input; choose another --out")
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is a device or a pipe; choose another --out")
    if not force:
        raise InputError(f"{path} exists already; choose another --out, or give --force")
    if path.is_dir() and not _is_only_a_bag(path):
        raise InputError(f"{path} holds more than a bag; remove it yourself")


def write_results(folder: Path, summary: Mapping[str, Any], report: str | None) -> None:
    text = json.dumps({"format": SUMMARY_FORMAT, **summary}, indent=2, allow_nan=False)
    write_text(folder / SUMMARY, text + "\n")
    if report is not None:
        write_text(folder / REPORT, report)
