"""What has carried the track since the last measurement, for the smoother."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from eqf_relnav.eqf.equations import Equations, ErrorMap, PackedState, Step, Transition

_MOST_STEPS = 16  # beyond these they are multiplied out, so that a blackout takes no memory


@dataclass(slots=True)
class Prediction:
    """One step. Its transition matrix is worked out only when it is needed."""

    equations: Equations
    start: PackedState
    step: Step
    extra_noise: float  # m/s²/√Hz
    earlier: Prediction | Transition | None
    maps: Sequence[ErrorMap] = ()  # that then moved the states which the step leaves alone
    steps: int = 1  # that are not multiplied out

    def __post_init__(self) -> None:
        if isinstance(self.earlier, Prediction):
            if self.earlier.steps < _MOST_STEPS:
                self.steps += self.earlier.steps
            else:
                self.earlier = self.earlier.transition()

    def transition(self) -> Transition:
        """Over this step and the earlier ones."""
        so_far = self.earlier or Transition.none(self.equations.in_metres(self.start)[0])
        if isinstance(so_far, Prediction):
            so_far = so_far.transition()
        so_far = self.equations.transition(so_far, self.step, self.extra_noise)
        for each in self.maps:
            so_far = each.following(so_far)
        return so_far
