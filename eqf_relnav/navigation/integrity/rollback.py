"""Calibration rollback: the calibration that a new track starts from.

A fault is taken up by the error states for a while before it is noticed. So a new track gets
not the old one's last calibration, but one from some minutes earlier.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.integrity import thresholds


class Rollback(NamedTuple):
    trusted: Gaussian | None = None
    pending: Gaussian | None = None

    @property
    def due(self) -> float:
        """The stamp from which the pending one has been borne out."""
        return self.pending.stamp + thresholds.ROLLBACK if self.pending else -math.inf

    def after(self, latest: Gaussian) -> Rollback:
        return Rollback(self.pending or self.trusted, latest)

    def before_fault(self) -> Rollback:
        return Rollback(self.trusted)
