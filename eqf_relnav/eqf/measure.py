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
from eqf_relnav.common.matrices import (
    Array,
    as_array,
    column,
    congruent,
    identity,
    padded,
    put,
    total_variance,
    vec3_at,
)
from eqf_relnav.common.rotations import rotation
from eqf_relnav.common.vectors import IDENTITY, ZERO, Vec3, dot, norm, outer, plus, skew
from eqf_relnav.eqf.chart import (
    LOG_RANGE,
    MIN_RANGE,
    VELOCITY,
    estimate,
    from_chart,
    mapped,
)
from eqf_relnav.eqf.innovation import (
    Gate,
    Innovation,
    SensorNoise,
    Sighting,
    bearing_innovation,
    output_matrix,
    passes,
    plain_sighting,
    range_innovation,
)
from eqf_relnav.eqf.state import FilterState, Model
from eqf_relnav.eqf.symmetry import Output, State
from eqf_relnav.eqf.update import update, update_constant_gain
from eqf_relnav.error_models.blocks import MOTION_SIZE, TERMS, Blocks, sensitivities
from eqf_relnav.error_models.kind import Conditions, Term
from eqf_relnav.error_models.sensing import (
    SensorTerms,
    Viewpoint,
    bearing_turn,
    sensor_terms,
    sight_offset,
)
from eqf_relnav.orbit.ephemeris import Ephemeris

LEAST_RANGE = 1e-3  # of the reading, where a bias would leave none
_LEAST_GAIN = 0.1  # 1 + scale, however wrong its estimate
_BLIND_SIGMAS = 5.0


class Measurement(NamedTuple):
    y: Output  # in orbital axes, less the known errors; zero where not measured
    noise: SensorNoise
    viewpoint: Viewpoint
    target: Ephemeris
    # As `MarkerView.offset` gives them. The derivative is empty for the centre of mass.
    marker: Vec3
    by_marker: Array


@maths
def conditions(r: Vec3, v: Vec3, m: Measurement, model: Model) -> Conditions:
    view = m.viewpoint
    return Conditions(r, v, view.axes, m.target, model.mu, view.body, view.lever_arm)


@maths
def _offset(xi: State, J: Array, sign: float, view: Viewpoint, terms: SensorTerms) -> State:
    """From r to p for a sign of 1, and back for −1. J, the derivative so far, goes along."""
    offset, derivative = sight_offset(view, terms, xi.v)
    put(J, 0, 0, J[:3] + sign * (derivative @ J))
    return State(plus(xi.r, sign, offset), xi.v)


@maths
def _lengthened(xi: State, J: Array, sign: float, terms: SensorTerms) -> State:
    """Likewise along its own direction, by the range's excess."""
    distance, excess = max(norm(xi.r), MIN_RANGE), sign * terms.excess
    outward, growth = xi.r / distance, excess / distance
    by_r = as_array((1.0 + growth) * IDENTITY - outer(outward, growth * outward))
    put(J, 0, 0, by_r @ J[:3] + column(sign * outward) @ terms.G[Term.RANGE][:1])
    return State(plus(xi.r, excess, outward), xi.v)


@maths
def _is_at_sensor(state: FilterState, view: Viewpoint) -> bool:
    return len(state.errors) == 0 and view.delay == 0.0 and norm(view.lever_arm) == 0.0


@maths
def _is_too_close(p: Vec3, J: Array, Sigma: Array, distance: float, terms: SensorTerms) -> bool:
    """Within a few σ of a range's own error, not even the side that the target is on is known."""
    blind = _BLIND_SIGMAS * math.sqrt(total_variance(terms.G[Term.RANGE][:1], Sigma))
    nearest = norm(p) + min(terms.excess, 0.0) if distance > 0.0 else norm(p)
    if nearest >= blind or distance - terms.excess >= 2.0 * blind:
        return False
    return total_variance(J[:3], Sigma) < blind**2


@maths
def at_sensor(
    state: FilterState, m: Measurement, terms: SensorTerms, gamma: float
) -> tuple[FilterState, bool]:
    """The state at the apparent point, and whether that is too close to be measured."""
    if _is_at_sensor(state, m.viewpoint):
        return state, False
    J = padded(from_chart(state.X, gamma), len(state.Sigma))
    xi = _offset(estimate(state.X, gamma), J, 1.0, m.viewpoint, terms)
    is_too_close = _is_too_close(xi.r, J, state.Sigma, m.y.range, terms)
    if m.y.range > 0.0 and len(state.errors):
        xi = _lengthened(xi, J, 1.0, terms)
    return mapped(state, xi, J, gamma), is_too_close


@maths
def _from_sensor(
    state: FilterState, m: Measurement, terms: SensorTerms, gamma: float
) -> FilterState:
    if _is_at_sensor(state, m.viewpoint):
        return state
    xi, J = estimate(state.X, gamma), padded(from_chart(state.X, gamma), len(state.Sigma))
    if m.y.range > 0.0 and len(state.errors):
        xi = _lengthened(xi, J, -1.0, terms)
    xi = _offset(xi, J, -1.0, m.viewpoint, terms)
    return mapped(state, xi, J, gamma)


@maths
def terms_of(xi: State, errors: Array, m: Measurement, model: Model, blocks: Blocks) -> SensorTerms:
    """The sensitivities are evaluated once for a measurement, here."""
    if len(errors) == 0:
        return SensorTerms(np.zeros((TERMS, 3, MOTION_SIZE)), 0.0, ZERO, ZERO, 0.0, 0.0)
    at = conditions(xi.r + m.viewpoint.lever_arm, xi.v, m, model)
    G = sensitivities(m.viewpoint.sensor, blocks, errors, at)
    if len(m.by_marker):
        put(G[Term.POINT], 0, 0, G[Term.POINT] + m.by_marker)
    return sensor_terms(G, errors, m.marker)


@maths
def sighting(state: FilterState, m: Measurement, terms: SensorTerms, model: Model) -> Sighting:
    """The measurement less the estimated turn and scale, for a state at the apparent point."""
    if len(state.errors) == 0 and not m.viewpoint.anchor.is_set:
        return plain_sighting(m.y, m.noise, state.Sigma)
    p, v = estimate(state.X, model.gamma)
    turn, by_turn = bearing_turn(m.viewpoint, terms, conditions(p, v, m, model))
    by_turn = as_array(IDENTITY + skew(-0.5 * turn)) @ by_turn  # the right Jacobian of Exp
    if m.viewpoint.anchor.is_set:
        put(by_turn, 0, 0, by_turn[:, :MOTION_SIZE].copy() @ from_chart(state.X, model.gamma))
    y = Output(rotation(-turn) @ m.y.bearing, m.y.range / max(1.0 + terms.scale, _LEAST_GAIN))
    by_scale = terms.G[Term.RANGE_SCALE][:1]
    C = output_matrix(state.X, by_turn, by_scale)
    return Sighting(y, m.noise, by_turn, by_scale, C, C @ state.Sigma @ C.T, False)


@maths
def _carried(
    before: FilterState, seen: Sighting, after: FilterState, C_after: Array
) -> FilterState:
    """Keep Σ as it is in what the sensor measures, C·(ε, errors), though the correction moved C.

    That sum is known far better than its parts, so the least change in C would pass for news.
    """
    T = seen.C - C_after
    put(T, 0, 0, identity(MOTION_SIZE)[:3])
    # With a bearing alone, the update has kept Σ in s and not in log s.
    stretch = after.X.s / before.X.s if seen.y.range == 0.0 else 1.0
    for axis in range(LOG_RANGE):  # these are zero but in an anchored frame
        T[axis, LOG_RANGE] = stretch * seen.C[axis, LOG_RANGE] - C_after[axis, LOG_RANGE]
    Sigma = congruent(T, after.Sigma)
    # A turn of the estimate, times the turn that is still unknown, is an error of second order.
    step = vec3_at(seen.by_turn[:, MOTION_SIZE:].copy() @ (after.errors - before.errors), 0)
    second_order = dot(step, step) * total_variance(seen.by_turn, Sigma)
    of_velocity = second_order * dot(after.X.z, after.X.z)
    for axis in range(3):
        Sigma[axis, axis] += second_order
        Sigma[VELOCITY + axis, VELOCITY + axis] += of_velocity
    return FilterState(after.X, after.errors, Sigma)


@maths
def _corrected(
    state: FilterState, seen: Sighting, m: Measurement, terms: SensorTerms, model: Model
) -> FilterState:
    """Fuse what `seen` still holds of the measurement, and take the state back from the sensor."""
    if model.constant_gains:
        return _from_sensor(update_constant_gain(state, seen.y, model), m, terms, model.gamma)
    after = update(state, seen, model.gamma)
    if not seen.is_plain:
        terms = sensor_terms(terms.G, after.errors, m.marker)
        after = _carried(state, seen, after, sighting(after, m, terms, model).C)
    return _from_sensor(after, m, terms, model.gamma)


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
    terms = terms_of(estimate(state.X, model.gamma), state.errors, m, model, blocks)
    there, is_too_close = at_sensor(state, m, terms, model.gamma)
    seen = sighting(there, m, terms, model)
    bearing_miss = bearing_innovation(there, seen, model.gamma)
    range_miss = range_innovation(there, seen, model.gamma)
    has_bearing = bearing_miss.rank > 0 and passes(bearing_miss, of_bearing)
    has_range = range_miss.rank > 0 and passes(range_miss, of_range)
    if (has_bearing or has_range) and not is_too_close:
        y = Output(seen.y.bearing if has_bearing else ZERO, seen.y.range if has_range else 0.0)
        state = _corrected(there, Sighting(y, *seen[1:]), m, terms, model)
    return state, bearing_miss, range_miss, is_too_close


@maths
def without_errors(
    apparent: State, errors: Array, m: Measurement, model: Model, blocks: Blocks
) -> tuple[Vec3, Array]:
    """For a start: the r that this sensor would take for `apparent.r`, and ∂r/∂(r, v, errors)."""
    view, p = m.viewpoint, apparent.r + m.viewpoint.lever_arm
    distance, at = max(norm(p), MIN_RANGE), conditions(p, apparent.v, m, model)
    terms = terms_of(apparent, errors, m, model, blocks)
    turn, by_turn = bearing_turn(view, terms, at)
    offset, by_offset = sight_offset(view, terms, apparent.v)
    outward = rotation(-turn) @ p / distance
    distance /= max(1.0 + terms.scale, _LEAST_GAIN)
    p = max(distance - terms.excess, LEAST_RANGE * distance) * outward
    by_range = column(outward) @ (terms.G[Term.RANGE] + distance * terms.G[Term.RANGE_SCALE])[:1]
    T = as_array(skew(p)) @ by_turn - by_range - by_offset
    put(T, 0, 0, np.eye(3) + T[:, :3])
    return p - offset, T
