"""The force errors' part in one step of the prediction."""

from __future__ import annotations

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, as_array
from eqf_relnav.common.rotations import rotation
from eqf_relnav.common.vectors import ZERO, Vec3, from_columns, mat3, skew, vec3
from eqf_relnav.error_models.blocks import NO_SENSOR, Blocks, evaluate
from eqf_relnav.error_models.kind import Conditions, Term
from eqf_relnav.orbit.thrust import Moments, ThrustTable, moment_weights, with_acceleration


@maths
def true_thrust(u: Vec3, blocks: Blocks, errors: Array, at: Conditions) -> tuple[Vec3, Array]:
    """(1 + scale) Exp(turn) u, and its derivative by (r, v, errors)."""
    scale, by_scale = evaluate(Term.THRUST_SCALE, NO_SENSOR, blocks, errors, at)
    turn, by_turn = evaluate(Term.THRUST_TURN, NO_SENSOR, blocks, errors, at)
    turned = rotation(turn) @ u
    thrust = (1.0 + scale.x) * turned
    derivative = as_array(from_columns(turned, ZERO, ZERO)) @ by_scale
    return thrust, derivative + as_array(skew(-thrust)) @ by_turn


@maths
def forced_step(
    table: ThrustTable, start: float, end: float, blocks: Blocks, errors: Array, at: Conditions
) -> tuple[Moments, Array]:
    """The moments of thrust and of the errors' acceleration, and ∂(r, v)/∂errors over the step.

    `at` is the middle of the step. The derivative has zero columns for r and v.
    """
    extra, derivative = evaluate(Term.ACCELERATION, NO_SENSOR, blocks, errors, at)
    weights = moment_weights(start, end, start, end)
    moments = with_acceleration((ZERO, ZERO, ZERO), weights, extra)
    on_speed, on_distance, _ = weights
    dv, dr = on_speed * derivative, on_distance * derivative
    for piece in table:
        weights = moment_weights(piece.start, piece.end, start, end)
        on_speed, on_distance, _ = weights
        if on_speed > 0.0:
            given = Conditions(at.r, at.v, mat3(piece.axes), at.target, at.mu)
            thrust, derivative = true_thrust(vec3(piece.acceleration), blocks, errors, given)
            moments = with_acceleration(moments, weights, thrust)
            dv, dr = dv + on_speed * derivative, dr + on_distance * derivative
    coriolis = as_array(skew(-2.0 * at.target.omega))
    return moments, np.concatenate((dr, dv + coriolis @ dr))
