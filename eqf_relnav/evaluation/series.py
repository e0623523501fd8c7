"""The filter's or the smoother's estimates and calibration, written and scored as they stream."""

from __future__ import annotations

import contextlib
import csv
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND, format_stamp
from eqf_relnav.common.writing import create_text
from eqf_relnav.evaluation.outputs import PROTECTION, SeriesFiles
from eqf_relnav.evaluation.tally import Means
from eqf_relnav.evaluation.trace import Trace, trace_figures
from eqf_relnav.logs.truth_errors import EXACT, TruthErrors
from eqf_relnav.navigation.results import ErrorEstimate, Status

_ROWS, _COLUMNS = np.triu_indices(6)
_COVARIANCE_COLUMNS = [f"p{i}{j}" for i, j in zip(_ROWS, _COLUMNS, strict=True)]
_ESTIMATE_COLUMNS = ("time", "x", "y", "z", "vx", "vy", "vz", *_COVARIANCE_COLUMNS, "status")
_TARGET_COLUMNS = ("time", "qx", "qy", "qz", "qw", "wx", "wy", "wz", *_COVARIANCE_COLUMNS, "status")
_PROTECTION_COLUMNS = ("time", "x", "y", "z", "vx", "vy", "vz", "attitude")
_STATUS_NAMES = [status.name.lower() for status in Status]
_CALIBRATION_PERIOD = SECOND

# Asked for only where it is written, since the filter has to work it out.
LazyCalibration = Callable[[], list[ErrorEstimate]]


class Calibration(NamedTuple):
    stamp: int
    errors: list[ErrorEstimate]


class Scoring(NamedTuple):
    start: int  # the first measurement's stamp
    window: tuple[float, float]  # s from then
    gamma: float
    truth_errors: TruthErrors = EXACT

    def times(self, trace: Trace) -> Array:
        return (trace.stamps - self.start) / SECOND


def _lines(
    stamps: np.ndarray, state: Array, covariance: Array, status: np.ndarray
) -> Iterable[str]:
    numbers = np.hstack((state, covariance[:, _ROWS, _COLUMNS])).tolist()
    return (
        f"{format_stamp(stamp)},{','.join(map(repr, row))},{_STATUS_NAMES[code]}\n"
        for stamp, row, code in zip(stamps.tolist(), numbers, status, strict=True)
        if code != Status.WAITING
    )


class Series:
    """Its files are whole when `stack` has closed."""

    def __init__(self, folder: Path, files: SeriesFiles, stack: contextlib.ExitStack) -> None:
        self.means = Means()
        self._stack, self._calibration_path = stack, folder / files.calibration
        self._estimates = self._open(folder / files.estimates, _ESTIMATE_COLUMNS)
        self._target_path = folder / files.target
        self._protection_path = folder / PROTECTION
        self._protection_file: TextIO | None = None
        self._target_file: TextIO | None = None
        self._calibration_file: TextIO | None = None  # none where no error is stated
        self._last_written: Calibration | None = None
        self._unwritten: tuple[int, LazyCalibration] | None = None

    def _open(self, path: Path, columns: Iterable[str]) -> TextIO:
        file = self._stack.enter_context(create_text(path))
        file.write(",".join(columns) + "\n")
        return file

    def add_estimates(self, trace: Trace, scoring: Scoring) -> dict[str, Array]:
        """Returns their figures."""
        self._estimates.writelines(_lines(*trace[:4]))
        if trace.target:
            self._target_file = self._target_file or self._open(self._target_path, _TARGET_COLUMNS)
            self._target_file.writelines(_lines(trace.stamps, *trace.target[:3]))
        if trace.protection is not None:
            self._write_protection(trace.stamps, trace.protection)
        figures = trace_figures(trace, scoring.gamma, scoring.truth_errors)
        self.means.add(scoring.times(trace), figures, scoring.window)
        return figures

    def _write_protection(self, stamps: np.ndarray, levels: Array) -> None:
        file = self._protection_file or self._open(self._protection_path, _PROTECTION_COLUMNS)
        self._protection_file, rows = file, zip(stamps.tolist(), levels.tolist(), strict=True)
        file.writelines(
            f"{format_stamp(stamp)},{','.join(map(repr, row))}\n" for stamp, row in rows
        )

    def add_calibrations(self, offered: Iterable[tuple[int, LazyCalibration]]) -> list[Calibration]:
        """Write those that are due, and return them. Their stamps must rise."""
        written = []
        for stamp, calibration in offered:
            self._unwritten = stamp, calibration
            if not self._last_written or stamp >= self._last_written.stamp + _CALIBRATION_PERIOD:
                written += self.flush_calibration()
        return written

    def flush_calibration(self) -> list[Calibration]:
        """Write the latest, due or not, and return it if that is news."""
        if self._unwritten is None:
            return []
        (stamp, calibration), self._unwritten = self._unwritten, None
        self._last_written = latest = Calibration(stamp, calibration())
        if not latest.errors:
            return []
        if self._calibration_file is None:
            columns = ("time", *ErrorEstimate._fields)
            self._calibration_file = self._open(self._calibration_path, columns)
        time = format_stamp(stamp)
        rows = ((time, *error) for error in latest.errors)
        csv.writer(self._calibration_file, lineterminator="\n").writerows(rows)
        return [latest]

    def calibration_summary(self) -> dict[str, Any]:
        """The last value of each error."""
        errors = self._last_written.errors if self._last_written else []
        return {
            name: {"unit": unit, "value": value, "stddev": stddev}
            for name, unit, value, stddev in errors
        }
