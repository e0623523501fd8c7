"""Running totals, whose size depends on neither the length of a log nor the number of runs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.evaluation.trace import Settled
from eqf_relnav.measurements import KINDS
from eqf_relnav.navigation.results import Finding, Health, Status

_COUNTED_ALIKE = {"tracking": "misleading", "target_tracking": "target_misleading"}
_SCORED = " with the truth"


class Means:
    """The mean of each figure over a window of time, and over all of it.

    Where some estimates lack the truth, the tracking share is of those that could mislead.
    """

    def __init__(self) -> None:
        self._totals: dict[str, dict[str, Array]] = {"window": {}, "whole": {}}

    def add(self, times: Array, figures: Mapping[str, Array], window: tuple[float, float]) -> None:
        inside = (times >= window[0]) & (times <= window[1])
        scored = {
            name + _SCORED: figures[name] + 0.0 * figures[misleading]
            for name, misleading in _COUNTED_ALIKE.items()
            if name in figures and misleading in figures
        }
        for name, values in {**figures, **scored}.items():
            for span, chosen in (("window", values[inside]), ("whole", values)):
                known = chosen[~np.isnan(chosen)]
                self._accumulate(span, name, np.array([known.sum(), len(known)]))

    def merge(self, other: Means) -> None:
        for span, totals in other._totals.items():
            for name, total in totals.items():
                self._accumulate(span, name, total)

    def _accumulate(self, span: str, name: str, total: Array) -> None:
        self._totals[span][name] = self._totals[span].get(name, 0.0) + total

    def summary(self) -> dict[str, dict[str, float | None]]:
        """None for a figure that has no finite value."""
        summary: dict[str, dict[str, float | None]] = {}
        for span, totals in self._totals.items():
            means = summary[span] = {
                name: float(total / count) if count and math.isfinite(total) else None
                for name, (total, count) in totals.items()
            }
            for name in _COUNTED_ALIKE:
                if (share := means.pop(name + _SCORED, None)) is not None:
                    means[name] = share
        return summary


class Counts:
    """What became of the measurements, and which statuses the estimates had."""

    def __init__(self) -> None:
        self.counter: Counter[tuple[str, str]] = Counter()

    def add(self, updates: Iterable[Settled], status: np.ndarray) -> None:
        pairs = (
            (kind, outcome) for _, results in updates for kind, (outcome, _) in results.items()
        )
        for (kind, outcome), count in Counter(pairs).items():
            self.counter[kind, outcome.name.lower()] += count
        for value, count in Counter(status.tolist()).items():
            self.counter["status", Status(value).name.lower()] += count

    def summary(self) -> dict[str, Any]:
        groups = nested(self.counter)
        return {
            "status": groups.get("status", {}),
            "measurements": {
                kind.kind: groups.get(kind.kind, {})
                for kind in KINDS
                if kind.kind in groups or not kind.INPUT.switch
            },
        }


class Troubles:
    """The findings of one run or several, and their losses."""

    def __init__(self) -> None:
        self._first: dict[tuple[str, str], Finding] = {}  # by topic and cause
        self._counts: Counter[tuple[str, str]] = Counter()
        self._losses, self._on_probation = 0, False

    def is_new(self, finding: Finding) -> bool:
        return (finding.topic, finding.cause) not in self._first

    def add(self, finding: Finding) -> None:
        self._first.setdefault((finding.topic, finding.cause), finding)
        self._counts[finding.topic, finding.cause] += 1

    def end_run(self, health: Health) -> None:
        self._losses += health.losses
        self._on_probation |= health.on_probation

    def merge(self, other: Troubles) -> None:
        for key, finding in other._first.items():
            self._first.setdefault(key, finding)
        self._counts += other._counts
        self._losses += other._losses
        self._on_probation |= other._on_probation

    def summary(self) -> dict[str, Any]:
        return {
            "losses": self._losses,
            "on_probation": self._on_probation,
            "findings": [{**f._asdict(), "count": self._counts[k]} for k, f in self._first.items()],
        }


def nested(counter: Mapping[tuple[str, str], int]) -> dict[str, dict[str, int]]:
    groups: dict[str, dict[str, int]] = {}
    for (group, name), count in sorted(counter.items()):
        groups.setdefault(group, {})[name] = count
    return groups


class Spans:
    """The mean, least and greatest of each figure at each time, over runs."""

    def __init__(self, times: Array) -> None:
        self.times = times
        self.count: dict[str, Array] = {}
        self.least: dict[str, Array] = {}
        self.greatest: dict[str, Array] = {}
        self._total: dict[str, Array] = {}

    def add(self, figures: Mapping[str, Array]) -> None:
        for name, values in figures.items():
            known = ~np.isnan(values)
            self.count[name] = self.count.get(name, 0.0) + known
            self._total[name] = self._total.get(name, 0.0) + np.where(known, values, 0.0)
            self.least[name] = np.fmin(self.least.get(name, values), values)
            self.greatest[name] = np.fmax(self.greatest.get(name, values), values)

    def mean(self, name: str) -> Array:
        return self._total[name] / np.where(self.count[name] > 0, self.count[name], np.nan)


class Settling:
    """From when the position error stays under twice its mean over the window, to its end."""

    def __init__(self) -> None:
        self._peaks: list[tuple[float, float]] = []  # time and error, where no later is as large

    def add(self, times: Array, errors: Array, window: tuple[float, float]) -> None:
        counted = (times <= window[1]) & ~np.isnan(errors)
        for time, error in zip(times[counted].tolist(), errors[counted].tolist(), strict=True):
            while self._peaks and self._peaks[-1][1] <= error:
                self._peaks.pop()
            self._peaks.append((time, error))

    def time(self, mean_error: float | None) -> float | None:
        if mean_error is None:
            return None
        return max((time for time, error in self._peaks if error > 2.0 * mean_error), default=0.0)
