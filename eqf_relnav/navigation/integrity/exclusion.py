"""A channel that is excluded, and what it must show to be revalidated."""

from __future__ import annotations

import enum
from typing import NamedTuple

from eqf_relnav.measurements.channel import Channel
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.innovation_monitor import InnovationMonitor


class Fault(enum.Enum):
    GROSS = "gross"  # each reading shows it
    SLIGHT = "slight"  # single readings hardly do
    SCATTER = "scatter"


class Exclusion(NamedTuple):
    since: int
    why: str
    fault: Fault
    size: float = 0.0  # of a gross miss; for a scatter, the noise's share of the variance
    good_run: int = 0

    def after(self, monitor: InnovationMonitor) -> Exclusion | None:
        """The track has been compared with one more reading. None once it is revalidated."""
        if self._is_good(monitor):
            good_run = self.good_run + 1
        else:
            good_run = max(self.good_run - thresholds.SETBACK, 0)
        needed = thresholds.CONFIRMATIONS if self.fault is Fault.GROSS else thresholds.STRICT_RUN
        return self._replace(good_run=good_run) if good_run < needed else None

    def _is_good(self, monitor: InnovationMonitor) -> bool:
        if self.fault is Fault.GROSS:  # the gate widens without it, so passing that is not enough
            return monitor.nis < thresholds.AGREEING_NIS and monitor.miss < 0.5 * self.size
        if self.fault is Fault.SCATTER:  # the track may be too unsure for a NIS to show noise
            return monitor.jitter * self.size < thresholds.STRICT_NIS
        return monitor.nis < thresholds.STRICT_NIS


def disagreement_with(redundant: list[Channel]) -> str:
    names = (f"'{each.sensor}'" if each.sensor else "the unnamed sensor" for each in redundant)
    return f"it disagrees with the dynamics and with {' and '.join(names)}"
