"""The innovations of a run, by channel, and how well they fit their covariances."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import chdtrc

from eqf_relnav.analysis.streams import DEGREES, MEASURED, SENSED, Channel, Quantity
from eqf_relnav.common.matrices import Array
from eqf_relnav.measurements.channel import Innovation
from eqf_relnav.navigation.inputs import Input
from eqf_relnav.navigation.navigator import Navigator
from eqf_relnav.navigation.results import Estimate, Outcome, Status
from eqf_relnav.navigation.timeline.epoch import Epoch
from eqf_relnav.settings.checked import Settings, sensor_setting
from eqf_relnav.settings.table import SENSOR_KEYS

_COMPARED = (Outcome.FUSED, Outcome.REJECTED)
_TOLERATED = 1.3  # NIS over its expected mean: noise that is stated 14% too small
OUTLIER_NIS = 16.0
_ROWS = "stamps", "residual", "log_determinant", "nis", "rejected"
_LAGS, _SPELL = 20, 100  # readings
_SPREAD = 7.0  # five σ of one normalised NIS, with a real sensor's tails


def tolerated_nis(count: int) -> float:
    """The largest mean of `count` normalised NIS that still fits."""
    return _TOLERATED + _SPREAD / math.sqrt(max(count, 1))


@dataclass(frozen=True)
class Innovations:
    """One channel's. A range's are fractions of the predicted range, so they have no unit."""

    stamps: np.ndarray
    residual: Array  # a row each: three axes, but one number for a range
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

    def passed(self) -> Innovations:
        """Without those that were rejected."""
        return replace(self, **{name: getattr(self, name)[~self.rejected] for name in _ROWS})

    def followed_by(self, later: Innovations) -> Innovations:
        both: dict[str, Any] = {
            name: np.concatenate((getattr(self, name), getattr(later, name))) for name in _ROWS
        }
        return replace(self, **both)

    def on_axes(self, count: int) -> Innovations:
        """For a sensor that has noise on fewer axes than the filter gives it."""
        of_those = self.log_determinant * (count / self.degrees)
        return replace(self, log_determinant=of_those, degrees=count)

    def whiteness(self) -> tuple[float, float]:
        """The autocorrelation at one reading, and the chance that white ones would have as much
        at the first few (Box and Pierce's test, on all axes together)."""
        whitened = np.clip(self.whitened, -4.0, 4.0)
        power = max(float((whitened**2).sum()), 1e-300)
        lags = range(1, _LAGS + 1)
        correlations = np.array([(whitened[k:] * whitened[:-k]).sum() / power for k in lags])
        statistic = self.degrees * len(whitened) * (correlations**2).sum()
        return float(correlations[0]), float(chdtrc(_LAGS, statistic))


class _Compared(NamedTuple):
    estimate: Estimate
    outcome: Outcome
    innovation: Innovation


def _of_channel(quantity: Quantity, rows: list[_Compared]) -> Innovations:
    estimates, outcomes, innovations = zip(*rows, strict=True)
    residual, degrees = np.array([each.vector for each in innovations]), DEGREES[quantity]
    S = np.array([each.covariance for each in innovations]).reshape(-1, 3, 3)
    if quantity is Quantity.RANGE:
        ranges = np.maximum(np.linalg.norm([each.position for each in estimates], axis=1), 1e-6)
        residual, determinant = residual[:, :1] / ranges[:, None], S[:, 0, 0] / ranges**2
    else:
        # In a filter that has diverged, the lesser eigenvalues are lost in rounding.
        variances = np.linalg.eigvalsh(S)[:, -degrees:]
        determinant = np.maximum(variances, 1e-12 * variances[:, -1:]).prod(axis=1)
    return Innovations(
        np.array([each.stamp for each in estimates]),
        residual,
        np.log(np.maximum(determinant, 1e-300)),
        np.array([each.nis for each in innovations]),
        np.array(outcomes) == Outcome.REJECTED,
        degrees,
    )


class Collector:
    """Give `add` to a Navigator as `on_settled_epoch`."""

    def __init__(self) -> None:
        self.total_nis, self.was_lost = 0.0, False
        self._rows = {each: defaultdict[str, list[_Compared]](list) for each in SENSED}

    def add(self, epoch: Epoch) -> None:
        self.was_lost |= epoch.estimate.status is Status.LOST
        for quantity, by_sensor in self._rows.items():
            outcome, innovation = epoch.results.get(quantity.value, (None, None))
            if innovation and outcome in _COMPARED:
                by_sensor[epoch.sensor].append(_Compared(epoch.estimate, outcome, innovation))
                self.total_nis += innovation.nis

    def by_channel(self) -> dict[Channel, Innovations]:
        return {
            Channel(sensor, quantity): _of_channel(quantity, rows)
            for quantity, by_sensor in self._rows.items()
            for sensor, rows in by_sensor.items()
        }


def fusing_everything(settings: Settings) -> Settings:
    """A filter that never doubts, whose likelihood is smooth in what it is told.

    Each named sensor's settings are spelt out, so that a change to one sensor leaves the others.
    """
    names = [sensor_setting(s, name) for s in settings.sensors for name in SENSOR_KEYS.values()]
    values = {name: settings[name] for name in names}
    modes = tuple(f"{quantity.value}.mode" for quantity in MEASURED)  # a flip is never fused
    forced = {n: "force" for n, value in values.items() if n.endswith(modes) and value == "accept"}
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
