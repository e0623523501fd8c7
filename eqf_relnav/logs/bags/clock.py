"""What a node's clock read when each of a bag's messages came.

That is the time of receipt, unless the recorder was on another clock than the stamps, as it is in
a simulation recorded without --use-sim-time. Then it is rebuilt from the stamps of those inputs
that agree with one another.
"""

from __future__ import annotations

import bisect
import contextlib
import itertools
import struct
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eqf_relnav.clocks.source import OTHER_CLOCK
from eqf_relnav.clocks.stamp_watch import ON_TIME
from eqf_relnav.clocks.time_scales import time_scale
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.storage import header_stamp

_SPACING = SECOND // 5  # between the stamps that are kept of a topic
_ONE_CLOCK = 30 * SECOND  # topics that are closer than this differ only in latency


class _Times(NamedTuple):
    """Of one topic's messages, in nanoseconds."""

    received: NDArray[np.int64]
    stamps: NDArray[np.int64]

    def offsets(self) -> tuple[int, int]:
        """Stamp less time of receipt, at its start and at its end."""
        offsets, third = self.stamps - self.received, max(len(self.stamps) // 3, 1)
        return int(np.median(offsets[:third])), int(np.median(offsets[-third:]))

    def is_on_time(self) -> bool:
        return max(map(abs, self.offsets())) <= ON_TIME

    def drifts(self) -> bool:
        start, end = self.offsets()
        return abs(end - start) > SECOND

    def lead_over(self, other: _Times) -> int:
        """Of its stamps over those that the other had when they came, at any pace of the clock."""
        within = (other.received[0] <= self.received) & (self.received <= other.received[-1])
        chosen = within if within.any() else ~within
        theirs = np.interp(self.received[chosen], other.received, other.stamps)
        return int(np.median(self.stamps[chosen] - theirs))

    def without_wild_stamps(self) -> _Times:
        """One that the next does not bear out must not move the clock."""
        steps = np.diff(self.stamps)
        near = np.abs(steps) <= OTHER_CLOCK
        has_neighbour = np.append(near, len(steps) == 0) | np.append(False, near)
        keep = has_neighbour & np.append(steps >= -_ONE_CLOCK, True)
        return _Times(self.received[keep], self.stamps[keep])


class BagClock:
    """`limit` is how many messages decide whether the times of receipt will do; None for all.

    With `doubts_stamps`, they also do where the stamps are off by a time scale's offset.
    """

    def __init__(
        self,
        bag: Bag,
        topics: Collection[str],
        limit: int | None = None,
        doubts_stamps: bool = False,
    ) -> None:
        self.offset: int | None = None  # of all stamps from the times of receipt, if it is steady
        self._received: list[int] = []
        self._stamps: list[int] = []
        survey = _survey(bag, topics, limit)
        agreeing = {name: survey[name] for name in _majority(survey)}
        self.has_odd_topics = len(agreeing) < len(survey)
        lasting = [times for times in agreeing.values() if len(times.stamps) > 1]
        drifts = all(times.drifts() for times in lasting)
        if not lasting or (not drifts and any(times.is_on_time() for times in agreeing.values())):
            return
        if not drifts:
            self.offset = max(times.offsets()[0] for times in lasting)
            if doubts_stamps and time_scale(self.offset):
                return
        whole = agreeing if limit is None else _survey(bag, agreeing, None)
        self._follow([times.without_wild_stamps() for times in whole.values()])

    @property
    def is_rebuilt(self) -> bool:
        return bool(self._stamps)

    def time_at(self, received: int) -> int:
        if not self._stamps:
            return received
        after = bisect.bisect_right(self._received, received)
        if after in (0, len(self._stamps)):
            return self._stamps[max(after - 1, 0)]
        start, end = self._received[after - 1 : after + 1]
        earlier, later = self._stamps[after - 1 : after + 1]
        return earlier + (later - earlier) * (received - start) // (end - start)

    def _follow(self, topics: list[_Times]) -> None:
        received, stamps = (np.concatenate(parts) for parts in zip(*topics, strict=True))
        order = np.argsort(received, kind="stable")
        received, newest = received[order], np.maximum.accumulate(stamps[order])
        advances = np.diff(newest, prepend=newest[:1] - 1) > 0
        self._received, self._stamps = received[advances].tolist(), newest[advances].tolist()


def _survey(bag: Bag, topics: Collection[str], limit: int | None) -> dict[str, _Times]:
    rows: dict[str, list[tuple[int, int]]] = defaultdict(list)
    last_stamps: dict[str, int] = {}
    for topic, received, data in itertools.islice(bag.preview(topics), limit):
        with contextlib.suppress(struct.error, IndexError):  # its reader will say so
            stamp = header_stamp(data)
            if 0 <= received < 2**62 and abs(stamp - last_stamps.get(topic, -SECOND)) >= _SPACING:
                last_stamps[topic] = stamp
                rows[topic].append((received, stamp))
    return {topic: _Times(*np.array(pairs, np.int64).T) for topic, pairs in rows.items()}


def _majority(survey: dict[str, _Times]) -> list[str]:
    """The most topics that share a clock. Between equals, those on the recorder's clock."""
    if not survey:
        return []
    busiest = max(survey.values(), key=lambda times: len(times.stamps))
    leads = {name: times.lead_over(busiest) for name, times in survey.items()}
    groups = [
        [
            name
            for name, lead in leads.items()
            if abs(lead - centre) <= _ONE_CLOCK and not time_scale(lead - centre)
        ]
        for centre in leads.values()
    ]

    def weight(names: list[str]) -> tuple[int, int, int]:
        topics = [survey[name] for name in names]
        return len(topics), sum(t.is_on_time() for t in topics), sum(len(t.stamps) for t in topics)

    return max(groups, key=weight)
