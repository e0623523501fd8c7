"""An orbit from SGP4's mean elements, as a TLE or an OMM gives them."""

from __future__ import annotations

import math
from typing import Any

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.orbit_files import libraries
from eqf_relnav.orbit_files.earth_frames import State, teme_to_inertial
from eqf_relnav.orbit_files.time_scales import DAY, format_date, tai_from_stamp

# Elements state no span. By this age they are tens of kilometres off, or the clock is not UTC.
LIFETIME = 30 * DAY
KILOMETRE = 1000.0
_SGP4_XP = 4  # the ephemeris type of elements that look the same, and need another theory


class MeanElements:
    """The arc around the stamp `epoch` of an initialised `sgp4.api.Satrec`."""

    def __init__(self, satellite: Any, epoch: int) -> None:
        if satellite.ephtype == _SGP4_XP:
            raise InputError("ephemeris type 4 is for SGP4-XP, and only SGP4 elements are read")
        self._satellite, self._epoch = satellite, epoch
        self.start, self.stop = epoch - LIFETIME, epoch + LIFETIME
        self.state_at(epoch)  # so that impossible elements are refused with the file

    def precedence(self, stamp: int) -> int:
        return -abs(stamp - self._epoch)

    def state_at(self, stamp: int) -> State:
        minutes = (tai_from_stamp(stamp) - tai_from_stamp(self._epoch)) / (60 * SECOND)
        error, position, velocity = self._satellite.sgp4_tsince(minutes)
        if error or not math.isfinite(sum(position)):
            cause = libraries.sgp4("api").SGP4_ERRORS.get(error, "the elements are not an orbit")
            raise InputError(f"SGP4 fails at {format_date(stamp)}: {cause}")
        return teme_to_inertial(stamp, KILOMETRE * Vec3(*position), KILOMETRE * Vec3(*velocity))
