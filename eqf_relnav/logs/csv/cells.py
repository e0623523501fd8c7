"""Numbers and times in CSV cells, as spreadsheets and scripts spell them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone
from decimal import Decimal

from eqf_relnav.common.errors import brief
from eqf_relnav.common.stamps import MAX_STAMP, SECOND

_EMPTY = frozenset(("", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "none"))
_TIDY = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2019": " ", "'": " "})
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ .,])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)  # 1,234: a thousand, or one?
_ISO = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[t ]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?)?"
    r" ?(?:z|utc|([-+])(\d\d):?(\d\d)?)?"
)
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


def _tidy(cell: str) -> str:
    return cell.translate(_TIDY).strip().lower()


def is_empty(cell: str) -> bool:
    return _tidy(cell) in _EMPTY


class CellReader:
    """Methods raise ValueError with the cause."""

    def __init__(self, sample: Iterable[str], delimiter: str) -> None:
        """`sample` is some of the file's cells, from which its decimal mark is told."""
        marked = [
            text for text in map(_tidy, sample) if re.fullmatch(r"[-+]?\d*[.,][-+e\d]+", text)
        ]
        clear = [text for text in marked if not _EITHER.fullmatch(text)]
        commas = sum("," in text for text in clear or marked)
        self.mark = (
            "," if commas > len(clear or marked) / 2 and (clear or delimiter != ",") else "."
        )

    def _plain(self, cell: str) -> str:
        """The cell as Python spells a number."""
        text = _tidy(cell)
        if _EITHER.fullmatch(text):
            if self.mark not in text:
                raise ValueError(
                    f"{brief(cell)} is ambiguous where the decimal mark is '{self.mark}'; "
                    "save without thousands separators"
                )
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        text = text.replace(",", ".").replace("d", "e")  # Fortran writes 1.0D-3
        if not _PLAIN.fullmatch(text):
            raise ValueError(f"{brief(cell)} is not a number")
        return text

    def number(self, cell: str) -> float:
        """NaN for an empty cell."""
        if not cell:
            return math.nan
        if self.mark == "." and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        return math.nan if is_empty(cell) else float(self._plain(cell))

    def stamp(self, cell: str) -> int | None:
        """Nanoseconds from seconds or an ISO date (UTC by default); None if empty or too large."""
        whole, _, fraction = cell.partition(self.mark)
        if len(fraction) <= 9 and len(whole) <= 18 and whole and (whole + fraction).isdecimal():
            stamp = int(whole + fraction.ljust(9, "0"))
        elif is_empty(cell):
            return None
        elif date := _ISO.fullmatch(_tidy(cell)):
            stamp = _from_date(date)
        elif re.search(r"\d[/:]\d|\d\.\d\d?\.\d|\d-[a-z\d]+-\d", _tidy(cell)):
            raise ValueError(f"{brief(cell)} is ambiguous; use seconds or 2026-01-31T12:00:00")
        else:
            text = self._plain(cell)
            if not 1e-12 < abs(float(text)) < 1e11:
                return 0 if abs(float(text)) < 1.0 else None
            stamp = round(Decimal(text).scaleb(9))
        return stamp if abs(stamp) < MAX_STAMP else None


def _from_date(date: re.Match[str]) -> int:
    year, month, day, hour, minute, second = (int(part or 0) for part in date.groups()[:6])
    offset = timedelta(hours=int(date[9] or 0), minutes=int(date[10] or 0))
    zone = timezone(-offset if date[8] == "-" else offset)
    elapsed = datetime(year, month, day, hour, minute, second, tzinfo=zone) - _EPOCH
    return elapsed // timedelta(seconds=1) * SECOND + int((date[7] or "")[:9].ljust(9, "0"))
