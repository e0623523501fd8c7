"""What the supervisor needs of a filter. The position has one, and the target's rotation another.

The supervisor never looks inside a state. It *starts* one from readings, and *compares* or *fuses*
a measurement with it. To *predict*, its owner gives each `Track` a function.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, TypeVar

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.eqf.innovation import Gate
from eqf_relnav.measurements.channel import Channel, Innovation, Latest, Measurement, Updated
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.integrity.innovation_monitor import Limits
from eqf_relnav.navigation.integrity.signal_monitor import SignalMonitor

if TYPE_CHECKING:
    from eqf_relnav.navigation.integrity.track import Track

State = TypeVar("State")


class Estimator(Protocol[State]):
    """A filter's equations at one stamp."""

    channels: Sequence[Channel]  # all of them, of which it hears only its own
    limits: Limits
    starting_kinds: Sequence[str]  # a first start needs a reading of each
    # A sound sensor gives wrong readings that agree with one another, so a start is contested.
    has_flips: bool

    def start(
        self,
        readings: Latest,
        calibration: Gaussian | None,
        old: State | None = None,
        keeps_rate: bool = False,
        failures: int = 0,
    ) -> State:
        """`old` is the state that this one is to replace, and stands in for missing readings.

        `keeps_rate`: the old one's rate is worth going on with. `failures` counts the starts that
        have just been tried in vain.
        """

    def fuse(
        self,
        track: Track[State],
        seen: Measurement,
        gates: Mapping[str, Gate],
        noise_factors: Mapping[str, float],
    ) -> Updated[State]:
        """Compare each observation, and fuse it if it passes its gate. A closed one never does."""

    def difference(self, state: State, other: State) -> tuple[Array, Array]:
        """The other less the first, in the six numbers that users get; and the first's P."""

    def rate(self, state: State) -> Vec3:
        """The last three of those numbers."""

    def taken_over(self, state: State, backup: State) -> State:
        """What is to go on in the place of `state`, just after both have fused a measurement."""

    def squared_distance(
        self, state: State, one: Mapping[str, Innovation], other: Mapping[str, Innovation]
    ) -> float:
        """Between two detections, in the unit of the first three of those numbers."""

    def calibration(self, state: State) -> Gaussian | None:
        """What a later start should keep of this state, if anything."""

    def is_dead(self, signal: SignalMonitor, stddev: float, track: Track[State] | None) -> bool:
        """Whether a channel that has kept its very first value is not measuring at all."""
