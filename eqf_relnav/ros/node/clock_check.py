"""Whether the node's clock runs, and ticks often enough for the output rate."""

from __future__ import annotations

import time

_PATIENCE = 5.0  # s: at its end, a player waits out a 3 s DDS heartbeat
_LONGEST_STEP = 1.0  # s: the node's timers ask more often than this, unless it is stopped
_WINDOW = 3.0  # s over which ticks are counted
_ENOUGH = 0.6  # of the output timer's ticks that must find the clock moved on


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
        self._window_start, self._ticks, self._changes, self._was_slow = 0.0, 0, 0, False

    def tick(self, now: int, awake: float) -> None:
        """For each tick of the output timer."""
        self._ticks += 1
        if now != self._now:
            self._now, self._changed, self._changes = now, awake, self._changes + 1
        if (elapsed := awake - self._window_start) < _WINDOW:
            return
        # Twice in a row, since a clock that starts or pauses makes one window look slow.
        is_slow = 0 < self._changes < _ENOUGH * self._ticks
        self.slowness = ""
        if is_slow and self._was_slow:
            self.slowness = (
                f"/clock is too slow for publish_rate {self._publish_rate:g} Hz: outputs come "
                f"only when it ticks, at about {self._changes / elapsed:.2g} Hz"
            )
        self._window_start, self._ticks, self._changes, self._was_slow = awake, 0, 0, is_slow

    def standstill(self, awake: float) -> str:
        if awake - self._changed < _PATIENCE + 1.0 / self._publish_rate:
            return ""
        if self._now == 0:
            return "use_sim_time is set but no /clock has come, so only relnav/update is published"
        return "/clock stands still, so only relnav/update is published"
