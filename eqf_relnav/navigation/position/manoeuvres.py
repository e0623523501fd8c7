"""Whether a disturbance goes with the chaser's own thrust or slews, as a wiring mistake's would.

A backup follows a wrong thrust or a wrong mount as it does a leak, so nothing else would show it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from eqf_relnav.common.stamps import MAX_STAMP, SECOND
from eqf_relnav.common.vectors import ZERO, Vec3, cross, norm, plus
from eqf_relnav.eqf.equations import PackedState
from eqf_relnav.navigation.inputs.types import TOPICS, Attitude, Thrust
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.assessment import DIAGNOSE
from eqf_relnav.navigation.integrity.backup import Backup, Handover
from eqf_relnav.navigation.integrity.track import Track
from eqf_relnav.navigation.results import Finding
from eqf_relnav.orbit.thrust import ThrustPiece

FOLLOWS_THRUST, FOLLOWS_SLEWS = "disturbance_follows_thrust", "disturbance_follows_slews"
_LINED_UP = 0.05  # rad, or as a share of a length


class Activity(NamedTuple):
    """Of thrusting, or of slewing."""

    last: int = -MAX_STAMP  # stamp
    duration: int = 0  # ns, in all
    was_rare: bool = False  # at the first handover that came with it
    score: int = 0  # the handovers of this series that came with it, less the others
    has_last: bool = False  # the latest came with it

    @property
    def brings_them(self) -> bool:
        return self.has_last and self.score >= 0

    def after(self, start: int, end: int) -> Activity:
        return Activity(end, self.duration + end - start, *self[2:])

    def after_handover(self, handover: Handover, is_first: bool, age: int) -> Activity:
        came_with_it = self.last >= handover.began - thresholds.AFTERMATH
        was_rare = self.was_rare if self.has_last and not is_first else 2 * self.duration < age
        score = (0 if is_first else self.score) + (1 if came_with_it else -1)
        return Activity(self.last, self.duration, was_rare, score, came_with_it)


class Manoeuvres(NamedTuple):
    started: int
    looked_at: int  # the stamp up to which slews have been
    thrust: Activity = Activity()
    slews: Activity = Activity()
    # m/s: the reported Δv since the series of handovers began, or without one that of late.
    impulse: Vec3 = ZERO
    handover: Handover | None = None  # the last that has been taken in
    has_matched: bool = False  # that Δv has fitted the disturbance, at some time in the series

    @classmethod
    def since(cls, stamp: int) -> Manoeuvres:
        return cls(stamp, stamp)

    def after(
        self,
        backup: Backup[PackedState],
        step: tuple[int, int],
        pieces: Sequence[ThrustPiece],
        slew_rate: Callable[[], float],
    ) -> Manoeuvres:
        """A step between two stamps, with that thrust. The rate is the one at its start."""
        (start, end), (started, looked_at, thrust, slews, impulse, known, _) = step, self
        handover = backup.handover if backup.handover and backup.handover.is_recent(end) else None
        if handover and not (known and known.stamp == handover.stamp):
            is_first = not (known and known.series_began == handover.series_began)
            thrust = thrust.after_handover(handover, is_first, start - started)
            slews = slews.after_handover(handover, is_first, start - started)
        if handover is None:
            impulse = math.exp((start - end) / thresholds.AFTERMATH) * impulse
        least = thresholds.LEAST_THRUST * backup.stated
        for piece in pieces:
            impulse = plus(impulse, piece.end - piece.start, piece.acceleration)
            if thrust.last < end and norm(piece.acceleration) > least:
                thrust = thrust.after(start, end)
        if end >= looked_at + SECOND:
            slews = slews.after(looked_at, end) if slew_rate() > thresholds.LEAST_SLEW else slews
            looked_at = end
        has_matched = False
        if handover and thrust.brings_them and end - handover.series_began >= thresholds.AFTERMATH:
            stddev = 0.5 * backup.density**2 / backup.stated  # of its velocity: see far_noise.py
            has_matched = self.has_matched or self._is_from_the_thrust(handover.change, stddev)
        return Manoeuvres(started, looked_at, thrust, slews, impulse, handover, has_matched)

    def _is_from_the_thrust(self, change: Vec3, stddev: float) -> bool:
        """`change` is what the thrust does not explain of the velocity, to that σ."""
        reported, wrong, true = norm(self.impulse), norm(change), norm(self.impulse + change)
        # Guidance that holds against a leak makes the thrust follow the disturbance too.
        is_held_against = true < 0.5 * reported + 3.0 * stddev
        if is_held_against or wrong > 2.0 * reported + 3.0 * stddev:
            return False
        if self.thrust.was_rare:
            return True
        # Steady thrust shows nothing by when it comes, but only by being scaled or turned.
        is_scaled = norm(cross(change, self.impulse)) < _LINED_UP * wrong * reported
        is_turned = abs(true - reported) < _LINED_UP * wrong
        return wrong > 10.0 * stddev and (is_scaled or is_turned)

    def findings(self, track: Track[PackedState], stamp: int) -> Iterator[Finding]:
        if not (track.handover and track.handover.is_recent(stamp) and self.handover):
            return
        if self.has_matched:
            detail = (
                "the disturbance follows the chaser's own thrust, so it is likely a mistake in the "
                f"frame, sign or scale of that, or in chaser.mass: {DIAGNOSE}"
            )
            yield Finding(TOPICS[Thrust], FOLLOWS_THRUST, detail)
        if self.slews.brings_them and self.slews.was_rare:
            detail = (
                "the disturbance follows the chaser's own slews, so it is likely a mistake in a "
                f"sensor's mount or delay, or in the attitude: {DIAGNOSE}"
            )
            yield Finding(TOPICS[Attitude], FOLLOWS_SLEWS, detail)
