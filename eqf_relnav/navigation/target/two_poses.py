"""Which of the two poses that fit a flat or a far target is the true one.

Perspective favours it a little in each image. Both are followed from one image to the next, and
that evidence is added up. No track starts until it is decisive.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.camera.projection import SHIFT, TURN, Fit
from eqf_relnav.camera.solver import DECISIVE_COST, Solution
from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array, variance_of
from eqf_relnav.navigation.integrity import thresholds


class TwoPoses(NamedTuple):
    """After an image that was solved by itself."""

    stamp: int
    R: Array  # the likelier attitude, in orbital axes
    covariance: Array  # of its δ, which covers the other too
    evidence: float  # χ² in its favour
    images: float  # that this is from; both fade
    undecided_since: int | None

    @property
    def is_decided(self) -> bool:
        return self.undecided_since is None


def is_linear(fit: Fit) -> bool:
    """Whether a fit to the image alone is so sharp that its errors are Gaussian."""
    t, of_shift = fit.pose.t, variance_of(fit.covariance, SHIFT)
    is_large = of_shift < thresholds.SOLVED_RANGE**2 * t.dot(t)
    return bool(fit.is_sound and is_large and fit.bending < thresholds.MOST_BENDING)


def weighed(
    before: TwoPoses | None, stamp: int, solutions: Sequence[Solution], axes: Array
) -> tuple[TwoPoses, Fit]:
    """With one more image, whose optical frame has those axes. Also gives its likelier fit."""
    (fit, cost), *others = solutions
    R, evidence, images, turn = axes @ fit.best.R, DECISIVE_COST, 0.0, np.zeros(3)
    for rival, of_rival in others:
        other, evidence = axes @ rival.best.R, of_rival - cost
        apart = np.linalg.norm(so3.log(R.T @ other))
        if before and stamp - before.stamp <= thresholds.SLOW_READINGS:
            moved = np.linalg.norm(so3.log(before.R.T @ np.array((R, other))), axis=1)
            if moved.min() < apart / 3.0:  # or else the two may have changed places
                memory = 1.0 - 1.0 / thresholds.POSE_MEMORY
                evidence += memory * before.evidence * np.sign(moved[1] - moved[0])
                images = memory * before.images
        if evidence < 0.0:
            fit, R, other, evidence = rival, other, R, -evidence
        turn = so3.log(R.T @ other)
    # What the model's errors say is the same in each image, so it adds up without being evidence.
    needed = DECISIVE_COST * (1.0 + images * (1.0 - 1.0 / fit.at.variances.max()))
    covariance = fit.pose.R.T @ fit.covariance[TURN, TURN] @ fit.pose.R + np.outer(turn, turn)
    since = stamp if before is None or before.undecided_since is None else before.undecided_since
    is_decided = is_linear(fit) and evidence >= needed
    return TwoPoses(
        stamp, R, covariance, evidence, images + 1.0, None if is_decided else since
    ), fit
