"""One measurement, and the filter just after it."""

from __future__ import annotations

from dataclasses import dataclass

from eqf_relnav.navigation.results import ErrorEstimate, Update
from eqf_relnav.navigation.timeline.checkpoint import Checkpoint


@dataclass(slots=True, frozen=True)
class Epoch:
    """`checkpoint` is private: it is there for the Smoother."""

    update: Update
    sensor: str  # empty for the unnamed one
    checkpoint: Checkpoint

    def calibration(self) -> list[ErrorEstimate]:
        return self.checkpoint.calibration()
