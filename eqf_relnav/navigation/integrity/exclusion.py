"""A channel that is set aside, and what it must show to be taken back."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from eqf_relnav.navigation.configuration import Channel
from eqf_relnav.navigation.inputs.history import Measurement
from eqf_relnav.navigation.integrity.hypothesis import Hypothesis
from eqf_relnav.navigation.integrity.record import Record
from eqf_relnav.navigation.integrity.status import CONFIRMATIONS

WELL_NIS = 12.0
# After a fault that single readings hardly show. Over nine in ten sound ones pass.
_STRICT_NIS, _LONG_RUN = 5.0, 60


class Exclusion(NamedTuple):
    since: int
    why: str
    is_good: Callable[[Record], bool]  # of its latest reading
    run_needed: int
    good_run: int = 0

    @classmethod
    def for_miss(cls, stamp: int, why: str, size: float) -> Exclusion:
        """Passing the gate will not be enough: the gate widens without it."""
        return cls(stamp, why, lambda r: r.nis < WELL_NIS and r.miss < 0.5 * size, CONFIRMATIONS)

    @classmethod
    def for_slight_miss(cls, stamp: int, why: str) -> Exclusion:
        return cls(stamp, why, lambda record: record.nis < _STRICT_NIS, _LONG_RUN)

    @classmethod
    def for_scatter(cls, stamp: int, why: str, noise_share: float) -> Exclusion:
        """Without it the track may be too unsure for a NIS to show noise, but jitter still does."""
        return cls(stamp, why, lambda record: record.jitter * noise_share < _STRICT_NIS, _LONG_RUN)

    def after(self, record: Record) -> Exclusion | None:
        """None once it is well."""
        good_run = self.good_run + 1 if self.is_good(record) else max(self.good_run - 3, 0)
        return self._replace(good_run=good_run) if good_run < self.run_needed else None


def disagreement_with(witnesses: list[Channel]) -> str:
    names = (f"'{w.sensor}'" if w.sensor else "the unnamed sensor" for w in witnesses)
    return f"it disagrees with the dynamics and with {' and '.join(names)}"


def still_set_aside(
    set_aside: dict[Channel, Exclusion], track: Hypothesis, seen: Measurement
) -> dict[Channel, Exclusion]:
    """Less the channels that are well again, now that the track has been tested on `seen`."""
    heard = [channel for channel in seen.channels if channel in set_aside]
    reviewed = {channel: set_aside[channel].after(track.records[channel.row]) for channel in heard}
    return {channel: fault for channel, fault in (set_aside | reviewed).items() if fault}
