"""CCSDS orbit ephemeris (OEM) and mean-elements (OMM) messages, as CCSDS 502.0-B-3 has them."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from eqf_relnav.common.errors import InputError, brief, unknown
from eqf_relnav.orbit_files import libraries
from eqf_relnav.orbit_files.ccsds_text import STATE_FIELDS, Segment, segments_in
from eqf_relnav.orbit_files.earth_frames import conversion_from
from eqf_relnav.orbit_files.mean_elements import KILOMETRE, MeanElements
from eqf_relnav.orbit_files.source import Entry
from eqf_relnav.orbit_files.state_table import StateTable, interpolation_named
from eqf_relnav.orbit_files.time_scales import DAY, stamp_from_tai, tai_from_date

_SGP4_DAYS_AT_1970 = 7306  # it counts from 1949-12-31
_MINUTES_PER_DAY = 1440.0
_SGP4_THEORY = re.compile(r"(SGP/)?SGP4(/SDP4)?|SDP4|TLE")
_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[ED][-+]?\d+)?)\s*(?:\[(.*)\])?", re.I)
_STATE_UNITS = ("km",) * 3 + ("km/s",) * 3
_ACCELERATIONS = 3  # that may follow a state in its row
# What the standard fixes for a TLE's elements, and so a catalogue leaves out.
_AS_FOR_A_TLE = {
    "CENTER_NAME": "EARTH",
    "REF_FRAME": "TEME",
    "TIME_SYSTEM": "UTC",
    "MEAN_ELEMENT_THEORY": "SGP4",
    "EPHEMERIS_TYPE": "0",
}
_OEM_KEYWORDS = (
    *("COMMENT", "CLASSIFICATION", "CREATION_DATE", "ORIGINATOR", "MESSAGE_ID", "OBJECT_NAME"),
    *("OBJECT_ID", "CENTER_NAME", "REF_FRAME", "REF_FRAME_EPOCH", "TIME_SYSTEM", "START_TIME"),
    *("USEABLE_START_TIME", "USEABLE_STOP_TIME", "STOP_TIME", "INTERPOLATION"),
    "INTERPOLATION_DEGREE",
)


def ccsds_entries(text: str) -> Iterator[Entry]:
    segments = segments_in(text)
    orbits = [segment for segment in segments if segment.kind in ("OEM", "OMM")]
    if segments and not orbits:
        raise InputError(f"this is a CCSDS {segments[0].kind[:20]}, and only OEM and OMM are read")
    for segment in orbits:
        name, number, designator = (
            segment.fields.get(key, "") for key in ("OBJECT_NAME", "NORAD_CAT_ID", "OBJECT_ID")
        )
        identifiers = tuple(filter(None, (number, designator))) or ("UNKNOWN",)
        make_arc = _state_table if segment.kind == "OEM" else _mean_elements
        yield Entry(name or identifiers[0], identifiers, functools.partial(make_arc, segment))


def _text(fields: Mapping[str, str], keyword: str) -> str:
    if not fields.get(keyword):
        raise InputError(f"{keyword} is missing")
    return fields[keyword].upper()


def _number(name: str, value: str, unit: str = "") -> float:
    parts = _NUMBER.fullmatch(value)
    if parts is None:
        raise InputError(f"{name} is {brief(value)}, which is not a number")
    if parts[2] and unit and parts[2].strip().lower() != unit.lower():
        raise InputError(f"{name} has units {brief(parts[2].lower())}, but must be in {unit}")
    return float(parts[1].upper().replace("D", "E").replace(",", "."))


def _whole_number(fields: Mapping[str, str], keyword: str) -> int:
    """Zero where it is not given."""
    value = fields.get(keyword) or "0"
    if not re.fullmatch(r"\+?[0-9]{1,9}([.,]0*)?", value):
        raise InputError(f"{keyword} is {brief(value)}, which is not a whole number")
    return int(float(value.replace(",", ".")))


def _check_centre(fields: Mapping[str, str]) -> None:
    if (centre := _text(fields, "CENTER_NAME")) != "EARTH":
        raise InputError(f"CENTER_NAME is {brief(centre)}; only EARTH is read")


def _state_table(segment: Segment) -> StateTable:
    fields, times, states = segment.fields, [], []
    for keyword in fields:
        if keyword not in _OEM_KEYWORDS:
            raise InputError(unknown("keyword", keyword, _OEM_KEYWORDS))
    _check_centre(fields)
    tai = functools.partial(tai_from_date, time_system=_text(fields, "TIME_SYSTEM"))
    start, stop = (
        tai(fields.get(f"USEABLE_{keyword}") or _text(fields, keyword))
        for keyword in ("START_TIME", "STOP_TIME")
    )
    for place, (date, *values) in ((place, row or [""]) for place, row in segment.rows):
        try:
            if len(values) - len(_STATE_UNITS) not in (0, _ACCELERATIONS):
                raise InputError("a state is a date and then 6 or 9 numbers")
            times.append(tai(date))
            states.append(list(map(_number, STATE_FIELDS[1:], values, _STATE_UNITS)))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    if not times:
        raise InputError("a segment has no states")
    frame_epoch = fields.get("REF_FRAME_EPOCH")
    return StateTable(
        times,
        KILOMETRE * np.array(states),
        conversion_from(
            _text(fields, "REF_FRAME"), stamp_from_tai(tai(frame_epoch)) if frame_epoch else None
        ),
        interpolation_named(
            fields.get("INTERPOLATION"), _whole_number(fields, "INTERPOLATION_DEGREE")
        ),
        useable=(start, stop),
    )


def _mean_elements(segment: Segment) -> MeanElements:
    fields = _AS_FOR_A_TLE | {key: value for key, value in segment.fields.items() if value}
    for place, words in segment.rows:
        raise InputError(f"{place}: {brief(' '.join(words))} does not match the keywords")
    _check_centre(fields)
    if not _SGP4_THEORY.fullmatch(theory := _text(fields, "MEAN_ELEMENT_THEORY")):
        raise InputError(f"MEAN_ELEMENT_THEORY is {brief(theory)}; only SGP4 is read")
    if (frame := _text(fields, "REF_FRAME")) != "TEME":
        raise InputError(f"REF_FRAME is {brief(frame)}, but SGP4 elements are in TEME")

    def element(keyword: str, unit: str = "", low: float = -360.0, high: float = 360.0) -> float:
        value = _number(keyword, _text(fields, keyword), unit)
        if not low <= value <= high:
            raise InputError(f"{keyword} is {value:g}, not between {low:g} and {high:g}")
        return math.radians(value) if unit == "deg" else value

    epoch = stamp_from_tai(tai_from_date(_text(fields, "EPOCH"), fields["TIME_SYSTEM"]))
    api = libraries.sgp4("api")
    satellite = api.Satrec()
    satellite.sgp4init(
        api.WGS72,
        "i",  # the improved mode, as for a TLE
        0,  # the catalogue number, which SGP4 does not use
        _SGP4_DAYS_AT_1970 + epoch / DAY,
        element("BSTAR", "1/ER"),
        0.0,  # nor the two derivatives of the mean motion
        0.0,
        element("ECCENTRICITY", low=0.0, high=1.0),
        element("ARG_OF_PERICENTER", "deg"),
        element("INCLINATION", "deg", 0.0, 180.0),
        element("MEAN_ANOMALY", "deg"),
        math.tau * element("MEAN_MOTION", "rev/day", 0.0) / _MINUTES_PER_DAY,
        element("RA_OF_ASC_NODE", "deg"),
    )
    satellite.ephtype = _whole_number(fields, "EPHEMERIS_TYPE")
    return MeanElements(satellite, epoch)
