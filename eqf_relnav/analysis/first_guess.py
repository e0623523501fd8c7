"""Rough noise settings from a log, for the likelihood's maximiser to start from."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from eqf_relnav.analysis.innovations import Innovations
from eqf_relnav.analysis.likelihood import Values
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND

_LEAST_WANDER = 0.3  # of the white noise; from less the maximiser could not climb
_WIDE_SPAN = 1.5  # longest over shortest range, from which metres and fractions can be told apart


def spans_widely(ranges: Array) -> bool:
    near, far = np.percentile(ranges, (5, 95))
    return bool(far > _WIDE_SPAN * near)


def range_noise(ranges: Array, noise: Array, prefer_fixed: bool) -> Values:
    """The fixed part and the fraction that give this `noise`, itself a fraction of each range."""
    forms = {"range.stddev": 1.0 / ranges, "range.stddev_fraction": np.ones(len(ranges))}
    if not spans_widely(ranges):
        del forms["range.stddev_fraction" if prefer_fixed else "range.stddev"]
    shares = np.column_stack([(form / noise) ** 2 for form in forms.values()])
    variances = nnls(shares, np.ones(len(noise)))[0]
    return dict(zip(forms, np.sqrt(variances).tolist(), strict=True))


def wander(channel: Innovations, white: float) -> tuple[float, float]:
    """Its size and time, from the autocovariance of a stiff filter's innovations."""
    settled = channel.residual[len(channel.nis) // 10 :]
    limit = 5.0 * np.median(np.linalg.norm(settled, axis=1))
    residual = np.clip(settled, -limit, limit)
    period = max(float(np.median(np.diff(channel.stamps))) / SECOND, 1e-3)
    lags = np.unique(np.geomspace(1, max(len(residual) // 10, 1), 30).astype(int))
    covariances = np.array([(residual[lag:] * residual[:-lag]).sum(axis=1).mean() for lag in lags])
    variance = covariances[0] / channel.degrees
    if not variance > (_LEAST_WANDER * white) ** 2:
        return _LEAST_WANDER * white, 60.0 * period
    faded = lags[covariances < covariances[0] / np.e]
    return float(np.sqrt(variance)), period * float(faded[0] if len(faded) else lags[-1])
