"""How often the track was lost, and the hold-off that repeated losses bring."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.numerical import NumericalFailure
from eqf_relnav.common.stamps import SECOND, format_stamp
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.backup import likely_start
from eqf_relnav.navigation.integrity.reacquisition import Alert
from eqf_relnav.navigation.results import Finding


class FaultCounter(NamedTuple):
    alerts: int = 0  # times that the track came into doubt
    in_a_row: int = 0  # confirmed tracks that were replaced, each soon after the one before
    first_replaced: float = -math.inf  # stamps, of that series
    last_replaced: float = -math.inf
    hold_off_ends: float = -math.inf
    last_failure: tuple[int, str] | None = None  # of the arithmetic: its stamp, and the error
    acceleration: float = 0.0  # the largest that any loss of that series would have taken

    def has_held(self, stamp: int) -> bool:
        return stamp - self.last_replaced > thresholds.SEPARATE_LOSSES

    def cleared(self) -> FaultCounter:
        """For when the cause of the losses so far is known and gone."""
        return FaultCounter(self.alerts, last_failure=self.last_failure)

    def after_failure(self, stamp: int, error: NumericalFailure, had_track: bool) -> FaultCounter:
        return self._replace(alerts=self.alerts + had_track, last_failure=(stamp, str(error)))

    def failure_finding(self, topic: str, stamp: int) -> Finding | None:
        if self.last_failure is None or stamp - self.last_failure[0] > thresholds.SILENCE:
            return None
        when, error = self.last_failure
        detail = (
            f"the filter's arithmetic failed at {format_stamp(when)} s ({error}), so it has "
            "started afresh. Look for an input or a noise setting of an absurd size"
        )
        return Finding(topic, "numerical_failure", detail)

    def after_replacing(
        self, alert: Alert[Any], stamp: int, max_hold_off: int, apart: Array
    ) -> FaultCounter:
        """A confirmed track gives way to its candidate, whose value and rate are so far apart."""
        seconds = max(stamp - likely_start(alert.onset, alert.since), SECOND) / SECOND
        size = max(2.0 * math.hypot(*apart[:3]) / seconds**2, math.hypot(*apart[3:]) / seconds)
        if self.has_held(alert.since):
            # An abrupt loss passes for a burn. A fault that is slow to show takes as long again.
            is_gradual = alert.since - alert.onset >= thresholds.ABRUPT
            ends = max(stamp + max_hold_off * is_gradual, self.hold_off_ends)
            return FaultCounter(self.alerts, 1, stamp, stamp, ends, self.last_failure, size)
        hold_off = min(thresholds.HOLD_OFF_FACTOR * (stamp - self.first_replaced), max_hold_off)
        return self._replace(
            in_a_row=self.in_a_row + 1,
            last_replaced=stamp,
            hold_off_ends=max(stamp + hold_off - alert.served, self.hold_off_ends),
            acceleration=max(self.acceleration, size),
        )
