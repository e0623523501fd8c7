"""When a topic's messages come, by the node's clock: its own rate, and its latency."""

from __future__ import annotations

from collections import deque

from eqf_relnav.common.stamps import SECOND

_GAPS = 16
_SILENT_AFTER = 2.5  # periods: one missed message is not silence


class Arrivals:
    """What it tells is in seconds."""

    def __init__(self) -> None:
        self.latency = 0.0
        self._last: int | None = None
        self._gaps: deque[int] = deque(maxlen=_GAPS)

    def note(self, stamp: int, now: int) -> None:
        if self._last is not None and now > self._last:
            self._gaps.append(now - self._last)
        self._last, self.latency = now, (now - stamp) / SECOND

    def silence(self, now: int, at_least: float) -> float:
        """Since its last message, or zero if that is no longer than is usual for it."""
        # The second longest gap: bursts do not shorten that, nor does one outage stretch it.
        period = min(sorted(self._gaps)[-2:], default=0) / SECOND
        quiet = 0.0 if self._last is None else (now - self._last) / SECOND
        return quiet if quiet > max(at_least, _SILENT_AFTER * period) else 0.0
