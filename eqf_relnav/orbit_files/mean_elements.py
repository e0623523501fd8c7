"""An orbit from SGP4's mean elements, as a TLE or an OMM gives them."""

from __future__ import annotations

import functools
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
# By their ephemeris type, elements that look the same and need another theory.
_OTHER_THEORIES = {4: "SGP4-XP", 6: "special perturbations"}
_MINUTE = 60 * SECOND
_DECAYED = 6  # SGP4's code for a radius under the Earth's
_DECAY_STEP = 20  # minutes between looks for that


class MeanElements:
    """The arc around the stamp `epoch` of an initialised `sgp4.api.Satrec`."""

    def __init__(self, satellite: Any, epoch: int) -> None:
        if theory := _OTHER_THEORIES.get(satellite.ephtype):
            raise InputError(
                f"ephemeris type {satellite.ephtype} is for {theory}; only SGP4 elements are read"
            )
        self._satellite, self._epoch = satellite, epoch
        self.start, self.stop = epoch - LIFETIME, epoch + LIFETIME
        self.given = epoch, epoch
        self._in_teme(0.0)  # so that impossible elements are refused with the file

    def precedence(self, stamp: int) -> int:
        return -abs(stamp - self._epoch)

    def state_at(self, stamp: int) -> State:
        minutes = (tai_from_stamp(stamp) - tai_from_stamp(self._epoch)) / _MINUTE
        for failure in self._first_failures:
            if minutes / failure >= 1.0:
                self._in_teme(failure)
        return teme_to_inertial(stamp, *self._in_teme(minutes))

    @functools.cached_property
    def _first_failures(self) -> list[int]:
        """Minutes before and after the epoch. Days beyond them, SGP4 gives nonsense again."""
        steps = range(_DECAY_STEP, LIFETIME // _MINUTE + 1, _DECAY_STEP)
        firsts = (
            next((sign * m for m in steps if self._satellite.sgp4_tsince(sign * m)[0]), 0)
            for sign in (-1, 1)
        )
        return list(filter(None, firsts))

    def _in_teme(self, minutes: float) -> State:
        error, position, velocity = self._satellite.sgp4_tsince(minutes)
        if not error and math.isfinite(sum(position)):
            return KILOMETRE * Vec3(*position), KILOMETRE * Vec3(*velocity)
        cause = libraries.sgp4("api").SGP4_ERRORS.get(error, "the elements are not an orbit")
        if error == _DECAYED or minutes > 0.0:
            cause = "by these elements the object has decayed; use newer ones"
        date = format_date(self._epoch + round(minutes) * _MINUTE)
        raise InputError(f"SGP4 fails at {date}: {cause}")
