"""From the Earth's frames to GCRF, at stamps in Unix UTC (IAU 2006/2000A, by ERFA).

No Earth orientation data is used: UT1 is taken as UTC, which turns Earth-fixed axes by 73 µrad for
each second between the two, and polar motion (under 3 µrad) is left out.
"""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Sequence

from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import IDENTITY, Mat3, Vec3
from eqf_relnav.orbit_files import libraries
from eqf_relnav.orbit_files.time_scales import DAY, TT_LESS_TAI, julian_date, tai_from_stamp

State = tuple[Vec3, Vec3]  # position (m) and velocity (m/s)
Conversion = Callable[[int, Vec3, Vec3], State]  # from a stamp and a state to that state in GCRF

_TURNS_PER_DAY = 1.00273781191135448  # with the next, the Earth rotation angle of IAU 2000
_TURNS_AT_J2000 = 0.7790572732640
_J2000 = 946_728_000 * SECOND
_HOUR = 3600 * SECOND
_ARCSECOND = math.radians(1.0 / 3600.0)
EARTH_RATE = math.tau * _TURNS_PER_DAY * SECOND / DAY  # rad/s

_GCRF = ("GCRF", "ICRF")
_EME2000 = ("EME2000", "J2000")
_OF_DATE = ("TEME", "TOD", "MOD")
# The realisations of ITRF lie centimetres apart, and the rest differ from it by polar motion.
_EARTH_FIXED = re.compile(r"ITRF[-_ ]?\d*|ECEF|EFG|GRC|GTOD|PEF|TDR")


def earth_pole(stamp: int) -> Vec3:
    """The Earth's spin axis in GCRF, to 2 µrad, with no library.

    These are the largest terms of the IAU 2006 series for the pole's X and Y: precession, and the
    nutations with the Moon's node and with the Sun.
    """
    centuries = (stamp - _J2000) / (36525 * DAY)
    node = math.radians(125.04456 - 1934.13626 * centuries)
    twice_sun = 2.0 * math.radians(280.46645 + 36000.76975 * centuries)
    x = centuries * (2004.1919 - 0.4298 * centuries)
    x -= 6.8443 * math.sin(node) + 0.5239 * math.sin(twice_sun)
    y = -22.4073 * centuries**2 + 9.2052 * math.cos(node) + 0.5730 * math.cos(twice_sun)
    x, y = x * _ARCSECOND, y * _ARCSECOND
    return Vec3(x, y, math.sqrt(1.0 - x * x - y * y))


@functools.lru_cache(maxsize=256)
def _axes_on_the_hour(frame: str, hour: int) -> Mat3:
    erfa = libraries.erfa()
    ut1, tt = julian_date(hour * _HOUR), julian_date(tai_from_stamp(hour * _HOUR) + TT_LESS_TAI)
    if frame == "TEME":  # sidereal time turns it to the Earth, as the rotation angle turns CIRS
        from_gcrf = erfa.rz(erfa.era00(*ut1) - erfa.gmst82(*ut1), erfa.c2i06a(*tt))
    else:
        from_gcrf = {"CIRS": erfa.c2i06a, "TOD": erfa.pnm06a, "MOD": erfa.pmat06}[frame](*tt)
    return Mat3(*from_gcrf.T.ravel().tolist())


def _axes_of_date(frame: str, stamp: int) -> Mat3:
    """The rotation to GCRF from a frame that follows the equator.

    The series are slow to sum, and a straight line between whole hours is within 0.1 nrad of them.
    """
    hour, rest = divmod(stamp, _HOUR)
    before, after = _axes_on_the_hour(frame, hour), _axes_on_the_hour(frame, hour + 1)
    share = rest / _HOUR
    return Mat3(*[a + share * (b - a) for a, b in zip(before, after, strict=True)])


def earth_fixed_axes(stamp: int) -> Mat3:
    """The rotation from ITRF axes to GCRF."""
    days, rest = divmod(stamp - _J2000, DAY)  # whole turns are dropped, to keep the digits
    turns = _TURNS_AT_J2000 + (_TURNS_PER_DAY - 1.0) * days % 1.0 + _TURNS_PER_DAY * rest / DAY
    cosine, sine = math.cos(math.tau * turns), math.sin(math.tau * turns)
    return _axes_of_date("CIRS", stamp) @ Mat3(cosine, -sine, 0.0, sine, cosine, 0.0, 0.0, 0.0, 1.0)


def earth_fixed_to_inertial(
    stamp: int, position: Sequence[float], velocity: Sequence[float]
) -> State:
    """A position (m) and a velocity over the ground (m/s) in ITRF, as a state in GCRF."""
    axes, place = earth_fixed_axes(stamp), Vec3(*position)
    ground_velocity = Vec3(-EARTH_RATE * place.y, EARTH_RATE * place.x, 0.0)
    return axes @ place, axes @ (Vec3(*velocity) + ground_velocity)


def teme_to_inertial(stamp: int, position: Vec3, velocity: Vec3) -> State:
    """A state in SGP4's frame, as a state in GCRF."""
    return _from_frame_of_date("TEME", stamp, position, velocity)


def _from_frame_of_date(frame: str, stamp: int, position: Vec3, velocity: Vec3) -> State:
    axes = _axes_of_date(frame, stamp)
    return axes @ position, axes @ velocity


def conversion_from(ref_frame: str, frame_epoch: int | None = None) -> Conversion:
    """How states in a CCSDS REF_FRAME come to GCRF. A `frame_epoch` holds a frame of date still."""
    frame = ref_frame.strip().upper()
    if _EARTH_FIXED.fullmatch(frame):
        return earth_fixed_to_inertial
    if frame in _OF_DATE:
        if frame_epoch is None:
            return functools.partial(_from_frame_of_date, frame)
        axes = _axes_of_date(frame, frame_epoch)
    elif frame in _EME2000:
        frame_bias, _, _ = libraries.erfa().bp06(*julian_date(_J2000))
        axes = Mat3(*frame_bias.T.ravel().tolist())
    elif frame in _GCRF:
        axes = IDENTITY
    else:
        known = ", ".join((*_GCRF, *_EME2000, *_OF_DATE))
        raise InputError(f"REF_FRAME {brief(ref_frame)} is not one of {known} or an ITRF")
    return lambda _stamp, position, velocity: (axes @ position, axes @ velocity)
