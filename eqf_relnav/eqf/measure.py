"""A real sensor's measurement, with its mount, delay and errors.

The state is taken to the sensor, where p stands for r and the output is the paper's. It is
corrected there, and taken back with the corrected errors. Σ is thus kept in the coordinates that
the sensor measures, and a correction of v cannot pass for knowledge of the delay.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, as_array, congruent, put
from eqf_relnav.common.rotations import rotation
from eqf_relnav.common.vectors import IDENTITY, ZERO, Vec3, dot, from_columns, norm, skew
from eqf_relnav.eqf.chart import MIN_RANGE, VELOCITY, estimate, from_chart, in_chart, in_metres
from eqf_relnav.eqf.innovation import (
    SensorNoise,
    Sighting,
    likeliest_range,
    output_matrix,
)
from eqf_relnav.eqf.state import FilterState, Model
from eqf_relnav.eqf.symmetry import Output, State
from eqf_relnav.eqf.update import update, update_constant_gain
from eqf_relnav.error_models.blocks import MOTION_SIZE, Blocks
from eqf_relnav.error_models.kind import Conditions
from eqf_relnav.error_models.sensing import Viewpoint, output_errors, sight_offset
from eqf_relnav.orbit.ephemeris import Ephemeris

LEAST_RANGE = 1e-3  # of the reading, where a bias would leave none


class Measurement(NamedTuple):
    y: Output  # in orbital axes, less the known errors; zero where not measured
    noise: SensorNoise
    viewpoint: Viewpoint
    target: Ephemeris


@maths
def _shifted(
    state: FilterState, sign: float, m: Measurement, model: Model, blocks: Blocks
) -> FilterState:
    """From r to p for a sign of 1, and back for −1."""
    view, errors = m.viewpoint, state.errors
    if len(errors) == 0 and view.delay == 0.0 and dot(view.lever_arm, view.lever_arm) == 0.0:
        return state
    r, v = estimate(state.X, model.gamma)
    at = Conditions(r, v, view.axes, m.target, model.mu)
    offset, derivative = sight_offset(view, blocks, errors, at)
    T = sign * derivative
    put(T, 0, 0, np.eye(3))
    P = congruent(T, in_metres(state, model.gamma))
    return in_chart(State(r + sign * offset, v), errors, P, state.X.R, model.gamma)


@maths
def _sighting(
    state: FilterState, distance: float, m: Measurement, model: Model, blocks: Blocks
) -> Sighting:
    """The measurement less the estimated errors, for a state at the sensor and this range."""
    if len(state.errors) == 0 and not m.viewpoint.anchor.is_set:
        return Sighting(m.y, m.noise, np.zeros((3, MOTION_SIZE)), np.zeros((1, MOTION_SIZE)), True)
    p, v = estimate(state.X, model.gamma)
    at = Conditions((distance / norm(p)) * p, v, m.viewpoint.axes, m.target, model.mu)
    turn, by_turn, excess, by_excess = output_errors(m.viewpoint, blocks, state.errors, at)
    reach = max(m.y.range - excess, LEAST_RANGE * m.y.range) if m.y.range > 0.0 else 0.0
    by_turn = as_array(IDENTITY - 0.5 * skew(turn)) @ by_turn  # the right Jacobian of Exp
    if m.viewpoint.anchor.is_set:
        put(by_turn, 0, 0, by_turn[:, :MOTION_SIZE].copy() @ from_chart(state.X, model.gamma))
    y = Output(rotation(-turn) @ m.y.bearing, reach)
    return Sighting(y, m.noise, by_turn, by_excess / distance, False)


@maths
def _carried(
    before: FilterState, seen: Sighting, after: FilterState, seen_after: Sighting
) -> FilterState:
    """Keep Σ as it is in what the sensor measures, C·(ε, errors), though the correction moved C.

    That sum is known far better than its parts, so the least change in C would pass for news.
    """
    T = output_matrix(before.X, seen) - output_matrix(after.X, seen_after)
    put(T, 0, 0, np.eye(3, MOTION_SIZE))
    Sigma = congruent(T, after.Sigma)
    # A turn of the estimate, times the turn that is still unknown, is an error of second order.
    step = seen.by_turn[:, MOTION_SIZE:].copy() @ (after.errors - before.errors)
    second_order = np.sum(step**2) * np.sum((seen.by_turn @ Sigma) * seen.by_turn)
    for axis in range(3):
        Sigma[axis, axis] += second_order
        Sigma[VELOCITY + axis, VELOCITY + axis] += second_order * dot(after.X.z, after.X.z)
    return FilterState(after.X, after.errors, Sigma)


@maths
def at_sensor(
    state: FilterState, m: Measurement, model: Model, blocks: Blocks
) -> tuple[FilterState, Sighting]:
    """The state and the measurement, as the innovations and `corrected` take them."""
    state = _shifted(state, 1.0, m, model, blocks)
    return state, _sighting(state, model.gamma / state.X.s, m, model, blocks)


@maths
def corrected(
    state: FilterState, seen: Sighting, m: Measurement, model: Model, blocks: Blocks
) -> FilterState:
    """Fuse what `seen` still holds of the measurement, and take the state back from the sensor."""
    if model.constant_gains:
        after = update_constant_gain(state, seen.y, model)
    elif seen.is_plain:
        after = update(state, seen, model.gamma)
    else:
        if seen.y.range > 0.0:
            # The range errors depend on the range, which a wide prior may have far wrong.
            again = _sighting(state, likeliest_range(state, seen, model.gamma), m, model, blocks)
            y = Output(seen.y.bearing, again.y.range)
            seen = Sighting(y, seen.noise, seen.by_turn, again.by_stretch, False)
        after = update(state, seen, model.gamma)
        if len(state.errors):
            after = _carried(
                state, seen, after, _sighting(after, model.gamma / after.X.s, m, model, blocks)
            )
    return _shifted(after, -1.0, m, model, blocks)


@maths
def without_errors(
    apparent: State, errors: Array, m: Measurement, model: Model, blocks: Blocks
) -> tuple[Vec3, Array]:
    """For a start: the r that this sensor would take for `apparent.r`, and ∂r/∂(r, v, errors)."""
    view, p = m.viewpoint, apparent.r + m.viewpoint.lever_arm
    distance = max(norm(p), MIN_RANGE)
    at = Conditions(p, apparent.v, view.axes, m.target, model.mu)
    turn, by_turn, excess, by_excess = output_errors(view, blocks, errors, at)
    offset, by_offset = sight_offset(view, blocks, errors, at)
    direction = rotation(-turn) @ p / distance
    p = max(distance - excess, LEAST_RANGE * distance) * direction
    outward = as_array(from_columns(direction, ZERO, ZERO))[:, :1].copy()
    T = as_array(skew(p)) @ by_turn - outward @ by_excess - by_offset
    put(T, 0, 0, np.eye(3) + T[:, :3])
    return p - offset, T
