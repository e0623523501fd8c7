"""The innovations of a run, by channel, and how well they fit their covariances."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import chdtrc

from eqf_relnav.analysis.streams import MEASURED, Channel, Quantity
from eqf_relnav.common.matrices import Array
from eqf_relnav.navigation.inputs import Input
from eqf_relnav.navigation.navigator import Navigator
from eqf_relnav.navigation.results import Outcome, Update
from eqf_relnav.navigation.timeline.epoch import Epoch
from eqf_relnav.settings.checked import Settings, sensor_setting
from eqf_relnav.settings.table import SENSOR_KEYS

DEGREES = {Quantity.BEARING: 2, Quantity.RANGE: 1}
_COMPARED = (Outcome.FUSED, Outcome.REJECTED)
_TOLERATED = 1.3  # NIS over its expected mean: noise that is stated 14% too small
OUTLIER_NIS = 16.0
_LAGS, _SPELL = 20, 100  # readings
_SPREAD = 7.0  # five σ of one normalised NIS, with a real sensor's tails


def tolerated_nis(count: int) -> float:
    """The largest mean of `count` normalised NIS that still fits."""
    return _TOLERATED + _SPREAD / math.sqrt(max(count, 1))


@dataclass(frozen=True)
class Innovations:
    """One channel's. A range's are fractions of the predicted range, so they have no unit."""

    stamps: np.ndarray
    residual: Array  # a row each: three orbital axes for a bearing, one number for a range
    log_determinant: Array  # of the covariance
    nis: Array
    rejected: np.ndarray
    degrees: int

    @property
    def mean_nis(self) -> float:
        """Over its expected value, so 1 is right."""
        return float(self.nis.mean()) / self.degrees

    @property
    def nis_of_worst_spell(self) -> float:
        """The same over about the worst hundred readings in a row, with outliers cut back."""
        running = uniform_filter1d(np.minimum(self.nis, OUTLIER_NIS), _SPELL, mode="mirror")
        return float(np.percentile(running, 99)) / self.degrees

    @property
    def whitened(self) -> Array:
        """Each residual, scaled so that its square is its NIS."""
        lengths = np.maximum(np.linalg.norm(self.residual, axis=1), 1e-300)
        return self.residual * (np.sqrt(self.nis) / lengths)[:, None]

    def whiteness(self) -> tuple[float, float]:
        """The autocorrelation at one reading, and the chance that white ones would have as much
        at the first few (Box and Pierce's test, on all axes together)."""
        whitened = np.clip(self.whitened, -4.0, 4.0)
        power = max(float((whitened**2).sum()), 1e-300)
        lags = range(1, _LAGS + 1)
        correlations = np.array([(whitened[k:] * whitened[:-k]).sum() / power for k in lags])
        statistic = self.degrees * len(whitened) * (correlations**2).sum()
        return float(correlations[0]), float(chdtrc(_LAGS, statistic))


def _of_channel(quantity: Quantity, updates: list[Update]) -> Innovations:
    results = [getattr(update, quantity.value) for update in updates]
    residual = np.array([result.innovation for result in results]).reshape(len(results), -1)
    if quantity is Quantity.BEARING:
        S = np.array([result.covariance for result in results]).reshape(-1, 3, 3)
        # It has rank 2. In a filter that has diverged, the lesser eigenvalue is lost in rounding.
        _, lesser, greater = np.linalg.eigvalsh(S).T
        determinant = np.maximum(lesser, 1e-12 * greater) * greater
    else:
        ranges = np.linalg.norm([update.estimate.position for update in updates], axis=1)
        ranges = np.maximum(ranges, 1e-6)
        residual = residual / ranges[:, None]
        determinant = np.array([result.variance for result in results]) / ranges**2
    return Innovations(
        np.array([update.estimate.stamp for update in updates]),
        residual,
        np.log(np.maximum(determinant, 1e-300)),
        np.array([result.nis for result in results]),
        np.array([result.outcome == Outcome.REJECTED for result in results]),
        DEGREES[quantity],
    )


class Collector:
    """Give `add` to a Navigator as `on_settled_epoch`."""

    def __init__(self) -> None:
        self.total_nis = 0.0
        self._bearings: dict[str, list[Update]] = defaultdict(list)
        self._ranges: dict[str, list[Update]] = defaultdict(list)

    def add(self, epoch: Epoch) -> None:
        update = epoch.update
        for result, updates in ((update.bearing, self._bearings), (update.range, self._ranges)):
            if result.outcome in _COMPARED:
                updates[epoch.sensor].append(update)
                self.total_nis += result.nis

    def by_channel(self) -> dict[Channel, Innovations]:
        return {
            Channel(sensor, quantity): _of_channel(quantity, updates)
            for quantity, by_sensor in zip(MEASURED, (self._bearings, self._ranges), strict=True)
            for sensor, updates in by_sensor.items()
        }


def fusing_everything(settings: Settings) -> Settings:
    """A filter that never doubts, whose likelihood is smooth in what it is told.

    Each named sensor's settings are spelt out, so that a change to one sensor leaves the others.
    """
    names = [sensor_setting(s, name) for s in settings.sensors for name in SENSOR_KEYS.values()]
    values = {name: settings[name] for name in names}
    forced = {
        n: "force" for n, value in values.items() if n.endswith(".mode") and value == "accept"
    }
    return settings.replace({**values, **forced, "lost.drift_sigmas": 0.0, "lost.scatter": 0.0})


def innovations_of(
    inputs: Iterable[Input], settings: Settings, give_up_at: float = math.inf
) -> Mapping[Channel, Innovations]:
    """Empty if the sum of the NIS passes `give_up_at`."""
    collector = Collector()
    navigator = Navigator(settings, on_settled_epoch=collector.add)
    for item in inputs:
        navigator.add(item)
        if not collector.total_nis <= give_up_at:
            return {}
    navigator.finish()
    return collector.by_channel() if collector.total_nis <= give_up_at else {}
