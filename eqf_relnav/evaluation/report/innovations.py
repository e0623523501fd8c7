"""What each sensor's innovations were: their size, their mean, and whether they are white."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.evaluation.report.thinning import Thinned
from eqf_relnav.navigation.results import Outcome, Update

LAGS = 40
_DOTS = 2000  # more make a browser slow
_TESTED = (Outcome.FUSED, Outcome.REJECTED)
_ALONG_TRACK, _CROSS_TRACK, _ = np.eye(3)


class Innovations:
    """Of one axis of one sensor. The statistics are over those that were fused."""

    def __init__(self, unit: str) -> None:
        self.unit = unit
        self.fused, self.rejected = Thinned(_DOTS), Thinned(_DOTS // 4)  # in σ
        self.count = self.rejected_count = 0
        self._sum = self._sum_of_squares = self._sum_of_variances = 0.0
        self._products = np.zeros(LAGS + 1)  # Σ ν(k) ν(k − lag), with ν in σ
        self._latest = np.zeros(LAGS)

    def add(self, stamps: np.ndarray, values: Array, variances: Array, fused: np.ndarray) -> None:
        normalised = values / np.sqrt(np.where(variances > 0.0, variances, np.nan))
        self.rejected.add(stamps[~fused], normalised[~fused])
        self.rejected_count += int((~fused).sum())
        used = fused & np.isfinite(normalised)
        if not used.any():
            return
        self.fused.add(stamps[used], normalised[used])
        self.count += int(used.sum())
        self._sum += values[used].sum()
        self._sum_of_squares += np.square(values[used]).sum()
        self._sum_of_variances += variances[used].sum()
        series = np.concatenate((self._latest, normalised[used]))
        self._products += np.correlate(series, normalised[used])[::-1]
        self._latest = series[-LAGS:]

    @property
    def mean(self) -> float:
        return self._sum / self.count

    @property
    def rms(self) -> float:
        return math.sqrt(self._sum_of_squares / self.count)

    @property
    def normalised_rms(self) -> float:
        """1 if the filter predicts their size."""
        return math.sqrt(self._products[0] / self.count)

    @property
    def autocorrelation(self) -> Array:
        """At lags from 1 to LAGS. It is about zero, not about the mean, so a bias shows too."""
        return self._products[1:] / (self._products[0] or 1.0)

    @property
    def is_correlated(self) -> bool:
        """Whether the first lags together are beyond chance, and large enough to matter."""
        lags, least = 10, 0.05
        by_chance = 5.0 / math.sqrt(lags * max(self.count, 1))
        return bool(self.autocorrelation[:lags].mean() > max(least, by_chance))


def _axes_across_sight(covariances: Array, positions: Array) -> tuple[Array, Array]:
    """Unit vectors across each predicted line of sight: in the orbital plane, and out of it."""
    sight = np.linalg.eigh(covariances)[1][:, :, 0]  # the one direction that has no variance
    sight[np.einsum("ni,ni->n", sight, positions) > 0.0] *= -1.0  # towards the target
    in_plane = np.cross(_CROSS_TRACK, sight)
    in_plane[np.linalg.norm(in_plane, axis=1) < 1e-9] = _ALONG_TRACK
    in_plane /= np.linalg.norm(in_plane, axis=1, keepdims=True)
    return in_plane, np.cross(sight, in_plane)


class SensorInnovations:
    def __init__(self) -> None:
        self._in_plane, self._out_of_plane = Innovations("rad"), Innovations("rad")
        self._range = Innovations("m")

    def axes(self) -> dict[str, Innovations]:
        """Those that were measured, by name."""
        every = {
            "bearing, in plane": self._in_plane,
            "bearing, out of plane": self._out_of_plane,
            "range": self._range,
        }
        return {name: axis for name, axis in every.items() if axis.fused or axis.rejected}

    def add(self, updates: Sequence[Update]) -> None:
        if tested := [update for update in updates if update.bearing.outcome in _TESTED]:
            self._add_bearings(tested)
        if tested := [update for update in updates if update.range.outcome in _TESTED]:
            self._range.add(
                np.array([update.estimate.stamp for update in tested]),
                np.array([update.range.innovation for update in tested]),
                np.array([update.range.variance for update in tested]),
                np.array([update.range.outcome is Outcome.FUSED for update in tested]),
            )

    def _add_bearings(self, updates: Sequence[Update]) -> None:
        stamps = np.array([update.estimate.stamp for update in updates])
        fused = np.array([update.bearing.outcome is Outcome.FUSED for update in updates])
        arcs = np.array([update.bearing.innovation for update in updates])
        covariances = np.reshape([update.bearing.covariance for update in updates], (-1, 3, 3))
        positions = np.array([update.estimate.position for update in updates])
        directions = _axes_across_sight(covariances, positions)
        for axis, along in zip((self._in_plane, self._out_of_plane), directions, strict=True):
            variances = np.einsum("ni,nij,nj->n", along, covariances, along)
            axis.add(stamps, np.einsum("ni,ni->n", along, arcs), variances, fused)
