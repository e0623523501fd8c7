"""One measurement, and the filter just after it."""

from __future__ import annotations

from dataclasses import dataclass

from eqf_relnav.measurements.orientation import ORIENTATION
from eqf_relnav.measurements.position import BEARING, RANGE
from eqf_relnav.navigation.integrity.track import Results
from eqf_relnav.navigation.results import (
    BearingResult,
    ErrorEstimate,
    Estimate,
    Outcome,
    RangeResult,
    TargetEstimate,
    Update,
)
from eqf_relnav.navigation.timeline.checkpoint import Checkpoint

_ABSENT = Outcome.NOT_MEASURED, None


@dataclass(slots=True)
class Epoch:
    """Its public members are `update`, `sensor`, `calibration` and `target`."""

    estimate: Estimate
    results: Results  # of every kind of measurement
    sensor: str  # empty for the unnamed one
    checkpoint: Checkpoint
    detections: int = 1  # that it chose among

    @property
    def update(self) -> Update:
        """An Update, like its message, has fields for two kinds alone."""
        of_bearing, arc = self.results.get(BEARING, _ABSENT)
        of_range, reach = self.results.get(RANGE, _ABSENT)
        bearing = (arc.vector, arc.covariance, arc.nis) if arc else ()
        distance = (reach.vector[0], reach.covariance[0], reach.nis) if reach else ()
        return Update(
            self.estimate, BearingResult(of_bearing, *bearing), RangeResult(of_range, *distance)
        )

    @property
    def has_update(self) -> bool:
        """An orientation has none, since it tells nothing that an Update could hold."""
        return ORIENTATION not in self.results

    def target(self) -> TargetEstimate:
        return self.checkpoint.target()

    def calibration(self) -> list[ErrorEstimate]:
        return self.checkpoint.calibration()
