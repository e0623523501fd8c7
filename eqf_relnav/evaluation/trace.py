"""A stretch of estimates as arrays, and their errors against the truth."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.evaluation.consistency import MISLEADING_NEES as MISLEADING_NEES
from eqf_relnav.evaluation.consistency import error_figures as error_figures
from eqf_relnav.evaluation.target_trace import TargetTrace
from eqf_relnav.logs.truth_errors import EXACT, TruthErrors
from eqf_relnav.measurements import KINDS, OF_THE_ROTATION
from eqf_relnav.measurements.pixel import PIXEL
from eqf_relnav.navigation.integrity.track import Results
from eqf_relnav.navigation.results import Estimate, Outcome, Protection, Status

_TRUTH_SIGMAS = 5.0  # of an error that is beyond its level, this much may be the truth's own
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
    target: TargetTrace | None = None  # where its rotation is estimated
    protection: Array | None = None  # of the position, the velocity and the attitude, if stated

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
                    nis[-1][column] = innovation.nis
                    rejected[-1][column] = outcome is Outcome.REJECTED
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

    def with_protection(self, levels: Sequence[Protection]) -> Trace:
        rows = [(*each.position, *each.velocity, each.attitude) for each in levels]
        return self._replace(protection=np.reshape(rows, (-1, 7)))

    @property
    def stddev(self) -> Array:
        return np.sqrt(np.einsum("nii->ni", self.covariance))


def _protection_figures(trace: Trace, truth_errors: TruthErrors) -> dict[str, Array]:
    """The level on the position's worst axis, and whether any error is beyond its own."""
    if (levels := trace.protection) is None:
        return {}
    angles = np.linalg.norm(trace.target.errors[:, :3], axis=1) if trace.target else np.nan
    errors = np.column_stack(
        (np.abs(trace.state - trace.truth), np.broadcast_to(angles, len(levels)))
    )
    errors -= _TRUTH_SIGMAS * np.repeat(truth_errors[:3], (3, 3, 1))
    level = levels[:, :3].max(axis=1)
    return {
        "position_protection": np.where(level < math.inf, level, np.nan),
        "beyond_protection": np.where(
            np.isnan(errors[:, 0]), np.nan, (errors > levels).any(axis=1)
        ),
    }


def trace_figures(
    trace: Trace, gamma: float, truth_errors: TruthErrors = EXACT
) -> dict[str, Array]:
    """`error_figures`, `tracking`, the manifold's errors (origin at γ), σ, and NIS where fused."""
    tracking = trace.status == Status.TRACKING
    figures = error_figures(trace.state, trace.covariance, trace.truth, tracking, truth_errors[:2])
    scale = gamma / np.linalg.norm(trace.state[:, :3], axis=1)  # ŝ
    nis = np.where(trace.rejected, np.nan, trace.nis)
    is_tested = np.isfinite(nis).sum(axis=0) > 0
    return {
        **figures,
        "tracking": tracking.astype(float),
        "manifold_position_error": scale * figures["position_error"],
        "manifold_velocity_error": scale * figures["velocity_error"],
        "position_stddev": np.linalg.norm(trace.stddev[:, :3], axis=1),
        "velocity_stddev": np.linalg.norm(trace.stddev[:, 3:], axis=1),
        **{
            f"{kind}_nis": nis[:, column]
            for kind, column in _COLUMNS.items()
            if (is_tested[column] if kind == PIXEL else trace.target or kind not in OF_THE_ROTATION)
        },
        **(trace.target.figures(truth_errors.attitude) if trace.target else {}),
        **_protection_figures(trace, truth_errors),
    }
