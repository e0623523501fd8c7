"""How one channel's readings have fared against one hypothesis."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from eqf_relnav.common.vectors import Triple
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs.types import NONE

_SHORT_MEMORY, _LONG_MEMORY = 0.9, 0.99
_MAX_WHITENED = 4.0  # σ: one forced outlier is not a drift
_SCATTER_MEMORY, _SCATTER_EVIDENCE = 100, 60  # readings
_JUMP_NIS = 8.0**2


@dataclass(slots=True)
class Residual:
    """An innovation of either kind; a range's is along x."""

    vector: Triple
    nis: float
    degrees_of_freedom: int
    noise_share: float  # of its variance, the part that is the sensor's white noise
    variance: float  # per axis

    @property
    def size(self) -> float:
        return math.hypot(*self.vector)


def _faded(mean: Triple, memory: float, scale: float, vector: Triple) -> Triple:
    """A fading mean of white vectors, kept at unit variance."""
    (a, b, c), (x, y, z), k = mean, vector, scale * math.sqrt(1.0 - memory * memory)
    return memory * a + k * x, memory * b + k * y, memory * c + k * z


@dataclass(slots=True)
class Record:
    """Never changed: each method gives the next."""

    agreed: int = 0  # readings that passed the gate
    last_agreed: float = -math.inf  # stamp
    variance: float = 0.0  # of that reading's innovation
    # Means of about the last 10 and 100 whitened innovations, and the longer of the two in σ.
    short_drift: Triple = NONE
    long_drift: Triple = NONE
    drift: float = 0.0
    scatter: float = 0.0  # mean NIS for each degree of freedom
    is_scattered: bool = False
    rejections: int = 0  # in a row
    jump: float = 0.0  # their size, if they began at once and stayed the same

    def after_fusing(self, residual: Residual, stamp: int, max_scatter: float) -> Record:
        vector, agreed = residual.vector, self.agreed + 1
        whitened = min(math.sqrt(residual.nis), _MAX_WHITENED)
        scale = whitened / (math.hypot(*vector) or 1.0)
        short = _faded(self.short_drift, _SHORT_MEMORY, scale, vector)
        long = _faded(self.long_drift, _LONG_MEMORY, scale, vector)
        drift = max(math.hypot(*short), math.hypot(*long))
        news = whitened * whitened / residual.degrees_of_freedom - self.scatter
        scatter = self.scatter + news / (agreed if agreed < _SCATTER_MEMORY else _SCATTER_MEMORY)
        limit = 0.75 * max_scatter if self.is_scattered else max_scatter
        is_scattered = scatter > limit and agreed >= _SCATTER_EVIDENCE
        return Record(agreed, stamp, residual.variance, short, long, drift, scatter, is_scattered)

    def after_agreeing(self, stamp: int) -> Record:
        """For a reading that bears the estimate out but adds nothing to it."""
        return replace(self, agreed=self.agreed + 1, last_agreed=stamp, rejections=0, jump=0.0)

    def after_rejecting(self, residual: Residual, is_sudden: bool) -> Record:
        """`is_sudden`: the reading before this one came on time."""
        if self.rejections == 0:
            jump = residual.size * (is_sudden and residual.nis > _JUMP_NIS)
        else:
            # After a burn the miss grows with time. After a sensor's fault it stays.
            tolerance = 0.1 * self.jump + 5.0 * math.sqrt(residual.variance)
            jump = self.jump * (abs(residual.size - self.jump) < tolerance)
        return replace(self, rejections=self.rejections + 1, jump=jump)

    def excused(self) -> Record:
        """For a channel that can no longer speak against the hypothesis."""
        return Record(self.agreed, self.last_agreed, self.variance, scatter=self.scatter)

    def contradicts(self, config: Configuration) -> bool:
        # A young hypothesis has less to show for itself, so it is given up sooner.
        rejections = self.rejections
        if rejections and rejections >= min(config.max_rejections, self.agreed + 2):
            return True
        return self.drift > config.max_drift

    def is_calm(self, config: Configuration) -> bool:
        return self.rejections == 0 and self.drift < 0.5 * config.max_drift


NO_RECORD = Record()
