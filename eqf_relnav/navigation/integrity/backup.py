"""A backup filter, with process noise enough to follow the disturbance that is stated.

It runs beside a track's precise filter. The readings are gated and watched against the backup,
and the precise filter fuses what that has fused. When the two come apart, the precise one takes
over the backup's state and goes on with an *allowance* for a disturbance, which fades.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import ZERO, Vec3, norm
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.estimator import Estimator, State
from eqf_relnav.navigation.integrity.innovation_monitor import InnovationMonitor

_HALVINGS = 10  # after which an allowance is over
_ROUGHNESS = 0.01  # of the backup's covariance: the two are not linearised at the same point


def likely_start(onset: int, noticed: int) -> int:
    """Of a steady acceleration, whose drift of the innovations was half its limit at `onset`."""
    return noticed - thresholds.UNSEEN_SHARE * (noticed - onset)


class Handover(NamedTuple):
    """The latest of a series. Sizes are in m or rad, and seconds."""

    stamp: int
    began: int  # the disturbance that brought it, as far as can be told
    allowance: float  # an acceleration, as it was then
    series_began: int
    change: Vec3  # of the rate since then, that no known force explains

    def allowance_at(self, stamp: int) -> float:
        halvings = (stamp - self.stamp) / thresholds.ALLOWANCE_HALF_LIFE
        return self.allowance * 0.5**halvings if halvings < _HALVINGS else 0.0

    def is_recent(self, stamp: int) -> bool:
        return stamp - self.stamp < thresholds.ALLOWANCE_HALF_LIFE

    def mean_acceleration(self, stamp: int) -> float:
        return norm(self.change) * SECOND / max(stamp - self.series_began, SECOND)


@dataclass(slots=True)
class Backup(Generic[State]):
    """Once it is shared, it is not changed."""

    state: State
    stated: float  # the largest acceleration
    density: float  # of the noise that its last prediction had for that
    monitors: Sequence[InnovationMonitor]  # of the precise filter's innovations
    handover: Handover | None = None
    drifted: frozenset[int] = frozenset()  # the channels whose innovations brought that series

    def with_state(self, state: State) -> Backup[State]:
        return Backup(state, self.stated, self.density, self.monitors, self.handover, self.drifted)

    def lag(self, period: float) -> float:
        """The most, in σ, by which that acceleration moves the mean of innovations so far apart."""
        steady = self.stated * math.sqrt(period / SECOND)
        return steady / self.density if steady < self.density else 1.0

    @property
    def is_doubting(self) -> bool:
        """Whether the precise filter's innovations have begun to drift."""
        return max([monitor.drift for monitor in self.monitors]) > thresholds.SUSPECT_DRIFT

    def has_come_apart(self, precise: State, estimator: Estimator[State], stamp: int) -> bool:
        """The innovations show a slow disturbance sooner than the separation does."""
        is_suspect = False
        for monitor in self.monitors:
            if monitor.drift > thresholds.HANDOVER_DRIFT or monitor.is_scattered:
                return True
            is_suspect |= monitor.drift > thresholds.SUSPECT_DRIFT
            is_suspect |= monitor.nis > thresholds.CLIPPING and monitor.last_agreed == stamp
        return is_suspect and self._separation(precise, estimator) > thresholds.HANDOVER_SEPARATION

    def _separation(self, precise: State, estimator: Estimator[State]) -> float:
        apart, P = estimator.difference(precise, self.state)
        _, of_backup = estimator.difference(self.state, precise)
        whitening = np.linalg.inv(np.linalg.cholesky(of_backup))
        shares, axes = np.linalg.eigh(whitening @ (of_backup - P) @ whitening.T)
        return float((axes.T @ whitening @ apart) ** 2 @ (1.0 / np.maximum(shares, _ROUGHNESS)))

    def after_handover(self, stamp: int) -> Backup[State]:
        """Each that follows soon after another raises the allowance."""
        onset = min(stamp if each.onset is None else each.onset for each in self.monitors)
        began, last = likely_start(onset, stamp), self.handover
        raised = thresholds.ALLOWANCE_GROWTH * last.allowance_at(stamp) if last else 0.0
        allowance = min(max(thresholds.FIRST_ALLOWANCE * self.stated, raised), self.stated)
        series = last[-2:] if last and last.is_recent(stamp) else (began, ZERO)
        handover = Handover(stamp, began, allowance, *series)
        drifted = frozenset(
            index
            for index, monitor in enumerate(self.monitors)
            if monitor.drift > thresholds.SUSPECT_DRIFT or self.has_followed(index, stamp)
        )
        monitors = [InnovationMonitor()] * len(self.monitors)
        return Backup(self.state, self.stated, self.density, monitors, handover, drifted)

    def has_handed_over(self, stamp: int) -> bool:
        return self.handover is not None and self.handover.stamp == stamp

    def has_followed(self, index: int, stamp: int) -> bool:
        """Whether the track has lately left its dynamics, to follow the channel of that index."""
        return index in self.drifted and bool(self.handover and self.handover.is_recent(stamp))
