"""A calibration with its check on data that it has not seen, or the reason why there is none."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from eqf_relnav.analysis.calibration import causes, held_out, tables
from eqf_relnav.analysis.calibration.attitude_drift import DRIFT_STDDEV
from eqf_relnav.analysis.calibration.runs import Run
from eqf_relnav.analysis.calibration.values import Calibration
from eqf_relnav.analysis.calibration.whole_fit import calibrate
from eqf_relnav.common.errors import InputError
from eqf_relnav.settings.checked import Settings


class CheckedFit(NamedTuple):
    settings: Settings
    calibration: Calibration
    scores: list[held_out.HeldOut]


def checked_fit(
    runs: Sequence[Run], stated: Settings, on_fit: Callable[[], object] = lambda: None
) -> CheckedFit:
    """Raises InputError. `on_fit` is called after the fit of all runs, and after each fold's."""
    for run in runs:
        causes.check_scale(run)
    scores = []
    try:
        settings, calibration = calibrate(runs, stated)
        on_fit()
        for fold in held_out.folds(runs):
            scores += held_out.held_out(fold, stated, settings[DRIFT_STDDEV])
            on_fit()
        held_out.check_something_was_scored(scores)
    except InputError as error:
        raise InputError(causes.likely_cause(runs, stated, str(error)) or str(error)) from None
    # With little motion, a wrong mount or marker may take up most of a mix-up.
    warnings = " ".join(tables.warnings(scores))
    if warnings and (cause := causes.likely_cause(runs, stated, warnings)):
        raise InputError(cause)
    return CheckedFit(settings, calibration, scores)
