"""The filter's equations under one set of constants, for callers that keep no maths of their own.

A method raises an error that common/numerical.py knows, rather than give a state that is not
finite or a covariance that is not positive definite.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array, congruent_from, symmetrised, vec3_at
from eqf_relnav.common.records import as_records
from eqf_relnav.common.vectors import IDENTITY, Mat3, Vec3, dot
from eqf_relnav.eqf import kernels, measure
from eqf_relnav.eqf.chart import MIN_RANGE, add_curvature, estimate, in_chart, in_metres
from eqf_relnav.eqf.far_noise import Circumstances
from eqf_relnav.eqf.innovation import Gate
from eqf_relnav.eqf.kernels import PackedEphemeris, PackedOutput, PackedState
from eqf_relnav.eqf.state import FilterState, Model
from eqf_relnav.eqf.symmetry import State
from eqf_relnav.error_models.blocks import MOTION_SIZE, Block
from eqf_relnav.error_models.sensing import SensorTerms, bearing_turn, sight_offset
from eqf_relnav.orbit.thrust import ThrustPiece, ThrustTable

__all__ = [
    "Equations",
    "ErrorMap",
    "PackedEphemeris",
    "PackedState",
    "Step",
    "Transition",
    "reported_in_metres",
]

_NO_THRUST = as_records(ThrustPiece, [])


class Step(NamedTuple):
    """A stretch of time, and what drives the motion through it."""

    target: PackedEphemeris  # at its start
    thrust: ThrustTable
    duration: float  # s
    is_anchored: bool  # `target` is the chaser's orbit less the estimate

    @classmethod
    def of(
        cls, target: PackedEphemeris, thrust: list[ThrustPiece], duration: float, is_anchored: bool
    ) -> Step:
        table = as_records(ThrustPiece, thrust) if thrust else _NO_THRUST
        return cls(target, table, duration, is_anchored)


class Transition(NamedTuple):
    """Where (r, v, errors) has gone, in metres, with the transition matrix and the noise."""

    mean: Array
    Phi: Array
    Q: Array

    @classmethod
    def none(cls, mean: Array) -> Transition:
        return cls(mean, np.eye(len(mean)), np.zeros((len(mean), len(mean))))


class ErrorMap(NamedTuple):
    """Some errors that move by equations of their own: x becomes Φ x + offset + noise.

    It leaves r and v alone, so it is the same in metres and in the chart.
    """

    first: int  # the place of x in (r, v, errors)
    Phi: Array
    offset: Array
    Q: Array

    def following(self, earlier: Transition) -> Transition:
        own = slice(self.first, self.first + len(self.Phi))
        mean, Phi = earlier.mean.copy(), earlier.Phi.copy()
        mean[own], Phi[own] = self.Phi @ mean[own] + self.offset, self.Phi @ Phi[own]
        Q = congruent_from(self.first, self.Phi, earlier.Q)
        Q[own, own] += self.Q
        return Transition(mean, Phi, Q)


def _split(mean: Array) -> tuple[State, Array]:
    return State(vec3_at(mean, 0), vec3_at(mean, 3)), mean[MOTION_SIZE:].copy()


def reported_in_metres(mean: Array, P: Array) -> Array:
    """As `Equations.report` gives the covariance of (r, v), for one of (r, v, errors)."""
    (xi, errors), reported = _split(mean), symmetrised(P[:MOTION_SIZE, :MOTION_SIZE])
    if len(errors):
        r, range2 = mean[:3], max(dot(xi.r, xi.r), MIN_RANGE**2)
        across = P[0, 0] + P[1, 1] + P[2, 2] - r @ P[:3, :3] @ r / range2
        add_curvature(reported, xi, float(across / range2))
    return reported


class Equations:
    """`initial_riccati` above zero makes Σ that times I at each start, as the paper does."""

    def __init__(self, model: Model, blocks: Sequence[Block], initial_riccati: float) -> None:
        self.model, self._gamma, self._initial_riccati = model, model.gamma, initial_riccati
        self._plain_blocks = blocks
        self._models, self._blocks = as_records(Model, [model]), as_records(Block, list(blocks))

    def start(self, mean: Array, P: Array) -> PackedState:
        """From a mean and covariance of (r, v, errors)."""
        state = in_chart(*_split(mean), P, IDENTITY, self._gamma)
        if self._initial_riccati > 0.0:
            state = FilterState(state.X, state.errors, self._initial_riccati * np.eye(len(P)))
        return kernels.packed_and_checked(state)

    def motion(self, state: PackedState) -> State:
        return estimate(kernels.unpacked(state).X, self._gamma)

    def in_metres(self, packed: PackedState) -> tuple[Array, Array]:
        """The mean and covariance of (r, v, errors)."""
        state, (r, v) = kernels.unpacked(packed), self.motion(packed)
        return np.concatenate((r, v, state.errors)), symmetrised(in_metres(state, self._gamma))

    def errors(self, packed: PackedState) -> tuple[Array, Array]:
        """Their mean; and Σ, which is their covariance from its seventh row and column on."""
        *_, errors, Sigma = packed
        return errors, Sigma

    def mapped(self, packed: PackedState, by: ErrorMap) -> PackedState:
        return kernels.map_errors(packed, *by)

    def report(self, state: PackedState) -> tuple[Array, Array, Array, float, float]:
        """Position, velocity and the covariance that users get; the position's σ; the range."""
        return kernels.report(state, self._gamma)

    def predict(
        self, state: PackedState, step: Step, now: Circumstances
    ) -> tuple[PackedState, PackedEphemeris, float]:
        """The state and the ephemeris after it, and its extra noise: see far_noise.py."""
        return kernels.advance(state, *step, now[:], self._models, self._blocks)

    def flow(self, mean: Array, step: Step, extra_noise: float) -> Transition:
        """From a mean of (r, v, errors)."""
        return Transition(*kernels.transition(mean, *step, extra_noise, self._models, self._blocks))

    def transition(self, so_far: Transition, step: Step, extra_noise: float) -> Transition:
        """For the smoother: one step longer."""
        mean, Phi, Q = self.flow(so_far.mean, step, extra_noise)
        return Transition(mean, Phi @ so_far.Phi, Phi @ so_far.Q @ Phi.T + Q)

    def fuse_output(
        self,
        state: PackedState,
        output: PackedOutput,
        gates: tuple[Gate, Gate],
        target: PackedEphemeris,
    ) -> tuple[PackedState, Any, Any, bool]:
        """By a bearing and a range. Gives their innovations, and if it is too close to measure."""
        limits = gates[0][:], gates[1][:]
        return kernels.fuse_output(state, output, limits, target, self._models, self._blocks)

    def fuse_linear(self, packed: PackedState, H: Array, N: Array, residual: Array) -> PackedState:
        """By a residual with the derivative H by (r, v, errors), and the noise N."""
        H, N, residual = map(np.ascontiguousarray, (H, N, residual))
        return kernels.fuse_linear(packed, H, N, residual, self._gamma)

    def sight_of(
        self, mean: Array, output: PackedOutput, target: PackedEphemeris
    ) -> tuple[SensorTerms, tuple[Vec3, Array], tuple[Vec3, Array]]:
        """A sensor's terms at a mean of (r, v, errors); its `sight_offset` and `bearing_turn`."""
        xi, errors = _split(mean)
        m = kernels.measurement_at(xi, True, output, target, self.model)
        terms = measure.terms_of(xi, errors, m, self.model, self._plain_blocks)
        at = measure.conditions(xi.r, xi.v, m, self.model)
        return terms, sight_offset(m.viewpoint, terms, xi.v), bearing_turn(m.viewpoint, terms, at)

    def without_errors(
        self, mean: Array, output: PackedOutput, target: PackedEphemeris
    ) -> tuple[Vec3, Array]:
        """For a start: `measure.without_errors`, for an apparent (r, v, errors)."""
        xi, errors = _split(mean)
        m = kernels.measurement_at(xi, len(errors) > 0, output, target, self.model)
        return measure.without_errors(xi, errors, m, self.model, self._plain_blocks)

    def carry_ephemeris(self, target: PackedEphemeris, duration: float) -> PackedEphemeris:
        return kernels.carry_ephemeris(target, duration, self._models)

    def carry_orbit(self, position: Vec3, velocity: Vec3, duration: float) -> tuple[Vec3, Vec3]:
        there, speed = kernels.carry_orbit(position[:], velocity[:], duration, self._models)
        return Vec3(*there), Vec3(*speed)

    def orbital_frame(
        self, position: Vec3, velocity: Vec3, r: Vec3, v: Vec3
    ) -> tuple[PackedEphemeris, Mat3]:
        """The target's ephemeris and the turn into its LVLH, from the orbit of a body at (r, v)."""
        target, axes = kernels.orbital_frame(position[:], velocity[:], r[:], v[:], self._models)
        return target, Mat3(*axes)
