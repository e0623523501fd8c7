"""Whether estimates are as good as their covariances say."""

from __future__ import annotations

import numpy as np

from eqf_relnav.common.matrices import Array

MISLEADING_NEES = 27.9  # χ² with 6 degrees, at 99.99%
_MISLEADING_ALONE = 21.1  # the same with 3 degrees, where the true rate is not known


def squared_mahalanobis(errors: Array, covariances: Array) -> Array:
    """For each row; infinite where the covariance is not positive definite.

    By elimination, since LAPACK rounds differently with its number of threads, and a campaign
    must give the same numbers on any workers.
    """
    total = np.zeros(len(errors))
    with np.errstate(all="ignore"):
        while errors.shape[1]:
            pivot, column = covariances[:, 0, :1], covariances[:, 0, 1:]
            total += np.where(pivot > 0.0, errors[:, :1] ** 2 / pivot, np.inf)[:, 0]
            errors = errors[:, 1:] - errors[:, :1] * (column / pivot)
            covariances = covariances[:, 1:, 1:] - column[:, :, None] * (column / pivot)[:, None]
    return total


def error_figures(
    state: Array,
    covariance: Array,
    truth: Array,
    tracking: np.ndarray | bool = True,
    truth_stddevs: tuple[float, float] = (0.0, 0.0),
) -> dict[str, Array]:
    """Each figure for each row; NaN where the truth is not known.

    `misleading` is 1 where a row claims to be `tracking` with a NEES over MISLEADING_NEES. A filter
    that has no status always makes that claim. With no true velocity, the position alone is judged,
    and its NEES is doubled, so that the mean should be 6 all the same.
    `truth_stddevs` are of the truth's own errors in the position and the velocity.
    """
    error = state - truth
    covariance = covariance + np.diag(np.repeat(truth_stddevs, 3) ** 2)
    with np.errstate(invalid="ignore"):
        stddev = np.sqrt(np.einsum("nii->ni", covariance))
    # As correlations, since metres and m/s can differ by many orders of magnitude.
    scaled, correlation = error / stddev, covariance / (stddev[:, :, None] * stddev[:, None, :])
    has_position, has_all = (np.isfinite(error[:, :size]).all(axis=1) for size in (3, 6))
    nees, inside, is_far = np.full((3, len(state)), np.nan)
    for rows, size, limit in (
        (has_all, 6, MISLEADING_NEES),
        (has_position & ~has_all, 3, _MISLEADING_ALONE),
    ):
        squared = squared_mahalanobis(scaled[rows, :size], correlation[rows, :size, :size])
        nees[rows], is_far[rows] = squared * (6 / size), squared > limit
        inside[rows] = np.mean(np.abs(scaled[rows, :size]) <= 3.0, axis=1)
    return {
        "position_error": np.linalg.norm(error[:, :3], axis=1),
        "velocity_error": np.linalg.norm(error[:, 3:], axis=1),
        "nees": nees,
        "misleading": is_far * tracking,
        "inside_3_sigma": inside,
    }
