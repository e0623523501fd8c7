"""The calibration that a new track starts from.

A fault is taken up by the error states for a while before it is noticed. So a new track gets
not the old one's last calibration, but one from some minutes earlier.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian

SEASONING = 300 * SECOND  # that a track must hold on after a calibration, for that to be trusted


class Fallback(NamedTuple):
    trusted: Gaussian | None = None
    candidate: Gaussian | None = None

    @property
    def due(self) -> float:
        """The stamp from which the candidate has been borne out."""
        return self.candidate.stamp + SEASONING if self.candidate else -math.inf

    def after(self, latest: Gaussian) -> Fallback:
        return Fallback(self.candidate or self.trusted, latest)

    def before_fault(self) -> Fallback:
        return Fallback(self.trusted)

    def errors_at(self, stamp: int, config: Configuration) -> Gaussian:
        if self.trusted is None:
            return Gaussian.prior(stamp, config.error_states)
        return self.trusted.with_states(config.error_states).errors_at(stamp)
