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
    size: float  # of the miss; for a scatter, the noise's share of the variance
    offset: float | None = None  # the miss that the fault gives now; None: as the next shows
    good_run: int = 0
    needed_since: int | None = None  # no track can start without this channel

    def after(self, monitor: InnovationMonitor, has_redundant: bool) -> Exclusion | None:
        """The track has been compared with one more reading. None once it is revalidated.

        With no redundant channel, the track may have drifted so far that it never agrees again.
        Then it is enough that the readings have left the fault's offset and are steady.
        """
        offset = monitor.miss if self.offset is None else self.offset
        step, is_good = abs(monitor.miss - offset), self._agrees(monitor)
        is_noise = step**2 < thresholds.JUMP_NIS * monitor.noise_variance
        if has_redundant or is_noise or step < 0.5 * min(self.size, offset):
            offset = monitor.miss
        elif self.fault is not Fault.SCATTER:
            is_good = is_good or monitor.change < 0.5 * step
        good_run = self.good_run + 1 if is_good else 0
        needed = thresholds.CONFIRMATIONS if self.fault is Fault.GROSS else thresholds.STRICT_RUN
        return Exclusion(*self[:4], offset, good_run) if good_run < needed else None

    def without_track(self, stamp: int) -> Exclusion | None:
        """A start lacks this kind of reading. If no other channel gives one, none can judge it."""
        since = stamp if self.needed_since is None else self.needed_since
        return self._replace(needed_since=since) if stamp - since < thresholds.SILENCE else None

    def for_new_track(self) -> Exclusion:
        return Exclusion(*self[:4])

    def _agrees(self, monitor: InnovationMonitor) -> bool:
        if self.fault is Fault.SCATTER:  # the track may be too unsure for a NIS to show noise
            return monitor.jitter * self.size < thresholds.AGREEING_NIS
        # The gate widens without it, so after a gross fault passing that is not enough.
        is_noise = monitor.miss**2 < thresholds.AGREEING_NIS * monitor.noise_variance
        has_shrunk = self.fault is Fault.SLIGHT or is_noise or monitor.miss < 0.5 * self.size
        return has_shrunk and monitor.nis < thresholds.AGREEING_NIS


def disagreement_with(redundant: list[Channel]) -> str:
    names = (f"'{each.sensor}'" if each.sensor else "the unnamed sensor" for each in redundant)
    return f"it disagrees with the dynamics and with {' and '.join(names)}"
