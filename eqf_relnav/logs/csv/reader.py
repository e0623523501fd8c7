"""A CSV log as stamped inputs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from eqf_relnav.common.errors import brief
from eqf_relnav.common.spreadsheets import is_error_value
from eqf_relnav.common.text import open_text
from eqf_relnav.logs.csv.cells import CellReader, is_empty
from eqf_relnav.logs.csv.columns import GROUPS, NUMBER_COLUMNS, find_columns, frame_reader
from eqf_relnav.logs.csv.table import Table
from eqf_relnav.logs.truth_errors import EXACT
from eqf_relnav.measurements import input_forms
from eqf_relnav.navigation.inputs import (
    NONE,
    Attitude,
    ChaserOrbit,
    Force,
    TargetEphemeris,
    TargetOrbit,
    Thrust,
)
from eqf_relnav.navigation.inputs.types import FORMS
from eqf_relnav.navigation.results import Refusal
from eqf_relnav.settings.checked import Settings
from eqf_relnav.simulation.run import Record
from eqf_relnav.simulation.truth import Truth
from eqf_relnav.simulation.tumbling import TrueRotation
from eqf_relnav.target_body.declarations import ESTIMATE

_SAMPLE_ROWS = 200
_FORMS = input_forms()
_UNKNOWN = (math.nan,) * 3


class CsvLog:
    """Iterate for the records, in the file's order. Memory does not grow with the file."""

    unit = "B"
    why_no_truth = "it needs values in the columns true_x, true_y and true_z"
    truth_errors = EXACT

    def __init__(
        self,
        path: Path,
        body_frame: str,
        warn: Callable[[str], object],
        settings: Settings | None = None,
    ) -> None:
        self.path, self.done = path, 0
        settings = settings or Settings({"frames.body": body_frame})
        self._frame_id = frame_reader(settings)
        with open_text(path) as file:
            self.total = path.stat().st_size
            table = Table(path, file)
            try:
                self._columns = find_columns(
                    table.header, lambda text: warn(f"{path}: {text}"), settings[ESTIMATE]
                )
            except ValueError as error:
                raise table.error(error) from None
            self._numbers = [(n, i) for n, i in self._columns.items() if n in NUMBER_COLUMNS]
            rows = table.rows()
            sample = list(itertools.islice(rows, _SAMPLE_ROWS))
            self.measurements = self._estimate_measurements(sample)
            cells = (row[i] for row in sample for i in self._columns.values() if i < len(row))
            self._cells = CellReader(cells, table.delimiter)
            self._has_short_rows = any(len(row) < len(table.header) for row in sample[:-1])
            w = self._columns.get("attitude_w")
            in_body = w is not None and any(
                len(row) > w and not is_empty(row[w]) for row in itertools.chain(sample, rows)
            )
        frame = body_frame if in_body else ""
        self._frames = {
            "frame": frame,
            "thrust_frame": frame,
            "orbit_frame": "",
            "attitude_frame": "",
        }
        self._frame_columns = [(n, i) for n, i in self._columns.items() if n in self._frames]
        order = [name for name, _ in self._numbers]
        self._groups = {
            group: [order.index(column) for column in columns]
            for group, (columns, _) in GROUPS.items()
            if columns[0] in order
        }
        self._line = 0

    def _estimate_measurements(self, sample: list[list[str]]) -> int:
        columns = [
            self._columns[name]
            for name in ("bearing_x", "range", "keypoint")
            if name in self._columns
        ]
        measured = sum(any(row[i] for i in columns if i < len(row)) for row in sample)
        size = sum(len(cell) + 1 for row in sample for cell in row)
        return self.total * measured // max(size, 1)

    @property
    def place(self) -> str:
        """Where the latest record came from."""
        return f"row {self._line}"

    def summary(self) -> dict[str, object]:
        return {"rows": self._line}

    def __iter__(self) -> Iterator[Record | Refusal]:
        return _joined(self._rows()) if "keypoint" in self._columns else self._rows()

    def _rows(self) -> Iterator[Record | Refusal]:
        with open_text(self.path) as file:
            table = Table(self.path, file)
            width = len(table.header)
            for cells in table.rows():
                self._line = table.line
                if table.line % 256 == 0:
                    self.done = table.bytes_read
                if len(cells) < width and table.is_unterminated and not self._has_short_rows:
                    yield Refusal("row", "truncated", "the file ends in the middle of it")
                    continue
                if "".join(cells[width:]).strip():
                    hint = "; decimal commas need another delimiter" * (table.delimiter == ",")
                    raise table.error(f"{len(cells)} cells under {width} columns{hint}")
                cells += [""] * (width - len(cells))
                yield from self._read_row(table, cells)
        self.done = self.total

    def _read_row(self, table: Table, cells: list[str]) -> Iterator[Record | Refusal]:
        name, time, values = "time", cells[self._columns["time"]], []
        if is_error_value(time):  # the formulas in its other cells have often failed with it
            yield Refusal("row", "invalid", f"its time is the spreadsheet's error {brief(time)}")
            return
        try:
            stamp = self._cells.stamp(time)
            for name, index in self._numbers:  # noqa: B007
                values.append(self._cells.number(cells[index]))
        except ValueError as error:
            raise table.error(f"column '{name}': {error}") from None
        given = {}
        for group, positions in self._groups.items():
            numbers = tuple([values[position] for position in positions])
            if not all(map(math.isnan, numbers)):
                given[group] = numbers
        if stamp is not None:
            texts = ((name, cells[i].strip()) for name, i in self._frame_columns)
            named = {name: self._frame_id(text) for name, text in texts if text}
            yield from _records(stamp, given, self._frames | named)
        elif given:
            yield Refusal("row", "invalid", f"{brief(time)} is not a time in seconds")


def _joined(records: Iterator[Any]) -> Iterator[Record | Refusal]:
    """An input that takes several rows follows the other records of its time."""
    for _, of_one_time in itertools.groupby(records, lambda each: getattr(each, "stamp", None)):
        parts: dict[tuple[Callable[[list[Any]], Any], str], list[Any]] = {}
        for record in of_one_time:
            if (form := FORMS.get(type(record))) and form.joined:
                parts.setdefault((form.joined, record.frame), []).append(record)
            else:
                yield record
        yield from (join(own) for (join, _), own in parts.items())


def _records(
    stamp: int, given: dict[str, tuple[float, ...]], frames: dict[str, str]
) -> Iterator[Record]:
    """A part that is missing from a vector stays NaN, for the Navigator to refuse."""
    get, frame = given.get, frames["frame"]
    if "omega" in given or "target" in given or "alpha" in given:
        omega, position = get("omega", _UNKNOWN), get("target", _UNKNOWN)
        yield TargetEphemeris(stamp, omega, get("alpha", NONE), position, get("pole", NONE))
    for kind, group in ((TargetOrbit, "target_orbit"), (ChaserOrbit, "chaser_orbit")):
        if group in given or f"{group}_v" in given:
            position, velocity = get(group, _UNKNOWN), get(f"{group}_v", _UNKNOWN)
            yield kind(stamp, position, velocity, frames["orbit_frame"])
    if "attitude" in given:
        yield Attitude(stamp, given["attitude"], frames["attitude_frame"])
    if "thrust" in given:
        yield Thrust(stamp, given["thrust"], frames["thrust_frame"])
    if "force" in given:
        yield Force(stamp, given["force"], frames["thrust_frame"])
    if "true_position" in given:
        yield Truth(stamp, given["true_position"] + get("true_velocity", _UNKNOWN))
    if "true_orientation" in given:
        yield TrueRotation(stamp, given["true_orientation"], get("true_rate", _UNKNOWN))
    for form in _FORMS:
        if measurement := form.from_row(given, stamp, frame):
            yield measurement
