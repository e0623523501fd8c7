"""What the report keeps of one run. Its size does not grow with the run's length."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.evaluation.report.innovations import SensorInnovations
from eqf_relnav.evaluation.report.thinning import Intervals, Pooled, Thinned
from eqf_relnav.evaluation.trace import Trace
from eqf_relnav.navigation.results import Status, Update

KINDS = ("bearing", "range")
PLOTTED_FIGURES = (
    *("position_error", "velocity_error", "position_stddev", "velocity_stddev"),
    *("manifold_position_error", "manifold_velocity_error", "nees"),
)
NO_MEASUREMENTS = "no measurements"
_GAP_IN_PERIODS = 5
_LEAST_GAP = 5 * SECOND


class Quantity:
    """The position or the velocity, in orbital axes."""

    def __init__(self, columns: slice) -> None:
        self.columns = columns
        self.estimate, self.truth, self.stddev = Thinned(), Thinned(), Thinned(1000)
        self.errors = {axis: Thinned(2000) for axis in "xyz"}  # error and σ

    def add(self, trace: Trace) -> None:
        estimate, truth = trace.state[:, self.columns], trace.truth[:, self.columns]
        stddev = trace.stddev[:, self.columns]
        self.estimate.add(trace.stamps, estimate)
        self.truth.add(trace.stamps, truth)
        self.stddev.add(trace.stamps, stddev)
        for series, error, sigma in zip(
            self.errors.values(), (estimate - truth).T, stddev.T, strict=True
        ):
            series.add(trace.stamps, error, sigma)


class History:
    def __init__(self) -> None:
        self.origin = 0  # the stamp that is time zero in the charts
        self.end: int | None = None  # of the last estimate
        self.position, self.velocity = Quantity(slice(0, 3)), Quantity(slice(3, 6))
        self.figures = {name: Thinned(2000) for name in PLOTTED_FIGURES}
        self.nis = {kind: Pooled() for kind in KINDS}
        self.sensors: dict[str, SensorInnovations] = defaultdict(SensorInnovations)
        self.thrust = Thinned(2000)  # its size
        # The lanes of the strip, by name.
        self.statuses: dict[str, Intervals] = defaultdict(Intervals)
        self.burns = Intervals()
        self.mishaps: dict[str, Intervals] = defaultdict(Intervals)
        self._last_status = Status.WAITING
        self._last_thrust: tuple[int, bool] | None = None  # its stamp, and whether it was a burn

    def seconds(self, stamps: np.ndarray) -> Array:
        return (stamps - self.origin) / SECOND

    def add_estimates(self, trace: Trace, figures: Mapping[str, Array]) -> None:
        if not len(trace.stamps):
            return
        self.position.add(trace)
        self.velocity.add(trace)
        for name, series in self.figures.items():
            series.add(trace.stamps, figures[name])
        for kind, rejected in zip(KINDS, trace.rejected.T, strict=True):
            self.nis[kind].add(trace.stamps, figures[f"{kind}_nis"])
            if rejected.any():
                self.mishaps[f"{kind} rejected"].add_where(rejected, trace.stamps, trace.stamps)
        self._add_statuses(trace)

    def _add_statuses(self, trace: Trace) -> None:
        """A status lasts to the next estimate, unless that is overdue."""
        ends = trace.stamps
        starts = np.append(ends[0] if self.end is None else self.end, ends[:-1])
        earlier = np.append(self._last_status, trace.status[:-1])
        is_gap = ends - starts > max(_GAP_IN_PERIODS * np.median(ends - starts), _LEAST_GAP)
        self.statuses[NO_MEASUREMENTS].add_where(is_gap, starts, ends)
        for status in Status:
            if status is not Status.WAITING:
                lane = self.statuses[status.name.lower()]
                lane.add_where((earlier == status) & ~is_gap, starts, ends)
                lane.add_where(trace.status == status, ends, ends)
        self.end, self._last_status = int(ends[-1]), trace.status[-1]

    def add_updates(self, sensor: str, updates: Sequence[Update]) -> None:
        self.sensors[sensor].add(updates)

    def add_thrust(self, stamps: np.ndarray, sizes: Array) -> None:
        """Each is held until the next. A late one counts at its own stamp alone."""
        self.thrust.add(stamps, sizes)
        self.burns.add_where(sizes > 0.0, stamps, stamps)
        for stamp, is_burn in sorted(zip(stamps.tolist(), (sizes > 0.0).tolist(), strict=True)):
            since, was_burn = self._last_thrust or (stamp, False)
            if stamp >= since:
                if was_burn:
                    self.burns.add(since, stamp)
                self._last_thrust = stamp, is_burn

    def add_mishap(self, name: str, stamp: int) -> None:
        self.mishaps[name].add(stamp, stamp)
