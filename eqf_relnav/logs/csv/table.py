"""Find the header and the rows of a CSV file, whatever its delimiter and preamble."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path

from eqf_relnav.common.errors import InputError, nearest
from eqf_relnav.common.spreadsheets import is_comment, is_error_value
from eqf_relnav.logs.csv.columns import COLUMNS, check_unit, name_and_unit

MAX_LINE = 1 << 16  # characters
MAX_COLUMNS = 1000
MAX_PREAMBLE = 200  # lines above the header
_DELIMITERS = ",;\t| "


class Table:
    def __init__(self, path: Path, file: io.TextIOWrapper) -> None:
        self.path, self._file = path, file
        self.line = 0  # the last one read
        self.is_unterminated = False  # whether that line had no end
        self._lines = self._read_lines()
        self.header, self.delimiter = self._find_header()

    @property
    def bytes_read(self) -> int:
        return os.lseek(self._file.fileno(), 0, os.SEEK_CUR)

    def error(self, cause: object) -> InputError:
        return InputError(f"{self.path}: row {self.line}: {cause}")

    def _read_lines(self) -> Iterator[str]:
        while line := self._file.readline(MAX_LINE + 1):
            self.line += 1
            if len(line) > MAX_LINE:
                raise self.error(f"longer than the limit of {MAX_LINE} characters")
            self.is_unterminated = line[-1] not in "\r\n"
            yield line.rstrip("\x1a\0")

    def _find_header(self) -> tuple[list[str], str]:
        fallback = None
        for line in itertools.islice(self._lines, MAX_PREAMBLE):
            best = 0
            for delimiter in _DELIMITERS:
                cells = next(
                    csv.reader(
                        [line.replace("\0", "")], delimiter=delimiter, skipinitialspace=True
                    ),
                    [],
                )
                names = [name_and_unit(cell)[0] for cell in cells[: MAX_COLUMNS + 1]]
                known = sum(name in COLUMNS for name in names)
                # Prose splits on spaces too, so there nearly every word must be a column.
                if known > best and (delimiter != " " or known > 0.8 * len(names)):
                    best, header, chosen, has_time = known, cells, delimiter, "time" in names
            if best and len(header) > MAX_COLUMNS:
                raise self.error(f"more than the limit of {MAX_COLUMNS} columns")
            if best >= 4 or (best >= 2 and has_time):
                return header, chosen
            if best and not fallback:
                fallback = (header, self.line)
        if fallback:
            header, self.line = fallback
            for name in (name_and_unit(cell)[0] for cell in header):
                if name not in COLUMNS and (match := nearest(name, COLUMNS)):
                    raise self.error(f"unknown column {name[:40]!r}; did you mean '{match}'?")
        what = "is empty" if self.line == 0 else "has no header with 'time' and other log columns"
        raise InputError(f"{self.path}: {what}")

    def _take_units(self, cells: list[str]) -> bool:
        """A row of units right below the header becomes part of it."""
        if not any(cells) or any(
            re.match(r"[-+.,\s]*(\d|nan|inf)|#|%", cell.lower()) or is_error_value(cell)
            for cell in cells
        ):
            return False
        for name, unit in zip(self.header, cells, strict=False):
            try:
                check_unit(name_and_unit(name)[0], name_and_unit(f"({unit.strip('[]() ')})")[1])
            except ValueError as error:
                raise self.error(error) from None
        return True

    def rows(self) -> Iterator[list[str]]:
        """The rows below the header, less empty ones, comments and repeats of the header."""
        reader = csv.reader(
            self._lines, delimiter=self.delimiter, skipinitialspace=True, strict=True
        )
        try:
            for number, cells in enumerate(reader):
                if number == 0 and self._take_units(cells):
                    continue
                if not "".join(cells).strip() or cells[0].startswith("%") or is_comment(cells):
                    continue
                if cells[1:] != self.header[1:] or len(cells) == 1:
                    yield cells
        except csv.Error as error:
            raise self.error(f"{error}; is a quote left open?") from None
