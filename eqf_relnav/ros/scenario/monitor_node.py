"""Print the filter's error against the truth as a scenario goes, and a summary at its end."""

from __future__ import annotations

from typing import Any

import numpy as np
from rclpy.node import Node

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.evaluation.tally import Means
from eqf_relnav.evaluation.trace import error_figures
from eqf_relnav.logs.messages import read_state
from eqf_relnav.logs.topics import TRUTH, UPDATE
from eqf_relnav.navigation.results import Estimate, Status
from eqf_relnav.ros.message_classes import DEEP_QUEUE, class_of
from eqf_relnav.ros.names import MONITOR
from eqf_relnav.ros.scenario.filter_reports import once_the_filter_is_heard
from eqf_relnav.ros.scenario.pacing import Progress
from eqf_relnav.ros.scenario.parameters import scenario_of
from eqf_relnav.ros.timers import steady_timer

_PRINT_PERIOD = 2.0  # s of wall time
_MAX_UNPAIRED = 20_000


class MonitorNode(Node):
    def __init__(self) -> None:
        super().__init__(MONITOR)
        self._window, self._means, self._scored = scenario_of(self).window, Means(), 0
        self._truths: dict[int, Estimate] = {}
        self._estimates: dict[int, Estimate] = {}
        self._start: int | None = None
        self._progress = Progress(self, MONITOR)
        self.create_subscription(class_of(UPDATE), UPDATE, self._on_update, DEEP_QUEUE)
        once_the_filter_is_heard(
            self,
            lambda: self.create_subscription(class_of(TRUTH), TRUTH, self._on_truth, DEEP_QUEUE),
        )
        steady_timer(self, _PRINT_PERIOD, self._score)

    def _on_truth(self, message: Any) -> None:
        self._progress.note(TRUTH)
        truth = read_state(message)
        self._start = truth.stamp if self._start is None else self._start
        self._truths[truth.stamp] = truth

    def _on_update(self, message: Any) -> None:
        self._progress.note(UPDATE)
        estimate = read_state(message.state)
        if estimate.status is not Status.WAITING:
            self._estimates[estimate.stamp] = estimate

    def _score(self) -> None:
        stamps = sorted(self._truths.keys() & self._estimates.keys())
        estimates = [self._estimates.pop(stamp) for stamp in stamps]
        truths = [self._truths.pop(stamp) for stamp in stamps]
        for unpaired in (self._truths, self._estimates):
            for stamp in list(unpaired)[:-_MAX_UNPAIRED]:
                del unpaired[stamp]
        if not stamps or self._start is None:
            return
        state, truth = (
            np.array([np.concatenate(e[1:3]) for e in es]) for es in (estimates, truths)
        )
        tracking = np.array([e.status is Status.TRACKING for e in estimates])
        figures = error_figures(state, np.array([e.covariance for e in estimates]), truth, tracking)
        times = (np.array(stamps) - self._start) / SECOND
        self._means.add(times, figures, self._window)
        self._scored += len(stamps)
        print(
            f"t {times[-1]:6.0f} s  range {np.linalg.norm(truth[-1, :3]):8.2f} m  "
            f"error {figures['position_error'][-1]:7.3f} m "
            f"{1e3 * figures['velocity_error'][-1]:8.3f} mm/s  {estimates[-1].status.name.lower()}",
            flush=True,
        )

    def close(self) -> None:
        self._score()
        if not self._scored:
            print("summary: the filter published no estimate", flush=True)
            return
        means, (start, end) = self._means.summary(), self._window
        figures, span = means["window"], f"from {start:.0f} s to {end:.0f} s"
        if figures["position_error"] is None:
            figures, span = means["whole"], "over the whole run"
        position, velocity, nees = (
            figures[name] or 0.0 for name in ("position_error", "velocity_error", "nees")
        )
        print(
            f"summary: {self._scored} estimates from the node; {span}, mean position error "
            f"{position:.3f} m, velocity error {1e3 * velocity:.3f} mm/s, NEES {nees:.3g}, "
            f"misleading {figures['misleading'] or 0.0:.1%}",
            flush=True,
        )
