"""What stands in for the target's orbit on a test bed: a frame that does not turn."""

from __future__ import annotations

from collections.abc import Sequence

from eqf_relnav.common.vectors import Vec3
from eqf_relnav.measurements.channel import NONE
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs.orbits import OrbitalFrame, Orbits

ROOM = "test_bed"
_AT_REST = NONE, NONE, (0.0, 0.0, -1e9), NONE  # r_t has no effect with μ = 0, but cannot be zero


class Room(Orbits):
    """It is known at all times, with no input."""

    def has_any_before(self, stamp: int, among: Sequence[str] = ()) -> bool:
        return True

    def source_at(self, stamp: int, config: Configuration, among: Sequence[str] = ()) -> str:
        return ROOM

    def is_stale(self, stamp: int, config: Configuration) -> bool:
        return False

    def ephemeris_at(
        self, until: int, stamp: int, known: OrbitalFrame | None, config: Configuration
    ) -> OrbitalFrame:
        return OrbitalFrame(stamp, ROOM, stamp, _AT_REST)

    def frame_at(
        self,
        until: int,
        stamp: int,
        known: OrbitalFrame | None,
        motion: tuple[Vec3, Vec3],
        config: Configuration,
    ) -> OrbitalFrame:
        return self.ephemeris_at(until, stamp, known, config)
