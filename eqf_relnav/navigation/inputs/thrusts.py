"""Thrust and force as a function of time.

Those in the body or the orbital frame give the whole, and each is held until the next of them.
Those in a thruster's own frame are held until the next in that frame, and add to the rest.
"""

from __future__ import annotations

import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from eqf_relnav.common.errors import Refused
from eqf_relnav.common.stamps import MAX_STAMP, SECOND, nanoseconds
from eqf_relnav.common.vectors import IDENTITY, ZERO, Mat3, Vec3, norm
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs.attitudes import Attitudes
from eqf_relnav.navigation.inputs.mounts import NO_MOUNT, Mounts
from eqf_relnav.navigation.inputs.orbits import OrbitalFrame
from eqf_relnav.navigation.inputs.series import Series, duplicate
from eqf_relnav.navigation.inputs.types import TOPICS, Force, Thrust
from eqf_relnav.navigation.results import Finding
from eqf_relnav.orbit.thrust import UNTURNED, BodyAxes, ThrustPiece, thrust_moments

NO_ATTITUDE, NO_MASS, DUPLICATE = "no_attitude", "no_mass", "duplicate"
MAX_THRUSTERS = 64
_PIECE = SECOND // 40  # for which one attitude turns a force, however fast the attitudes come


@dataclass(slots=True)
class HeldThrust:
    """A force turns with the body. An acceleration is turned at its stamp, and then held so."""

    vector: Vec3  # m/s², or N for a force
    frame: str  # empty for the orbital one
    is_force: bool
    attitude: tuple[Mat3, bool] | None = None  # at its stamp, as `Attitudes.as_given` has it
    duplicates: tuple[HeldThrust, ...] = ()  # that came with the same stamp, and are not used
    is_saved: bool = False  # from a state file, where it is the sum of all

    @property
    def topic(self) -> str:
        return TOPICS[Force if self.is_force else Thrust]

    @property
    def rank(self) -> tuple[bool, float, Vec3, str]:
        """Of duplicates the least is used, whichever came first.

        Two thrusters are often equally strong, and the last digit must not choose between them.
        """
        return self.is_force, float(f"{norm(self.vector):.6g}"), self.vector, self.frame

    def size(self, mass: float) -> float:
        """m/s². An infinite mass is one that is not known."""
        size = norm(self.vector)
        if not (size and self.is_force):
            return size
        return size / mass if mass < math.inf else math.inf

    def size_of_duplicates(self, mass: float) -> float:
        """A force beside an acceleration only says the same in other units."""
        return sum(
            each.size(mass)
            if each.is_force == self.is_force
            else abs(each.size(mass) - self.size(mass))
            for each in self.duplicates
        )


class Unused(NamedTuple):
    """Thrust that acted, and that a prediction could not take in."""

    topic: str
    cause: str
    delta_v: float  # m/s; infinite where it is not known


class Thrusts:
    def __init__(self, attitudes: Attitudes, mounts: Mounts) -> None:
        self._attitudes, self._mounts = attitudes, mounts
        self._whole: Series[HeldThrust] = Series()
        self._parts: dict[str, Series[HeldThrust]] = {}  # by frame
        self._all = [self._whole]
        self._forgotten = -MAX_STAMP  # the attitudes before this stamp
        self.has_turned = False  # whether any has been on the body, and not zero

    def insert(self, stamp: int, held: HeldThrust, is_whole: bool) -> bool:
        """Returns whether it is a duplicate. Raises Refused for one that can be no news."""
        series = self._whole if is_whole else self._part(held.frame)
        if held.frame and held.vector != ZERO:
            self.has_turned = True
            self._turn(stamp, held)
        if not series.has(stamp):
            series.insert(stamp, held)
            return False
        index = bisect_left(series.stamps, stamp)
        others = [series.values[index], *series.values[index].duplicates]
        # Two thrusters may give the same force, but an acceleration is that of the whole chaser.
        is_copy = held.rank in [each.rank for each in others] and not held.is_force
        if is_copy or held.vector == ZERO == others[0].vector or len(others) >= MAX_THRUSTERS:
            raise duplicate()
        used, *rest = sorted([held, *others], key=lambda each: each.rank)
        series.values[index], used.duplicates = used, tuple(rest)
        return True

    def _part(self, frame: str) -> Series[HeldThrust]:
        if frame not in self._parts:
            if len(self._parts) >= MAX_THRUSTERS:
                raise Refused("overflow", f"thrust has come in over {MAX_THRUSTERS} frames")
            self._parts[frame] = Series()
            self._all = [self._whole, *(self._parts[name] for name in sorted(self._parts))]
        return self._parts[frame]

    def _turn(self, stamp: int, held: HeldThrust) -> None:
        if not held.is_force:
            held.attitude = self._attitudes.as_given(stamp, hold=True)

    def turn_again(self, start: int, end: int) -> None:
        """The attitude from `start` to `end` has changed."""
        if not self.has_turned:
            return
        for series in self._all:
            first = bisect_left(series.stamps, max(start, self._forgotten))
            for index in range(first, bisect_right(series.stamps, end)):
                if series.values[index].frame:
                    self._turn(series.stamps[index], series.values[index])

    def mark_as_saved(self, stamp: int) -> None:
        self._whole.in_force_or_first(stamp)[1].is_saved = True

    def remove(self, stamp: int) -> None:
        for series in self._all:
            series.remove(stamp)

    def forget_before(self, stamp: int) -> None:
        self._forgotten = stamp
        for series in self._all:
            # One that has been overruled must not come back once that message is forgotten.
            since, held = series.in_force(stamp - 1) or (stamp, None)
            if held and self._overruled_at(series, since, held) < stamp:
                held.vector, held.duplicates = ZERO, ()
        for series in self._all:
            series.forget_before(stamp)

    def _overruled_at(self, series: Series[HeldThrust], stamp: int, held: HeldThrust) -> int:
        """What may not be a thruster's gives way to the whole, and a saved sum to any part."""
        if series is self._whole:
            parts = self._parts.values() if held.is_saved else ()
            return min((part.next_from(stamp) for part in parts), default=MAX_STAMP)
        if held.frame in ("", self._mounts.body):
            return self._whole.next_from(stamp)
        is_mounted = self._mounts.thruster_axes(held.frame, max(stamp, self._forgotten))
        return MAX_STAMP if is_mounted else self._whole.next_from(stamp + 1)

    def _held_between(
        self, start: int, end: int, config: Configuration
    ) -> Iterator[tuple[HeldThrust, int, int, int]]:
        """Each that is not zero, with its stamp and the part of that time for which it holds."""
        for series in self._all:
            stamps, until = series.stamps, end
            index = bisect_left(stamps, end)
            while index and until > start:
                index -= 1
                stamp, held = stamps[index], series.values[index]
                if held.vector != ZERO or held.duplicates:
                    if config.thrust_lifetime is not None:
                        until = min(until, stamp + config.thrust_lifetime)
                    if self._parts:
                        until = min(until, self._overruled_at(series, stamp, held))
                    if until > start and until > stamp:
                        yield held, stamp, max(stamp, start), until
                until = stamp

    def pieces(
        self,
        start: int,
        end: int,
        frame: OrbitalFrame,
        config: Configuration,
        has_attitude: bool = True,
    ) -> tuple[list[ThrustPiece], list[Unused]]:
        """The thrust from `start` to `end` in orbital axes, and what of it cannot be used."""
        pieces, unused, mass = [], [], config.mass
        for held, stamp, since, until in self._held_between(start, end, config):
            seconds, gain = (until - since) / SECOND, config.thrust_gain
            if held.is_force and mass == math.inf:
                unused.append(Unused(held.topic, NO_MASS, math.inf))
                continue
            if held.duplicates and (size := held.size_of_duplicates(mass)):
                unused.append(Unused(held.topic, DUPLICATE, gain * size * seconds))
            vector = held.vector / mass if held.is_force else held.vector
            vector = vector if gain == 1.0 else gain * vector
            for a, b, axes, attitude in self._axes(held, stamp, since, until, frame):
                if held.frame and not has_attitude:
                    axes = NO_ATTITUDE
                if isinstance(axes, str):
                    unused.append(
                        Unused(held.topic, axes, gain * held.size(mass) * (b - a) / SECOND)
                    )
                else:
                    turned = vector if axes is IDENTITY else axes @ vector
                    times = (a - start) / SECOND, (b - start) / SECOND
                    body = UNTURNED
                    if attitude and config.layout.attitude_errors:
                        body = BodyAxes(attitude, self._attitudes.stddevs((a + b) // 2)[1])
                    pieces.append(ThrustPiece(*times, turned, axes, body))
        return pieces, unused

    def _axes(
        self, held: HeldThrust, stamp: int, since: int, until: int, frame: OrbitalFrame
    ) -> Iterator[tuple[int, int, Mat3 | str, Mat3 | None]]:
        """Stretches of time, each with the turn into orbital axes or why there is none.

        Last comes the attitude that is part of that turn.
        """
        if not held.frame or held.vector == ZERO:
            yield since, until, IDENTITY, None
            return
        edges = self._attitudes.stamps_between(since, until, _PIECE) if held.is_force else []
        for a, b in itertools.pairwise([since, *edges, until]):
            if held.is_force:
                attitude = self._attitudes.at((a + b) // 2, frame, hold=True)
            else:
                attitude = self._attitudes.in_orbital_axes(held.attitude, stamp, frame)
            mount = self._mounts.thruster_axes(held.frame, (a + b) // 2)
            if mount is None or attitude is None:
                yield a, b, NO_ATTITUDE if mount else NO_MOUNT, None
            else:
                yield a, b, attitude if mount is IDENTITY else attitude @ mount, attitude

    def in_force(
        self, stamp: int, frame: OrbitalFrame | None, config: Configuration
    ) -> Thrust | None:
        """The sum of what can be used at `stamp`, with the stamp of its latest part."""
        latest = [(series, found) for series in self._all if (found := series.in_force(stamp))]
        total = ZERO
        for series, (since, held) in latest:
            if self._overruled_at(series, since, held) <= stamp:
                continue
            axes: Mat3 | str = NO_ATTITUDE if held.frame else IDENTITY
            if frame is not None:
                ((_, _, axes, _),) = self._axes(held, since, stamp, stamp, frame)
            if not isinstance(axes, str):
                total += axes @ held.vector / (config.mass if held.is_force else 1.0)
        return Thrust(max(since for _, (since, _) in latest), total[:]) if latest else None

    def during_delay(
        self, stamp: int, delay: int, frame: OrbitalFrame, config: Configuration
    ) -> Vec3:
        """The steady thrust that, run back from `stamp`, leads to where the chaser was.

        For no delay, or for a stamp that is early, it is the thrust up to the stamp.
        """
        delay = max(delay, 1)
        pieces, _ = self.pieces(stamp - delay, stamp, frame, config)
        if not pieces:
            return ZERO
        seconds = delay / SECOND
        dv, dr, _ = thrust_moments(pieces, 0.0, seconds)
        return (seconds * dv - dr) / (0.5 * seconds**2)

    def staleness(self, stamp: int, config: Configuration) -> Finding | None:
        """If thrust that is not zero is being held past its timeout."""
        timeout = config.settings["thrust.timeout"]
        for held, since, _, _ in self._held_between(stamp, stamp + 1, config):
            if stamp - since > nanoseconds(timeout):
                detail = (
                    f"the last thrust is not zero, is over thrust.timeout ({timeout:g} s) old, "
                    "and is being held; publish a zero when a burn ends, or set "
                    "thrust.stale_policy to zero"
                )
                return Finding(held.topic, "stale", detail)
        return None
