"""The smoother's pass over a replay."""

from __future__ import annotations

import contextlib
import itertools
import pickle
import tempfile
from pathlib import Path
from typing import Any

from tqdm import tqdm

from eqf_relnav.evaluation.outputs import SMOOTHED
from eqf_relnav.evaluation.report.history import History
from eqf_relnav.evaluation.series import Scoring, Series
from eqf_relnav.evaluation.target_trace import TargetTrace
from eqf_relnav.evaluation.trace import Trace
from eqf_relnav.navigation.smoother import Smoother


class Smoothing:
    """The filter's rows wait on disk, with their truth, for the smoother's at the same stamps."""

    def __init__(self, folder: Path, stack: contextlib.ExitStack) -> None:
        self._series = Series(folder, SMOOTHED, stack)
        self.smoother = Smoother(folder)
        self._filtered = stack.enter_context(tempfile.TemporaryFile(dir=folder))  # noqa: SIM115
        self._batches = 0

    def keep(self, filtered: Trace) -> None:
        pickle.dump(filtered, self._filtered)
        self._batches += 1

    def finish(self, scoring: Scoring, history: History | None) -> None:
        results, series = self.smoother.results_with_target(), self._series
        self._filtered.seek(0)
        for _ in tqdm(range(self._batches), "smoothing", unit="batch", disable=None, leave=False):
            filtered: Trace = pickle.load(self._filtered)
            pairs = list(itertools.islice(results, len(filtered.stamps)))
            rows, targets = [row for row, _ in pairs], [each for _, each in pairs if each]
            target = filtered.target and TargetTrace.of(
                targets, filtered.target.truth, filtered.target.symmetry
            )
            trace = Trace.of_estimates([row.estimate for row in rows])._replace(
                truth=filtered.truth, target=target
            )
            figures = series.add_estimates(trace, scoring)
            calibrations = series.add_calibrations(
                (row.estimate.stamp, row.calibration.copy) for row in rows
            )
            if history:
                history.smoothed.add(trace, figures, filtered)
                history.smoothed.calibration.add(calibrations)
        last = series.flush_calibration()
        if history:
            history.smoothed.calibration.add(last)

    def summary(self) -> dict[str, Any]:
        return self._series.means.summary()
