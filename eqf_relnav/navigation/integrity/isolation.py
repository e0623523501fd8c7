"""Tell a faulty channel from a wrong track, set it aside, and take it back when it is well."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation.configuration import Channel, Configuration
from eqf_relnav.navigation.integrity.hypothesis import (
    CONFIRMATIONS,
    Hypothesis,
    ReadingsByChannel,
)
from eqf_relnav.navigation.integrity.readings import SILENT_PERIODS
from eqf_relnav.navigation.integrity.record import Record, Residual

_PROVEN = 30  # readings in agreement, after which it is the channel that has changed
_ESTABLISHED = 300 * SECOND  # age of a track that a newcomer cannot overturn
_DECISIVE = 10.0  # σ by which a witness would have drifted, were the accused right
_GARBAGE = 60  # rejections in a row that no rival could explain
_WELL_NIS = 12.0


class Exclusion(NamedTuple):
    since: int
    why: str
    size: float  # of its innovations when it was set aside
    good_run: int = 0

    def after(self, residual: Residual) -> Exclusion | None:
        """None once it is well. Passing the gate is not enough: the gate widens without it."""
        is_good = residual.nis < _WELL_NIS and residual.size < 0.5 * self.size
        good_run = self.good_run + 1 if is_good else max(self.good_run - 3, 0)
        return self._replace(good_run=good_run) if good_run < CONFIRMATIONS else None


def _supporters(
    hypothesis: Hypothesis,
    accused: Channel,
    stamp: int,
    readings: ReadingsByChannel,
    config: Configuration,
) -> Iterator[tuple[Channel, Record]]:
    """The other channels that have gone on agreeing since the accused stopped."""
    trouble = hypothesis.records[accused]
    for channel, record in hypothesis.records.items():
        is_current = stamp - record.last_agreed <= SILENT_PERIODS * readings[channel].period
        is_later = not trouble.rejections or record.last_agreed > trouble.last_agreed
        if channel != accused and is_current and is_later and record.is_calm(config):
            yield channel, record


def fault_of(
    hypothesis: Hypothesis,
    accused: Channel,
    residual: Residual,
    stamp: int,
    has_held: bool,
    readings: ReadingsByChannel,
    config: Configuration,
) -> Exclusion | None:
    """Why a channel that contradicts the hypothesis is itself at fault, if that can be told.

    `has_held`: the track has not had to be replaced of late.
    """
    trouble = hypothesis.records[accused]
    supporters = list(_supporters(hypothesis, accused, stamp, readings, config))
    # A witness measures the same thing, finely enough to have seen what the accused claims.
    witnesses = []
    for channel, record in supporters:
        since = (
            (stamp - trouble.last_agreed) / readings[channel].period
            if trouble.rejections
            else math.inf
        )
        count = min(since, record.agreed, CONFIRMATIONS)
        if (
            channel.kind == accused.kind
            and residual.size**2 * count > _DECISIVE**2 * record.variance
        ):
            witnesses.append(f"'{channel.sensor}'" if channel.sensor else "the unnamed sensor")
    was_proven = has_held and trouble.agreed >= _PROVEN
    is_established = has_held and stamp - hypothesis.started >= _ESTABLISHED
    if len(witnesses) >= 2 or (witnesses and (was_proven or is_established)):
        why = f"it disagrees with the dynamics and with {' and '.join(witnesses)}"
        return Exclusion(stamp, why, residual.size)
    if supporters and was_proven and trouble.jump:
        return Exclusion(stamp, "it jumped as no motion can, and the rest did not", trouble.jump)
    if supporters and was_proven and trouble.rejections >= _GARBAGE:
        return Exclusion(
            stamp, "its readings fit no motion, and the rest still agree", residual.size
        )
    return None
