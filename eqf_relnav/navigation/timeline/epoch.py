"""One measurement, and the filter just after it."""

from __future__ import annotations

from dataclasses import dataclass

from eqf_relnav.measurements import OF_THE_ROTATION
from eqf_relnav.measurements.channel import Values
from eqf_relnav.measurements.pixel import PIXEL
from eqf_relnav.measurements.position import BEARING, RANGE
from eqf_relnav.navigation.integrity.track import Results
from eqf_relnav.navigation.results import (
    BearingResult,
    ErrorEstimate,
    Estimate,
    Outcome,
    Protection,
    RangeResult,
    TargetEstimate,
    Update,
)
from eqf_relnav.navigation.target.point_monitor import ImageResiduals
from eqf_relnav.navigation.timeline.checkpoint import Checkpoint

_ABSENT = Outcome.NOT_MEASURED, None


@dataclass(slots=True)
class Epoch:
    """Its public members are `update`, `sensor`, `calibration`, `target` and `protection`."""

    estimate: Estimate
    results: Results  # of every kind of measurement
    sensor: str  # empty for the unnamed one
    _checkpoint: Checkpoint  # for this package alone
    detections: int = 1  # that it chose among

    @property
    def update(self) -> Update:
        """An Update, like its message, has fields for two kinds alone."""
        of_bearing, bearing = self.results.get(BEARING, _ABSENT)
        of_range, distance = self.results.get(RANGE, _ABSENT)
        arc = (bearing.vector, bearing.covariance, bearing.nis) if bearing else ()
        length = (distance.vector[0], distance.covariance[0], distance.nis) if distance else ()
        return Update(
            self.estimate, BearingResult(of_bearing, *arc), RangeResult(of_range, *length)
        )

    @property
    def has_update(self) -> bool:
        """A measurement of the rotation has none, since an Update could hold nothing of it."""
        return not (self.results and OF_THE_ROTATION.issuperset(self.results))

    def target(self) -> TargetEstimate:
        return self._checkpoint.target()

    def protection(self) -> Protection:
        return self._checkpoint.protection(self.estimate)

    def calibration(self) -> list[ErrorEstimate]:
        return self._checkpoint.calibration()

    def image(self) -> ImageResiduals | None:
        """How its points fitted, if it is an image that was compared with a pose."""
        rotation = self._checkpoint.filter.rotation
        monitor = rotation.cameras.get(self.sensor) if rotation and PIXEL in self.results else None
        return monitor.latest if monitor and monitor.stamp == self.estimate.stamp else None

    def drag_notice(self) -> str | None:
        """A caution, if the orbit is low here and no drag is stated."""
        return self._checkpoint.drag_notice()

    def taken_readings(self) -> list[tuple[str, Values]]:
        """The topic and the value of the sensor's latest reading of each kind that was chosen."""
        channels = self._checkpoint.config.sensors[self.sensor].channels.values()
        signals = (self._checkpoint.filter.supervisor_of(c).signals[c.index] for c in channels)
        return [(signal.topic, signal.value) for signal in signals if signal.topic]
