"""What declaring an error takes.

With r the chaser's position from the target's centre of mass, and the terms in capitals,

    p       = r(t − DELAY) + lever arm + POINT
    bearing = Exp(BEARING) · (−p/‖p‖)
    range   = (‖p‖ + RANGE) (1 + RANGE_SCALE)
    v̇       = … + (1 + THRUST_SCALE) Exp(THRUST_TURN) · thrust + ACCELERATION

An error b of one or three numbers adds G·b to one term. Its sensitivity G may depend on the
`Conditions`. Vector terms are in orbital axes; a scalar term or error is the x of a vector.
"""

from __future__ import annotations

import enum
from collections.abc import Callable
from typing import NamedTuple

from eqf_relnav.common.declarations import Declaration
from eqf_relnav.common.jit import maths
from eqf_relnav.common.vectors import Mat3, Vec3
from eqf_relnav.orbit.ephemeris import Ephemeris
from eqf_relnav.orbit.thrust import BodyAxes


class Term(enum.IntEnum):
    DELAY = 0  # s
    POINT = 1  # m
    BEARING = 2  # rad
    RANGE = 3  # m
    RANGE_SCALE = 4
    THRUST_SCALE = 5
    THRUST_TURN = 6  # rad
    ACCELERATION = 7  # m/s²


SENSOR_TERMS = (Term.DELAY, Term.POINT, Term.BEARING, Term.RANGE, Term.RANGE_SCALE)


class Conditions(NamedTuple):
    """Where a sensitivity is taken. For the terms of a bearing or a range, r is p."""

    r: Vec3  # m
    v: Vec3  # m/s
    axes: Mat3  # from the frame of the measurement or thrust to the orbital frame
    target: Ephemeris
    mu: float  # m³/s²
    body: BodyAxes
    lever_arm: Vec3  # m, of the sensor


Sensitivity = Callable[[Conditions], Mat3]


class Effect(NamedTuple):
    """How an error acts on one term."""

    term: Term
    sensitivity: Sensitivity


class ErrorKind(NamedTuple):
    """First-order Gauss-Markov where `time` is declared and not zero; else constant."""

    name: str
    size: int
    term: Term
    stddev: Declaration  # per axis; its unit is the error's
    time: Declaration | None
    needs_time: bool
    sensitivity: Sensitivity


def error(
    name: str,
    size: int,
    term: Term,
    stddev: Declaration,
    time: Declaration | None = None,
    *,
    needs_time: bool = False,
) -> Callable[[Sensitivity], ErrorKind]:
    """Declare an error, above the function that gives its sensitivity."""
    return lambda function: ErrorKind(name, size, term, stddev, time, needs_time, maths(function))


def stddev_setting(
    name: str, unit: str, meaning: str, most: float, live: bool = False
) -> Declaration:
    return Declaration(name, 0.0, unit, meaning, 0, most, live=live)


def time_setting(name: str, meaning: str) -> Declaration:
    return Declaration(name, 0.0, "s", meaning, 0, 1e12)
