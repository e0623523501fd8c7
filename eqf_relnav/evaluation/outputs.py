"""The files of an output folder."""

from __future__ import annotations

import contextlib
import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.stamps import format_stamp
from eqf_relnav.evaluation.trace import Trace
from eqf_relnav.navigation.results import Status

SUMMARY_FORMAT = 1
RESULTS = ("estimates.csv", "summary.json", "report.html")
_UPPER = np.triu_indices(6)
_STATUS_NAMES = [status.name.lower() for status in Status]


def _is_only_a_bag(folder: Path) -> bool:
    return all(f.name == "metadata.yaml" or f.suffix in (".mcap", ".db3") for f in folder.iterdir())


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


@contextlib.contextmanager
def estimates_file(folder: Path) -> Iterator[TextIO]:
    with replacing(folder / "estimates.csv") as path, path.open("w", encoding="utf-8") as file:
        covariance = [f"p{i}{j}" for i, j in zip(*_UPPER, strict=True)]
        file.write(
            ",".join(["time", "x", "y", "z", "vx", "vy", "vz", *covariance, "status"]) + "\n"
        )
        yield file


def write_estimates(file: TextIO, trace: Trace) -> None:
    numbers = np.hstack((trace.state, trace.covariance[:, _UPPER[0], _UPPER[1]])).tolist()
    file.writelines(
        f"{format_stamp(stamp)},{','.join(map(repr, row))},{_STATUS_NAMES[status]}\n"
        for stamp, row, status in zip(trace.stamps.tolist(), numbers, trace.status, strict=True)
    )


def write_results(folder: Path, summary: Mapping[str, Any], report: str | None) -> None:
    text = json.dumps({"format": SUMMARY_FORMAT, **summary}, indent=2, allow_nan=False)
    (folder / "summary.json").write_text(text + "\n", "utf-8")
    if report is None:
        remove(folder / "report.html")  # one from an earlier run would mislead
    else:
        (folder / "report.html").write_text(report, "utf-8", errors="replace")
