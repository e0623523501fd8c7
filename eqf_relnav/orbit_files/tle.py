"""Two-line element sets, each with or without a line for its name."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

from eqf_relnav.common.errors import InputError
from eqf_relnav.orbit_files import libraries
from eqf_relnav.orbit_files.mean_elements import MeanElements
from eqf_relnav.orbit_files.source import Entry
from eqf_relnav.orbit_files.time_scales import from_julian_date

_ELEMENT_LINE = re.compile(r"[12]\s+[A-Z]?\d{1,5}[A-Z]?\s.{30}")
_LINE_LENGTH = 69
_CATALOGUE_NUMBER = slice(2, 7)
_DESIGNATOR = slice(9, 17)
_FIRST_LAUNCH_YEAR = "57"


class _Line(NamedTuple):
    number: int
    text: str

    @property
    def kind(self) -> str:
        """'1' or '2' for a line of elements, and otherwise 'name'."""
        return self.text[0] if _ELEMENT_LINE.match(self.text.upper()) else "name"


def _lines(text: str) -> Iterator[_Line]:
    for number, line in enumerate(text.splitlines(), start=1):
        if line.strip() and not line.lstrip().startswith("#"):
            yield _Line(number, line.strip())


def is_tle(text: str) -> bool:
    return any(line.kind != "name" for line in _lines(text))


def tle_entries(text: str) -> Iterator[Entry]:
    name, lines = "", _lines(text)
    for first in lines:
        if first.kind == "name":
            name = first.text.removeprefix("0 ").strip()
            continue
        second = next(lines, None)
        if first.kind != "1" or second is None or second.kind != "2":
            raise InputError(f"line {first.number}: a TLE needs its line 1 and then its line 2")
        number = first.text[_CATALOGUE_NUMBER].strip().upper()
        identifiers = (number, *_designators(first.text[_DESIGNATOR].strip()))
        yield Entry(name or number, identifiers, functools.partial(_arc, first, second))
        name = ""


def _designators(short: str) -> tuple[str, ...]:
    """98067A, also as 1998-067A."""
    year, launch = short[:2], short[2:]
    century = "19" if year >= _FIRST_LAUNCH_YEAR else "20"
    return (f"{century}{year}-{launch}", short) if short else ()


def _check(line: _Line) -> None:
    if len(line.text) != _LINE_LENGTH or not line.text.isascii():
        raise InputError(
            f"line {line.number}: a TLE's line is {_LINE_LENGTH} ASCII characters in fixed "
            f"columns, ending in a checksum; this has {len(line.text)} characters"
        )
    given, computed = line.text[-1], libraries.sgp4("io").compute_checksum(line.text)
    if given != str(computed):
        raise InputError(f"line {line.number}: the checksum is {given}, but should be {computed}")


def _arc(first: _Line, second: _Line) -> MeanElements:
    _check(first)
    _check(second)
    lines = first.text.upper(), second.text.upper()
    if first.text[_CATALOGUE_NUMBER] != second.text[_CATALOGUE_NUMBER]:
        raise InputError(f"lines {first.number} and {second.number} are of different objects")
    strict_reader, gravity = libraries.sgp4("io").twoline2rv, libraries.sgp4("earth_gravity").wgs72
    try:
        strict_reader(*lines, gravity)  # the fast reader below takes anything, in any column
    except (ValueError, ArithmeticError, TypeError):
        raise InputError(
            f"lines {first.number} and {second.number}: a field is out of its columns or its range"
        ) from None
    satellite = libraries.sgp4("api").Satrec.twoline2rv(*lines)
    return MeanElements(satellite, from_julian_date(satellite.jdsatepoch, satellite.jdsatepochF))
