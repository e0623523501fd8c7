"""Events in order of stamp, and the filter's checkpoints along them.

Checkpoints fall on events, and at a fixed span after one another in between. So they depend on the
stamps alone, and an input that comes late only means computing some of them again.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from dataclasses import replace
from operator import attrgetter
from typing import Any

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.stamps import MAX_STAMP, SECOND, format_stamp
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs.checks import Report
from eqf_relnav.navigation.inputs.history import InputHistory
from eqf_relnav.navigation.inputs.series import CAPACITY, overflow
from eqf_relnav.navigation.integrity.track import Results
from eqf_relnav.navigation.pose_filter import PoseFilter
from eqf_relnav.navigation.timeline.checkpoint import Checkpoint
from eqf_relnav.navigation.timeline.commands import Command
from eqf_relnav.navigation.timeline.epoch import Epoch

_stamp_of, _key_of = attrgetter("stamp"), attrgetter("key")
_THIN_SPACING = SECOND // 10


class Event:
    """A measurement or a command. `key` is its stamp, then what orders it within the stamp."""

    __slots__ = ("action", "key", "result", "stamp", "topic")

    def __init__(self, key: tuple[Any, ...], topic: str, action: Report | Command) -> None:
        self.key, self.topic, self.action = key, topic, action
        self.stamp: int = key[0]
        self.result: tuple[Checkpoint, Results] | None = None


class Timeline:
    def __init__(self, config: Configuration, inputs: InputHistory, window: int) -> None:
        self.events: list[Event] = []
        self.revision = 0  # counts the changes that reach a checkpoint, or may
        self._inputs, self._window = inputs, window
        first = Checkpoint(-MAX_STAMP, PoseFilter.fresh(config), config, -MAX_STAMP, -MAX_STAMP)
        self._checkpoints = [first]  # the first is always final
        self._retired = 0  # events no longer in the list

    @property
    def earliest(self) -> Checkpoint:
        return self._checkpoints[0]

    def with_key(self, key: tuple[Any, ...]) -> Event | None:
        events = self.events
        if not events or key > events[-1].key:
            return None
        event = events[bisect_left(events, key, key=_key_of)]
        return event if event.key == key else None

    def insert(self, event: Event) -> None:
        events = self.events
        index = len(events)
        if index >= CAPACITY:
            raise overflow()
        if index and event.key <= events[-1].key:
            index = bisect_left(events, event.key, key=_key_of)
        events.insert(index, event)
        # The checkpoints of earlier events at the same stamp still stand.
        self.discard_from(event.stamp + 1)
        checkpoints, done = self._checkpoints, self._retired + index
        while len(checkpoints) > 1 and checkpoints[-1].stamp == event.stamp:
            if checkpoints[-1].events_done <= done and checkpoints[-1].last_event == event.stamp:
                break
            checkpoints.pop()

    def start_afresh(self) -> None:
        """From the earliest checkpoint on: what has settled rests on something that was wrong."""
        earliest = self.earliest
        fresh = PoseFilter.fresh(earliest.config)
        self.revision += 1
        self._checkpoints = [replace(earliest, filter=fresh, carried=None, prediction=None)]

    def remove(self, event: Event) -> None:
        index = bisect_left(self.events, event.key, key=_key_of)
        if self.events[index : index + 1] == [event]:
            self.discard_from(event.stamp)
            del self.events[index]

    def discard_from(self, stamp: int) -> None:
        """Forget the checkpoints that a change at `stamp` has outdated."""
        self.revision += 1
        checkpoints = self._checkpoints
        while checkpoints[-1].stamp >= stamp and len(checkpoints) > 1:
            checkpoints.pop()

    def discard_for_orbit(self, stamp: int) -> None:
        """A measurement at an orbit's own stamp rests on it only where no track was carried."""
        self.discard_from(stamp + 1)
        last = self._checkpoints[-1]
        if last.stamp == stamp and last.carried is None:
            self.discard_from(stamp)

    def compute(self, until: int, present: int) -> None:
        """Compute every checkpoint up to `until`."""
        checkpoints, inputs = self._checkpoints, self._inputs
        checkpoint = checkpoints[-1]
        while True:
            event = self._next_event(checkpoint)
            if event and event.stamp > until:
                event = None
            if event is None and checkpoint.stamp >= until:
                return
            goal = event.stamp if event else until
            config = checkpoint.config
            has_track = checkpoint.filter.position.track
            expiry = checkpoint.last_fed + config.max_gap + 1
            if has_track and goal > expiry:  # with the track goes the need to keep its inputs
                checkpoint = checkpoint.advanced(expiry, inputs)
            elif has_track and goal - checkpoint.stamp > config.span:
                # Far from the present, a checkpoint between events is only a stepping stone.
                spare = checkpoint.stamp != checkpoint.last_event and len(checkpoints) > 1
                if spare and abs(checkpoint.stamp - present) > self._window:
                    checkpoints.pop()
                checkpoint = checkpoint.advanced(checkpoint.stamp + config.span, inputs)
            elif event is None:
                return
            else:
                checkpoint = checkpoint.advanced(goal, inputs)
                checkpoint.last_event = goal
                checkpoint.events_done += 1
                if isinstance(event.action, Report):
                    event.result = (
                        checkpoint,
                        checkpoint.measure(event.action, event.topic, inputs),
                    )
                else:
                    checkpoint.apply(event.action)
            checkpoints.append(checkpoint)

    def _next_event(self, checkpoint: Checkpoint) -> Event | None:
        index = checkpoint.events_done - self._retired
        return self.events[index] if index < len(self.events) else None

    def epoch_of(self, event: Event) -> Epoch:
        """For a measurement that has been computed."""
        assert event.result is not None and isinstance(event.action, Report)
        checkpoint, results = event.result
        estimate, report = checkpoint.estimate(self._inputs), event.action
        return Epoch(estimate, results, report.sensor, checkpoint, 1 + len(report.others))

    def checkpoint_at(self, stamp: int, present: int) -> Checkpoint:
        """The filter at any stamp from `earliest` on."""
        while True:
            self.compute(stamp, present)
            if self._checkpoints[-1].stamp == stamp:
                return self._checkpoints[-1]
            if stamp < self.earliest.stamp:
                raise InputError(f"{format_stamp(stamp)} s is before the history")
            checkpoint = self._checkpoints[
                bisect_right(self._checkpoints, stamp, key=_stamp_of) - 1
            ]
            following = self._next_event(checkpoint)
            is_near = stamp - checkpoint.stamp <= checkpoint.config.span
            if checkpoint is self._checkpoints[-1] or (
                is_near and not (following and following.stamp <= stamp)
            ):
                return checkpoint.advanced(stamp, self._inputs)
            self.discard_from(checkpoint.stamp + 1)  # the checkpoints in between were not kept

    def thin(self, start: int, end: int) -> None:
        """Between two stamps keep few checkpoints. The rest are computed again if need be."""
        checkpoints = self._checkpoints
        first, last = (bisect_left(checkpoints, at, 1, key=_stamp_of) for at in (start, end))
        kept = {each.stamp // _THIN_SPACING: each for each in checkpoints[first:last]}
        checkpoints[first:last] = kept.values()

    def retire(self, before: int) -> list[Event]:
        """Make final the computed checkpoints before a stamp, and hand over their events."""
        del self._checkpoints[: max(bisect_left(self._checkpoints, before, key=_stamp_of) - 1, 0)]
        count = self._checkpoints[0].events_done - self._retired
        retired = self.events[:count]
        del self.events[:count]
        self._retired += count
        return retired
