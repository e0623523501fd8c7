"""The sources of the target's orbit, which is in use, and the orbital frame that it gives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.rotations import rotation
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import ZERO, Mat3, Vec3, cross, dot, norm, transpose
from eqf_relnav.eqf.equations import PackedEphemeris
from eqf_relnav.error_models.anchoring import NO_ANCHOR, Anchor
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs.series import Series
from eqf_relnav.navigation.inputs.types import TOPICS, ChaserOrbit, TargetEphemeris, TargetOrbit
from eqf_relnav.orbit.thrust import ThrustPiece, thrust_moments
from eqf_relnav.settings.checked import Settings

if TYPE_CHECKING:
    from eqf_relnav.orbit_files.reader import OrbitSource

CARRY_LIMIT = 10  # times max_gap: an orbit further off than this is of no use
CHASER, EPHEMERIS, TARGET = TOPICS[ChaserOrbit], TOPICS[TargetEphemeris], TOPICS[TargetOrbit]
FILE = "ephemeris.file"
# By their names in `ephemeris.source`, best first. A chaser knows its own orbit best.
_SOURCES = {"chaser_orbit": CHASER, "ephemeris": EPHEMERIS, "target_orbit": TARGET, "file": FILE}
_INERTIAL, _OF_EACH_CRAFT = (CHASER, TARGET, FILE), ((CHASER,), (TARGET, FILE))


@dataclass(slots=True)
class InertialOrbit:
    """A source's state in inertial axes, carried from its message to `stamp`."""

    source: str
    source_stamp: int
    stamp: int
    position: Vec3
    velocity: Vec3
    noise: float = 0.0  # m/s·√s, as the step from the source's message before showed it

    def coasted(self, stamp: int, config: Configuration) -> InertialOrbit:
        position, velocity = self.position, self.velocity
        if stamp != self.stamp:
            duration = (stamp - self.stamp) / SECOND
            position, velocity = config.equations.carry_orbit(position, velocity, duration)
        return InertialOrbit(self.source, self.source_stamp, stamp, position, velocity, self.noise)

    def noise_beside(self, earlier: InertialOrbit) -> float:
        """From an earlier message's state at the same stamp. No setting states a receiver's noise.

        Only the radial and transverse speeds count, since they make ω and α.
        """
        radius = norm(self.position)
        climb, earlier_climb = (dot(o.position, o.velocity) for o in (self, earlier))
        momentum, earlier_momentum = (norm(cross(o.position, o.velocity)) for o in (self, earlier))
        # Two speeds of two messages: the step is twice the σ of one.
        stddev = 0.5 * math.hypot(climb - earlier_climb, momentum - earlier_momentum) / radius
        held_for = abs(self.source_stamp - earlier.source_stamp) / SECOND
        return stddev * math.sqrt(min(held_for, radius**2 / momentum))


@dataclass(slots=True)
class OrbitalFrame:
    stamp: int
    source: str
    source_stamp: int  # of the message that it was carried from
    target: PackedEphemeris
    # These need an inertial source.
    orbit: InertialOrbit | None = None
    axes: Mat3 | None = None  # from inertial axes
    anchor: Anchor = NO_ANCHOR

    @property
    def noise(self) -> float:
        """Of the inertial orbit, if `target` comes from that."""
        return self.orbit.noise if self.orbit and self.source != EPHEMERIS else 0.0

    def axes_at(self, stamp: int) -> Mat3 | None:
        """For a stamp close by."""
        if self.axes is None or stamp == self.stamp:
            return self.axes
        omega, *_ = self.target
        return rotation(((self.stamp - stamp) / SECOND) * Vec3(*omega)) @ self.axes


def orbit_sources(settings: Settings) -> list[str]:
    """The topics, and the setting, that may give the target's orbit; best first."""
    if chosen := _SOURCES.get(settings["ephemeris.source"]):
        return [chosen]
    return [source for source in _SOURCES.values() if source != FILE or settings[FILE]]


class Orbits:
    def __init__(self, settings: Settings) -> None:
        self.series: dict[str, Series[Any]] = {
            source: Series() for source in (CHASER, EPHEMERIS, TARGET)
        }
        self.ephemerides: Series[PackedEphemeris] = self.series[EPHEMERIS]
        self.file: OrbitSource | None = None
        if settings["ephemeris.file"]:
            from eqf_relnav.orbit_files.reader import read_orbit_file  # it is slow to load

            self.file = read_orbit_file(settings["ephemeris.file"], settings["ephemeris.object"])
        self._sources = orbit_sources(settings)
        self.is_ephemeris_alone = self.file is None and EPHEMERIS in self._sources
        self._starts_from_orbits: bool = settings["initial.from_orbits"]
        self.saved_stamp: int | None = None  # of an ephemeris that is from a state file

    def has_any_before(self, stamp: int, among: Sequence[str] = ()) -> bool:
        """Whether a source that may be used is known from before `stamp`."""
        return any(self._begins_before(source, stamp) for source in among or self._sources)

    def _begins_before(self, source: str, stamp: int) -> bool:
        if source == FILE:
            return self.file is not None
        stamps = self.series[source].stamps
        return bool(stamps) and stamps[0] < stamp

    def may_yet_begin(self, stamp: int, needs_axes: bool, needs_prior: bool) -> bool:
        """Whether a first message that is still to come could change a result before `stamp`."""
        needed: list[Sequence[str]] = [self._sources]
        if needs_axes:
            needed.append(_INERTIAL)
        if needs_prior and self._starts_from_orbits:
            needed.extend(_OF_EACH_CRAFT)
        return not all(self.has_any_before(stamp, sources) for sources in needed)

    def file_problem(self, stamp: int) -> str:
        try:
            if self.file:
                self.file.state_at(stamp)
        except InputError as error:
            return str(error)
        return ""

    def source_at(self, stamp: int, config: Configuration, among: Sequence[str] = ()) -> str | None:
        """The best source that is fresh; else the freshest; else the first to begin, if soon."""
        ages, saved = {}, self.saved_stamp
        for source in among or self._sources:
            if source == FILE:
                if self.file and not self.file_problem(stamp + 1):  # what follows the stamp
                    return source
            elif self.series[source].stamps:
                since, _ = self.series[source].in_force_or_first(stamp)
                ages[source] = age = stamp - since
                is_saved = source == EPHEMERIS and since == saved
                if 0 <= age <= config.ephemeris_timeout and not is_saved:
                    return source
        if past := {source: age for source, age in ages.items() if age >= 0}:
            return min(past, key=past.__getitem__)
        # A resumed track has to be carried from its stamp to the first message, however far.
        reach = math.inf if saved is not None else config.ephemeris_timeout
        soon = {source: -age for source, age in ages.items() if -age <= reach}
        return min(soon, key=soon.__getitem__, default=None)

    def is_stale(self, stamp: int, config: Configuration) -> bool:
        """Whether nothing has come within the timeout, up to just before `stamp`."""
        source = self.source_at(stamp - 1, config)
        if source is None or source == FILE:
            return False
        since, _ = self.series[source].in_force_or_first(stamp - 1)
        return stamp - since > config.ephemeris_timeout

    def ephemeris_at(
        self, until: int, stamp: int, known: OrbitalFrame | None, config: Configuration
    ) -> OrbitalFrame | None:
        """From `target/ephemeris`: up to `until`, if `known` has been carried to `stamp`."""
        if not self.ephemerides.stamps:
            return None
        since, target = self.ephemerides.in_force_or_first(until if known else stamp)
        if since - stamp > config.ephemeris_timeout:
            return None
        if since != stamp:
            if known and known.source == EPHEMERIS and known.source_stamp == since:
                target = known.target
            elif abs(stamp - since) > CARRY_LIMIT * config.max_gap:
                return None
            else:
                target = config.equations.carry_ephemeris(target, (stamp - since) / SECOND)
        return OrbitalFrame(stamp, EPHEMERIS, since, target)

    def orbit_at(
        self,
        source: str | None,
        until: int,
        stamp: int,
        known: InertialOrbit | None,
        config: Configuration,
    ) -> InertialOrbit | None:
        """From a source's last message up to `until`, coasting; `known` may save the way."""
        if source is None or (source == FILE and self.file_problem(stamp)):
            return None
        if source == FILE and self.file:
            return InertialOrbit(source, stamp, stamp, *self.file.state_at(stamp))
        since, (position, velocity) = self.series[source].in_force_or_first(until)
        if abs(stamp - since) > CARRY_LIMIT * config.max_gap:
            return None
        earlier = known.coasted(stamp, config) if known and known.source == source else None
        if earlier and earlier.source_stamp == since:
            return earlier
        orbit = InertialOrbit(source, since, since, position, velocity).coasted(stamp, config)
        orbit.noise = orbit.noise_beside(earlier) if earlier else 0.0
        return orbit

    def frame_at(
        self,
        until: int,
        stamp: int,
        known: OrbitalFrame | None,
        motion: tuple[Vec3, Vec3],
        config: Configuration,
    ) -> OrbitalFrame | None:
        """From the messages up to `until`, for a chaser that is estimated to have this (r, v)."""
        source = self.source_at(until, config)
        inertial = self.source_at(until, config, _INERTIAL) if source == EPHEMERIS else source
        orbit = self.orbit_at(inertial, until, stamp, known.orbit if known else None, config)
        frame = None
        if orbit:
            anchor = Anchor(True, *motion) if orbit.source == CHASER else NO_ANCHOR
            target, axes = config.equations.orbital_frame(
                orbit.position, orbit.velocity, anchor.r, anchor.v
            )
            frame = OrbitalFrame(
                stamp, orbit.source, orbit.source_stamp, target, orbit, axes, anchor
            )
        if source != EPHEMERIS:
            return frame
        given = self.ephemeris_at(until, stamp, known, config)
        if given and frame:  # the inertial source gives only the axes
            frame.source = EPHEMERIS
            frame.source_stamp = given.source_stamp
            frame.target = given.target
        return given and (frame or given)

    def carried(
        self, start: OrbitalFrame, stamp: int, thrust: list[ThrustPiece], config: Configuration
    ) -> InertialOrbit | None:
        """The inertial orbit of `start` at a later stamp. The chaser's takes in its thrust."""
        if start.orbit is None or start.orbit.source == FILE:
            return None
        if start.orbit.source_stamp > start.stamp:  # it may not have come yet in another order
            return None
        orbit = self.orbit_at(start.orbit.source, stamp - 1, stamp, start.orbit, config)
        axes = start.axes_at((start.stamp + stamp) // 2) if thrust else None
        if orbit and axes and orbit.source == CHASER:
            since = max(orbit.source_stamp - start.stamp, 0)
            dv, dr, _ = thrust_moments(thrust, since / SECOND, (stamp - start.stamp) / SECOND)
            orbit.position += transpose(axes) @ dr
            orbit.velocity += transpose(axes) @ dv
        return orbit

    def relative_motion(self, stamp: int, config: Configuration) -> tuple[Vec3, Vec3] | None:
        """(r, v) from the difference of the chaser's orbit and the target's, if both are known."""
        chaser, target = (
            self.orbit_at(self.source_at(stamp, config, among), stamp, stamp, None, config)
            for among in _OF_EACH_CRAFT
        )
        if chaser is None or target is None:
            return None
        (omega, *_), axes = config.equations.orbital_frame(
            target.position, target.velocity, ZERO, ZERO
        )
        r = axes @ (chaser.position - target.position)
        return r, axes @ (chaser.velocity - target.velocity) - cross(Vec3(*omega), r)
