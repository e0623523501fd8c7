"""Whether the ephemeris is that of an orbit about the configured body."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from eqf_relnav.common.errors import Refused
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Triple, Vec3, cross, dot, norm
from eqf_relnav.navigation.results import Finding
from eqf_relnav.orbit.disturbances import is_earth
from eqf_relnav.orbit.gravity import EARTH_RADIUS
from eqf_relnav.orbit_files.earth_frames import State
from eqf_relnav.settings.checked import Settings

MAX_ORBIT_RATE = 1e-2  # rad/s: faster than an orbit at the surface of any planet
NO_GRAVITY = 1.0  # m³/s²: a μ up to this says that there is no orbit
_MAX_ROLL = 0.1  # ω about r_t, over ω. J2 gives 0.002
_SAMPLE_TURN = 0.05  # rad of orbit between the samples of the radius
_MAX_UNEXPLAINED = 0.008  # of gravity, in the radius's acceleration. J2 gives 0.003
_SAMPLES = 6
_MAX_VEER = 0.05  # rad between the velocity and the way that the position moves
_TWIST = (
    "An Odometry's twist is read in the axes of its child_frame_id; if it is in those of its "
    "frame_id, leave child_frame_id empty"
)


class _Sample(NamedTuple):
    stamp: int
    r_t: Vec3
    lift: float  # m/s²: the radius's acceleration that ω and gravity give
    state: State | None


class OrbitCheck:
    """Refuses what no orbit can have, and watches whether the rest moves like one."""

    def __init__(self, settings: Settings, topic: str) -> None:
        self._topic = topic
        self.finding: Finding | None = None
        self._mu, radius = settings["gravity.mu"], settings["gravity.radius"]
        self._is_on = settings["ephemeris.check"] and self._mu > NO_GRAVITY
        self._densest = (self._mu / MAX_ORBIT_RATE**2) ** (1.0 / 3.0)
        # Earth's radius beside another body's μ is a default that was left, not a statement.
        is_stated = radius != EARTH_RADIUS or is_earth(self._mu)
        self._surface = max(self._densest, radius * (is_stated and self._is_on))
        self._omega_slack = 5.0 * settings["ephemeris.omega_stddev"]
        self._radius_slack = 5.0 * settings["ephemeris.position_stddev"]
        self._samples: deque[_Sample] = deque(maxlen=_SAMPLES)
        self._next_sample = -math.inf

    def check(self, omega: Triple, r_t: Triple, state: State | None) -> None:
        """`state` is the inertial one that they come from, if they do."""
        (p, q, w), (x, y, z) = omega, r_t
        radius = math.hypot(x, y, z)
        if radius < self._surface:
            raise Refused(
                "invalid",
                f"position is {radius:g} m from the centre, inside the central body; use metres, "
                "and for another planet set gravity.mu, gravity.radius and gravity.j2",
            )
        if not self._is_on:
            return
        roll = abs(p * x + q * y + w * z) / radius
        if roll > _MAX_ROLL * math.hypot(p, q, w) + self._omega_slack:
            raise _no_orbit("omega is not at right angles to position; are both in the same axes?")
        speed = math.hypot(q * z - w * y, w * x - p * z, p * y - q * x)
        slack, escape = self._omega_slack * radius, math.sqrt(2.0 * self._mu / radius)
        slowest = escape * math.sqrt(self._surface / (radius + self._radius_slack + self._surface))
        if not slowest - slack <= speed < escape + slack:
            cause = _likely_cause(speed / (escape / math.sqrt(2.0)))
            if state and slowest <= norm(state[1]) < escape:
                cause = f"its size is right but not its direction. {_TWIST}"
            raise _no_orbit(
                f"the along-track speed is {speed:.4g} m/s, and an orbit at that height "
                f"needs {slowest:.4g} to {escape:.4g}; {cause}"
            )

    def forget(self) -> None:
        """An ephemeris that was watched has been taken back."""
        self._samples.clear()
        self._next_sample = -math.inf

    def watch(self, stamp: int, omega: Triple, r_t: Triple, state: State | None) -> None:
        """Take note of an ephemeris that passed the check."""
        if stamp < self._next_sample or not self._is_on:
            return
        position, samples = Vec3(*r_t), self._samples
        radius, speed = norm(position), norm(cross(Vec3(*omega), position))
        gravity = self._mu / radius**2
        spacing = _SAMPLE_TURN * math.sqrt(radius / gravity) * SECOND
        if samples and stamp - samples[-1].stamp > 3.0 * spacing:
            samples.clear()
        samples.append(_Sample(stamp, position, speed**2 / radius - gravity, state))
        self._next_sample = stamp + spacing
        if len(samples) > 1 and _moves_another_way(samples[-2], samples[-1], self._radius_slack):
            detail = f"the position does not move along the velocity. {_TWIST}"
            self.finding = Finding(self._topic, "not_an_orbit", detail)
        elif len(samples) == _SAMPLES:
            slack = 2.0 * speed * self._omega_slack + 3.0 * gravity * self._radius_slack / radius
            detail = _what_is_amiss(list(samples), _MAX_UNEXPLAINED * gravity + slack)
            self.finding = Finding(self._topic, "not_an_orbit", detail) if detail else None


def _no_orbit(why: str) -> Refused:
    return Refused("not_an_orbit", f"{why} (if it is meant to be no orbit: ephemeris.check)")


def _likely_cause(over_circular: float) -> str:
    if 3e-4 < over_circular < 3e-3:
        return "was the velocity in km/s?"
    if 30.0 < over_circular < 100.0:
        return "is omega in degrees a second?"
    return "is the velocity Earth-fixed, or gravity.mu that of another body?"


def _moves_another_way(a: _Sample, b: _Sample, slack: float) -> bool:
    if a.state is None or b.state is None:
        return False
    (start, first), (end, second), seconds = a.state, b.state, (b.stamp - a.stamp) / SECOND
    expected = (0.5 * seconds) * (first + second)
    return norm(end - start - expected) > _MAX_VEER * norm(expected) + 2.0 * slack


def _what_is_amiss(samples: list[_Sample], tolerance: float) -> str:
    first, last = samples[0].r_t, samples[-1].r_t
    if dot(first, last) < math.cos(2.0 * _SAMPLE_TURN) * norm(first) * norm(last):
        return "position turns with time, which it cannot in the orbital frame; is it inertial?"
    excess = []
    for a, b, c in zip(samples, samples[1:], samples[2:], strict=False):
        before, after = (b.stamp - a.stamp) / SECOND, (c.stamp - b.stamp) / SECOND
        climbs = (norm(b.r_t) - norm(a.r_t)) / before, (norm(c.r_t) - norm(b.r_t)) / after
        miss = 2.0 * (climbs[1] - climbs[0]) / (before + after) - (a.lift + b.lift + c.lift) / 3.0
        excess.append(miss / (tolerance + abs(a.lift - 2.0 * b.lift + c.lift)))
    if min(excess) > 1.0 or max(excess) < -1.0:  # noise would not keep to one side
        return (
            "the radius does not change as omega and gravity require; "
            "is the velocity Earth-fixed, or gravity.mu that of another body?"
        )
    return ""
