"""Thrust and force as a function of time. Each is held from its stamp to the next of either."""

from __future__ import annotations

import enum
import itertools
from bisect import bisect_left, bisect_right
from dataclasses import dataclass

from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.common.vectors import IDENTITY, ZERO, Mat3, Vec3
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs.attitudes import Attitudes
from eqf_relnav.navigation.inputs.orbits import OrbitalFrame
from eqf_relnav.navigation.inputs.series import Series
from eqf_relnav.navigation.inputs.types import TOPICS, Force, Thrust
from eqf_relnav.navigation.results import Finding
from eqf_relnav.orbit.thrust import ThrustPiece, thrust_moments


class Basis(enum.Enum):
    ORBITAL = "in orbital axes"
    INERTIAL = "turned by an inertial attitude, and yet to be turned into orbital axes"
    BODY = "in the body, with which it turns"
    UNKNOWN = "in the body, with no attitude at its stamp"


@dataclass(slots=True)
class HeldThrust:
    vector: Vec3  # m/s², or N for a force
    basis: Basis = Basis.ORBITAL
    is_force: bool = False
    axes: Mat3 = IDENTITY  # that it has been turned by


class Thrusts(Series[HeldThrust]):
    def __init__(self, attitudes: Attitudes) -> None:
        super().__init__()
        self._attitudes = attitudes
        self._in_body: Series[Vec3] = Series()
        self.has_turned = False  # whether any has been in the body, and not zero

    def insert_thrust(self, stamp: int, acceleration: Vec3, in_body: bool) -> None:
        """One in the body is turned at its stamp, and then held in the orbital frame."""
        if in_body and acceleration != ZERO:
            self.insert(stamp, self._turned(stamp, acceleration))
            self._in_body.insert(stamp, acceleration)
            self.has_turned = True
        else:
            self.insert(stamp, HeldThrust(acceleration))

    def insert_force(self, stamp: int, force: Vec3, in_body: bool) -> None:
        self.insert(stamp, HeldThrust(force, Basis.BODY if in_body else Basis.ORBITAL, True))
        self.has_turned |= in_body and force != ZERO

    def turn_again(self, start: int, end: int) -> None:
        """The attitude from `start` to `end` has changed."""
        body = self._in_body
        for index in range(bisect_left(body.stamps, start), bisect_right(body.stamps, end)):
            stamp, held = body.stamps[index], bisect_left(self.stamps, body.stamps[index])
            if self.stamps[held : held + 1] == [stamp]:
                self.values[held] = self._turned(stamp, body.values[index])

    def _turned(self, stamp: int, acceleration: Vec3) -> HeldThrust:
        attitude, is_inertial = self._attitudes.as_given(stamp, hold=True) or (None, False)
        if attitude is None:
            return HeldThrust(acceleration, Basis.UNKNOWN)
        basis = Basis.INERTIAL if is_inertial else Basis.ORBITAL
        return HeldThrust(attitude @ acceleration, basis, False, attitude)

    def remove(self, stamp: int) -> None:
        super().remove(stamp)
        self._in_body.remove(stamp)

    def forget_before(self, stamp: int) -> None:
        super().forget_before(stamp)
        self._in_body.forget_before(stamp)

    def pieces(
        self, start: int, end: int, frame: OrbitalFrame, config: Configuration
    ) -> tuple[list[ThrustPiece], bool]:
        """The thrust from `start` to `end`, and whether any of it lacked an attitude."""
        stamps, pieces, unknown, until = self.stamps, [], False, end
        index = bisect_left(stamps, end)
        while index and until > start:
            index -= 1
            stamp, held = stamps[index], self.values[index]
            if config.thrust_lifetime is not None:
                until = min(until, stamp + config.thrust_lifetime)
            if held.vector != ZERO and until > start:
                vector = held.vector / config.mass if held.is_force else held.vector
                for since, to, turn in self._turns(held, stamp, max(stamp, start), until, frame):
                    times = (since - start) / SECOND, (to - start) / SECOND
                    if turn is IDENTITY:
                        pieces.append(ThrustPiece(*times, vector, held.axes))
                    elif turn is not None:
                        pieces.append(ThrustPiece(*times, turn @ vector, turn @ held.axes))
                    unknown = unknown or turn is None
            until = stamp
        return pieces, unknown

    def _turns(
        self, held: HeldThrust, stamp: int, since: int, until: int, frame: OrbitalFrame
    ) -> list[tuple[int, int, Mat3 | None]]:
        """Stretches of time, each with the rotation that brings `held` into orbital axes."""
        if held.basis is Basis.ORBITAL:
            return [(since, until, IDENTITY)]
        if held.basis is not Basis.BODY:
            return [(since, until, frame.axes_at(stamp) if held.basis is Basis.INERTIAL else None)]
        edges = [since, *self._attitudes.stamps_between(since, until), until]
        return [
            (a, b, self._attitudes.at((a + b) // 2, frame, hold=True))
            for a, b in itertools.pairwise(edges)
        ]

    def acceleration(
        self,
        held: HeldThrust,
        since: int,
        stamp: int,
        frame: OrbitalFrame | None,
        config: Configuration,
    ) -> Vec3:
        """Of one that is held from `since`, at `stamp`, in orbital axes; zero if not known."""
        turn: Mat3 | None = IDENTITY if held.basis is Basis.ORBITAL else None
        if frame is not None:
            ((_, _, turn),) = self._turns(held, since, stamp, stamp, frame)
        return turn @ held.vector / (config.mass if held.is_force else 1.0) if turn else ZERO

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
        in_force, timeout = self.in_force(stamp), config.settings["thrust.timeout"]
        if in_force is None or config.thrust_lifetime is not None:
            return None
        since, held = in_force
        if stamp - since <= nanoseconds(timeout) or held.vector == ZERO:
            return None
        detail = (
            f"the last thrust is not zero, is over thrust.timeout ({timeout:g} s) old, and is "
            "being held; publish a zero when a burn ends, or set thrust.stale_policy to zero"
        )
        return Finding(TOPICS[Force if held.is_force else Thrust], "stale", detail)
