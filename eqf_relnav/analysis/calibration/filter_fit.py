"""Correct the noise by how the filter does with it, on the runs that it was fitted to.

The noise that is likeliest for the residuals suits errors that are Gaussian and steady. Real ones
come in spells. So the filter is run, and each remedy for what it lacks is kept if it helps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.analysis.calibration.remedies import Lack, Remedy
from eqf_relnav.analysis.calibration.runs import Run
from eqf_relnav.analysis.calibration.scores import Performance, Score, performance
from eqf_relnav.analysis.innovations import Innovations
from eqf_relnav.analysis.streams import Quantity
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.settings.checked import Settings

_READINGS, _SHORTEST = 800, 30 * SECOND  # of a piece of a run; so many serve to try the remedies
_MOST_PIECES = 8
_ROUNDS, _CHANCES = 5, 2  # through the remedies. One that fails may help once another has
_TRACKING = 0.93
_HEAVY_TAILS = 1.2  # the innovations' kurtosis over a Gaussian's
_ROOM = 0.9  # of these limits on σ, since the next run's geometry differs a little
_TIGHTNESS = "status.tracking_fraction", "status.tracking_stddev"
_PRICE_OF_LOSS = 10.0  # in the cost, for never tracking
_WILD_NEES = 100.0


class _Limits(NamedTuple):
    tail_nees: float
    worst_nis: float  # over its expected mean


# On Gaussian errors, what one run may reach by chance. On others, the next run may be rougher.
_BY_CHANCE, _WITH_MARGIN = _Limits(13.0, 1.8), _Limits(4.5, 0.9)


def _tail_nees(nees: Array) -> float:
    """A mean in which the largest count most. For χ² with 6 degrees it is 6 too."""
    return float(np.mean(np.minimum(nees, _WILD_NEES) ** 4) / (8 * 10 * 12 / 6**3)) ** 0.25


def _kurtosis(innovations: Innovations) -> float:
    nis, degrees = innovations.nis, innovations.degrees
    return float(np.mean(nis**2) / (np.mean(nis) ** 2 + 1e-100)) * degrees / (degrees + 2)


def _innovations(results: Sequence[Performance]) -> Iterator[tuple[Quantity, Innovations]]:
    for result in results:
        passed = ((c.quantity, own.passed()) for c, own in result.innovations.items())
        yield from (pair for pair in passed if len(pair[1].nis))


class _Outcome(NamedTuple):
    lacks: set[Lack]
    cost: float

    @classmethod
    def of(cls, results: Sequence[Performance], limits: _Limits) -> _Outcome:
        """The cost is in logarithms: of what it lacks, and less so of its error and its σ."""
        lacks, cost = {Lack.MARGIN} if limits is _WITH_MARGIN else set(), 0.0
        worst = dict.fromkeys(Quantity, 0.0)
        for quantity, own in _innovations(results):
            worst[quantity] = max(worst[quantity], own.nis_of_worst_spell)
        for lack, rows, quantities in (
            (Lack.POSITION, [r.position for r in results], (Quantity.BEARING, Quantity.RANGE)),
            (Lack.ROTATION, [r.rotation for r in results], (Quantity.ORIENTATION,)),
        ):
            mean, (_, _, nees, *_) = Score.mean_of(np.vstack(rows)), np.vstack(rows).T
            if math.isnan(mean.nees):
                continue
            ratios = [worst[quantity] / limits.worst_nis for quantity in quantities]
            ratios.append(_tail_nees(nees[~np.isnan(nees)]) / limits.tail_nees)
            excess = sum(math.log(max(ratio, 1.0)) for ratio in ratios)
            untracked = max(_TRACKING - mean.tracking, 0.0)
            lacks |= {lack} if excess or untracked else set()
            lacks |= {Lack.PRECISION} if untracked else set()
            cost += excess + _PRICE_OF_LOSS * untracked
            cost += 0.5 * math.log(mean.error + 1e-12) + 0.25 * math.log(mean.stddev)
        return cls(lacks, cost)


def _pieces(runs: Sequence[Run]) -> list[Run]:
    pieces = []
    for run in runs:
        begin, end = run.span
        count = max(min(math.ceil(run.reading_count / _READINGS), (end - begin) // _SHORTEST), 1)
        edges = [begin + (end - begin) * k // count for k in range(count + 1)]
        pieces += [(run, edges[k], edges[k + 1]) for k in range(count)]
    stride = math.ceil(len(pieces) / _MOST_PIECES)
    return [run.within(begin, end) for run, begin, end in pieces[::stride]]


def corrections(runs: Sequence[Run], settings: Settings, remedies: list[Remedy]) -> dict[str, Any]:
    """To the settings. There are none if the filter does well as it is."""
    pieces = _pieces(runs)
    settings = settings.replace({name: _ROOM * settings[name] for name in _TIGHTNESS})
    results = [performance(piece, settings) for piece in pieces]
    tails = [_kurtosis(own) for _, own in _innovations(results)] or [1.0]
    limits = _WITH_MARGIN if np.mean(tails) > _HEAVY_TAILS else _BY_CHANCE
    if not _Outcome.of(results, limits).lacks:
        return {}
    worst = sorted(range(len(pieces)), key=lambda k: -_Outcome.of([results[k]], limits).cost)
    counts = np.cumsum([pieces[k].reading_count for k in worst])
    worst = worst[: max(int(np.sum(counts <= _READINGS)), 1)]
    best, changes = _Outcome.of([results[k] for k in worst], limits), dict[str, Any]()

    def helps(remedy: Remedy) -> bool:
        """If it does, it is kept."""
        nonlocal best, changes
        tried = dict(changes)
        for _ in range(remedy.most_steps if remedy.cures & best.lacks else 0):
            if not (step := remedy.changes(settings.replace(tried))):
                break
            tried |= step
            with_it = [performance(pieces[k], settings.replace(tried)) for k in worst]
            if (outcome := _Outcome.of(with_it, limits)).cost < best.cost - remedy.least_gain:
                best, changes = outcome, tried
                return True
        return False

    chances = [_CHANCES] * len(remedies)
    for _ in range(_ROUNDS):
        before = best
        for k, remedy in enumerate(remedies):
            if chances[k] and not helps(remedy):
                chances[k] -= 1
        if best is before:
            break
    return changes
