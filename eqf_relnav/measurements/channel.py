"""What a kind of measurement must declare. A channel is one sensor's measurements of one kind.

A new kind is a subclass of Channel with a `model`, and an InputForm that uses `linear_update`.
Its settings, topic, log columns, gate, fault detection, health and diagnostics follow from those.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any, ClassVar, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from eqf_relnav.common.declarations import Declaration
from eqf_relnav.common.matrices import Array, inverse
from eqf_relnav.common.vectors import Mat3, Vec3
from eqf_relnav.eqf.equations import Equations, PackedEphemeris, PackedState
from eqf_relnav.eqf.innovation import Gate
from eqf_relnav.error_models.sensing import Viewpoint
from eqf_relnav.measurements.covariances import PoseNoise
from eqf_relnav.measurements.geometry import Geometry
from eqf_relnav.target_body.marker import MarkerView, SeenPoint

Vector: TypeAlias = Sequence[float] | Array
Values: TypeAlias = tuple[float, ...]
Reading: TypeAlias = tuple[Values, float]  # as its sensor gave it, and its stddev; 0: the setting
Columns: TypeAlias = Mapping[str, tuple[tuple[str, ...], str]]  # of a log, by group; with the unit

State = TypeVar("State")
NONE = (0.0, 0.0, 0.0)
CLOSED, OPEN = Gate(-1.0, math.inf), Gate(math.inf, math.inf)
_MODES = ("accept", "inhibit", "force")


@dataclass(slots=True)
class Observation:
    """A reading that is ready to be compared with an estimate."""

    channel: Channel
    given: Values  # as in the message
    value: Values  # in orbital axes, less its known errors
    noise: Values  # the σ of each part of its white noise, in the kind's own terms
    stddev: float  # per axis, of all that noise
    wander: float = 0.0  # the stated σ of its slow error, per axis
    is_noise_stated: bool = False  # by its message, which then wins over the settings
    whole: PoseNoise | None = None  # in orbital axes, where its message gives more than one σ
    source: Channel | None = None  # whose reading it has been reduced from, if any


@dataclass(slots=True)
class Measurement:
    """What one input has observed, and from where."""

    stamp: int
    topic: str
    form: InputForm
    observations: dict[str, Observation]  # by kind
    lever_arm: Vec3  # m, orbital axes
    view: Sequence[Viewpoint]  # one
    detections: Sequence[Measurement] = ()  # all that share its stamp and sensor, if several do
    marker: MarkerView | None = None  # None for the centre of mass
    point: SeenPoint | None = None  # where it is of another point than its sensor's marker
    by_turn: Array | None = None  # as in target_body/filter.py, if an orientation's is unusual


Latest: TypeAlias = Mapping[str, Measurement]  # the last usable one that has each kind


class Innovation(NamedTuple):
    """Measured less predicted. A bearing's and a range's each have three axes."""

    vector: Values
    covariance: Values  # row by row
    nis: float
    noise_share: float  # of its variance, the part that is the sensor's white noise
    direction: Values = ()  # of the whitened vector, where the noise is not the same all round

    @classmethod
    def of(cls, residual: Array, S: Array, N: Array) -> Innovation:
        """For a residual with the covariance S, of which N is the sensor's."""
        covariance, nis = S.ravel().tolist(), float(residual.dot(inverse(S)).dot(residual))
        share = max(N.diagonal().tolist()) / max(covariance)
        return cls(tuple(residual.tolist()), tuple(covariance), nis, share)

    def with_direction(self) -> Innovation:
        variances, axes = np.linalg.eigh(np.reshape(self.covariance, (len(self.vector), -1)))
        is_measured = variances > 1e-12 * variances[-1]
        axes = axes[:, is_measured]
        whitened = axes @ (self.vector @ axes / np.sqrt(variances[is_measured]))
        return self._replace(direction=tuple(whitened.tolist()))

    def passes(self, gate: Gate) -> bool:
        return self.nis <= gate.largest_nis and self.noise_share <= gate.largest_noise_share


@dataclass(slots=True)
class Fusion:
    """A measurement, and all else that an update by it needs."""

    measurement: Measurement
    gates: Mapping[str, Gate]  # by kind
    noise_factors: Mapping[str, float]  # by kind, where the noise is to count as larger
    target: PackedEphemeris
    equations: Equations


@dataclass(slots=True)
class Updated(Generic[State]):
    state: State
    innovations: Mapping[str, Innovation]  # by kind
    is_unusable: bool = False  # whatever the gates say, nothing could be fused
    confirmations: int = 1  # that each reading counts for, if it agrees


@dataclass(frozen=True, eq=False)
class InputForm:
    """A type of input that carries measurements: a named tuple with a `stamp` and a `frame`."""

    type: type
    topic: str  # its usual one; the setting topics.TOPIC moves it
    message_type: str
    check: Callable[[Any], dict[str, Reading]]  # by kind. Raises Refused
    # Its last argument counts the readings of each kind that have agreed with this state's track.
    # None for a measurement of the target's rotation, which has a track of its own; and for one
    # that `is_reduced`.
    update: Callable[[PackedState, Fusion, Mapping[str, int]], Updated[PackedState]] | None
    from_message: Callable[[Any, int, str], Any]  # given the stamp and the frame too
    # Likewise from the groups of columns that a log's row has; None if it has no such input.
    from_row: Callable[[Mapping[str, Values], int, str], Any] = lambda *_: None
    # Those two the other way round: write an input into a blank message, and as groups of columns.
    to_message: Callable[[Any, Any], None] = lambda *_: None
    to_row: Callable[[Any], Mapping[str, Vector]] = lambda _: {}
    # By kind, the fields of the input that hold the reading and its σ. With them, `diagnose` and
    # `tune` can screen a reading, restate its noise or leave it out.
    fields: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    switch: str = ""  # the setting without which it is ignored, if there is one
    is_needed: Callable[[Mapping[str, Any]], bool] = lambda _: True  # under settings that have that
    # It is fused by way of the bearing, the range and the orientation that it amounts to.
    is_reduced: bool = False
    # For an input that takes several rows of a log: its part for each row, and the reverse.
    split: Callable[[Any], Sequence[Any]] = lambda item: (item,)
    joined: Callable[[Sequence[Any]], Any] | None = None

    @property
    def is_of_the_rotation(self) -> bool:
        return self.update is None and not self.is_reduced

    def is_on(self, settings: Mapping[str, Any]) -> bool:
        return (not self.switch or bool(settings[self.switch])) and self.is_needed(settings)


class Linearised(NamedTuple):
    """What a measurement model gives, for any number of rows."""

    residual: Array  # measured less predicted
    derivatives: Mapping[str, Array]  # of the prediction, by the blocks that `Geometry` names
    noise: Array  # the residual's covariance, were the state exact


class Channel:
    """`own` gives the sensor's value of a setting, and `setting_name` what it is called there."""

    kind: ClassVar[str]
    degrees: ClassVar[int]  # of freedom
    unit: ClassVar[str]
    is_directional: ClassVar[bool] = False  # so it needs the attitude, wherever its sensor sits
    needs_rotation: ClassVar[bool] = False  # its model uses the target's, beside the position
    NOISE: ClassVar[tuple[Declaration, ...]]  # the settings of its white noise, KIND.stddev first
    OTHER_SETTINGS: ClassVar[tuple[Declaration, ...]] = ()
    COLUMNS: ClassVar[Columns] = {}
    INPUT: ClassVar[InputForm]

    def __init__(
        self, sensor: str, index: int, own: Callable[[str], Any], setting_name: Callable[[str], str]
    ) -> None:
        self.sensor, self.index = sensor, index  # its place among all channels
        self.noise_settings = [setting_name(entry.name) for entry in self.NOISE]
        self.noise: Values = tuple(own(entry.name) for entry in self.NOISE)
        self.gate = Gate(
            self._largest_nis(own(f"{self.kind}.mode"), own(f"{self.kind}.gate")), math.inf
        )
        self.read_settings(own)

    def __str__(self) -> str:
        return f"the {self.kind} of sensor '{self.sensor}'" if self.sensor else f"the {self.kind}"

    @classmethod
    def settings(cls) -> tuple[Declaration, ...]:
        fused = "Fuse what passes the gate, nothing, or everything"
        share = f"Share of good {cls.kind}s that the χ² gate lets through"
        mode = Declaration(f"{cls.kind}.mode", "accept", "", fused, choices=_MODES, live=True)
        gate = Declaration(f"{cls.kind}.gate", 0.9999, "", share, 0.5, 1, live=True)
        return *cls.NOISE, mode, gate, *cls.OTHER_SETTINGS

    def _largest_nis(self, mode: str, share: float) -> float:
        if mode == "inhibit":
            return CLOSED.largest_nis
        return (
            math.inf if mode == "force" or share > 1.0 - 1e-15 else chi_squared(share, self.degrees)
        )

    def read_settings(self, own: Callable[[str], Any]) -> None:
        """For a kind that needs more of them than its noise."""

    def observe(self, reading: Reading, axes: Mat3, attitude_stddev: float) -> Observation:
        """`axes` turn the reading's frame into the orbital one, with that σ (rad per axis)."""
        values, stddev = reading[0], reading[1] or self.noise[0]
        return Observation(self, values, values, (stddev,), stddev, 0.0, bool(reading[1]))

    def model(self, observation: Observation, at: Geometry) -> Linearised:
        raise NotImplementedError

    @classmethod
    def plotted_axes(cls, covariances: Array, positions: Array) -> dict[str, Array]:
        """For the report: by name, a unit vector for each of some innovations to be shown along."""
        name = cls.kind.replace("_", " ")
        axes = "xyz"[: cls.degrees] if cls.degrees <= 3 else range(1, cls.degrees + 1)
        return {
            name if cls.degrees == 1 else f"{name}, {axis}": np.tile(along, (len(positions), 1))
            for axis, along in zip(axes, np.eye(covariances.shape[1]), strict=False)
        }


def chi_squared(share: float, degrees: int) -> float:
    """The value that so large a share of χ² samples stay under."""
    if degrees == 1:
        return NormalDist().inv_cdf(0.5 + 0.5 * share) ** 2
    if degrees == 2:
        return -2.0 * math.log1p(-share)
    from scipy.special import chdtri  # it is slow to load

    return float(chdtri(degrees, 1.0 - share))
