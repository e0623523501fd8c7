"""A stretch of estimates as arrays, and their errors against the truth."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.measurements import KINDS
from eqf_relnav.navigation.integrity.track import Results
from eqf_relnav.navigation.results import Estimate, Outcome, Status

MISLEADING_NEES = 27.9  # χ² with 6 degrees, at 99.99%
TESTED = (Outcome.FUSED, Outcome.REJECTED)
_COLUMNS = {kind.kind: column for column, kind in enumerate(KINDS)}

Settled = tuple[Estimate, Results]  # what is kept of an Epoch


class Trace(NamedTuple):
    """A row for each measurement time from initialisation on."""

    stamps: np.ndarray  # ns
    state: Array
    covariance: Array
    status: np.ndarray
    nis: Array  # a column for each kind; NaN where none was tested
    rejected: np.ndarray
    truth: Array  # NaN where not known

    @classmethod
    def of(cls, updates: Sequence[Settled]) -> Trace:
        """Those that share a stamp make one row."""
        estimates, nis, rejected = list[Estimate](), list[list[float]](), list[list[bool]]()
        for estimate, results in updates:
            if estimate.status is Status.WAITING:
                continue
            if estimates and estimates[-1].stamp == estimate.stamp:
                estimates.pop()
            else:
                nis.append([math.nan] * len(KINDS))
                rejected.append([False] * len(KINDS))
            estimates.append(estimate)
            for kind, (outcome, innovation) in results.items():
                if innovation and outcome in TESTED:
                    column = _COLUMNS[kind]
                    nis[-1][column], rejected[-1][column] = (
                        innovation.nis,
                        outcome is Outcome.REJECTED,
                    )
        shape = -1, len(KINDS)
        return cls.of_estimates(estimates)._replace(
            nis=np.reshape(nis, shape), rejected=np.array(rejected, dtype=bool).reshape(shape)
        )

    @classmethod
    def of_estimates(cls, estimates: Sequence[Estimate]) -> Trace:
        """With no measurements and no truth."""
        count = len(estimates)
        return cls(
            np.array([entry.stamp for entry in estimates], dtype=np.int64),
            np.array([(entry.position, entry.velocity) for entry in estimates]).reshape(-1, 6),
            np.array([entry.covariance for entry in estimates]).reshape(-1, 6, 6),
            np.array([entry.status for entry in estimates], dtype=int),
            np.full((count, len(KINDS)), np.nan),
            np.zeros((count, len(KINDS)), dtype=bool),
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
        **{f"{kind}_nis": nis[:, column] for kind, column in _COLUMNS.items()},
    }
