"""Thrust that could not be used is not zero: its Δv widens the covariance, or ends tracking."""

from __future__ import annotations

import math
from operator import attrgetter
from typing import NamedTuple

from eqf_relnav.navigation.inputs.mounts import NO_MOUNT
from eqf_relnav.navigation.inputs.thrusts import DUPLICATE, NO_ATTITUDE, NO_MASS, Unused
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.results import Finding

UNUSED_THRUST = "unused_thrust"
WHY = {
    NO_ATTITUDE: "thrust in the body frame had no attitude",
    NO_MOUNT: "thrust came in a frame that has no chain of transforms to frames.body",
    NO_MASS: "a force needs the setting chaser.mass",
    DUPLICATE: "several came with one stamp; publish their sum, or each in its thruster's frame",
}


class UnusedThrust(NamedTuple):
    """What has gone unused up to the stamp `until`."""

    until: int
    latest: Unused
    total: float  # m/s, since there was last none for a while
    uncorrected: float  # m/s, of that: what measurements may not yet have made up for
    noise: float  # m/s²/√Hz that covers the last step's part

    @classmethod
    def after(
        cls,
        before: UnusedThrust | None,
        unused: list[Unused],
        stamp: int,
        seconds: float,
        velocity_stddev: float,
    ) -> UnusedThrust:
        """For a step of so many seconds, up to `stamp`, from a velocity with that σ (m/s)."""
        delta_v = sum(each.delta_v for each in unused)
        total = before.total if before and before.is_recent(stamp) else 0.0
        # It may keep one direction, so it is the Δv that adds up and not its square.
        earlier = min(before.uncorrected, velocity_stddev) if before else 0.0
        noise = math.sqrt(((earlier + delta_v) ** 2 - earlier**2) / seconds)
        latest = max(unused, key=attrgetter("delta_v"))
        return cls(stamp, latest, total + delta_v, earlier + delta_v, noise)

    def is_recent(self, stamp: int) -> bool:
        return stamp - self.until <= thresholds.SILENCE

    def finding(self, stamp: int) -> Finding | None:
        if not self.is_recent(stamp):
            return None
        effect = f"its Δv, {self.total:.2g} m/s so far, widens the covariance"
        if self.total == math.inf:
            effect = "its Δv is not known, so the status is lost until a new track follows it"
        topic, cause, _ = self.latest
        return Finding(topic, UNUSED_THRUST, f"some could not be used, and {effect}: {WHY[cause]}")
