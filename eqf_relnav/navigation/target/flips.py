"""A sensor whose orientations jump by a fixed turn, and stay so for a while.

No body can jump, so such readings are left out without counting against the track.
"""

from __future__ import annotations

from typing import NamedTuple

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.measurements.channel import Innovation
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.innovation_monitor import InnovationMonitor


class FlipRun(NamedTuple):
    turn: Array  # from the estimate to the first of these readings, in T
    length: int = 1
    steadiness: int = 0  # up by one for each that repeats that turn, and down by two for each other


def after_rejection(
    run: FlipRun | None, residual: Array, innovation: Innovation, monitor: InnovationMonitor
) -> FlipRun | None:
    """`monitor` is the channel's, from before this reading."""
    turn, is_jump = so3.exp(residual), innovation.nis > thresholds.JUMP_NIS
    if run is None:
        is_first = monitor.rejections == 0 and monitor.agreed >= thresholds.PROVEN_READINGS
        return FlipRun(turn) if is_first and is_jump else None
    apart, length = so3.log(run.turn.T @ turn), run.length + 1
    if apart @ apart < 2.0 * thresholds.SEPARATION * monitor.variance:
        return FlipRun(run.turn, length, min(run.steadiness + 1, thresholds.CONFIRMATIONS))
    if length == 2:  # the first may have been a flip of another kind
        return FlipRun(turn, length) if is_jump else None
    return FlipRun(run.turn, length, run.steadiness - 2) if run.steadiness > 0 else None
