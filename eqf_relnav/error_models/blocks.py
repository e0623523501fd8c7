"""The error states as the filter's equations use them: a block for each error that is stated."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from eqf_relnav.common.jit import COMPILED, maths
from eqf_relnav.common.matrices import Array, as_array, put, vec3_at
from eqf_relnav.common.vectors import Mat3, Vec3
from eqf_relnav.error_models.force_errors import FORCE_ERRORS
from eqf_relnav.error_models.kind import Conditions, ErrorKind, Term
from eqf_relnav.error_models.sensor_errors import SENSOR_ERRORS

KINDS = (*SENSOR_ERRORS, *FORCE_ERRORS)
MOTION_SIZE = 6  # position and velocity, which the error states follow in a covariance
NO_SENSOR = -1


class Block(NamedTuple):
    kind: int  # its place in KINDS
    term: int
    sensor: int  # whose it is; NO_SENSOR for a force
    first: int  # its place among the error states
    length: int
    stddev: float
    time: float  # s; infinite for a constant


Blocks: TypeAlias = Sequence[Block]


def _switch(kinds: Sequence[ErrorKind]) -> Callable[[int, Conditions], Mat3]:
    """`kinds[number].sensitivity(at)`, as a chain of ifs: compiled code cannot index functions."""
    first = kinds[0].sensitivity
    rest = _switch(kinds[1:]) if kinds[1:] else maths(lambda number, at: first(at))

    def choose(number: int, at: Conditions) -> Mat3:
        return first(at) if number == 0 else rest(number - 1, at)

    choose.__qualname__ = f"choose_{first.__name__}"  # numba links by name
    return maths(choose)


def _look_up(number: int, at: Conditions) -> Mat3:
    return KINDS[number].sensitivity(at)


_sensitivity = _switch(KINDS) if COMPILED else _look_up
TERMS = len(Term)


@maths
def sensitivities(sensor: int, blocks: Blocks, errors: Array, at: Conditions) -> Array:
    """G, where G[term] is the derivative of a sensor's or the forces' term by (r, v, errors)."""
    G = np.zeros((TERMS, 3, MOTION_SIZE + len(errors)))
    for block in blocks:
        if block.sensor == sensor:
            columns = as_array(_sensitivity(block.kind, at))[:, : block.length]
            put(G[block.term], 0, MOTION_SIZE + block.first, columns)
    return G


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
    for block in blocks:
        memory = math.exp(-dt / block.time)
        renewal = -math.expm1(-2.0 * dt / block.time) * block.stddev**2
        for i in range(block.first, block.first + block.length):
            faded[i] *= memory
            row = MOTION_SIZE + i
            transition[row, row], noise[row, row] = memory, renewal
    return faded
