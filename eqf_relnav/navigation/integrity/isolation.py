"""Tell a faulty channel from a wrong track, set it aside, and take it back when it is well."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from eqf_relnav.common.records import Table
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation.configuration import Channel, Configuration
from eqf_relnav.navigation.integrity.hypothesis import Hypothesis
from eqf_relnav.navigation.integrity.readings import SILENT_PERIODS, Readings, is_noisy
from eqf_relnav.navigation.integrity.record import Record, is_calm
from eqf_relnav.navigation.integrity.status import CONFIRMATIONS

_PROVEN = 30  # readings in agreement, after which it is the channel that has changed
_ESTABLISHED = 300 * SECOND  # age of a track that a newcomer cannot overturn
_DECISIVE = 10.0  # σ by which a witness would have drifted, were the accused right
_GARBAGE = 60  # rejections in a row that no rival could explain
_SOUND_SCATTER = 1.5
_JUMPED_NIS, _WELL_NIS = 36.0, 12.0


class Exclusion(NamedTuple):
    since: int
    why: str
    size: float  # of its innovations when it was set aside
    good_run: int = 0

    def after(self, record: Record) -> Exclusion | None:
        """None once it is well. Passing the gate is not enough: the gate widens without it."""
        is_good = record.nis < _WELL_NIS and record.miss < 0.5 * self.size
        good_run = self.good_run + 1 if is_good else max(self.good_run - 3, 0)
        return self._replace(good_run=good_run) if good_run < CONFIRMATIONS else None


class Inquiry(NamedTuple):
    """Into the channels that contradict a hypothesis."""

    hypothesis: Hypothesis
    readings: Table[Readings]
    stamp: int
    has_held: bool  # the track has not had to be replaced of late
    config: Configuration

    def is_frozen(self, channel: Channel) -> bool:
        """Whether a channel's repeats, which passed for rounding so far, are the likely fault."""
        own, record = self.readings[channel.row], self.hypothesis.records[channel.row]
        if own.changes:
            return own.repeats >= record.rejections > 0
        # One that has never changed is what a simulation without noise gives, but then all are so.
        return own.repeats >= _PROVEN and any(is_noisy(other) for other in self.readings)

    def fault_of(self, accused: Channel) -> Exclusion | None:
        """Why a channel that contradicts the hypothesis is itself at fault, if that can be told."""
        trouble, stamp = self.hypothesis.records[accused.row], self.stamp
        supporters = list(self._supporters(accused))
        witnesses = [channel for channel in supporters if self._would_have_seen(channel, accused)]
        was_proven = self.has_held and trouble.agreed >= _PROVEN
        is_established = self.has_held and stamp - self.hypothesis.started >= _ESTABLISHED
        if len(witnesses) >= 2 or (witnesses and (was_proven or is_established)):
            names = (f"'{w.sensor}'" if w.sensor else "the unnamed sensor" for w in witnesses)
            why = f"it disagrees with the dynamics and with {' and '.join(names)}"
            return Exclusion(stamp, why, trouble.miss)
        # With no witness, the track must not have been fed bad readings before these.
        if not (supporters and was_proven and trouble.scatter < _SOUND_SCATTER):
            return None
        if trouble.jump and trouble.nis > _JUMPED_NIS:
            return Exclusion(
                stamp, "it jumped as no motion can, and the rest did not", trouble.jump
            )
        if trouble.rejections >= _GARBAGE:
            return Exclusion(stamp, "its readings fit no motion, and the rest agree", trouble.miss)
        return None

    def _supporters(self, accused: Channel) -> Iterator[Channel]:
        """The other channels that have gone on agreeing since the accused stopped."""
        records = self.hypothesis.records
        trouble = records[accused.row]
        for channel in self.config.channels:
            record, period = records[channel.row], self.readings[channel.row].period
            if channel != accused and record.agreed and is_calm(record, self.config.limits):
                is_current = self.stamp - record.last_agreed <= SILENT_PERIODS * period
                has_stopped = trouble.agreed and trouble.rejections
                if is_current and not (has_stopped and record.last_agreed <= trouble.last_agreed):
                    yield channel

    def _would_have_seen(self, witness: Channel, accused: Channel) -> bool:
        """Whether it measures the same thing, finely enough to show what the accused claims."""
        record, trouble = (self.hypothesis.records[each.row] for each in (witness, accused))
        count: float = min(record.agreed, CONFIRMATIONS)
        if trouble.agreed and trouble.rejections:
            count = min(
                count, (self.stamp - trouble.last_agreed) / self.readings[witness.row].period
            )
        return (
            witness.kind == accused.kind
            and trouble.miss**2 * count > _DECISIVE**2 * record.variance
        )
