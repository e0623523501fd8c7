"""A real sensor's measurement, with its mount, delay and errors.

The state is taken to the point that the sensor appears to see, where the output is the paper's
but for a turn and a scale. It is corrected there, and taken back with the corrected errors. Σ is
thus kept in what the sensor measures, and a correction cannot pass for knowledge of the errors.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, as_array, congruent, put
from eqf_relnav.common.rotations import rotation
from eqf_relnav.common.vectors import IDENTITY, ZERO, Vec3, dot, norm, outer, skew
from eqf_relnav.eqf.chart import (
    LOG_RANGE,
    MIN_RANGE,
    VELOCITY,
    estimate,
    from_chart,
    in_chart,
    in_metres,
)
from eqf_relnav.eqf.innovation import (
    Gate,
    Innovation,
    SensorNoise,
    Sighting,
    bearing_innovation,
    output_matrix,
    passes,
    range_innovation,
)
from eqf_relnav.eqf.state import FilterState, Model
from eqf_relnav.eqf.symmetry import Output, State
from eqf_relnav.eqf.update import update, update_constant_gain
from eqf_relnav.error_models.blocks import MOTION_SIZE, Blocks
from eqf_relnav.error_models.kind import Conditions
from eqf_relnav.error_models.sensing import Viewpoint, output_errors, range_excess, sight_offset
from eqf_relnav.orbit.ephemeris import Ephemeris

LEAST_RANGE = 1e-3  # of the reading, where a bias would leave none
_LEAST_GAIN = 0.1  # 1 + scale, however wrong its estimate
_BLIND_SIGMAS = 5.0


class Measurement(NamedTuple):
    y: Output  # in orbital axes, less the known errors; zero where not measured
    noise: SensorNoise
    viewpoint: Viewpoint
    target: Ephemeris


@maths
def _conditions(r: Vec3, v: Vec3, m: Measurement, model: Model) -> Conditions:
    return Conditions(r, v, m.viewpoint.axes, m.target, model.mu)


@maths
def _offset(
    xi: State, P: Array, errors: Array, sign: float, m: Measurement, model: Model, blocks: Blocks
) -> tuple[State, Array]:
    """From r to p for a sign of 1, and back for −1."""
    offset, derivative = sight_offset(
        m.viewpoint, blocks, errors, _conditions(xi.r, xi.v, m, model)
    )
    T = sign * derivative
    put(T, 0, 0, np.eye(3))
    return State(xi.r + sign * offset, xi.v), congruent(T, P)


@maths
def _lengthened(xi: State, P: Array, excess: float, by_excess: Array) -> tuple[State, Array]:
    """With the position further out along its own direction."""
    distance = max(norm(xi.r), MIN_RANGE)
    outward = xi.r / distance
    T = np.array(outward[:]).reshape(3, 1) @ by_excess
    put(T, 0, 0, as_array(IDENTITY + (excess / distance) * (IDENTITY - outer(outward, outward))))
    return State(xi.r + excess * outward, xi.v), congruent(T, P)


@maths
def _is_at_sensor(state: FilterState, view: Viewpoint) -> bool:
    return len(state.errors) == 0 and view.delay == 0.0 and norm(view.lever_arm) == 0.0


@maths
def at_sensor(
    state: FilterState, m: Measurement, model: Model, blocks: Blocks
) -> tuple[FilterState, bool]:
    """The state at the apparent point, and whether that is too close to be measured.

    Within a few σ of a range's own error, not even the side that the target is on is known.
    """
    if _is_at_sensor(state, m.viewpoint):
        return state, False
    xi, P, errors = estimate(state.X, model.gamma), in_metres(state, model.gamma), state.errors
    xi, P = _offset(xi, P, errors, 1.0, m, model, blocks)
    excess, by_excess = range_excess(m.viewpoint, blocks, errors, _conditions(xi.r, xi.v, m, model))
    blind = _BLIND_SIGMAS * math.sqrt(max(np.sum((by_excess @ P) * by_excess), 0.0))
    spread = math.sqrt(P[0, 0] + P[1, 1] + P[2, 2])
    nearest = min(norm(xi.r), norm(xi.r) + excess) if m.y.range > 0.0 else norm(xi.r)
    is_too_close = max(nearest, spread) < blind and m.y.range - excess < 2.0 * blind
    if m.y.range > 0.0 and len(errors):
        xi, P = _lengthened(xi, P, excess, by_excess)
    return in_chart(xi, errors, P, state.X.R, model.gamma), is_too_close


@maths
def _from_sensor(state: FilterState, m: Measurement, model: Model, blocks: Blocks) -> FilterState:
    if _is_at_sensor(state, m.viewpoint):
        return state
    xi, P, errors = estimate(state.X, model.gamma), in_metres(state, model.gamma), state.errors
    if m.y.range > 0.0 and len(errors):
        excess, by_excess = range_excess(
            m.viewpoint, blocks, errors, _conditions(xi.r, xi.v, m, model)
        )
        xi, P = _lengthened(xi, P, -excess, -by_excess)
    xi, P = _offset(xi, P, errors, -1.0, m, model, blocks)
    return in_chart(xi, errors, P, state.X.R, model.gamma)


@maths
def sighting(state: FilterState, m: Measurement, model: Model, blocks: Blocks) -> Sighting:
    """The measurement less the estimated turn and scale, for a state at the apparent point."""
    if len(state.errors) == 0 and not m.viewpoint.anchor.is_set:
        return Sighting(m.y, m.noise, np.zeros((3, MOTION_SIZE)), np.zeros((1, MOTION_SIZE)), True)
    p, v = estimate(state.X, model.gamma)
    turn, by_turn, scale, by_scale = output_errors(
        m.viewpoint, blocks, state.errors, _conditions(p, v, m, model)
    )
    by_turn = as_array(IDENTITY - 0.5 * skew(turn)) @ by_turn  # the right Jacobian of Exp
    if m.viewpoint.anchor.is_set:
        put(by_turn, 0, 0, by_turn[:, :MOTION_SIZE].copy() @ from_chart(state.X, model.gamma))
    y = Output(rotation(-turn) @ m.y.bearing, m.y.range / max(1.0 + scale, _LEAST_GAIN))
    return Sighting(y, m.noise, by_turn, by_scale, False)


@maths
def _carried(
    before: FilterState, seen: Sighting, after: FilterState, seen_after: Sighting
) -> FilterState:
    """Keep Σ as it is in what the sensor measures, C·(ε, errors), though the correction moved C.

    That sum is known far better than its parts, so the least change in C would pass for news.
    """
    C = output_matrix(before.X, seen)
    if seen.y.range == 0.0:
        C[:, LOG_RANGE] *= after.X.s / before.X.s  # the update has kept Σ in s, not in log s
    T = C - output_matrix(after.X, seen_after)
    by_range = T[:LOG_RANGE, LOG_RANGE : LOG_RANGE + 1].copy()  # not zero in an anchored frame
    put(T, 0, 0, np.eye(3, MOTION_SIZE))
    put(T, 0, LOG_RANGE, by_range)
    Sigma = congruent(T, after.Sigma)
    # A turn of the estimate, times the turn that is still unknown, is an error of second order.
    step = seen.by_turn[:, MOTION_SIZE:].copy() @ (after.errors - before.errors)
    second_order = np.sum(step**2) * np.sum((seen.by_turn @ Sigma) * seen.by_turn)
    for axis in range(3):
        Sigma[axis, axis] += second_order
        Sigma[VELOCITY + axis, VELOCITY + axis] += second_order * dot(after.X.z, after.X.z)
    return FilterState(after.X, after.errors, Sigma)


@maths
def corrected(
    state: FilterState, seen: Sighting, m: Measurement, model: Model, blocks: Blocks
) -> FilterState:
    """Fuse what `seen` still holds of the measurement, and take the state back from the sensor."""
    if model.constant_gains:
        after = update_constant_gain(state, seen.y, model)
    else:
        after = update(state, seen, model.gamma)
    if not (seen.is_plain or model.constant_gains):
        after = _carried(state, seen, after, sighting(after, m, model, blocks))
    return _from_sensor(after, m, model, blocks)


@maths
def fused(
    state: FilterState,
    m: Measurement,
    of_bearing: Gate,
    of_range: Gate,
    model: Model,
    blocks: Blocks,
) -> tuple[FilterState, Innovation, Innovation, bool]:
    """Gate and fuse. Also gives both innovations, and whether it is too close to measure."""
    there, is_too_close = at_sensor(state, m, model, blocks)
    seen = sighting(there, m, model, blocks)
    arc, reach = (
        bearing_innovation(there, seen, model.gamma),
        range_innovation(there, seen, model.gamma),
    )
    has_bearing = arc.rank > 0 and passes(arc, of_bearing)
    has_range = reach.rank > 0 and passes(reach, of_range)
    if (has_bearing or has_range) and not is_too_close:
        y = Output(seen.y.bearing if has_bearing else ZERO, seen.y.range if has_range else 0.0)
        passed = Sighting(y, seen.noise, seen.by_turn, seen.by_scale, seen.is_plain)
        state = corrected(there, passed, m, model, blocks)
    return state, arc, reach, is_too_close


@maths
def without_errors(
    apparent: State, errors: Array, m: Measurement, model: Model, blocks: Blocks
) -> tuple[Vec3, Array]:
    """For a start: the r that this sensor would take for `apparent.r`, and ∂r/∂(r, v, errors)."""
    view, p = m.viewpoint, apparent.r + m.viewpoint.lever_arm
    distance, at = max(norm(p), MIN_RANGE), _conditions(p, apparent.v, m, model)
    turn, by_turn, scale, by_scale = output_errors(view, blocks, errors, at)
    excess, by_excess = range_excess(view, blocks, errors, at)
    offset, by_offset = sight_offset(view, blocks, errors, at)
    outward, distance = rotation(-turn) @ p / distance, distance / max(1.0 + scale, _LEAST_GAIN)
    p = max(distance - excess, LEAST_RANGE * distance) * outward
    by_range = np.array(outward[:]).reshape(3, 1) @ (by_excess + distance * by_scale)
    T = as_array(skew(p)) @ by_turn - by_range - by_offset
    put(T, 0, 0, np.eye(3) + T[:, :3])
    return p - offset, T
