"""The chaser's attitude and rate at any stamp, with their errors, from its attitude's samples.

A parabola through the latest samples gives the rate. Its error has two parts. One is the samples'
noise, as stated or as their scatter shows. The other is what a parabola cannot follow, which is
judged by how much a cubic through the same samples differs.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array, as_array, identity, inverse
from eqf_relnav.common.rotations import turn_of
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Mat3, transpose
from eqf_relnav.navigation.inputs.attitudes import FEWEST_FOR_A_RATE, Attitudes
from eqf_relnav.navigation.inputs.orbits import OrbitalFrame
from eqf_relnav.navigation.integrity import thresholds


class BodyMotion(NamedTuple):
    """In the orbital frame, and in its axes."""

    attitude: Array  # from the body
    rate: Array  # rad/s
    covariance: Array  # 2×2: of the attitude's error (rad) and the rate's, on each axis
    passing_stddev: float = 0.0  # rad per axis: of the attitude's passing error, beyond that

    def corrected(self, error: Array, drift: Array) -> BodyMotion:
        """For what the filter has learnt of the attitude's error and of its rate."""
        back = so3.exp(-error)
        return self._replace(attitude=back @ self.attitude, rate=back @ self.rate - drift)


ALIGNED = BodyMotion(so3.I3, np.zeros(3), np.zeros((2, 2)))  # a chaser that gives no attitude


def _least_squares(basis: Array) -> Array:
    """It takes samples to a polynomial's coefficients. The basis has a column for each power."""
    return inverse(basis.T @ basis) @ basis.T


def _weights(to_coefficients: Array, ahead: float) -> Array:
    """Two rows, which take samples to a polynomial's turn since the last one and to its rate."""
    at = (0.0, ahead, ahead**2, ahead**3), (0.0, 1.0, 2.0 * ahead, 3.0 * ahead**2)
    return np.array(at)[:, : len(to_coefficients)] @ to_coefficients


class AttitudeFit:
    """Through the latest samples up to a stamp. It holds from there until the next sample."""

    def __init__(self, attitudes: Attitudes, known: dict[int, Mat3]) -> None:
        self._attitudes, self._last = attitudes, max(known)
        self._R, count = as_array(known[self._last]), len(known)
        # Step by step, since the body may have turned by more than half a turn in all.
        steps = (turn_of(b @ transpose(a))[:] for a, b in itertools.pairwise(known.values()))
        self._turns = np.array([(0.0, 0.0, 0.0), *steps]).cumsum(axis=0)
        self._times = np.array([(then - self._last) / SECOND for then in known])
        basis = self._times[:, None] ** np.arange(4)
        self._parabola, self._cubic, self._scatter = (
            _least_squares(basis[:, : min(count, 3)]),
            None,
            0.0,
        )
        if count >= FEWEST_FOR_A_RATE:  # enough to show how the body has been turning
            self._cubic = _least_squares(basis)
            residuals = (self._turns - basis @ (self._cubic @ self._turns)).ravel()
            self._scatter = float(residuals @ residuals) / (3 * (count - 4))

    @classmethod
    def of(cls, attitudes: Attitudes, stamp: int, frame: OrbitalFrame) -> AttitudeFit | None:
        known = {then: R for then in attitudes.recent(stamp) if (R := attitudes.at(then, frame))}
        return cls(attitudes, known) if known else None

    def _misfit(self, weights: Array, noise: float, ahead: float) -> Array:
        """The variances of the turn and the rate, by what a parabola cannot follow."""
        if self._cubic is None:
            lag = thresholds.ANGULAR_ACCELERATION * max(ahead - self._times[0], 1.0)
            return np.array((lag * ahead, lag)) ** 2
        apart = _weights(self._cubic, ahead) - weights
        shown, by_chance = apart @ self._turns, noise * (apart @ apart.T).diagonal()  # on each axis
        # Noise can hide a misfit as well as feign one, so a part of it always counts.
        return np.maximum((shown @ shown.T).diagonal() - 3.0 * by_chance, by_chance / 3.0)

    def motion(self, stamp: int, frame: OrbitalFrame, has_passing_state: bool) -> BodyMotion | None:
        """None if no attitude has come for `attitude.max_gap`.

        Unless the filter has a state for the passing error, the covariance takes that in.
        """
        attitudes, ahead = self._attitudes, (stamp - self._last) / SECOND
        if not attitudes.is_recent(stamp):
            return None
        (stated, passing), weights = attitudes.stddevs(stamp), _weights(self._parabola, ahead)
        (turn, rate), noise = weights @ self._turns, max(stated**2, self._scatter)
        misfit = self._misfit(weights, noise, ahead)
        weights[0, -1] += 1.0  # the attitude is carried on from the last sample
        covariance = noise * weights @ weights.T + identity(2) * misfit
        covariance[0, 0] += 0.0 if has_passing_state else passing**2
        between = attitudes.at(stamp, frame)
        R = as_array(between) if between else so3.exp(turn) @ self._R
        return BodyMotion(R, rate, covariance, passing)
