"""Events in order of stamp, and the filter's moments along them.

Moments fall on events, and at a fixed span after one another in between. So they depend on the
stamps alone, and an input that comes late only means computing some of them again.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from operator import attrgetter
from typing import Any

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.stamps import MAX_STAMP, format_stamp
from eqf_relnav.navigation.belief import Belief
from eqf_relnav.navigation.checks import Measurement
from eqf_relnav.navigation.moment import Moment, Surroundings
from eqf_relnav.navigation.results import Report, Update, update_from
from eqf_relnav.navigation.series import CAPACITY, duplicate, overflow
from eqf_relnav.navigation.tuning import Tuning

Command = Callable[[Moment], None]
_stamp_of, _key_of = attrgetter("stamp"), attrgetter("key")


class Event:
    """A measurement or a command. `key` is its stamp, then what orders it within the stamp."""

    __slots__ = ("action", "key", "result", "stamp", "topic")

    def __init__(self, key: tuple[Any, ...], topic: str, action: Measurement | Command) -> None:
        self.key, self.topic, self.action = key, topic, action
        self.stamp: int = key[0]
        self.result: tuple[Moment, Report] | None = None


class Timeline:
    def __init__(self, tuning: Tuning, surroundings: Surroundings, window: int) -> None:
        self.events: list[Event] = []
        self._surroundings, self._window = surroundings, window
        self._moments = [Moment(-MAX_STAMP, Belief(), tuning, -MAX_STAMP)]  # the first is final
        self._retired = 0  # events no longer in the list

    @property
    def earliest(self) -> Moment:
        return self._moments[0]

    def insert(self, event: Event) -> None:
        events = self.events
        index = len(events)
        if index >= CAPACITY:
            raise overflow()
        if index and event.key <= events[-1].key:
            index = bisect_left(events, event.key, key=_key_of)
            if events[index].key == event.key:
                raise duplicate()
        events.insert(index, event)
        # The moments of earlier events at the same stamp still stand.
        self.discard_from(event.stamp + 1)
        moments, done = self._moments, self._retired + index
        while len(moments) > 1 and moments[-1].stamp == event.stamp:
            if moments[-1].events_done <= done and moments[-1].last_event == event.stamp:
                break
            moments.pop()

    def remove(self, event: Event) -> None:
        index = bisect_left(self.events, event.key, key=_key_of)
        if self.events[index : index + 1] == [event]:
            self.discard_from(event.stamp)
            del self.events[index]

    def discard_from(self, stamp: int) -> None:
        """Forget the moments that a change at `stamp` has outdated."""
        moments = self._moments
        while moments[-1].stamp >= stamp and len(moments) > 1:
            moments.pop()

    def compute(self, until: int, present: int) -> None:
        """Compute every moment up to `until`."""
        moments, events, surroundings = self._moments, self.events, self._surroundings
        moment = moments[-1]
        while True:
            index = moment.events_done - self._retired
            event = events[index] if index < len(events) and events[index].stamp <= until else None
            if event is None and moment.stamp >= until:
                return
            goal = event.stamp if event else until
            tuning = moment.tuning
            if (
                goal - moment.stamp > tuning.span
                and moment.belief.track is not None
                and goal - moment.last_event <= tuning.max_gap
            ):
                # Far from the present, a moment between events is only a stepping stone.
                spare = moment.stamp != moment.last_event and len(moments) > 1
                if spare and abs(moment.stamp - present) > self._window:
                    moments.pop()
                moment = surroundings.advanced(moment, moment.stamp + tuning.span)
            elif event is None:
                return
            else:
                moment = surroundings.advanced(moment, goal)
                moment.last_event = goal
                moment.events_done += 1
                if isinstance(event.action, tuple):
                    event.result = (moment, surroundings.measure(moment, event.action))
                else:
                    event.action(moment)
            moments.append(moment)

    def update_of(self, event: Event) -> Update:
        """For a measurement that has been computed."""
        assert event.result is not None
        moment, report = event.result
        return update_from(self._surroundings.estimate(moment), report)

    def moment_at(self, stamp: int, present: int) -> Moment:
        """The filter at any stamp from `earliest` on."""
        while True:
            self.compute(stamp, present)
            if self._moments[-1].stamp == stamp:
                return self._moments[-1]
            if stamp < self.earliest.stamp:
                raise InputError(f"{format_stamp(stamp)} s is before the history")
            moment = self._moments[bisect_right(self._moments, stamp, key=_stamp_of) - 1]
            if stamp - moment.stamp <= moment.tuning.span or moment is self._moments[-1]:
                return self._surroundings.advanced(moment, stamp)
            self.discard_from(moment.stamp + 1)  # its stepping stones were not kept

    def retire(self, before: int) -> list[Event]:
        """Make final the computed moments before a stamp, and hand over their events."""
        del self._moments[: max(bisect_left(self._moments, before, key=_stamp_of) - 1, 0)]
        count = self._moments[0].events_done - self._retired
        retired = self.events[:count]
        del self.events[:count]
        self._retired += count
        return retired
