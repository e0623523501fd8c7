"""Tell a faulty channel from a wrong track."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from eqf_relnav.common.records import Table
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import norm, vec3
from eqf_relnav.navigation.configuration import Channel, Configuration
from eqf_relnav.navigation.integrity.exclusion import Exclusion, disagreement_with
from eqf_relnav.navigation.integrity.hypothesis import Hypothesis
from eqf_relnav.navigation.integrity.readings import SILENT_PERIODS, Readings, any_is_noisy
from eqf_relnav.navigation.integrity.record import (
    Record,
    is_calm,
    is_clearly_unscattered,
    is_drifting,
)
from eqf_relnav.navigation.integrity.status import CONFIRMATIONS

_PROVEN = 30  # readings in agreement, after which it is the channel that has changed
_ESTABLISHED = 300 * SECOND  # age of a track that a newcomer cannot overturn
_DECISIVE = 10.0  # σ by which a witness would have drifted, were the accused right
_GARBAGE = 60  # rejections in a row that no rival could explain
_SOUND_SCATTER = 1.5
_JUMPED_NIS = 36.0


class Inquiry(NamedTuple):
    """Into the channels that contradict a hypothesis."""

    hypothesis: Hypothesis
    readings: Table[Readings]
    stamp: int
    doubted: int  # the stamp since which the track has been in doubt
    has_held: bool  # the track has not had to be replaced of late
    config: Configuration

    @property
    def age(self) -> int:
        """When it came into doubt: outlasting a sensor that it rejects proves nothing."""
        return self.doubted - self.hypothesis.started

    @property
    def is_established(self) -> bool:
        return self.has_held and self.age >= _ESTABLISHED

    def record(self, channel: Channel) -> Record:
        return self.hypothesis.records[channel.row]

    def was_proven(self, channel: Channel) -> bool:
        return self.has_held and self.record(channel).agreed >= _PROVEN

    def peers(self, accused: Channel) -> list[Channel]:
        """The supporters that measure the same thing."""
        return [channel for channel in self._supporters(accused) if channel.kind == accused.kind]

    def readings_since(self, stamp: int, channel: Channel) -> float:
        """About how many it has had."""
        return (self.stamp - stamp) / max(self.readings[channel.row].period, 1.0)

    def would_show(self, witness: Channel, accused: Channel, count: float) -> bool:
        """Whether so many of its readings are fine enough to show what the accused claims."""
        return self.record(accused).miss ** 2 * count > _DECISIVE**2 * self.record(witness).variance

    def is_frozen(self, channel: Channel) -> bool:
        """Whether a channel's repeats, which passed for rounding so far, are the likely fault."""
        own, record = self.readings[channel.row], self.record(channel)
        if own.changes:
            return own.repeats >= record.rejections > 0
        return own.repeats >= _PROVEN and any_is_noisy(self.readings)

    def fault_of(self, accused: Channel) -> Exclusion | None:
        """Why a channel that contradicts the hypothesis is itself at fault, if that can be told."""
        trouble, stamp = self.record(accused), self.stamp
        if trouble.is_scattered:
            return self._scatters_alone(accused)
        witnesses = [peer for peer in self.peers(accused) if self._would_have_seen(peer, accused)]
        was_proven = self.was_proven(accused)
        # What builds up slowly may as well be a lone witness's fault, which the track has followed.
        is_sudden = not is_drifting(trouble, self.config.limits)
        is_abrupt = is_sudden or norm(vec3(trouble.short_drift)) >= norm(vec3(trouble.long_drift))
        is_plain = (was_proven and is_sudden) or (self.is_established and is_abrupt)
        if len(witnesses) >= 2 or (witnesses and is_plain):
            return Exclusion.for_miss(stamp, disagreement_with(witnesses), trouble.miss)
        # With no witness, the track must not have been fed bad readings before these.
        if not (any(self._supporters(accused)) and was_proven and trouble.scatter < _SOUND_SCATTER):
            return None
        if trouble.jump and trouble.nis > _JUMPED_NIS:
            why = "it jumped as no motion can, and the rest did not"
            return Exclusion.for_miss(stamp, why, trouble.jump)
        if trouble.rejections >= _GARBAGE:
            why = "its readings fit no motion, and the rest agree"
            return Exclusion.for_miss(stamp, why, trouble.miss)
        return None

    def _scatters_alone(self, accused: Channel) -> Exclusion | None:
        """Going on without it takes another sensor of its kind whose noise is as stated."""
        if not any(is_clearly_unscattered(self.record(peer)) for peer in self.peers(accused)):
            return None
        why = f"it scatters more than stated; raise {accused.setting('stddev')}"
        return Exclusion.for_scatter(self.stamp, why, self.record(accused).noise_share)

    def _supporters(self, accused: Channel) -> Iterator[Channel]:
        """The other channels that have gone on agreeing since the accused stopped."""
        trouble = self.record(accused)
        for channel in self.config.channels:
            record, period = self.record(channel), self.readings[channel.row].period
            if channel != accused and record.agreed and is_calm(record, self.config.limits):
                is_current = self.stamp - record.last_agreed <= SILENT_PERIODS * period
                has_stopped = trouble.agreed and trouble.rejections
                if is_current and not (has_stopped and record.last_agreed <= trouble.last_agreed):
                    yield channel

    def _would_have_seen(self, witness: Channel, accused: Channel) -> bool:
        record, trouble = self.record(witness), self.record(accused)
        count: float = min(record.agreed, CONFIRMATIONS)
        if trouble.agreed and trouble.rejections:
            count = min(count, self.readings_since(trouble.last_agreed, witness))
        return self.would_show(witness, accused, count)
