"""When wrong stamps were spoiling the estimate. Only a node or a bag's replay can know that."""

from __future__ import annotations

import numpy as np

from eqf_relnav.navigation.inputs.series import Series
from eqf_relnav.navigation.results import Estimate

_TOLERATED = 3.0  # σ of velocity; a steady thrust that is missed adds about 5 to the NEES by then


class ClockFaults(Series[float]):
    """The error in velocity (m/s) that they may have caused, from each stamp on."""

    @property
    def latest(self) -> float:
        return self.values[-1] if self.values else 0.0

    def note(self, stamp: int, velocity_error: float) -> None:
        stamp = max([stamp, *self.stamps[-1:]])
        self.remove(stamp)
        self.insert(stamp, velocity_error)

    def spoil(self, estimate: Estimate) -> bool:
        _, error = self.in_force(estimate.stamp) or (0, 0.0)
        if not error:
            return False
        least_variance = np.linalg.eigvalsh(estimate.covariance[3:, 3:])[0]
        return bool(error**2 > _TOLERATED**2 * least_variance)
