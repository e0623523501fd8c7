"""A stretch of estimates as arrays, and their errors against the truth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.navigation.results import Estimate, Outcome, Status, Update

MISLEADING_NEES = 27.9  # χ² with 6 degrees, at 99.99%


class Trace(NamedTuple):
    """A row for each measurement time from initialisation on."""

    stamps: np.ndarray  # ns
    state: Array
    covariance: Array
    status: np.ndarray
    nis: Array  # bearing, range; NaN where none was tested
    rejected: np.ndarray  # bearing, range
    truth: Array  # NaN where not known

    @classmethod
    def of(cls, updates: Sequence[Update]) -> Trace:
        """From settled updates. Those that share a stamp make one row."""
        updates = [update for update in updates if update.estimate.status is not Status.WAITING]
        stamps = np.array([update.estimate.stamp for update in updates], dtype=np.int64)
        _, rows, counts = np.unique(stamps, return_inverse=True, return_counts=True)
        last = [updates[index].estimate for index in np.cumsum(counts) - 1]

        tests = [(u.bearing.outcome, u.bearing.nis, u.range.outcome, u.range.nis) for u in updates]
        outcomes, values = np.array(tests, dtype=float).reshape(-1, 2, 2).transpose(2, 0, 1)
        nis, rejected = np.full((len(last), 2), np.nan), np.zeros((len(last), 2), dtype=bool)
        for outcome in (Outcome.FUSED, Outcome.REJECTED):
            row, kind = np.nonzero(outcomes == outcome)
            nis[rows[row], kind] = values[row, kind]
            rejected[rows[row], kind] = outcome is Outcome.REJECTED
        return cls.of_estimates(last)._replace(nis=nis, rejected=rejected)

    @classmethod
    def of_estimates(cls, estimates: Sequence[Estimate]) -> Trace:
        """With no measurements and no truth."""
        count = len(estimates)
        return cls(
            np.array([entry.stamp for entry in estimates], dtype=np.int64),
            np.array([(entry.position, entry.velocity) for entry in estimates]).reshape(-1, 6),
            np.array([entry.covariance for entry in estimates]).reshape(-1, 6, 6),
            np.array([entry.status for entry in estimates], dtype=int),
            np.full((count, 2), np.nan),
            np.zeros((count, 2), dtype=bool),
            np.full((count, 6), np.nan),
        )

    @property
    def stddev(self) -> Array:
        return np.sqrt(np.einsum("nii->ni", self.covariance))


def _squared_mahalanobis(errors: Array, covariances: Array) -> Array:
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
    state: Array, covariance: Array, truth: Array, tracking: np.ndarray | bool = True
) -> dict[str, Array]:
    """Each figure for each row; NaN where the truth is not known.

    `misleading` is 1 where a row claims to be `tracking` with a NEES over MISLEADING_NEES. A filter
    that has no status always makes that claim.
    """
    error = state - truth
    known = np.isfinite(error).all(axis=1)
    with np.errstate(invalid="ignore"):
        stddev = np.sqrt(np.einsum("nii->ni", covariance))
    # As correlations, since metres and m/s can differ by many orders of magnitude.
    scaled = (error / stddev)[known]
    correlation = (covariance / (stddev[:, :, None] * stddev[:, None, :]))[known]
    nees, inside = np.full((2, len(state)), np.nan)
    nees[known] = _squared_mahalanobis(scaled, correlation)
    inside[known] = np.mean(np.abs(scaled) <= 3.0, axis=1)
    return {
        "position_error": np.linalg.norm(error[:, :3], axis=1),
        "velocity_error": np.linalg.norm(error[:, 3:], axis=1),
        "nees": nees,
        "misleading": np.where(known, tracking & (nees > MISLEADING_NEES), np.nan),
        "inside_3_sigma": inside,
    }


def trace_figures(trace: Trace, gamma: float) -> dict[str, Array]:
    """`error_figures`, `tracking`, the manifold's errors (origin at γ), σ, and NIS where fused."""
    tracking = trace.status == Status.TRACKING
    figures = error_figures(trace.state, trace.covariance, trace.truth, tracking)
    scale = gamma / np.linalg.norm(trace.state[:, :3], axis=1)  # ŝ
    nis = np.where(trace.rejected, np.nan, trace.nis)
    return {
        **figures,
        "tracking": tracking.astype(float),
        "manifold_position_error": scale * figures["position_error"],
        "manifold_velocity_error": scale * figures["velocity_error"],
        "position_stddev": np.linalg.norm(trace.stddev[:, :3], axis=1),
        "velocity_stddev": np.linalg.norm(trace.stddev[:, 3:], axis=1),
        "bearing_nis": nis[:, 0],
        "range_nis": nis[:, 1],
    }
