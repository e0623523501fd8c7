"""A Navigator under a node's clock, which may be missing, slow, or go back.

`now` is that clock in nanoseconds, zero while there is none. `wall` is a steady time in seconds.
The clock decides only whether an input is let in, never what the estimate is.
"""

from __future__ import annotations

import heapq
import itertools
from collections import Counter, deque
from collections.abc import Callable

from eqf_relnav.clocks.source import OTHER_CLOCK
from eqf_relnav.clocks.stamp_watch import MAY_BE_OLD, StampWatch
from eqf_relnav.common.stamps import SECOND, format_stamp, nanoseconds
from eqf_relnav.navigation.host import Host
from eqf_relnav.navigation.inputs import CameraInfo, Input, StaticTransform, Transform
from eqf_relnav.navigation.navigator import Navigator
from eqf_relnav.navigation.results import Finding, Refusal, Update
from eqf_relnav.navigation.sensor_topics import TopicNames
from eqf_relnav.navigation.timeline.epoch import Epoch
from eqf_relnav.settings.checked import Settings

TOLERANCE = SECOND  # that stamps may lead the clock, or the clock step back, without ado
HOLD_TIME = 5.0  # s of wall time that an early input waits for a running clock
STALL_TIME = 1.0  # s of wall time after which a clock that stands still is passed over
MAX_HELD = 20_000


class ClockedNavigator:
    def __init__(
        self,
        settings: Settings,
        on_update: Callable[[Update], object] | None,
        on_refusal: Callable[[Refusal], object],
        on_restart: Callable[[str], object],
        on_epoch: Callable[[Epoch], object] | None = None,
        on_warning: Callable[[Finding], object] = lambda _: None,
    ) -> None:
        self.refusals: Counter[tuple[str, str]] = Counter()  # kept across restarts
        self.now, self.clock_changed = 0, 0.0
        self._on_update, self._on_refusal, self._on_restart = on_update, on_refusal, on_restart
        self._on_epoch, self._on_warning = on_epoch, on_warning
        self.stamp_watch = StampWatch(settings, on_warning)
        self.navigator = self._new_navigator(settings)
        self._topics = TopicNames(settings)
        self._mounts_and_lenses: dict[tuple[type, str], Input] = {}  # kept across restarts
        self._latest = 0  # the furthest that the clock has come
        self._history = nanoseconds(settings["history"])
        self._max_gap = nanoseconds(settings["max_gap"])
        self._held: list[tuple[int, int, float, Input]] = []
        self._numbers = itertools.count()
        self._next_expiry = 0.0
        # The first inputs after a jump back can overtake the tick that tells of it.
        self._behind: deque[tuple[float, Input]] = deque(maxlen=500)

    @property
    def present(self) -> int:
        """The clock, or while there is none the newest stamp."""
        return self.now or self.navigator.newest_stamp or 0

    def held_by_topic(self) -> Counter[str]:
        return Counter(self._topics.of(item) for *_, item in self._held)

    def refuse(self, refusal: Refusal) -> None:
        self.refusals[refusal[:2]] += 1
        self._on_refusal(refusal)

    def receive(self, item: Input, now: int, wall: float, arrival: int = 0) -> None:
        """`arrival` is the clock when it came, if it has been held since."""
        self.tick(now, wall)
        is_watched = self.stamp_watch.watches(item)
        due = item.stamp - (max(self.stamp_watch.delay_of(item), 0) if is_watched else 0)
        ahead = due - now
        if ahead < -TOLERANCE and (is_watched or type(item) is Transform):
            self._behind.append((wall, item))
        if not is_watched:  # it cannot move the filter's time, so the clock has no say
            if self.navigator.add(item) is None and isinstance(item, (StaticTransform, CameraInfo)):
                self._mounts_and_lenses[type(item), getattr(item, "child_frame", item.frame)] = item
            return
        if now and (refusal := self.stamp_watch.check(item, min(arrival or now, now))):
            self.refuse(refusal)
            return
        oldest = self._max_gap if type(item) in MAY_BE_OLD else OTHER_CLOCK
        if not now or -oldest <= ahead <= TOLERANCE:
            self.navigator.add(item)
        elif ahead < 0 or item.stamp - max(now, self.navigator.newest_stamp or 0) > OTHER_CLOCK:
            self._refuse_by_clock(item, "other_clock" if ahead < 0 else "future")
        elif len(self._held) >= MAX_HELD:
            self._refuse_by_clock(item, "overflow")
        else:
            heapq.heappush(self._held, (due, next(self._numbers), wall, item))
            self._release(wall)

    def tick(self, now: int, wall: float) -> None:
        if now != self.now:
            self.now, self.clock_changed = now, wall
            if now < self._latest - TOLERANCE:
                self._restart(f"the clock went back by {(self._latest - now) / SECOND:.3f} s", wall)
            elif (self.navigator.newest_stamp or 0) > now + self._history + TOLERANCE:
                self._restart("the inputs so far were ahead of the clock", wall)
            self._latest = max(self._latest, now)
            self.host.vouch_until(now + TOLERANCE)
        if self._held:
            self._release(wall)

    def _release(self, wall: float) -> None:
        held, stalled = self._held, wall - self.clock_changed > STALL_TIME
        while held:
            reach = self.now + TOLERANCE
            if stalled:
                reach = max(self.now, self.navigator.newest_stamp or 0) + self._history
            if held[0][0] > reach:
                break
            self.navigator.add(heapq.heappop(held)[3])
        if wall >= self._next_expiry:
            self._next_expiry = wall + 0.1 * HOLD_TIME
            for _, _, arrived, item in held:
                if self.clock_changed - arrived > HOLD_TIME:
                    self._refuse_by_clock(item, "future")
            held[:] = sorted(e for e in held if self.clock_changed - e[2] <= HOLD_TIME)

    def _refuse_by_clock(self, item: Input, cause: str) -> None:
        detail = (
            f"stamped {format_stamp(item.stamp)} s while the node's clock reads "
            f"{format_stamp(self.now)} s; do publisher and node agree on use_sim_time?"
        )
        self.refuse(Refusal(self._topics.of(item), cause, detail))

    def _new_navigator(self, settings: Settings) -> Navigator:
        navigator = Navigator(
            settings,
            on_update=self._on_update,
            on_epoch=self._on_epoch,
            on_refusal=self.refuse,
            on_warning=self._on_warning,
        )
        self.host = Host(navigator)
        self.stamp_watch.on_fault = self.host.note_clock_fault
        return navigator

    def _restart(self, why: str, wall: float) -> None:
        self.navigator = self._new_navigator(self.navigator.settings)
        for item in self._mounts_and_lenses.values():
            self.navigator.add(item)
        self.stamp_watch.rewind()
        self._latest = self.now
        self._on_restart(why)
        for arrived, item in self._behind:
            if wall - arrived < STALL_TIME and -self._history <= item.stamp - self.now <= TOLERANCE:
                self.navigator.add(item)
        self._behind.clear()
