"""Size the noise that is left in one channel's residuals, by its likelihood.

    residual = J · (error of the fit) + a bias for each run + wander + white noise

The wander is first-order Gauss-Markov. The fit's error and the biases are integrated out, which is
restricted maximum likelihood: what the fit has taken from the residuals still counts as noise.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs
from scipy.optimize import minimize

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.sampled import typical_size
from eqf_relnav.common.stamps import SECOND

Sizes = dict[str, float]  # by setting

_QUIET = 0.6  # of the noisiest axis; below it an axis has no say, as out of the plane of a table
_NO_NOISE = 1e-3  # of the stated white noise
_PULL, _PULL_OF_TIME = 2.0, 1.5  # σ of a weak prior about the first guess, in the logarithm
_UNSURE = 0.4  # σ of a size's logarithm
_NEEDED = 3.0  # log likelihood that an unsure size must gain over the stated one
_NUDGE = 0.2  # in a logarithm, for second derivatives
_DISTRUST = 0.2  # of a wander's power at low frequencies, that a fit takes as white noise too
_WIDEST_WANDER = 1.5  # times the residuals' own size, of which the fit has taken a part
_LEFT_OUT = 1e4  # times its variance, for a reading to have no say
_RECENT = 16  # products that are kept, which is more than one gradient needs
_BIAS_GRID = np.geomspace(0.003, 4.0, 20)  # in times the residuals' own size


class Terms(NamedTuple):
    """What each setting's size is multiplied by, with a row for each residual."""

    white: Mapping[str, Array]
    wander: Mapping[str, Array]
    time: str  # the setting of the wander's correlation time
    biases: Mapping[str, Array]  # for each axis, a column for each number that a run draws
    known_variance: Array | float = 0.0  # of further white noise


class Residuals(NamedTuple):
    """A row for each reading, in order of run and stamp, and a column for each axis."""

    values: Array
    jacobian: Array  # of the prediction, by parameters whose prior is N(0, I)
    stamps: np.ndarray
    runs: np.ndarray
    terms: Terms

    def on_principal_axes(self) -> tuple[Residuals, np.ndarray]:
        """Also gives the noisy ones. The filter has one size for all, so that must suit those."""
        steps = np.diff(self.values, axis=0)
        variances, axes = np.linalg.eigh(steps.T @ steps)
        values, biases = self.values @ axes, {n: axes.T @ Z for n, Z in self.terms.biases.items()}
        shares = (each / (each.max() or 1.0) for each in (variances, (values**2).sum(axis=0)))
        turned = self._replace(values=values, jacobian=axes.T @ self.jacobian)
        turned = turned._replace(terms=self.terms._replace(biases=biases))
        return turned, np.flatnonzero((np.maximum(*shares) >= _QUIET**2) | (not values.any()))


class Noise(NamedTuple):
    sizes: Sizes
    stddevs: Sizes  # of those that were fitted; the rest are as stated


def _rms(values: Array) -> float:
    return math.sqrt(float(np.mean(np.square(values))))


class NoiseModel:
    """Of some axes of the residuals, as one series after another."""

    def __init__(self, residuals: Residuals, axes: Sequence[int] | np.ndarray) -> None:
        values, jacobian, stamps, runs, self._terms = residuals
        rows, axis = (each.ravel() for each in np.meshgrid(range(len(stamps)), axes))
        order = np.lexsort((rows, axis, runs[rows]))
        self._rows, axis = rows[order], axis[order]
        self._run_edges = np.flatnonzero(np.diff(runs[self._rows])) + 1
        is_first = (np.diff(axis, prepend=-1) != 0) | (np.diff(runs[self._rows], prepend=-1) != 0)
        self._gaps = np.where(is_first, np.inf, np.diff(stamps[self._rows], prepend=0) / SECOND)
        biases = self._terms.biases
        self._owners = [name for name, Z in biases.items() for _ in range(Z.shape[2])]
        columns = np.concatenate((*biases.values(), jacobian, values[..., None]), axis=2)
        self._columns = columns[self._rows, axis]
        self._recent_products = functools.lru_cache(_RECENT)(lambda each: self.products(dict(each)))

    def _variance(self, shapes: Mapping[str, Array], sizes: Sizes) -> Array:
        return np.sum([(sizes[name] * shape) ** 2 for name, shape in shapes.items()], axis=0)

    def products(self, sizes: Sizes, more_white: Array | float = 0.0) -> tuple[Array, float]:
        """Xᵀ C⁻¹ X for each run, and log det C, where C is of the wander and the white noise.

        Each value less what the wander keeps of the one before has a tridiagonal covariance.
        """
        terms, rows = self._terms, self._rows
        white = (self._variance(terms.white, sizes) + terms.known_variance + more_white)[
            rows
        ] + 1e-30
        wander = self._variance(terms.wander, sizes)[rows] + 1e-40
        memory = np.exp(-self._gaps / (sizes[terms.time] or 1e30))
        kept, earlier = memory * np.sqrt(wander / np.roll(wander, 1)), np.roll(white, 1)
        diagonal = wander * (1.0 - memory**2) + white + kept**2 * earlier
        L = cholesky_banded(np.array([diagonal, np.roll(-kept * earlier, -1)]), lower=True)
        differences = self._columns - kept[:, None] * np.roll(self._columns, 1, axis=0)
        solved, _ = dtbtrs(L, differences, uplo="L")  # L⁻¹ times them
        whitened = np.split(solved, self._run_edges)
        return np.array([X.T @ X for X in whitened]), 2.0 * float(np.log(L[0]).sum())

    def _without_biases(self, products: Array, sizes: Sizes) -> tuple[Array, float]:
        count, scale = len(self._owners), np.array([sizes[name] for name in self._owners])
        own = np.eye(count) + scale[:, None] * products[:, :count, :count] * scale
        cross = scale[:, None] * products[:, :count, count:]
        rest = products[:, count:, count:] - cross.swapaxes(1, 2) @ np.linalg.solve(own, cross)
        return rest.sum(axis=0), float(np.linalg.slogdet(own)[1].sum())

    def normal_equations(self, sizes: Sizes, kept: np.ndarray | None = None) -> tuple[Array, Array]:
        """Jᵀ W J and Jᵀ W e, of the rows that are `kept`, with the biases integrated out.

        W = C⁻¹ would rest the fit on the steps between readings, wherever the wander outweighs the
        white noise. On real data those follow the stamps' jitter, so W allows for more white noise.
        """
        periods = self._gaps[np.isfinite(self._gaps)]
        alike = 1.0 / math.tanh(0.5 * float(np.median(periods)) / (sizes[self._terms.time] or 1e30))
        alike = min(alike, len(self._gaps) / (len(self._gaps) - len(periods)))  # readings in a row
        white, wander = (self._variance(shapes, sizes) for shapes in self._terms[:2])
        more = _DISTRUST * (alike - 1.0) * wander
        if kept is not None:
            more = more + ~kept * _LEFT_OUT * (white + alike * wander)
        whole, _ = self._without_biases(self.products(sizes, more)[0], sizes)
        return whole[:-1, :-1], whole[:-1, -1]

    def cost(self, sizes: Sizes) -> float:
        """Minus the log likelihood. Sizes that differ only in a bias share their products."""
        names = (*self._terms.white, *self._terms.wander, self._terms.time)
        products, log_determinant = self._recent_products(tuple((n, sizes[n]) for n in names))
        whole, of_biases = self._without_biases(products, sizes)
        information, pull = whole[:-1, :-1] + np.eye(len(whole) - 1), whole[:-1, -1]
        misfit = whole[-1, -1] - pull @ np.linalg.solve(information, pull)
        return 0.5 * float(log_determinant + of_biases + np.linalg.slogdet(information)[1] + misfit)


class _Search:
    def __init__(self, residuals: Residuals, axes: np.ndarray) -> None:
        J, terms = residuals.jacobian, residuals.terms
        # A parameter that moves no reading changes no likelihood, and most are such.
        self.model = NoiseModel(residuals._replace(jacobian=J[..., J.any(axis=(0, 1))]), axes)
        values, is_within = residuals.values[:, axes], np.diff(residuals.runs) == 0
        periods = np.diff(residuals.stamps)[is_within] / SECOND
        self._run_count = len(np.unique(residuals.runs))
        period, duration = max(np.median(periods), 1e-3), periods.sum() / self._run_count
        total, white = _rms(values), _rms(np.diff(values, axis=0)[is_within]) / math.sqrt(2.0)
        slow = math.sqrt(max(total**2 - white**2, 0.1 * white**2))
        self.guess = {terms.time: math.sqrt(period * max(duration, period))}
        for shapes, size in ((terms.white, white), (terms.wander, slow)):
            self.guess |= {n: size / _rms(s) / math.sqrt(len(shapes)) for n, s in shapes.items()}
        # One run cannot tell its bias from the known part.
        self._bias_scales = {
            name: total / (_rms(Z[:, axes]) * math.sqrt(Z.shape[2]))
            for name, Z in terms.biases.items()
            if self._run_count > 1
        }
        self.guess |= {name: 0.3 * scale for name, scale in self._bias_scales.items()}
        self._pulls = dict.fromkeys(self.guess, _PULL) | {terms.time: _PULL_OF_TIME}
        self._limits = {n: (1e-3 * size, 20.0 * size) for n, size in self.guess.items()}
        for name, shape in terms.wander.items():  # the steps alone would let it grow with its time
            self._limits[name] = 1e-3 * self.guess[name], _WIDEST_WANDER * total / _rms(shape)
        self._limits[terms.time] = period, 10.0 * max(duration, period)

    def _objective(self, logs: Array, sizes: Sizes, free: list[str]) -> float:
        strayed = (logs - np.log([self.guess[n] for n in free])) / [self._pulls[n] for n in free]
        values = dict(zip(free, np.exp(logs).tolist(), strict=True))
        return self.model.cost(sizes | values) + 0.5 * float(strayed @ strayed)

    def likeliest(self, sizes: Sizes, free: list[str]) -> Sizes:
        if not free:
            return sizes
        start, bounds = np.log([sizes[n] for n in free]), np.log([self._limits[n] for n in free])
        base, options = self._objective(start, sizes, free), {"eps": 1e-4, "gtol": 0.05}
        best = minimize(
            lambda logs: self._objective(logs, sizes, free) - base,
            start,
            method="L-BFGS-B",
            bounds=bounds,
            options=options,
        )
        return sizes | dict(zip(free, np.exp(best.x).tolist(), strict=True))

    def log_stddevs(self, sizes: Sizes, free: list[str]) -> Sizes:
        here, steps = np.log([sizes[name] for name in free]), _NUDGE * np.eye(len(free))
        hessian = np.zeros((len(free), len(free)))
        for i, j in itertools.combinations_with_replacement(range(len(free)), 2):
            hessian[i, j] = hessian[j, i] = (
                sum(
                    a * b * self._objective(here + 0.5 * (a * steps[i] + b * steps[j]), sizes, free)
                    for a, b in itertools.product((1, -1), repeat=2)
                )
                / _NUDGE**2
            )
        curvatures, axes = np.linalg.eigh(hessian)
        variances = axes**2 @ (1.0 / np.maximum(curvatures, _PULL**-2))
        return dict(zip(free, np.sqrt(variances).tolist(), strict=True))

    def expected_biases(self, sizes: Sizes) -> tuple[Sizes, Sizes]:
        """Each one's size and its σ. A few runs leave a long tail that the likeliest size ignores.

        So this is the mean variance that another run will have, under a half-Cauchy prior.
        """
        names = list(self._bias_scales)
        if not names:
            return {}, {}
        shares = np.array(list(itertools.product(_BIAS_GRID, repeat=len(names))))
        grid = shares * list(self._bias_scales.values())
        costs = np.array([self.model.cost(sizes | dict(zip(names, r, strict=True))) for r in grid])
        weights = np.exp(costs.min() - costs) * (shares / (1.0 + shares**2)).prod(axis=1)
        expected = np.sqrt(np.average(grid**2, axis=0, weights=weights))
        stddevs = np.sqrt(np.average((grid - expected) ** 2, axis=0, weights=weights))
        return dict(zip(names, expected.tolist(), strict=True)), dict(
            zip(names, stddevs.tolist(), strict=True)
        )


def has_noise(residuals: Residuals, stated: Mapping[str, float]) -> bool:
    """A simulator's data may have none."""
    shapes = residuals.terms.white
    white = math.hypot(*(stated[name] * _rms(shape) for name, shape in shapes.items()))
    return _rms(np.diff(residuals.values, axis=0)) > _NO_NOISE * white


def fit_noise(residuals: Residuals, axes: np.ndarray, stated: Mapping[str, float]) -> Noise:
    """A size that the residuals hardly show stays as stated, if that fits them."""
    terms = residuals.terms
    as_stated = {n: stated[n] for n in (*terms.white, *terms.wander, terms.time, *terms.biases)}
    if not has_noise(residuals, stated):
        return Noise(as_stated, {})
    search = _Search(residuals, axes)
    free = list(search.guess)
    sizes = search.likeliest(as_stated | search.guess, free)
    unsure = search.log_stddevs(sizes, free)
    for name in sorted((*terms.white, *terms.wander), key=unsure.__getitem__, reverse=True):
        if unsure[name] < _UNSURE:
            continue
        fewer = [each for each in free if each != name]
        if set(fewer).isdisjoint(terms.wander):
            fewer = [each for each in fewer if each != terms.time]
        other = search.likeliest(as_stated | {each: sizes[each] for each in fewer}, fewer)
        if search.model.cost(other) < search.model.cost(sizes) + _NEEDED:
            sizes, free = other, fewer
            unsure |= search.log_stddevs(sizes, free) if free else {}
    biases, of_biases = search.expected_biases(sizes)
    stddevs = {name: sizes[name] * math.expm1(unsure[name]) for name in free}
    return Noise(sizes | biases, stddevs | of_biases)


def inliers(values: Array) -> np.ndarray:
    """The rows that are not wild. A sensor's long tails stay in, since the filter sees them."""
    lengths = np.linalg.norm(values, axis=1)
    return lengths <= 5.0 * _rms(lengths[lengths <= 10.0 * typical_size(values)])
