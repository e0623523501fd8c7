"""What comes out of the Navigator. The enums' values are those of the messages' constants."""

from __future__ import annotations

import enum
from typing import NamedTuple

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.vectors import Triple


class Status(enum.IntEnum):
    WAITING = 0
    CONVERGING = 1
    TRACKING = 2
    COASTING = 3
    LOST = 4


class Outcome(enum.IntEnum):
    """What became of a bearing or a range."""

    NOT_MEASURED = 0
    FUSED = 1
    REJECTED = 2
    INHIBITED = 3
    USED_TO_START = 4
    KEPT_FOR_START = 5
    NO_ATTITUDE = 6
    NO_EPHEMERIS = 7


class Estimate(NamedTuple):
    """The chaser relative to the target, in the orbital frame."""

    stamp: int
    position: Array  # m
    velocity: Array  # m/s, as seen in the rotating frame
    covariance: Array  # 6×6, position then velocity
    status: Status


class TargetEstimate(NamedTuple):
    """How the target's frame T is turned. The error δ has R_true = R Exp(δ)."""

    stamp: int
    orientation: Array  # R as x, y, z, w: from T to the orbital frame
    rate: Array  # w in rad/s: relative to inertial space, in T's axes
    covariance: Array  # 6×6, δ then w
    status: Status


class PoseEstimate(NamedTuple):
    """One frame in another, its reference. All vectors and errors are in the reference's axes."""

    stamp: int
    position: Array  # m
    orientation: Array  # x, y, z, w: from the frame to the reference
    velocity: Array  # m/s, as seen in the reference
    rate: Array  # rad/s, likewise
    covariance: Array  # 12×12, of those four. The second's error φ has R_true = Exp(φ) R
    status: Status


class Protection(NamedTuple):
    """Bounds on the errors of the estimates at one stamp, which hold while a disturbance is unseen.

    Each is infinite unless its estimate is tracking or coasting.
    """

    stamp: int
    position: Array  # m, on each axis of the orbital frame
    velocity: Array  # m/s, likewise
    attitude: float  # rad, on the whole angle of the target's


class KeepOut(NamedTuple):
    """A free drift against the keep-out sphere. Times are in seconds after the stamp."""

    stamp: int
    status: Status  # of the estimate that it starts from
    radius: float  # m
    horizon: float
    closest_distance: float  # m, of the estimated path from the target's centre of mass
    closest_time: float
    closest_stddev: float  # m, of that distance
    entry_chance: float  # an upper bound
    entry_time: float  # from when that passes protection.risk; infinite if it does not
    path: Array  # m: a row for each of some times, from the first to the last
    path_times: Array


class BearingResult(NamedTuple):
    outcome: Outcome
    innovation: Triple = (0.0, 0.0, 0.0)  # arc from predicted to measured, rad, orbital axes
    covariance: tuple[float, ...] = (0.0,) * 9  # of the innovation: 3×3 of rank 2, row by row
    nis: float = 0.0


class RangeResult(NamedTuple):
    outcome: Outcome
    innovation: float = 0.0  # measured less predicted, m
    variance: float = 0.0
    nis: float = 0.0


class Update(NamedTuple):
    """The estimate just after a measurement, at its stamp."""

    estimate: Estimate
    bearing: BearingResult
    range: RangeResult


class Refusal(NamedTuple):
    """An input that was left out."""

    topic: str
    cause: str  # one word, to count by
    detail: str

    def __str__(self) -> str:
        return f"{self.topic} refused ({self.cause}): {self.detail}"


class ErrorEstimate(NamedTuple):
    """One number of a sensor's or a force's error, beyond the known part in the settings."""

    name: str
    unit: str
    value: float
    stddev: float


class Finding(NamedTuple):
    """Something that is wrong with inputs that were not refused."""

    topic: str
    cause: str  # one word, to tell it by
    detail: str

    def __str__(self) -> str:
        return f"{self.topic}: {self.detail}"


class ChannelHealth(NamedTuple):
    sensor: str  # empty for the unnamed one
    kind: str  # such as bearing or range
    state: str  # ok, overstated, rejected, scattered, silent, stuck or set_aside
    period: float  # s between its readings; 0 until there are two


class Health(NamedTuple):
    losses: int  # times that measurements contradicted the track
    on_probation: bool  # in a hold-off, during which the status is lost
    findings: tuple[Finding, ...]
    channels: tuple[ChannelHealth, ...]
    orbit_source: str = ""  # the topic or setting that the target's orbit comes from
