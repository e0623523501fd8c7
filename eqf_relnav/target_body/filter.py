"""A Kalman filter on SO(3) for the target's rotation, from orientations alone.

Its state is R, and a vector x: three zeros in the place of R's error δ, the rate w, the inertia k,
the errors of the markers, and then the errors that it shares with the position.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array, identity, variance_of
from eqf_relnav.common.so3 import applied, transposed
from eqf_relnav.error_models.motion import BlockMotion, Interval, transition
from eqf_relnav.target_body import inertia
from eqf_relnav.target_body.control import Control
from eqf_relnav.target_body.dynamics import ATTITUDE, BODY_SIZE, INERTIA, RATE, ROTATION, turned
from eqf_relnav.target_body.symmetry import Symmetry

RATE_STDDEV = 0.16  # rad/s per axis, before any reading
# rad/s²/√Hz: the gravity gradient on a slender body in a low orbit, for one that is round.
_ROUND_NOISE = 3e-5
_FIXED_ROLL = 1e-10  # rad²: the variance of an arbitrary roll, since it cannot be zero
_CONSTRAINT_STEPS = 10
_DETERMINED = 0.003  # σ of k
# What linearising leaves out of ẇ is the product of two errors. It lasts as they do, and is
# given as white noise that lasts while the body turns by this angle (rad), or for this long (s).
_LASTING_TURN, _LASTING_TIME = 1.0, 30.0
_SECOND_ORDER = 0.1  # the variance of such a product on one axis, over that of its factors on all
_RATE_NOISE = np.kron(
    [[[1 / 3, 0], [0, 0]], [[0, 1 / 2], [1 / 2, 0]], [[0, 0], [0, 1]]], so3.I3
).reshape(3, 36)


class Rotation(NamedTuple):
    """One state, or a stack of them."""

    R: Array  # from T to fixed axes
    x: Array

    @property
    def w(self) -> Array:
        return self.x[..., RATE]

    def plus(self, step: Array) -> Rotation:
        x = self.x + step
        x[..., ATTITUDE] = 0.0
        return Rotation(self.R @ so3.exp(step[..., ATTITUDE]), x)

    def minus(self, other: Rotation) -> Array:
        step = self.x - other.x
        step[..., ATTITUDE] = so3.log(transposed(other.R) @ self.R)
        return step


class RotationModel(NamedTuple):
    """What the settings say of x."""

    mean: Array  # before any reading
    covariance: Array
    motions: tuple[BlockMotion, ...]  # of the errors that are not constant
    noise_density: float  # rad/s²/√Hz
    turns: Array  # for each sensor, 3 rows: how its marker's errors in x turn what it sees, in T
    delays: Array  # for each sensor, a row that picks its delay's error from x
    symmetry: Symmetry
    control: Control
    is_controlled: bool

    @property
    def is_inertia_used(self) -> bool:
        """If not, the rate is steady. So is a round body's, as far as its axis shows it."""
        return self.symmetry.order > 0 and not self.is_controlled

    @property
    def learns_inertia(self) -> bool:
        return self.is_inertia_used and not is_determined(self.covariance)

    @property
    def whole_noise_density(self) -> float:
        of_control = self.control.noise_density * self.is_controlled
        return math.hypot(self.noise_density, of_control, _ROUND_NOISE * (not self.symmetry.order))


class Motion(NamedTuple):
    """Where a state has gone, with the transition matrix and the noise of its error."""

    state: Rotation
    Phi: Array
    Q: Array


def propagated(
    state: Rotation, g: Array, interval: Interval, model: RotationModel, density: float
) -> Motion:
    """`g` is as in dynamics.py, and `density` is of the noise in ẇ."""
    k = state.x[..., INERTIA] * model.is_inertia_used
    R, w, of_body = turned(state.R, state.w, k, g, interval.seconds)
    Phi, Q = transition(model.motions, len(model.mean), interval)
    x = applied(Phi, state.x)
    x[..., RATE], Phi[..., :BODY_SIZE, :BODY_SIZE] = w, of_body
    if not model.is_inertia_used:
        Phi[..., ROTATION, INERTIA] = 0.0

    # White noise in ẇ. Each of its three terms is a power of dt, times a constant matrix.
    dt = interval.seconds
    terms = np.array((dt * dt, dt, dt**0)).T * (density**2 * abs(np.asarray(dt)))[..., None]
    Q[..., ROTATION, ROTATION] = terms.dot(_RATE_NOISE).reshape(*Q.shape[:-2], 6, 6)
    if not model.symmetry.order:
        Phi, Q = with_fixed_roll(w, Phi, Q, model.symmetry.axis)
    return Motion(Rotation(R, x), Phi, Q)


def with_fixed_roll(w: Array, Phi: Array, Q: Array, axis: Array) -> tuple[Array, Array]:
    """Any roll of a round body is as good as another, so the estimate's own is taken as true.

    Rolling T by a small angle moves δ along the axis, and w by w × axis. That part is taken out.
    """
    G = np.eye(len(Q))
    G[ROTATION, ATTITUDE] -= np.outer(np.concatenate((axis, np.cross(w, axis))), axis)
    Q = G @ Q @ G.T
    Q[ATTITUDE, ATTITUDE] += _FIXED_ROLL * np.outer(axis, axis)
    return G @ Phi, Q


def compared(
    state: Rotation, seen: Array, sensor: int | np.ndarray, by_turn: Array, model: RotationModel
) -> tuple[Array, Array]:
    """The turn from a state to the attitude that a sensor has `seen`, in T; and its H.

    `by_turn` takes x to the turn, in fixed axes, that the shared errors give all that it sees.
    """
    late, back = model.delays[sensor][..., None, :], transposed(state.R)
    H = model.turns[sensor] - state.w[..., None] * late
    if np.count_nonzero(by_turn):
        seen = so3.exp(-applied(by_turn, state.x)) @ seen
    if np.count_nonzero(H):
        seen = seen @ so3.exp(-applied(H, state.x))
    residual = so3.log(back @ seen)
    H += back @ by_turn
    H[..., ATTITUDE] = so3.I3
    return residual, H


def is_determined(P: Array) -> bool:
    """Whether the inertia is so well known that the filter is linear in it."""
    return variance_of(P, INERTIA) < _DETERMINED**2


def kept_physical(x: Array, step: Array, P: Array) -> Array:
    """The likeliest step near this one that leaves x with an inertia that a body can have."""
    if is_determined(P):
        return step
    for _ in range(_CONSTRAINT_STEPS):
        if (found := inertia.violation((x + step)[INERTIA])) is None:
            return step
        excess, gradient = found
        along = P[:, INERTIA] @ gradient
        step = step - along * (excess / (gradient @ along[INERTIA]))
    k = (x + step)[INERTIA]  # in a corner of the bounds, where those steps go to and fro
    return step + P[:, INERTIA] @ np.linalg.solve(P[INERTIA, INERTIA], inertia.shrunk(k) - k)


def reset_matrix(step: Array) -> Array:
    """How δ changes when the state that it is measured from moves by this step."""
    return so3.exp(-0.5 * step[ATTITUDE])


def curvature_noise(w: Array, P: Array, age: float) -> float:
    """The density (rad/s²/√Hz) that stands for the second-order terms of Euler's equations.

    Through the inertia's error, one in w may grow. A track that is `age` seconds old has shown
    that it does not grow much faster than in that time.
    """
    of_rate, of_inertia, speed2 = variance_of(P, RATE), variance_of(P, INERTIA), float(w.dot(w))
    lasts = min(_LASTING_TURN / math.sqrt(speed2 + of_rate), _LASTING_TIME)
    growth = min(_SECOND_ORDER * lasts * speed2 * of_inertia, 1.0 / (age + 1.0))  # 1/s
    # The square of the error in w counts in full, since it keeps its sign.
    return math.sqrt(of_rate * (growth + lasts * of_rate))


def reported_covariance(w: Array, P: Array, model: RotationModel) -> Array:
    """Of (δ, w), from that of x. For a round body, it is with the roll fixed.

    An error along the path bends as the path does. And while the inertia is unsure, a nutation
    that is too faint to see can still be an error in w.
    """
    of_attitude = variance_of(P, ATTITUDE)
    bend = (0.5 * min(of_attitude, 1.0)) ** 2
    unseen = _SECOND_ORDER * variance_of(P, INERTIA) * of_attitude * model.is_inertia_used
    of_rate = float(w.dot(w)) * (bend + unseen)
    reported = P[ROTATION, ROTATION] + identity(6) * ((bend,) * 3 + (of_rate,) * 3)
    return reported * model.control.widening(P) if model.is_controlled else reported


def with_any_roll(w: Array, reported: Array, axis: Array) -> Array:
    """A round body's covariance, where the true T may be rolled by any angle and spin at any rate.

    Such a roll turns the other errors with it, and w too.
    """
    along, whole = np.outer(axis, axis), np.zeros_like(reported)
    across = so3.I3 - along
    tilt, of_rate = reported[ATTITUDE, ATTITUDE].trace(), reported[RATE, RATE].trace()
    # Half a turn of roll stretches a tilt by π/2 in δ.
    whole[ATTITUDE, ATTITUDE] = (
        0.5 * tilt * (0.5 * math.pi) ** 2 * across + math.pi**2 / 3.0 * along
    )
    sideways = w @ across @ w + 0.5 * (across * reported[RATE, RATE]).sum()
    whole[RATE, RATE] = sideways * across + (of_rate + (w @ axis) ** 2 + RATE_STDDEV**2) * along
    return whole
