"""The chaser's attitude and rate at any stamp, with their errors, from its attitude's samples.

A parabola through the latest samples gives the rate. Its error has two parts. One is the samples'
noise, as stated or as their scatter shows. The other is what a parabola cannot follow, which is
judged by how much a cubic through the same samples differs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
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


def _weights(times: Array, degree: int, ahead: float) -> Array:
    """Two rows, which take samples to a polynomial's turn since the last one and to its rate."""
    powers = np.arange(degree + 1)
    at = np.array((ahead**powers, powers * ahead ** np.maximum(powers - 1, 0)))
    at[0, 0] = 0.0
    basis = times[:, None] ** powers
    return at @ np.linalg.solve(basis.T @ basis, basis.T)


def _fitted(times: Array, turns: Array, stated: float, ahead: float) -> tuple[Array, Array]:
    """The turn and the rate, and their covariance. Times are from the last sample, in seconds."""
    count = len(times)
    weights = _weights(times, min(count - 1, 2), ahead)
    if count < FEWEST_FOR_A_RATE:  # too few to show how the body has been turning
        noise, lag = stated**2, thresholds.ANGULAR_ACCELERATION * max(ahead - times[0], 1.0)
        misfit = np.array((lag * ahead, lag)) ** 2
    else:
        basis = times[:, None] ** np.arange(4)
        residuals = turns - basis @ np.linalg.solve(basis.T @ basis, basis.T @ turns)
        noise = max(stated**2, float((residuals**2).sum()) / (3 * (count - 4)))
        apart = _weights(times, 3, ahead) - weights
        by_chance = noise * (apart**2).sum(axis=1)  # on each axis
        # Noise can hide a misfit as well as feign one, so a part of it always counts.
        misfit = np.maximum(((apart @ turns) ** 2).sum(axis=1) - 3.0 * by_chance, by_chance / 3.0)
    by_noise = weights.copy()
    by_noise[0, -1] += 1.0  # the attitude is carried on from the last sample
    return weights @ turns, noise * by_noise @ by_noise.T + np.diag(misfit)


def body_motion(
    attitudes: Attitudes, stamp: int, frame: OrbitalFrame, has_passing_state: bool = False
) -> BodyMotion | None:
    """None if no attitude has come for `attitude.max_gap`.

    Unless the filter has a state for the passing error, the covariance takes that in.
    """
    known = {then: R for then in attitudes.recent(stamp) if (R := attitudes.at(then, frame))}
    if not known:
        return None
    last, matrices = max(known), np.reshape(list(known.values()), (-1, 3, 3))
    times = np.array([(then - last) / SECOND for then in known])
    # Step by step, since the body may have turned by more than half a turn in all.
    steps = so3.log(matrices[1:] @ so3.transposed(matrices[:-1]))
    turns = np.vstack((np.zeros(3), steps.cumsum(axis=0)))
    (stated, passing), ahead = attitudes.stddevs(stamp), (stamp - last) / SECOND
    (turn, rate), covariance = _fitted(times, turns, stated, ahead)
    covariance[0, 0] += 0.0 if has_passing_state else passing**2
    if between := attitudes.at(stamp, frame):
        return BodyMotion(np.reshape(between, (3, 3)), rate, covariance, passing)
    return BodyMotion(so3.exp(turn) @ matrices[-1], rate, covariance, passing)
