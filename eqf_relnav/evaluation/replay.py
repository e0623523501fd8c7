"""Run the filter over a log, streaming."""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from tqdm import tqdm

from eqf_relnav.camera.points import TargetPoints
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.stamps import format_stamp, nanoseconds
from eqf_relnav.evaluation import outputs
from eqf_relnav.evaluation.report.document import has_plotly
from eqf_relnav.evaluation.report.history import History
from eqf_relnav.evaluation.report.page import render_report
from eqf_relnav.evaluation.series import LazyCalibration, Scoring, Series
from eqf_relnav.evaluation.smoothing import Smoothing
from eqf_relnav.evaluation.tally import Counts, Settling, Troubles, nested
from eqf_relnav.evaluation.target_trace import TargetTrace
from eqf_relnav.evaluation.trace import Trace
from eqf_relnav.evaluation.truth_buffer import RotationBuffer, TruthBuffer
from eqf_relnav.logs.truth_errors import TruthErrors
from eqf_relnav.navigation.host import Host
from eqf_relnav.navigation.inputs import Force, TargetEphemeris, Thrust
from eqf_relnav.navigation.navigator import Navigator
from eqf_relnav.navigation.results import Finding, Refusal, Status, TargetEstimate, Update
from eqf_relnav.navigation.timeline.epoch import Epoch
from eqf_relnav.orbit.ephemeris import orbital_period
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.notices import why_no_start
from eqf_relnav.settings.table import is_protection_stated, is_test_bed
from eqf_relnav.simulation.run import Record
from eqf_relnav.simulation.scenario import standard_window
from eqf_relnav.simulation.truth import Truth
from eqf_relnav.simulation.tumbling import TrueRotation
from eqf_relnav.target_body.declarations import ESTIMATE
from eqf_relnav.target_body.symmetry import Symmetry

SETTLING = 10.0  # s from the first measurement that are not scored on a test bed
_BATCH = 256  # updates scored and written at once
_INPUT_BATCH = 20_000
_ON_A_TEST_BED = "; on a test bed, set environment to test_bed"


class Log(Protocol):
    path: Path
    total: int
    measurements: int  # about how many it has
    unit: str
    why_no_truth: str  # what to tell someone who needs the truth, if it yields none
    truth_errors: TruthErrors

    @property
    def done(self) -> int: ...
    @property
    def place(self) -> str: ...
    def summary(self) -> dict[str, object]: ...
    def __iter__(self) -> Iterator[Record | Refusal]: ...


class Replay:
    """`window` is in seconds from the first measurement; None is the usual one.

    `is_announced`: a node has just logged the findings as they arose, so they are not repeated.
    """

    def __init__(
        self,
        log: Log,
        settings: Settings,
        warn: Callable[[str], object],
        window: tuple[float, float] | None = None,
        on_settled: Callable[[Update], object] | None = None,
        on_target: Callable[[TargetEstimate], object] | None = None,
        is_announced: bool = False,
    ) -> None:
        self._on_target, self._true_rotations = on_target, RotationBuffer()
        self._log, self._settings, self._warn, self._window = log, settings, warn, window
        self._navigator = Navigator(
            settings,
            on_settled=on_settled,
            on_settled_epoch=self._settled,
            on_refusal=self._refused,
            on_settled_warning=lambda finding: self._found(finding, is_announced),
        )
        if hasattr(log, "on_clock_fault"):  # a bag, which has receive times
            log.on_clock_fault = Host(self._navigator).note_clock_fault
        self._refusals: Counter[tuple[str, str]] = Counter()
        self._first_refusal = ""
        self._drag_notice: str | None = None
        self._has_errors = outputs.has_error_states(settings)
        self._has_protection = is_protection_stated(settings)
        self._epochs: list[Epoch] = []  # not yet written
        self._thrusts: list[Thrust] = []  # likewise
        self._truth, self._counts = TruthBuffer(), Counts()
        self._settling, self._troubles = Settling(), Troubles()
        self._start: int | None = None
        self._latest = 0  # the stamp of the last settled measurement
        self._period: float | None = 0.0 if is_test_bed(settings) else None
        self._history: History | None = None
        self._smoothing: Smoothing | None = None
        self._series: Series

    def run(
        self,
        folder: Path,
        report: bool = True,
        smooth: bool = False,
        notes: Sequence[str] = (),
        given: Sequence[str] = (),
    ) -> dict[str, Any]:
        """Write the results into an existing folder, and return the summary.

        That includes `notes`, and one for each of the `given` settings that has had no effect.
        """
        history = self.write_series(folder, report, smooth)
        notes = [*notes, *filter(None, [self._drag_notice]), *self.unused_settings(given)]
        summary = {**self.summary(), "notes": notes}
        outputs.write_results(folder, summary, render_report(summary, history) if history else None)
        return summary

    def unused_settings(self, given: Sequence[str]) -> list[str]:
        return self._navigator.unused_settings(given)

    def write_series(
        self, folder: Path, report: bool, smooth: bool = False, must_start: bool = True
    ) -> History | None:
        """Write the CSV files alone. Returns what a report needs, if one is wanted and possible."""
        self._history = History() if report and has_plotly() else None
        log = self._log
        with contextlib.ExitStack() as stack:
            self._series = Series(folder, outputs.FILTERED, stack)
            self._smoothing = Smoothing(folder, stack) if smooth else None
            with tqdm(
                total=log.total, unit=log.unit, unit_scale=True, disable=None, leave=False
            ) as self._bar:
                self._feed()
                self._finish()
            if must_start and not self._counts.summary()["status"]:
                raise InputError(f"{log.path}: the filter never started: {self._why_not()}")
            if self._smoothing:
                self._smoothing.finish(self._scoring(), self._history)
        return self._history

    def _feed(self) -> None:
        add, truth, room = self._navigator.add, self._truth.samples, _INPUT_BATCH
        record: Any
        for record in self._log:
            kind = type(record)
            if kind is Truth:
                truth.append(record)
                if len(truth) > room:
                    self._forget_old_truth()
                    room = len(truth) + _INPUT_BATCH
            elif kind is TrueRotation:
                self._true_rotations.samples.append(record)
                if len(self._true_rotations.samples) % _INPUT_BATCH == 0:
                    self._forget_old_truth()
            elif kind is Refusal:
                self._refused(record)
            elif add(record) is None:
                if self._period is None:
                    self._look_for_period(record)
                if self._history and kind in (Thrust, Force):
                    self._keep_thrust(record)

    def _look_for_period(self, accepted: Record) -> None:
        """From the first ephemeris, or else from whichever orbit the filter has come to use."""
        target, newest = None, self._navigator.newest_stamp
        if isinstance(accepted, TargetEphemeris):
            target = accepted
        elif newest is not None:
            target, _ = self._navigator.inputs_in_force(newest)
        if target:
            omega, alpha, r_t = target[1:4]
            self._period = orbital_period(omega, alpha, r_t, self._settings["gravity.mu"])

    def _keep_thrust(self, held: Thrust | Force) -> None:
        if isinstance(held, Force):
            held = Thrust(
                held.stamp, np.divide(held.force, self._navigator.settings["chaser.mass"])
            )
        self._thrusts.append(held)
        if len(self._thrusts) >= _INPUT_BATCH:
            self._flush_thrusts()

    def _finish(self) -> None:
        self._navigator.finish()
        self._flush()
        last = self._series.flush_calibration()
        if self._history:
            self._history.calibration.add(last)
        health = self._navigator.health()
        self._troubles.end_run(health)
        for finding in filter(self._troubles.is_new, health.findings):
            self._found(finding)
        for finding in getattr(self._log, "findings", ()):  # of a bag's stamps; it has warned
            self._troubles.add(finding)

    def _forget_old_truth(self) -> None:
        """Where there are no estimates to score, the truth must not pile up."""
        self._flush()
        waits = ("history", "attitude.max_gap", "ephemeris.timeout")
        longest = nanoseconds(sum(self._settings[name] for name in waits) + 60.0)
        for truth in (self._truth, self._true_rotations):
            truth.forget_before((self._navigator.newest_stamp or 0) - longest)

    def _refused(self, refusal: Refusal) -> None:
        key = refusal.topic, refusal.cause
        self._refusals[key] += 1
        if self._history and (now := self._navigator.newest_stamp) is not None:
            self._history.add_mishap(f"{refusal.topic} refused", now)
        if self._refusals[key] == 1:
            found_later = refusal.cause in ("future", "no_attitude", "no_ephemeris", "no_mount")
            text = f"{refusal}" if found_later else f"{self._log.place}: {refusal}"
            self._first_refusal = self._first_refusal or text
            self._warn(f"{self._log.path}: {text}")

    def _found(self, finding: Finding, is_announced: bool = False) -> None:
        if self._troubles.is_new(finding) and not is_announced:
            self._warn(f"{self._log.path}: at {format_stamp(self._latest)} s, {finding}")
        self._troubles.add(finding)
        if self._history:
            self._history.add_mishap(finding.cause.replace("_", " "), self._latest)

    def _settled(self, epoch: Epoch) -> None:
        stamp = epoch.estimate.stamp
        if self._start is None:
            self._start = stamp
        if len(self._epochs) >= _BATCH and stamp != self._latest:
            self._flush()
        self._epochs.append(epoch)
        self._latest = stamp
        if self._smoothing:
            self._smoothing.smoother.add(epoch)

    def _flush(self) -> None:
        epochs, self._epochs = self._epochs, []
        self._bar.update(self._log.done - self._bar.n)
        self._flush_thrusts()
        if not epochs:
            return
        self._drag_notice = self._drag_notice or epochs[-1].drag_notice()
        updates, scoring = [(epoch.estimate, epoch.results) for epoch in epochs], self._scoring()
        trace = Trace.of(updates)
        trace = trace._replace(
            truth=self._truth.at(trace.stamps), target=self._target(epochs, trace)
        )
        if self._has_protection:
            last = {epoch.estimate.stamp: epoch for epoch in epochs}
            trace = trace.with_protection([last[at].protection() for at in trace.stamps.tolist()])
        for truth in (self._truth, self._true_rotations):
            truth.forget_before(self._latest)
        figures = self._series.add_estimates(trace, scoring)
        calibrations = self._series.add_calibrations(self._calibrations(epochs))
        self._settling.add(scoring.times(trace), figures["position_error"], scoring.window)
        self._counts.add(updates, trace.status)
        if self._smoothing:
            self._smoothing.keep(trace)
        if history := self._history:
            history.origin = scoring.start
            history.add_estimates(trace, figures)
            history.add_measurements(epochs, TargetPoints(self._settings))
            history.calibration.add(calibrations)

    def _target(self, epochs: list[Epoch], trace: Trace) -> TargetTrace | None:
        if not self._settings[ESTIMATE]:
            return None
        last = {epoch.estimate.stamp: epoch for epoch in epochs}
        estimates = [last[stamp].target() for stamp in trace.stamps.tolist()]
        if self._on_target:
            for estimate in estimates:
                self._on_target(estimate)
        return TargetTrace.of(
            estimates, self._true_rotations.at(trace.stamps), Symmetry.of(self._settings)
        )

    def _calibrations(self, epochs: list[Epoch]) -> Iterable[tuple[int, LazyCalibration]]:
        """After the last measurement at each stamp that has an estimate."""
        if not self._has_errors:
            return ()
        started = (epoch for epoch in epochs if epoch.estimate.status is not Status.WAITING)
        return {epoch.estimate.stamp: epoch.calibration for epoch in started}.items()

    def _flush_thrusts(self) -> None:
        newest = self._navigator.newest_stamp or 0  # one beyond that has a wild stamp
        thrusts, self._thrusts = [thrust for thrust in self._thrusts if thrust.stamp <= newest], []
        if self._history and thrusts:
            sizes = np.linalg.norm(np.array([thrust.acceleration for thrust in thrusts]), axis=1)
            self._history.add_thrust(np.array([thrust.stamp for thrust in thrusts]), sizes)

    def _scoring(self) -> Scoring:
        usual = (SETTLING, math.inf) if is_test_bed(self._settings) else None
        window = self._window or usual or standard_window(self._period or 0.0)
        gamma = self._settings["origin_range"]
        return Scoring(self._start or 0, window, gamma, self._log.truth_errors)

    def _why_not(self) -> str:
        if awaited := Host(self._navigator).wiring().awaited_transforms:
            return f"/tf has no {', and no '.join(map(str, awaited))}"
        if self._start is None:
            return self._first_refusal or "there are no measurements"
        if self._period is None:
            refusal = f"; {self._first_refusal}" if self._first_refusal else ""
            sources = "omega and target position, an orbit, or ephemeris.file"
            return f"there is no valid target ephemeris ({sources}){_ON_A_TEST_BED}{refusal}"
        return self._first_refusal or why_no_start(self._settings)

    def summary(self) -> dict[str, Any]:
        """After `write_series`."""
        means, window = self._series.means.summary(), self._scoring().window
        return {
            "source": str(self._log.path),
            "runs": 1,
            **self._log.summary(),
            "orbital_period": self._period or None,
            "window_seconds": [edge if math.isfinite(edge) else None for edge in window],
            **means,
            "settling_time": self._settling.time(means["window"].get("position_error")),
            **({"smoothed": self._smoothing.summary()} if self._smoothing else {}),
            **self._counts.summary(),
            "refusals": nested(self._refusals),
            **self._troubles.summary(),
            "calibration": self._series.calibration_summary(),
            "settings": dict(self._settings),
        }
