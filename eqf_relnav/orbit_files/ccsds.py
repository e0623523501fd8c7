"""CCSDS orbit ephemeris (OEM) and mean-elements (OMM) messages, in KVN or XML."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.orbit_files import libraries
from eqf_relnav.orbit_files.ccsds_text import parse_messages
from eqf_relnav.orbit_files.earth_frames import conversion_from
from eqf_relnav.orbit_files.mean_elements import KILOMETRE, MeanElements
from eqf_relnav.orbit_files.source import Entry
from eqf_relnav.orbit_files.state_table import StateTable, interpolation_named
from eqf_relnav.orbit_files.time_scales import DAY, stamp_from_tai, tai_from_date

_SGP4_DAYS_AT_1970 = 7306  # it counts from 1949-12-31
_MINUTES_PER_DAY = 1440.0
_SGP4_THEORY = re.compile(r"(SGP/)?SGP4(/SDP4)?|SDP4|TLE")


def ccsds_entries(text: str) -> Iterator[Entry]:
    ndm = libraries.ccsds_ndm()
    for message in parse_messages(text):
        if isinstance(message, ndm.Oem):
            for segment in message.segments:
                names = segment.metadata.object_name, (segment.metadata.object_id,)
                yield Entry(*names, functools.partial(_state_table, segment))
        elif isinstance(message, ndm.Omm):
            metadata, tle = message.segment.metadata, message.segment.data.tle_parameters
            number = (str(tle.norad_cat_id),) if tle and tle.norad_cat_id else ()
            make_arc = functools.partial(_mean_elements, message.segment)
            yield Entry(metadata.object_name, (*number, metadata.object_id), make_arc)
        else:
            kind = type(message).__name__.upper()
            raise InputError(f"this is a CCSDS {kind}, and only OEM and OMM are read")


def _check_centre(metadata: Any) -> None:
    if metadata.center_name.strip().upper() != "EARTH":
        raise InputError(f"CENTER_NAME is {brief(metadata.center_name)}; only EARTH is read")


def _state_table(segment: Any) -> StateTable:
    metadata, rows = segment.metadata, segment.data.state_vector
    _check_centre(metadata)
    tai = functools.partial(tai_from_date, time_system=metadata.time_system)
    frame_epoch = metadata.ref_frame_epoch
    return StateTable(
        [tai(row.epoch) for row in rows],
        KILOMETRE * np.array([(r.x, r.y, r.z, r.x_dot, r.y_dot, r.z_dot) for r in rows]),
        conversion_from(
            metadata.ref_frame, stamp_from_tai(tai(frame_epoch)) if frame_epoch else None
        ),
        interpolation_named(metadata.interpolation, metadata.interpolation_degree),
        useable=(
            tai(metadata.useable_start_time or metadata.start_time),
            tai(metadata.useable_stop_time or metadata.stop_time),
        ),
    )


def _mean_elements(segment: Any) -> MeanElements:
    metadata = segment.metadata
    elements, tle = segment.data.mean_elements, segment.data.tle_parameters
    _check_centre(metadata)
    if not _SGP4_THEORY.fullmatch(metadata.mean_element_theory.strip().upper()):
        theory = brief(metadata.mean_element_theory)
        raise InputError(f"MEAN_ELEMENT_THEORY is {theory}; only SGP4 is read")
    if metadata.ref_frame.strip().upper() != "TEME":
        raise InputError(f"REF_FRAME is {brief(metadata.ref_frame)}, but SGP4 elements are in TEME")
    if elements.mean_motion is None or tle is None or tle.bstar is None:
        raise InputError("SGP4 elements need MEAN_MOTION and BSTAR")
    epoch = stamp_from_tai(tai_from_date(elements.epoch, metadata.time_system))
    api = libraries.sgp4("api")
    satellite = api.Satrec()
    satellite.sgp4init(
        api.WGS72,
        "i",  # the improved mode, as for a TLE
        0,  # the catalogue number, which SGP4 does not use
        _SGP4_DAYS_AT_1970 + epoch / DAY,
        tle.bstar,
        0.0,  # nor the two derivatives of the mean motion
        0.0,
        elements.eccentricity,
        math.radians(elements.arg_of_pericenter),
        math.radians(elements.inclination),
        math.radians(elements.mean_anomaly),
        math.tau * elements.mean_motion / _MINUTES_PER_DAY,
        math.radians(elements.ra_of_asc_node),
    )
    satellite.ephtype = tle.ephemeris_type or 0
    return MeanElements(satellite, epoch)
