"""An orbital frame that hangs on the estimate: the target is put at the chaser's orbit less it.

An error in (r, v) is then also an error in that frame and in the ephemeris. It needs no states
of its own, only these derivatives by (r, v).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, as_array, from_blocks, vec3_at
from eqf_relnav.common.vectors import (
    IDENTITY,
    ZERO,
    ZERO_MATRIX,
    Mat3,
    Vec3,
    cross,
    dot,
    norm,
    outer,
    plus,
    skew,
    transpose,
)
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.error_models.kind import Conditions
from eqf_relnav.orbit.dynamics import free_acceleration
from eqf_relnav.orbit.ephemeris import Ephemeris, lvlh_axes, lvlh_ephemeris
from eqf_relnav.orbit.gravity import Gravity

_STEP = 1e-7  # of the orbit's radius and speed


class Anchor(NamedTuple):
    """The estimate that the frame was hung on, if it was."""

    is_set: bool
    r: Vec3
    v: Vec3


NO_ANCHOR = Anchor(False, ZERO, ZERO)


@maths
def _side_by_side(by_r: Mat3, by_v: Mat3) -> Array:
    return np.hstack((as_array(by_r), as_array(by_v)))


@maths
def _directions(target: Ephemeris) -> tuple[Vec3, Vec3, Vec3, float]:
    """Radial, along-track and normal; and the rate about the normal."""
    radial = target.r_t / norm(target.r_t)
    along = cross(target.omega, radial)
    rate = norm(along)
    return radial, along / rate, cross(radial, along / rate), rate


@maths
def frame_turn(anchor: Anchor, at: Conditions) -> tuple[Vec3, Array]:
    """The rotation of the true frame from the one in use, were the state `at`; its derivative."""
    radial, _, normal, rate = _directions(at.target)
    radius = norm(at.target.r_t)
    by_r, by_v = skew(radial / -radius), outer(radial, normal / (-rate * radius))
    return by_r @ (at.r - anchor.r) + by_v @ (at.v - anchor.v), _side_by_side(by_r, by_v)


@maths
def _with_target_at(state: Array, at: Conditions, gravity: Gravity) -> Array:
    """The chaser's inertial state and v̇, for a target with this one and the same (r, v)."""
    position, velocity = vec3_at(state, 0), vec3_at(state, 3)
    target = lvlh_ephemeris(position, velocity, at.target.pole, gravity)
    back = transpose(lvlh_axes(position, velocity))
    there, speed = position + back @ at.r, velocity + back @ (at.v + cross(target.omega, at.r))
    return np.array(there[:] + speed[:] + free_acceleration(at.r, at.v, target, gravity)[:])


@maths
def acceleration_by_ephemeris(at: Conditions, gravity: Gravity) -> Array:
    """What ∂v̇/∂(r, v) gains, since the target moves so that the chaser stays where it is.

    By differences, in the inertial frame that the orbital one is passing through. No term may be
    left out: over a few orbits, those in range over radius, in e and in J2 all add up.
    """
    omega, alpha, r_t, _ = at.target
    _, _, normal, rate = _directions(at.target)
    velocity = plus(cross(omega, r_t), -0.5 * dot(alpha, normal) / rate, r_t)
    state, size = np.array(r_t[:] + velocity[:]), MOTION_SIZE
    usual, by_target = _with_target_at(state, at, gravity), np.empty((size + 3, size))
    for column in range(size):
        moved, step = state.copy(), _STEP * norm(r_t if column < 3 else velocity)
        moved[column] += step
        by_target[:, column] = (_with_target_at(moved, at, gravity) - usual) / step
    chaser_by_motion = from_blocks(IDENTITY, ZERO_MATRIX, skew(omega), IDENTITY)
    return -by_target[size:] @ (np.linalg.inv(by_target[:size]).copy() @ chaser_by_motion)
