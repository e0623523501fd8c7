"""Where the chaser goes if it stops thrusting, with every error state carried along.

It runs in metres, since a drift may pass through the target.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from numbers import Real
from typing import NamedTuple

from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.common.matrices import Array, congruent, symmetrised
from eqf_relnav.common.stamps import MAX_STAMP, SECOND, nanoseconds
from eqf_relnav.eqf.equations import PackedState, Step, Transition
from eqf_relnav.eqf.far_noise import Circumstances, disturbance_variance, orbit_variance
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs.orbits import CHASER, OrbitalFrame
from eqf_relnav.navigation.integrity.track import Track
from eqf_relnav.navigation.results import Estimate, Status
from eqf_relnav.orbit.ephemeris import orbital_period

LONGEST_STEP = 10.0  # s
_LONGEST, _MOST_ESTIMATES = 1e7, 1_000_000  # s


class Moments(NamedTuple):
    """Of (r, v, errors), so many seconds after the start."""

    seconds: float
    mean: Array
    covariance: Array


class FreeDrift:
    """From an estimate and its track. Without a track or an orbit, nothing is known of it."""

    def __init__(
        self,
        start: Estimate,
        track: Track[PackedState] | None,
        frame: OrbitalFrame | None,
        config: Configuration,
    ) -> None:
        self.start, self.config, self._frame = start, config, frame
        self.is_known = bool(track and frame)
        if not (track and frame):
            return
        mean, P = config.equations.in_metres(track.state)
        P[:MOTION_SIZE, :MOTION_SIZE] = start.covariance  # which is the track's, and somewhat more
        self.now, self._target = Moments(0.0, mean, P), frame.target
        # A disturbance that has been seen may go on. One that has not is not allowed for.
        handover, self._disturbance = track.handover, track.allowance(start.stamp)
        if handover and handover.is_recent(start.stamp):
            seen = min(handover.mean_acceleration(start.stamp), config.disturbance)
            self._disturbance = max(self._disturbance, seen)

    @property
    def orbital_period(self) -> float:
        """s. Infinite where the target is on no closed orbit."""
        omega, alpha, r_t, _ = self._target
        return orbital_period(omega, alpha, r_t, self.config.equations.model.mu) or math.inf

    def advance(self, seconds: float) -> Transition:
        """Move `now` on by one step. Returns that step's transition."""
        frame, equations, (elapsed, mean, P) = self._frame, self.config.equations, self.now
        assert frame
        _, _, r_t, _ = self._target
        now = Circumstances(math.inf, frame.noise, self.config.gradient_noise(self._target), 0.0)
        variance = orbit_variance(math.hypot(*mean[:3]), math.hypot(*r_t), now, equations.model.mu)
        if self._disturbance:
            stddev = math.sqrt(P.diagonal()[3:MOTION_SIZE].max())
            variance += disturbance_variance(self._disturbance, stddev, seconds)
        step = Step.of(self._target, [], seconds, frame.source == CHASER)
        moved = equations.flow(mean, step, math.sqrt(variance))
        self._target = equations.carry_ephemeris(self._target, seconds)
        self.now = Moments(elapsed + seconds, moved.mean, congruent(moved.Phi, P) + moved.Q)
        return moved

    def estimates(self, seconds: float, step: float) -> list[Estimate]:
        """The start, one after each step, and one at the very end. Raises InputError."""
        first, offsets = self.start, _offsets(seconds, step)
        if first.stamp + offsets[-1] >= MAX_STAMP:
            raise InputError("the drift would end after the last possible stamp")
        if not self.is_known:
            return [first._replace(stamp=first.stamp + offset) for offset in offsets]
        return [first, *self._later(offsets)]

    def _later(self, offsets: list[int]) -> Iterator[Estimate]:
        status = Status.COASTING if self.start.status is Status.TRACKING else self.start.status
        for before, offset in itertools.pairwise(offsets):
            count = math.ceil((offset - before) / SECOND / LONGEST_STEP)
            for _ in range(count):
                self.advance((offset - before) / SECOND / count)
            _, mean, P = self.now
            covariance = symmetrised(P[:MOTION_SIZE, :MOTION_SIZE])
            yield Estimate(self.start.stamp + offset, mean[:3], mean[3:6], covariance, status)


def _offsets(seconds: float, step: float) -> list[int]:
    """ns from the start."""
    for name, value, least in (("seconds", seconds, 0.0), ("step", step, 1e-9)):
        if not (isinstance(value, Real) and least <= value <= _LONGEST):
            raise InputError(f"{name} must be from {least:g} to {_LONGEST:g} s, not {brief(value)}")
    if seconds / step > _MOST_ESTIMATES:
        raise InputError(f"seconds over step exceeds {_MOST_ESTIMATES} estimates")
    count = math.ceil(seconds / step - 1e-9)
    return sorted({*(nanoseconds(k * step) for k in range(count)), 0, nanoseconds(seconds)})
