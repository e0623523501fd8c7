"""The force errors' part in one step of the prediction."""

from __future__ import annotations

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, as_array, column
from eqf_relnav.common.rotations import rotation
from eqf_relnav.common.vectors import ZERO, Vec3, mat3, skew, vec3
from eqf_relnav.error_models.blocks import NO_SENSOR, Blocks, sensitivities, term_values, value_of
from eqf_relnav.error_models.kind import Conditions, Term
from eqf_relnav.orbit.thrust import (
    BodyAxes,
    Moments,
    ThrustTable,
    moment_weights,
    with_acceleration,
)


@maths
def true_thrust(u: Vec3, G: Array, values: Array) -> tuple[Vec3, Array]:
    """(1 + scale) Exp(turn) u, and its derivative by (r, v, errors)."""
    turned = rotation(value_of(Term.THRUST_TURN, values)) @ u
    thrust = (1.0 + value_of(Term.THRUST_SCALE, values).x) * turned
    derivative = column(turned) @ G[Term.THRUST_SCALE][:1]
    return thrust, derivative + as_array(skew(-thrust)) @ G[Term.THRUST_TURN]


@maths
def forced_step(
    table: ThrustTable, start: float, end: float, blocks: Blocks, errors: Array, at: Conditions
) -> tuple[Moments, Array]:
    """The moments of thrust and of the errors' acceleration, and ∂(r, v)/∂errors over the step.

    `at` is the middle of the step. The derivative has zero columns for r and v.
    """
    G = sensitivities(NO_SENSOR, blocks, errors, at)
    values, derivative = term_values(G, errors), G[Term.ACCELERATION]
    axes, body = at.axes, at.body
    weights = moment_weights(start, end, start, end)
    moments = with_acceleration((ZERO, ZERO, ZERO), weights, value_of(Term.ACCELERATION, values))
    on_speed, on_distance, _ = weights
    dv, dr = on_speed * derivative, on_distance * derivative
    for piece in table:
        weights = moment_weights(piece.start, piece.end, start, end)
        on_speed, on_distance, _ = weights
        if on_speed > 0.0:
            its_body = BodyAxes(mat3(piece.body.attitude), piece.body.passing_stddev)
            if mat3(piece.axes) != axes or its_body != body:
                axes, body = mat3(piece.axes), its_body
                given = Conditions(at.r, at.v, axes, at.target, at.mu, body, ZERO)
                G = sensitivities(NO_SENSOR, blocks, errors, given)
                values = term_values(G, errors)
            thrust, derivative = true_thrust(vec3(piece.acceleration), G, values)
            moments = with_acceleration(moments, weights, thrust)
            dv, dr = dv + on_speed * derivative, dr + on_distance * derivative
    coriolis = as_array(skew(-2.0 * at.target.omega))
    return moments, np.concatenate((dr, dv + coriolis @ dr))
