"""Whether the node's clock runs, and ticks often enough for the output rate."""

from __future__ import annotations

import statistics
import time

_PATIENCE = 5.0  # s: at its end, a player waits out a 3 s DDS heartbeat
_LONGEST_STEP = 1.0  # s: the node's timers ask more often than this, unless it is stopped
_WINDOW = 3.0  # s over which the clock's steps are judged
_FEWEST_STEPS = 4  # so that a pause or two are not taken for its pace


class AwakeTime:
    """Steady seconds, less those in which the process was stopped: nobody else was late then."""

    def __init__(self) -> None:
        self._last, self._seconds = time.monotonic(), 0.0

    def __call__(self) -> float:
        wall = time.monotonic()
        self._seconds += min(wall - self._last, _LONGEST_STEP)
        self._last = wall
        return self._seconds


class ClockCheck:
    """Times named `awake` are AwakeTime's."""

    def __init__(self, publish_rate: float) -> None:
        self.slowness = ""
        self._publish_rate, self._now, self._changed = publish_rate, 0, 0.0
        self._window_start, self._ticks = 0.0, 0
        self._ticks_per_step: list[int] = []  # of the output timer, for each step of the clock

    def tick(self, now: int, awake: float) -> None:
        """For each tick of the output timer."""
        self._ticks += 1
        if now == self._now:
            return
        self._ticks_per_step.append(self._ticks)
        self._now, self._changed, self._ticks = now, awake, 0
        if awake - self._window_start < _WINDOW or len(self._ticks_per_step) < _FEWEST_STEPS:
            return
        usual = statistics.median_low(self._ticks_per_step)
        self._window_start, self._ticks_per_step, self.slowness = awake, [], ""
        if usual > 1:
            self.slowness = (
                f"/clock is too slow for publish_rate {self._publish_rate:g} Hz: outputs come "
                f"only when it ticks, at about {self._publish_rate / usual:.2g} Hz"
            )

    def standstill(self, awake: float) -> str:
        if awake - self._changed < _PATIENCE + 1.0 / self._publish_rate:
            return ""
        if self._now == 0:
            return "use_sim_time is set but no /clock has come, so only relnav/update is published"
        return "/clock stands still, so only relnav/update is published"
