"""The files of an output folder."""

from __future__ import annotations

import contextlib
import itertools
import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from eqf_relnav.common.errors import InputError
from eqf_relnav.logs.formats import COPY_PREFIX
from eqf_relnav.navigation.error_states import lay_out
from eqf_relnav.settings.checked import Settings
from eqf_relnav.target_body.declarations import ESTIMATE


class SeriesFiles(NamedTuple):
    estimates: str
    calibration: str
    target: str


SUMMARY_FORMAT = 1
FILTERED = SeriesFiles("estimates.csv", "calibration.csv", "target.csv")
SMOOTHED = SeriesFiles("smoothed.csv", "smoothed_calibration.csv", "smoothed_target.csv")


def has_error_states(settings: Settings) -> bool:
    states, _ = lay_out(settings, settings.sensors)
    return bool(states) or settings[ESTIMATE]


def result_names(settings: Settings, smooth: bool = False) -> list[str]:
    """The files that a run writes."""
    return [
        *_series_names(has_error_states(settings), settings[ESTIMATE], smooth),
        "summary.json",
        "report.html",
    ]


def _series_names(has_errors: bool, has_target: bool, smooth: bool) -> Iterator[str]:
    for files in (FILTERED, SMOOTHED) if smooth else (FILTERED,):
        yield from itertools.compress(files, (True, has_errors, has_target))


def _series_of(summary: Mapping[str, Any]) -> set[str]:
    has_target = bool(summary.get("settings", {}).get(ESTIMATE))
    return set(_series_names(bool(summary.get("calibration")), has_target, "smoothed" in summary))


def remove_earlier_series(folder: Path, later: Mapping[str, Any]) -> None:
    """Remove what the run in `folder` wrote, and that of the `later` summary does not replace."""
    try:
        earlier = _series_of(json.loads((folder / "summary.json").read_text("utf-8")))
    except (OSError, ValueError, AttributeError):
        return  # no run of ours, so the files are not ours either
    for name in earlier - _series_of(later):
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
    existing = [path for path in paths if path.exists() or path.is_symlink()]
    for path in existing:
        if source and path.resolve() in (source.resolve(), *source.resolve().parents):
            raise InputError(f"{path} is the input; choose another --out")
        if not force:
            raise InputError(f"{path} exists already; choose another --out, or give --force")
        if path.is_dir() and not _is_only_a_bag(path):
            raise InputError(f"{path} holds more than a bag; remove it yourself")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which becomes `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        folder = path.with_name(f".{path.name}.partial")
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        stack.callback(shutil.rmtree, folder)
        yield folder / path.name
        remove(path)
        (folder / path.name).rename(path)


def remove(path: Path) -> None:
    """Delete what has been claimed."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def write_results(folder: Path, summary: Mapping[str, Any], report: str | None) -> None:
    text = json.dumps({"format": SUMMARY_FORMAT, **summary}, indent=2, allow_nan=False)
    remove_earlier_series(folder, summary)
    (folder / "summary.json").write_text(text + "\n", "utf-8")
    if report is None:
        remove(folder / "report.html")  # one from an earlier run would mislead
    else:
        (folder / "report.html").write_text(report, "utf-8", errors="replace")
