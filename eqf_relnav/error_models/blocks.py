"""The error states as the filter's equations use them: a block for each error that is stated."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from eqf_relnav.common.jit import COMPILED, maths
from eqf_relnav.common.matrices import Array, as_array, put, vec3_at
from eqf_relnav.common.vectors import Mat3, Vec3
from eqf_relnav.error_models.attitude_errors import ON_SENSORS, ON_THRUST
from eqf_relnav.error_models.force_errors import FORCE_ERRORS
from eqf_relnav.error_models.kind import Conditions, Effect, Term
from eqf_relnav.error_models.sensor_errors import SENSOR_ERRORS

KINDS = (*SENSOR_ERRORS, *FORCE_ERRORS)
EFFECTS = (*(Effect(kind.term, kind.sensitivity) for kind in KINDS), *ON_SENSORS, ON_THRUST)
MOTION_SIZE = 6  # position and velocity, which the error states follow in a covariance
NO_SENSOR = -1


class Block(NamedTuple):
    """One effect of some error states. Several blocks may have the same states."""

    effect: int  # its place in EFFECTS
    term: int
    sensor: int  # whose it is; NO_SENSOR for a force
    first: int  # its place among the error states
    length: int
    stddev: float
    time: float  # s; infinite for a constant
    is_passing: bool = False  # its states are in units of `BodyAxes.passing_stddev`


Blocks: TypeAlias = Sequence[Block]


def _switch(effects: Sequence[Effect]) -> Callable[[int, Conditions], Mat3]:
    """`effects[number].sensitivity(at)`, as a chain of ifs: numba cannot index functions."""
    first = effects[0].sensitivity
    rest = _switch(effects[1:]) if effects[1:] else maths(lambda number, at: first(at))

    def choose(number: int, at: Conditions) -> Mat3:
        return first(at) if number == 0 else rest(number - 1, at)

    choose.__qualname__ = f"choose_{first.__name__}"  # numba links by name
    return maths(choose)


def _look_up(number: int, at: Conditions) -> Mat3:
    return EFFECTS[number].sensitivity(at)


_sensitivity = _switch(EFFECTS) if COMPILED else _look_up
TERMS = len(Term)


@maths
def sensitivities(sensor: int, blocks: Blocks, errors: Array, at: Conditions) -> Array:
    """G, where G[term] is the derivative of a sensor's or the forces' term by (r, v, errors)."""
    G = np.zeros((TERMS, 3, MOTION_SIZE + len(errors)))
    for block in blocks:
        if block.sensor == sensor:
            columns = as_array(_sensitivity(block.effect, at))[:, : block.length]
            if block.is_passing:
                columns *= at.body.passing_stddev
            put(G[block.term], 0, MOTION_SIZE + block.first, columns)
    return G


@maths
def has_forces(blocks: Blocks) -> bool:
    for block in blocks:  # noqa: SIM110 (numba has no generators)
        if block.sensor == NO_SENSOR:
            return True
    return False


@maths
def term_values(G: Array, errors: Array) -> Array:
    """The estimate of every term, for `value_of`."""
    return G.reshape(3 * TERMS, -1) @ np.concatenate((np.zeros(MOTION_SIZE), errors))


@maths
def value_of(term: Term, values: Array) -> Vec3:
    return vec3_at(values, 3 * term)


@maths
def fade(blocks: Blocks, errors: Array, dt: float, transition: Array, noise: Array) -> Array:
    """The errors dt seconds on. Fills in their diagonals of a step's transition and noise."""
    faded = errors.copy()
    for row in range(MOTION_SIZE, len(transition)):
        noise[row, row] = 0.0  # for those that no block has
    for block in blocks:
        memory = math.exp(-dt / block.time)
        renewal = -math.expm1(-2.0 * dt / block.time) * block.stddev**2
        for i in range(block.first, block.first + block.length):
            faded[i] = memory * errors[i]
            row = MOTION_SIZE + i
            transition[row, row], noise[row, row] = memory, renewal
    return faded
