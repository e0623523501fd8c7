"""From the dates in orbit files to stamps, and back.

A stamp is Unix UTC, which skips leap seconds. An orbit does not, so orbits are followed in `tai`:
the nanoseconds that a TAI clock shows since its own 1970-01-01.
"""

from __future__ import annotations

import bisect
import functools
import re
from datetime import date, datetime, timedelta

from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.orbit_files import libraries

DAY = 86400 * SECOND
UNIX_JULIAN_DATE = 2440587.5
TT_LESS_TAI = nanoseconds(32.184)

_UNIX_EPOCH = datetime(1970, 1, 1)
_LESS_TAI = {"TAI": 0, "GPS": -19 * SECOND, "TT": TT_LESS_TAI, "TDT": TT_LESS_TAI}
_TIME_SYSTEMS = ("UTC", *_LESS_TAI, "TDB", "TCG", "TCB")
_DATE = re.compile(
    r"(?P<year>\d{4})-(?:(?P<month>\d\d)-(?P<day>\d\d)|(?P<day_of_year>\d{3}))"
    r"[T ](?P<hour>[01]\d|2[0-3]):(?P<minute>[0-5]\d):(?P<second>(?:[0-5]\d|60)(?:\.\d*)?)Z?"
)


def julian_date(time: int) -> tuple[float, float]:
    """Nanoseconds since 1970 as a Julian date in two parts: midnight, and the day's fraction."""
    days, rest = divmod(time, DAY)
    return UNIX_JULIAN_DATE + days, rest / DAY


def from_julian_date(midnight: float, fraction: float) -> int:
    return round(midnight - UNIX_JULIAN_DATE) * DAY + round(fraction * DAY)


def format_date(stamp: int) -> str:
    """2024-02-16T12:00:00.25"""
    seconds, fraction = divmod(stamp, SECOND)
    whole = (_UNIX_EPOCH + timedelta(seconds=seconds)).isoformat()
    return whole + f".{fraction:09d}".rstrip("0").rstrip(".")


def _midnight(day: date) -> int:
    return (day - _UNIX_EPOCH.date()).days * DAY


@functools.cache
def _leap_seconds() -> tuple[list[int], list[int]]:
    """The stamps at which TAI − UTC changed, and its value from each on."""
    table = [row for row in libraries.erfa().leap_seconds.get() if row["year"] >= 1972]
    changes = [_midnight(date(row["year"], row["month"], 1)) for row in table]
    return changes, [nanoseconds(float(row["tai_utc"])) for row in table]


def _tai_less_utc(stamp: int) -> int:
    changes, offsets = _leap_seconds()
    return offsets[max(bisect.bisect_right(changes, stamp) - 1, 0)]


def tai_from_stamp(stamp: int) -> int:
    return stamp + _tai_less_utc(stamp)


def stamp_from_tai(tai: int) -> int:
    return tai - _tai_less_utc(tai - _tai_less_utc(tai))


def _parse_date(text: str) -> tuple[int, int]:
    """A CCSDS date, by month or by day of the year: its midnight, and the time since."""
    parts = _DATE.fullmatch(text.strip().upper())
    if parts is None:
        raise InputError(f"{brief(text)} is not a date such as 2024-02-16T12:00:00")
    year = int(parts["year"])
    try:
        if parts["month"]:
            day = date(year, int(parts["month"]), int(parts["day"]))
        else:
            day = date(year, 1, 1) + timedelta(int(parts["day_of_year"]) - 1)
    except (ValueError, OverflowError):
        day = None
    if day is None or day.year != year:
        raise InputError(f"{brief(text)} is not a day of the calendar")
    minutes = 60 * int(parts["hour"]) + int(parts["minute"])
    return _midnight(day), 60 * minutes * SECOND + nanoseconds(float(parts["second"]))


def tai_from_date(text: str, time_system: str) -> int:
    """The time of a CCSDS date in that TIME_SYSTEM."""
    system = time_system.strip().upper()
    if system not in _TIME_SYSTEMS:
        raise InputError(
            f"TIME_SYSTEM {brief(time_system)} is not one of {', '.join(_TIME_SYSTEMS)}"
        )
    midnight, time_of_day = _parse_date(text)
    if system == "UTC":
        return tai_from_stamp(midnight) + time_of_day  # which is right for 23:59:60 too
    if system in _LESS_TAI:
        return midnight + time_of_day - _LESS_TAI[system]
    return _terrestrial_time(midnight + time_of_day, system) - TT_LESS_TAI


def _terrestrial_time(time: int, system: str) -> int:
    erfa, day = libraries.erfa(), julian_date(time)
    if system == "TCG":
        return from_julian_date(*erfa.tcgtt(*day))
    if system == "TCB":
        day = erfa.tcbtdb(*day)
    tdb_less_tt = erfa.dtdb(*day, ut=0.0, elong=0.0, u=0.0, v=0.0)  # at the Earth's centre
    return from_julian_date(*erfa.tdbtt(*day, tdb_less_tt))
