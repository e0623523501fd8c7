"""What the report keeps of one run. Its size does not grow with the run's length."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from eqf_relnav.camera.points import TargetPoints
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.evaluation.report.images import ImageHistory
from eqf_relnav.evaluation.report.innovations import SensorInnovations
from eqf_relnav.evaluation.report.thinning import FEWER_POINTS, Intervals, Pooled, Thinned
from eqf_relnav.evaluation.series import Calibration
from eqf_relnav.evaluation.target_trace import TargetTrace
from eqf_relnav.evaluation.trace import Trace
from eqf_relnav.measurements import KINDS
from eqf_relnav.navigation.results import Outcome, Status
from eqf_relnav.navigation.timeline.epoch import Epoch

_COMPARED_FIGURES = ("position_error", "velocity_error", "position_stddev", "velocity_stddev")
_FIGURES = (*_COMPARED_FIGURES, "manifold_position_error", "manifold_velocity_error", "nees")
NO_MEASUREMENTS = "no measurements"
_GAP_IN_PERIODS = 5
_LEAST_GAP = 5 * SECOND
_POSITION, _VELOCITY = slice(0, 3), slice(3, 6)
_CALIBRATION_POINTS = 20_000  # shared among the errors, however many there are


def _by_axis() -> dict[str, Thinned]:
    return {axis: Thinned(FEWER_POINTS) for axis in "xyz"}


def _add_by_axis(
    series: dict[str, Thinned], stamps: np.ndarray, value: Array, stddev: Array
) -> None:
    for column, of_axis in enumerate(series.values()):
        of_axis.add(stamps, value[:, column], stddev[:, column])


class Quantity:
    """The position or the velocity, in orbital axes."""

    def __init__(self, columns: slice) -> None:
        self._columns = columns
        self.estimate, self.truth, self.stddev = Thinned(), Thinned(), Thinned(FEWER_POINTS)
        self.errors = _by_axis()  # each with its σ

    def add(self, trace: Trace) -> None:
        estimate, truth = trace.state[:, self._columns], trace.truth[:, self._columns]
        stddev = trace.stddev[:, self._columns]
        self.estimate.add(trace.stamps, estimate)
        self.truth.add(trace.stamps, truth)
        self.stddev.add(trace.stamps, stddev)
        _add_by_axis(self.errors, trace.stamps, estimate - truth, stddev)


class TargetHistory:
    """Empty where the target's rotation is not estimated."""

    def __init__(self) -> None:
        self.rate, self.true_rate, self.nees = Thinned(), Thinned(), Thinned(FEWER_POINTS)
        self.stddev = Thinned(FEWER_POINTS)  # of the attitude, by axis
        self.attitude_errors, self.rate_errors = _by_axis(), _by_axis()  # each with its σ

    def add(self, stamps: np.ndarray, target: TargetTrace, figures: Mapping[str, Array]) -> None:
        """In degrees."""
        errors, stddev = np.degrees(-target.errors), np.degrees(target.stddev)
        has_started = target.status != Status.WAITING
        self.rate.add(stamps[has_started], np.degrees(target.state[has_started, 4:]))
        self.true_rate.add(stamps, np.degrees(target.state[:, 4:]) - errors[:, 3:])
        self.stddev.add(stamps, stddev[:, :3])
        self.nees.add(stamps, figures["target_nees"])
        _add_by_axis(self.attitude_errors, stamps, errors[:, :3], stddev[:, :3])
        _add_by_axis(self.rate_errors, stamps, errors[:, 3:], stddev[:, 3:])


class ProtectionHistory:
    """By the name of a panel: the level, and the error's size where that is known."""

    def __init__(self) -> None:
        self.series: dict[str, tuple[Thinned, Thinned]] = {}

    def add(self, trace: Trace, levels: Array) -> None:
        names = [*(f"{axis} (m)" for axis in "xyz"), *(f"v{axis} (m/s)" for axis in "xyz")]
        errors = np.abs(trace.state - trace.truth)
        columns = dict(zip(names, zip(levels.T, errors.T, strict=False), strict=True))
        if trace.target:
            angles = np.linalg.norm(trace.target.errors[:, :3], axis=1)
            columns["attitude (°)"] = np.degrees(levels[:, 6]), np.degrees(angles)
        for name, both in columns.items():
            if name not in self.series:
                self.series[name] = Thinned(FEWER_POINTS), Thinned(FEWER_POINTS)
            for series, values in zip(self.series[name], both, strict=True):
                series.add(trace.stamps, np.where(values < np.inf, values, np.nan))


class CalibrationHistory:
    def __init__(self) -> None:
        self.series: dict[str, Thinned] = {}  # value and σ, by the error's name
        self.units: dict[str, str] = {}

    def add(self, calibrations: Sequence[Calibration]) -> None:
        rows = defaultdict(list)
        for stamp, errors in calibrations:
            for name, unit, value, stddev in errors:
                rows[name].append((stamp, value, stddev))
                self.units[name] = unit
        for name, of_error in rows.items():
            if name not in self.series:
                self.series[name] = Thinned(min(_CALIBRATION_POINTS // len(rows), FEWER_POINTS))
            self.series[name].add(*map(np.array, zip(*of_error, strict=True)))


class SmoothedHistory:
    """Empty where there was no smoothing."""

    def __init__(self) -> None:
        self.position = Thinned()
        self.figures = {name: Thinned(FEWER_POINTS) for name in _COMPARED_FIGURES}
        self.errors, self.corrections = _by_axis(), _by_axis()  # in position, each with its σ
        self.calibration = CalibrationHistory()

    def add(self, trace: Trace, figures: Mapping[str, Array], filtered: Trace) -> None:
        stamps = trace.stamps
        position = trace.state[:, _POSITION]
        stddev = trace.stddev[:, _POSITION]
        self.position.add(stamps, position)
        for name, series in self.figures.items():
            series.add(stamps, figures[name])
        _add_by_axis(self.errors, stamps, position - trace.truth[:, _POSITION], stddev)
        # The covariance of their difference is the difference of their covariances.
        apart = np.sqrt(np.maximum(filtered.stddev[:, _POSITION] ** 2 - stddev**2, 0.0))
        _add_by_axis(self.corrections, stamps, filtered.state[:, _POSITION] - position, apart)


class History:
    def __init__(self) -> None:
        self.origin = 0  # the stamp that is time zero in the charts
        self.end: int | None = None  # of the last estimate
        self.position, self.velocity = Quantity(_POSITION), Quantity(_VELOCITY)
        self.figures = {name: Thinned(FEWER_POINTS) for name in _FIGURES}
        self.nis = {kind.kind: Pooled() for kind in KINDS}
        self.sensors: dict[str, SensorInnovations] = defaultdict(SensorInnovations)
        self.images: dict[str, ImageHistory] = {}  # by sensor
        self.thrust = Thinned(FEWER_POINTS)  # its size
        self.target, self.protection = TargetHistory(), ProtectionHistory()
        self.calibration, self.smoothed = CalibrationHistory(), SmoothedHistory()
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
        for kind, pool in self.nis.items():
            if f"{kind}_nis" in figures:
                pool.add(trace.stamps, figures[f"{kind}_nis"])
        if trace.protection is not None:
            self.protection.add(trace, trace.protection)
        if trace.target:
            self.target.add(trace.stamps, trace.target, figures)
            for status in (Status.COASTING, Status.LOST):
                lane = self.mishaps[f"rotation {status.name.lower()}"]
                lane.add_where(trace.target.status == status, trace.stamps, trace.stamps)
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

    def add_measurements(self, epochs: Sequence[Epoch], points: TargetPoints) -> None:
        for epoch in epochs if len(points) else ():
            if image := epoch.image():
                if epoch.sensor not in self.images:
                    self.images[epoch.sensor] = ImageHistory(points)
                self.images[epoch.sensor].add(image)
        for sensor in {epoch.sensor for epoch in epochs}:
            own = [(epoch.estimate, epoch.results) for epoch in epochs if epoch.sensor == sensor]
            self.sensors[sensor].add(own)
            for estimate, results in own:
                for kind, (outcome, _) in results.items():
                    if outcome in (Outcome.REJECTED, Outcome.INHIBITED):
                        lane = f"{sensor} {kind} {outcome.name.lower()}".lstrip()
                        self.add_mishap(lane, estimate.stamp)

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
