"""The Δv that the filter misses while thrust is left out for being on another clock."""

from __future__ import annotations

import math

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation.inputs import NONE, Force, Thrust, Vector
from eqf_relnav.settings.checked import Settings


class MissedThrust:
    """Its stamps are of no use, so each message counts from when it came until the next did."""

    def __init__(self, settings: Settings) -> None:
        self._mass = settings["chaser.mass"] or 1.0  # without one, take the worst
        self._is_held = settings["thrust.stale_policy"] == "hold"
        self._in_use: Vector = NONE  # m/s²
        self._rate, self._since, self._before = 0.0, 0, 0.0  # m/s² since then, and m/s before

    def note(self, item: Thrust | Force, now: int, is_used: bool) -> None:
        vector = item.force if isinstance(item, Force) else item.acceleration
        acceleration = [part / self._mass for part in vector] if type(item) is Force else vector
        if not math.isfinite(sum(acceleration)):
            return
        if is_used:
            self._in_use = acceleration if self._is_held else NONE
            self.forget()
        else:
            self._before, self._since = self.delta_v(now), now
            self._rate = math.dist(acceleration, self._in_use)

    def forget(self) -> None:
        self._rate = self._before = 0.0

    def delta_v(self, now: int) -> float:
        """In m/s, at most."""
        return self._before + self._rate * max(now - self._since, 0) / SECOND
