"""The filter's outputs between two predictions that are a fraction of a second apart.

Positions and attitudes follow Hermite's cubic, whose slope gives their rates. A prediction's
covariance grows faster and faster, so the straight line between its ends lies above it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation.inputs.body_motion import ALIGNED, BodyMotion
from eqf_relnav.navigation.results import Estimate, Protection, TargetEstimate
from eqf_relnav.navigation.target.poses import Poses

_MARGIN = 1.01  # on a covariance, for the little of its growth that is not so
_LARGEST_KINK = 0.004  # of the velocity's σ


class Outputs(NamedTuple):
    """At one stamp. All but the first are None where they are not wanted, or not known."""

    estimate: Estimate
    poses: Poses | None = None
    body: BodyMotion | None = None
    protection: Protection | None = None

    @property
    def fastest_rate(self) -> float:
        """rad/s, of the target or the chaser in the orbital frame."""
        parts = self.poses, self.poses and self.poses.chaser, self.body
        return max((math.hypot(*each.rate.tolist()) for each in parts if each), default=0.0)


def _condition(outputs: Outputs) -> tuple[object, ...]:
    """All of them that is not a number."""
    estimate, poses, body, protection = outputs
    of_poses = poses and (poses.status, poses.target.status, poses.chaser is None)
    return estimate.status, of_poses, body is None, protection and protection.attitude == math.inf


def can_join(start: Outputs, end: Outputs) -> bool:
    """Not if a status changes in between, or if thrust starts or ends so that it shows."""
    if _condition(start) != _condition(end):
        return False
    a, b = start.estimate, end.estimate
    # A step in the acceleration takes v off its straight line by twice this.
    kink = (b.position - a.position) * SECOND / (b.stamp - a.stamp) - 0.5 * (
        a.velocity + b.velocity
    )
    information = np.linalg.inv(a.covariance)[3:, 3:]
    return bool(4.0 * kink @ information @ kink < _LARGEST_KINK**2)


class _Weights:
    """Of the two ends, at the share `s` of so many seconds."""

    def __init__(self, s: float, seconds: float) -> None:
        self._s, self.seconds, t = s, seconds, 1.0 - s
        self._hermite = np.array((
            (s * s * (3.0 - 2.0 * s), s * t * t * seconds,   -s * s * t * seconds),
            (6.0 * s * t / seconds,   t * (1.0 - 3.0 * s),   s * (3.0 * s - 2.0)),
        ))  # fmt: skip

    def line(self, a: Array, b: Array) -> Array:
        return a + self._s * (b - a)

    def covariance(self, a: Array, b: Array) -> Array:
        return (_MARGIN * (1.0 - self._s)) * a + (_MARGIN * self._s) * b

    def cubic(self, a: Array, b: Array, slope_a: Array, slope_b: Array) -> tuple[Array, Array]:
        """The value and its slope."""
        ends = np.array((b - a, slope_a, slope_b)).reshape(3, -1)
        step, slope = (self._hermite @ ends).reshape(2, *a.shape)
        return a + step, slope

    def rotation(self, a: Array, b: Array, w_a: Array, w_b: Array) -> tuple[Array, Array]:
        """R and w, where Ṙ = R S(w)."""
        R, slope = self.cubic(a, b, a @ so3.skew(w_a), b @ so3.skew(w_b))
        return R, so3.unskewed(R.T @ slope)


def _body(a: BodyMotion | None, b: BodyMotion | None, weights: _Weights) -> BodyMotion | None:
    if a is None or b is None or a is ALIGNED:
        return a
    R, _ = weights.rotation(a.attitude, b.attitude, a.rate @ a.attitude, b.rate @ b.attitude)
    covariance = weights.covariance(a.covariance, b.covariance)
    return BodyMotion(R, weights.line(a.rate, b.rate), covariance, a.passing_stddev)


def _poses(a: Poses, b: Poses, estimate: Estimate, weights: _Weights) -> Poses:
    roll = np.zeros(3)
    if not a.layout.symmetry.order:  # a round body's roll is arbitrary, and does not follow w
        roll = so3.log(a.R.T @ b.R) / weights.seconds - 0.5 * (a.rate + b.rate)
    R, rate = weights.rotation(a.R, b.R, a.rate + roll, b.rate + roll)
    rate -= roll
    frame_rate = weights.line(a.frame_rate, b.frame_rate)
    of_target = weights.covariance(a.target.covariance, b.target.covariance)
    target = TargetEstimate(
        estimate.stamp, so3.quaternion(R), rate + frame_rate, of_target, a.target.status
    )
    P, chaser = weights.covariance(a.P, b.P), _body(a.chaser, b.chaser, weights)
    return Poses(estimate, target, a.status, R, rate, frame_rate, a.lever, P, chaser, a.layout)


def _protection(a: Protection, b: Protection, stamp: int, weights: _Weights) -> Protection:
    """Each level grows faster and faster too."""
    position, velocity = a.position, a.velocity
    if position[0] < math.inf:
        position = weights.covariance(position, b.position)
        velocity = weights.covariance(velocity, b.velocity)
    return Protection(stamp, position, velocity, _MARGIN * max(a.attitude, b.attitude))


def between(start: Outputs, end: Outputs, stamp: int) -> Outputs:
    a, b = start.estimate, end.estimate
    weights = _Weights((stamp - a.stamp) / (b.stamp - a.stamp), (b.stamp - a.stamp) / SECOND)
    r, v = weights.cubic(a.position, b.position, a.velocity, b.velocity)
    estimate = Estimate(stamp, r, v, weights.covariance(a.covariance, b.covariance), a.status)
    poses = start.poses and end.poses and _poses(start.poses, end.poses, estimate, weights)
    levels = (
        start.protection
        and end.protection
        and _protection(start.protection, end.protection, stamp, weights)
    )
    return Outputs(estimate, poses, _body(start.body, end.body, weights), levels)
