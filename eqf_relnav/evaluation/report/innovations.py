"""What each sensor's innovations were: their size, their mean, and whether they are white."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.evaluation.report.thinning import Thinned
from eqf_relnav.evaluation.trace import TESTED, Settled
from eqf_relnav.measurements import KINDS
from eqf_relnav.measurements.channel import Channel
from eqf_relnav.navigation.results import Outcome

LAGS = 40
_DOTS = 2000  # more make a browser slow


class Innovations:
    """Of one axis of one sensor. The statistics are over those that were fused."""

    def __init__(self, unit: str) -> None:
        self.unit = unit
        self.fused, self.rejected = Thinned(_DOTS), Thinned(_DOTS // 4)  # in σ
        self.count = self.rejected_count = 0
        self._sum = self._sum_of_squares = 0.0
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


class SensorInnovations:
    def __init__(self) -> None:
        self._axes: dict[str, dict[str, Innovations]] = {kind.kind: {} for kind in KINDS}

    def axes(self) -> dict[str, Innovations]:
        """Those that were measured, by name."""
        every = (item for of_kind in self._axes.values() for item in of_kind.items())
        return {name: axis for name, axis in every if axis.fused or axis.rejected}

    def add(self, updates: Sequence[Settled]) -> None:
        for kind in KINDS:
            rows = [
                (estimate.stamp, estimate.position, outcome is Outcome.FUSED, *innovation[:2])
                for estimate, results in updates
                for outcome, innovation in [results.get(kind.kind, (Outcome.NOT_MEASURED, None))]
                if innovation and outcome in TESTED
            ]
            if rows:
                self._add(kind, *map(np.array, zip(*rows, strict=True)))

    def _add(self, kind: type[Channel], *columns: np.ndarray) -> None:
        stamps, positions, fused, vectors, covariances = columns
        covariances = covariances.reshape(*vectors.shape, -1)
        for name, along in kind.plotted_axes(covariances, positions).items():
            axis = self._axes[kind.kind].setdefault(name, Innovations(kind.unit))
            variances = np.einsum("ni,nij,nj->n", along, covariances, along)
            axis.add(stamps, np.einsum("ni,ni->n", along, vectors), variances, fused)
