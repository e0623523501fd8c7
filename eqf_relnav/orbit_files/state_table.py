"""An orbit from a table of states, as an OEM segment gives it."""

from __future__ import annotations

import bisect
import functools
import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.orbit.gravity import EARTH_MU, EARTH_RADIUS
from eqf_relnav.orbit_files.earth_frames import Conversion, State, earth_pole
from eqf_relnav.orbit_files.interpolation import (
    POSITION,
    VELOCITY,
    Array,
    Curve,
    along_orbit,
    hermite,
    lagrange,
    suits_polynomial,
)
from eqf_relnav.orbit_files.time_scales import format_date, stamp_from_tai, tai_from_stamp

_DEFAULT_DEGREE = 7
_HIGHEST_DEGREE = 19  # beyond it, rounding takes more than the degree gives
_LOWEST_RADIUS = 0.99 * EARTH_RADIUS
_HIGHEST_SPEED = 2.0 * math.sqrt(2.0 * EARTH_MU / EARTH_RADIUS)  # twice escape from the ground


class Interpolation(NamedTuple):
    uses_velocity: bool  # Hermite's does, and Lagrange's does not
    rows: int


def interpolation_named(method: str | None, degree: int | None) -> Interpolation:
    """What an OEM's INTERPOLATION and INTERPOLATION_DEGREE ask for."""
    name, degree = (method or "HERMITE").upper(), min(degree or _DEFAULT_DEGREE, _HIGHEST_DEGREE)
    if name in ("HERMITE", "PROPAGATE"):
        return Interpolation(uses_velocity=True, rows=max(degree // 2 + 1, 2))
    if name in ("LAGRANGE", "LINEAR"):
        return Interpolation(uses_velocity=False, rows=2 if name == "LINEAR" else degree + 1)
    raise InputError(f"INTERPOLATION {brief(method)} is not one of HERMITE, LAGRANGE, LINEAR")


class StateTable:
    """The arc through `states` (m, m/s) at the TAI `times`, used only within `useable`."""

    def __init__(
        self,
        times: list[int],
        states: Array,
        to_inertial: Conversion,
        interpolation: Interpolation,
        useable: tuple[int, int],
    ) -> None:
        _check_rows(times, states)
        self._times, self._states = times, states
        self._to_inertial, self._interpolation = to_inertial, interpolation
        useable_start, useable_stop = useable
        self.start = stamp_from_tai(max(times[0], useable_start))
        self.stop = stamp_from_tai(min(times[-1], useable_stop))
        if self.start > self.stop:
            raise InputError(
                f"the states from {_date(times[0])} to {_date(times[-1])} lie outside the "
                "segment's start and stop times"
            )
        self.given = self.start, self.stop
        self._curve_after = functools.lru_cache(maxsize=64)(self._make_curve_after)

    def precedence(self, stamp: int) -> int:
        return 0

    def state_at(self, stamp: int) -> State:
        time = tai_from_stamp(stamp)
        row = max(bisect.bisect_left(self._times, time) - 1, 0)
        state = self._curve_after(row)((time - self._times[row]) / SECOND).tolist()
        return Vec3(*state[POSITION]), Vec3(*state[VELOCITY])

    def _inertial_row(self, row: int) -> tuple[float, ...]:
        stamp, state = stamp_from_tai(self._times[row]), self._states[row].tolist()
        position, velocity = self._to_inertial(
            stamp, Vec3(*state[POSITION]), Vec3(*state[VELOCITY])
        )
        return (*position, *velocity)

    def _rows_around(self, row: int, count: int) -> tuple[Array, Array, slice]:
        """Times in seconds since this row, states, and where it and the next are among them."""
        count = min(count, len(self._times))
        first = min(max(row - (count - 1) // 2, 0), len(self._times) - count)
        window = range(first, first + count)
        times = np.array([(self._times[other] - self._times[row]) / SECOND for other in window])
        states = np.array([self._inertial_row(other) for other in window])
        return times, states, slice(row - first, row - first + 2)

    def _with_velocity_from_velocities(self, row: int, curve: Curve) -> Curve:
        """Between close rows, the slope of rounded positions is far off: 1 m in 1 s is 1 m/s."""
        times, states, pair = self._rows_around(row, _DEFAULT_DEGREE + 1)
        if not suits_polynomial(times, states, times[pair].mean(), 1):
            return curve
        other = lagrange(times, states)
        return lambda time: np.concatenate((curve(time)[POSITION], other(time)[VELOCITY]))

    def _make_curve_after(self, row: int) -> Curve:
        """The states from this row to the next, in seconds since this row."""
        uses_velocity, count = self._interpolation
        times, states, pair = self._rows_around(row, count)
        if len(times) == 1:
            return lambda _time: states[0]
        if suits_polynomial(times, states, times[pair].mean(), 2 if uses_velocity else 1):
            if not uses_velocity:
                return lagrange(times, states)
            return self._with_velocity_from_velocities(row, hermite(times, states))
        try:
            pole = earth_pole(stamp_from_tai(self._times[row]))
            return along_orbit(times[pair], states[pair], pole)
        except InputError as error:
            dates = f"{_date(self._times[row])} and {_date(self._times[row + 1])}"
            raise InputError(f"the states at {dates} cannot be joined: {error}") from None


def _date(tai: int) -> str:
    return format_date(stamp_from_tai(tai))


def _check_rows(times: list[int], states: Array) -> None:
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise InputError(f"the state at {_date(later)} is not later than the one before it")
    radii = np.hypot.reduce(states[:, POSITION], axis=1)
    speeds = np.hypot.reduce(states[:, VELOCITY], axis=1)
    possible = np.isfinite(radii) & (radii > _LOWEST_RADIUS) & (speeds < _HIGHEST_SPEED)
    if not possible.all():
        row = int(np.argmin(possible))
        raise InputError(
            f"the state at {_date(times[row])} is no Earth orbit: {radii[row] / 1e3:.6g} km from "
            f"the centre at {speeds[row] / 1e3:.6g} km/s (an OEM is in km and km/s)"
        )
