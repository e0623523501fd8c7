"""Maximise the innovations' likelihood over some settings, in few runs of the filter.

One run for each setting shows how every innovation and its variance depend on it. SciPy then
maximises the likelihood of that linear model, a run checks the result, and all is repeated.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from eqf_relnav.analysis.innovations import OUTLIER_NIS, Innovations
from eqf_relnav.analysis.streams import Channel
from eqf_relnav.common.matrices import Array

Values = dict[str, float]  # by setting
Bounds = Mapping[str, tuple[float, float]]
Runs = Callable[[Sequence[Values]], list[Mapping[Channel, Innovations]]]  # one for each

_NUDGE = 0.02  # these three are in the logarithm of a value
_REACH = 1.5  # of one step
_PULL = 3.0  # σ of a weak prior about the start, which holds what the log does not
_MOST_MISSING = 0.03  # of the readings: which of them an image gives depends on the estimate
_STEPS = 8
_SETTLED = 1.0  # gain in log likelihood, under which there is no further step


class Sample(NamedTuple):
    """All the innovations of a run, each as if its covariance were round. A row for each."""

    residual: Array  # three columns
    log_variance: Array  # per axis
    degrees: Array
    keys: list[tuple[Channel, int, int]]  # the stamp, and the reading's place within it

    @classmethod
    def of(cls, channels: Mapping[Channel, Innovations]) -> Sample:
        parts, keys = [], []
        for name in sorted(channels, key=str):
            channel = channels[name]
            log_variance = channel.log_determinant / channel.degrees
            residual = channel.whitened * np.exp(0.5 * log_variance)[:, None]
            residual = np.pad(residual, ((0, 0), (0, 3 - residual.shape[1])))
            parts.append((residual, log_variance, np.full(len(residual), channel.degrees)))
            counts = defaultdict[int, Iterator[int]](itertools.count)
            keys += [(name, stamp, next(counts[stamp])) for stamp in channel.stamps.tolist()]
        residual, log_variance, degrees = map(np.concatenate, zip(*parts, strict=True))
        return cls(residual, log_variance, degrees, keys)

    def in_rows_of(self, other: Sample) -> Sample | None:
        """The other's stand in for a few that it lacks. None if it lacks many, as after a loss."""
        if self.keys == other.keys:
            return self
        places = {key: place for place, key in enumerate(self.keys)}
        rows = np.array([places.get(key, -1) for key in other.keys])
        if (rows < 0).mean() > _MOST_MISSING:
            return None
        residual = np.where(rows[:, None] < 0, other.residual, self.residual[rows])
        log_variance = np.where(rows < 0, other.log_variance, self.log_variance[rows])
        return other._replace(residual=residual, log_variance=log_variance)

    @property
    def nis(self) -> Array:
        return (self.residual**2).sum(axis=1) * np.exp(-self.log_variance)

    @property
    def cost(self) -> float:
        """Minus the log likelihood: Gaussian, but only logarithmic in an outlier."""
        nis = self.nis
        excess = np.log(np.maximum(nis / OUTLIER_NIS, 1.0))
        robust = np.minimum(nis, OUTLIER_NIS) + OUTLIER_NIS * excess
        return 0.5 * float((robust + self.degrees * self.log_variance).sum())


class LinearModel(NamedTuple):
    """A sample, and its derivatives by the logarithm of each value (first axis)."""

    at: Sample
    of_residual: Array
    of_log_variance: Array

    def cost_and_gradient(self, step: Array) -> tuple[float, Array]:
        residual = self.at.residual + np.tensordot(step, self.of_residual, 1)
        log_variance = self.at.log_variance + step @ self.of_log_variance
        sample = self.at._replace(residual=residual, log_variance=log_variance)
        weight = OUTLIER_NIS / np.maximum(sample.nis, OUTLIER_NIS)
        pull = residual * (weight * np.exp(-log_variance))[:, None]
        gradient = np.tensordot(self.of_residual, pull, 2)
        gradient += 0.5 * self.of_log_variance @ (sample.degrees - weight * sample.nis)
        return sample.cost, gradient

    @property
    def information(self) -> Array:
        """Fisher's."""
        whitened = self.of_residual * np.exp(-0.5 * self.at.log_variance)[:, None]
        spread = self.of_log_variance * np.sqrt(0.5 * self.at.degrees)
        return np.tensordot(whitened, whitened, ((1, 2), (1, 2))) + spread @ spread.T


class Likelihood:
    def __init__(self, runs: Runs, start: Values) -> None:
        self._runs, self.values = runs, dict(start)
        self._sample = Sample.of(*runs([start]))
        self._model: tuple[list[str], LinearModel] | None = None

    def _samples_at(self, changes: Sequence[Values]) -> list[Sample | None]:
        """None where the filter broke down, so that it compared other readings."""
        runs = self._runs([self.values | each for each in changes])
        return [Sample.of(each).in_rows_of(self._sample) if each else None for each in runs]

    def adopt(self, changes: Values, allowance: float = 0.0) -> bool:
        """Take these values if they raise the cost by less than the allowance."""
        (sample,) = self._samples_at([changes])
        if sample is None or not sample.cost < self._sample.cost + allowance:
            return False
        self.values, self._sample = {**self.values, **changes}, sample
        return True

    def _linearised(self, names: list[str]) -> LinearModel:
        here = self._sample
        nudges = [{name: self.values[name] * math.exp(-_NUDGE)} for name in names]
        nudged = [sample or here for sample in self._samples_at(nudges)]
        model = LinearModel(
            here,
            np.array([here.residual - sample.residual for sample in nudged]) / _NUDGE,
            np.array([here.log_variance - sample.log_variance for sample in nudged]) / _NUDGE,
        )
        self._model = (names, model)
        return model

    def maximise(self, bounds: Bounds, steps: int = _STEPS) -> None:
        """Over the values that have bounds."""
        names = list(bounds)
        lowest, highest = np.log(list(bounds.values())).T
        start = np.log([self.values[name] for name in names])
        for _ in range(steps):
            here, model = np.log([self.values[name] for name in names]), self._linearised(names)
            limits = np.clip([lowest - here, highest - here], -_REACH, _REACH)
            step = _best_step(model, here - start, limits)
            for share in (1.0, 0.4, 0.1):
                values = np.clip(np.exp(here + share * step), *np.array(list(bounds.values())).T)
                if self.adopt(dict(zip(names, values.tolist(), strict=True))):
                    break
            if model.at.cost - self._sample.cost < _SETTLED:
                return

    def uncertainties(self) -> Values:
        """σ of the logarithm of each value that was last fitted."""
        assert self._model is not None
        names, model = self._model
        covariance = np.linalg.inv(model.information + 1e-4 * np.eye(len(names)))
        return dict(zip(names, np.sqrt(covariance.diagonal()).tolist(), strict=True))


def _best_step(model: LinearModel, from_start: Array, limits: Array) -> Array:
    scale = np.sqrt(model.information.diagonal() + 1.0)  # so that the optimiser sees a round bowl

    def objective(scaled: Array) -> tuple[float, Array]:
        step = scaled / scale
        cost, gradient = model.cost_and_gradient(step)
        strayed = (from_start + step) / _PULL
        return cost - base + 0.5 * float(strayed @ strayed), (gradient + strayed / _PULL) / scale

    base, bounds = model.at.cost, (limits * scale).T
    best = minimize(objective, np.zeros(len(scale)), jac=True, method="L-BFGS-B", bounds=bounds)
    return best.x / scale
