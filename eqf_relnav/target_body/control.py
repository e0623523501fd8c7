"""A target that holds its attitude, by thrusters or wheels, and so is no free body.

It crosses a dead band at a steady rate, which is reversed at each edge. Nobody reports those
pulses, so they count as noise. Its inertia then says nothing of how it turns.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from eqf_relnav.common.matrices import Array, variance_of
from eqf_relnav.target_body.dynamics import RATE

_STILL = math.radians(0.2)  # rad/s: three times what it takes to follow a low orbit's frame
_SWINGS = 5.0  # or this many times the rate in its dead band


class Control(NamedTuple):
    motion: str  # as the setting has it
    swing: float  # rad/s per axis, at which it crosses the dead band
    noise_density: float  # rad/s²/√Hz, that stands for the pulses

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Control:
        cycle = settings["target_body.dead_band_time"]
        swing = 4.0 * settings["target_body.dead_band"] / cycle
        return cls(settings["target_body.motion"], swing, 2.0 * swing / math.sqrt(0.5 * cycle))

    def applies(self, w: Array, P: Array, has_applied: bool) -> bool:
        """Whether a target with that rate and covariance is to count as controlled from now on."""
        if self.motion != "auto":
            return self.motion == "controlled"
        speed, stddev = math.hypot(*w.tolist()), math.sqrt(variance_of(P, RATE))
        still = max(_STILL, _SWINGS * self.swing)
        return speed - stddev < 2.0 * still if has_applied else speed + stddev < still

    def widening(self, P: Array) -> float:
        """A factor on the variances, since after a pulse the rate is off by all of it at once."""
        return 1.0 + self.swing**2 / variance_of(P, RATE)
