"""One running filter, with its record of fused and rejected measurements."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import MAX_STAMP, SECOND
from eqf_relnav.common.vectors import Triple
from eqf_relnav.eqf.group import PackedSim3
from eqf_relnav.eqf.innovation import SensorNoise, bearing_variance, log_range_variance
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.inputs import NONE, Vector
from eqf_relnav.navigation.results import BearingResult, Outcome, RangeResult, Status
from eqf_relnav.navigation.tuning import Tuning

CONFIRMATIONS = 10  # bearings and ranges fused before a track is believed
SILENCE = 60 * SECOND  # after this, a measurement type counts as absent
NEVER = -2 * MAX_STAMP

_NOT_MEASURED, _FUSED, _REJECTED, _INHIBITED = map(Outcome, range(4))


class Observation(NamedTuple):
    """A measurement in orbital axes, with its noise settled."""

    stamp: int
    bearing: Triple
    range: float
    lever_arm: Triple
    noise: Triple  # as SensorNoise


class Record(NamedTuple):
    """How one measurement type has fared."""

    fused: int = 0
    rejections: int = 0  # in a row
    last_fused: int = NEVER

    def after(self, outcome: Outcome, stamp: int) -> Record:
        if outcome is _FUSED:
            return Record(self.fused + 1, 0, stamp)
        if outcome is _REJECTED:
            return Record(self.fused, self.rejections + 1, self.last_fused)
        return self._replace(rejections=0) if outcome is _INHIBITED else self


def _outcome(measured: bool, nis: float, gate: float) -> Outcome:
    if not measured:
        return _NOT_MEASURED
    if nis <= gate:
        return _FUSED
    return _INHIBITED if gate < 0.0 else _REJECTED


class Track(NamedTuple):
    X: PackedSim3
    Sigma: Array
    started: int
    drift: kernels.Drift = kernels.NO_DRIFT
    bearings: Record = Record()
    ranges: Record = Record()

    @property
    def fused(self) -> int:
        return self.bearings.fused + self.ranges.fused

    def fuse(self, seen: Observation, tuning: Tuning) -> tuple[Track, BearingResult, RangeResult]:
        stamp, y1, y2, lever_arm, noise = seen
        X, Sigma, drift, bearing, distance = kernels.fuse(
            self.X, self.Sigma, self.drift, y1, y2, lever_arm, noise, tuning.correction
        )
        of_bearing = _outcome(y1 != NONE, bearing[2], tuning.bearing_gate)
        of_range = _outcome(y2 > 0.0, distance[2], tuning.range_gate)
        bearings, ranges = (
            self.bearings.after(of_bearing, stamp),
            self.ranges.after(of_range, stamp),
        )
        return (
            Track(X, Sigma, self.started, drift, bearings, ranges),
            BearingResult(of_bearing, *bearing),
            RangeResult(of_range, *distance),
        )

    def is_contradicted(self, tuning: Tuning) -> bool:
        """Whether the measurements keep failing the gate, or keep falling to one side."""
        if self.drift[2][2] > tuning.max_drift:
            return True
        # A young track has less to show for itself, so it is given up sooner.
        bearings, ranges = self.bearings, self.ranges
        return (
            bearings.rejections > 0
            and bearings.rejections >= min(tuning.max_rejections, bearings.fused + 2)
        ) or (
            ranges.rejections > 0
            and ranges.rejections >= min(tuning.max_rejections, ranges.fused + 2)
        )

    def status(self, stamp: int, tuning: Tuning) -> Status:
        bearings, ranges = self.bearings, self.ranges
        if stamp - max(bearings.last_fused, ranges.last_fused, self.started) > tuning.coast_after:
            return Status.COASTING
        if bearings.fused + ranges.fused < CONFIRMATIONS:
            return Status.CONVERGING
        limit = tuning.tracking_fraction
        if stamp - min(bearings.last_fused, ranges.last_fused) > SILENCE:
            limit /= 5.0  # or a fair prior would pass for knowledge of what is not measured
        variance = self.Sigma.item
        spread = math.sqrt(variance(0, 0) + variance(1, 1) + variance(2, 2))  # σ over range
        if spread <= limit or spread * tuning.gamma / self.X[1] <= tuning.tracking_stddev:
            return Status.TRACKING
        return Status.CONVERGING


def track_at(stamp: int, position: Vector, velocity: Vector, P: Array, tuning: Tuning) -> Track:
    """A new track with this mean and covariance."""
    (x, y, z), (vx, vy, vz) = map(float, position), map(float, velocity)
    X, Sigma = kernels.start((x, y, z), (vx, vy, vz), P, tuning.gamma, tuning.size)
    if tuning.constant_gains:
        Sigma = tuning.settings["constant.initial_riccati"] * np.eye(6)
    return Track(X, Sigma, stamp)


def prior_covariance(tuning: Tuning) -> Array:
    stddevs = [tuning.settings[f"initial.{part}_stddev"] for part in ("position", "velocity")]
    return np.diag(np.repeat(stddevs, 3) ** 2)


def track_from_measurements(
    direction: Observation,
    distance: Observation,
    velocity: Vector,
    velocity_stddev: float,
    tuning: Tuning,
) -> Track:
    """A new track at the later of a bearing and a range, allowing for the motion between them."""
    stamp = max(direction.stamp, distance.stamp)
    bearing = np.array(direction.bearing)
    baseline = np.subtract(distance.lever_arm, direction.lever_arm)
    ahead = bearing @ baseline
    aside2 = baseline @ baseline - ahead**2
    reach = max(ahead + math.sqrt(max(distance.range**2 - aside2, 0.0)), 1e-3 * distance.range)

    speed = math.hypot(velocity_stddev, *velocity)
    moved = [speed * (stamp - seen.stamp) / SECOND for seen in (direction, distance)]
    angle2 = bearing_variance(SensorNoise(*direction.noise), reach)
    across = reach**2 * angle2 + moved[0] ** 2
    along = reach**2 * log_range_variance(SensorNoise(*distance.noise), reach, 2.0 * angle2)
    along += moved[1] ** 2 + aside2 * across / reach**2

    P = np.diag([across] * 3 + [velocity_stddev**2] * 3)
    P[:3, :3] += (along - across) * np.outer(bearing, bearing)
    return track_at(stamp, -reach * bearing - direction.lever_arm, velocity, P, tuning)
