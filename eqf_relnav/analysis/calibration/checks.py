"""Why some runs can give no calibration. Each function raises InputError."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from eqf_relnav.analysis.calibration.rough_fit import FEWEST_READINGS, comparisons, misfit
from eqf_relnav.analysis.calibration.runs import Run
from eqf_relnav.analysis.calibration.sensor_model import (
    BEARING,
    CLOCK,
    DELAY,
    ORIENTATION,
    RANGE,
    Comparison,
    SensorModel,
)
from eqf_relnav.analysis.streams import Channel, Quantity
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.matrices import Array

_LONGEST_DELAY = 2.0  # s beyond the stated one, that is taken for a sensor's own
_CLOCK_ERROR, _CLOCK_SIGMAS = 0.1, 6.0  # s, and σ: the truth's lead must be beyond both
_WORST_MISFIT = {BEARING: 0.1, RANGE: 0.1, ORIENTATION: 0.3}  # rad, or as a fraction
_LEAST_MOTION = 3.0  # times the typical residual
_MOST_WILD = 0.4  # of a run's readings
_ONE_CLOCK = "Stamp the truth and the inputs from one clock"


def check_readings(model: SensorModel, runs: Sequence[Run]) -> None:
    if not comparisons(model, np.zeros(len(model.priors))):
        whose = f"the sensor '{model.sensor}'" if model.sensor else "the sensor"
        has_attitude = any(len(run.attitude.stamps) for run in runs)
        raise InputError(
            f"{whose} has under {FEWEST_READINGS} different readings with the truth"
            + (", which is too little motion" if has_attitude else " and the chaser's attitude")
        )


def _motion(comparison: Comparison, x: Array) -> float:
    """How far the predicted readings spread, in radians or as a fraction of the range."""
    predicted = comparison.predicted(x)
    if comparison.quantity is ORIENTATION:
        predicted = predicted.reshape(-1, 9)
    elif comparison.quantity is RANGE:
        predicted = predicted / comparison.readings.values.mean()
    return float(np.sqrt(predicted.var(axis=0).sum()))


def check_rough_fit(model: SensorModel, x: Array) -> None:
    compared = comparisons(model, x)
    misfits = {quantity: misfit(comparison, x) for quantity, comparison in compared.items()}
    for quantity, size in misfits.items():
        if size > _WORST_MISFIT[quantity]:
            typical = f"{size:.0%}" if quantity is RANGE else f"{np.degrees(size):.0f}°"
            raise InputError(
                f"the {Channel(model.sensor, quantity)}s are still {typical} off the truth at the "
                "best fit. Is the truth on another clock, in other units, or of the two bodies the "
                "wrong way round? If not, run 'eqf-relnav diagnose'"
            )
    if all(_motion(compared[q], x) < _LEAST_MOTION * size for q, size in misfits.items()):
        raise InputError(
            "there is too little motion: the truth moves the readings by little more than their "
            "errors. Record runs in which the range changes and the chaser turns"
        )
    clock, delay = model.part(x, CLOCK)[0], model.part(x, DELAY)[0]
    if max(abs(clock), abs(clock - delay)) > _LONGEST_DELAY:
        lead = clock - delay if abs(clock - delay) > _LONGEST_DELAY else clock
        raise InputError(
            f"the truth seems to be on another clock, about {abs(lead):.1f} s "
            f"{'ahead of' if lead > 0 else 'behind'} the measurements'. {_ONE_CLOCK}; or if the "
            "sensor is really that late, give sensor.delay roughly"
        )


def check_clock(lead: float, stddev: float) -> None:
    """A chaser that turns shows a lead of the truth over the attitude, which no delay explains."""
    if abs(lead) > max(_CLOCK_ERROR, _CLOCK_SIGMAS * stddev):
        raise InputError(
            f"the truth seems to be on another clock, about {abs(lead):.2f} s "
            f"{'ahead of' if lead > 0 else 'behind'} the attitude's. {_ONE_CLOCK}"
        )


def check_outliers(
    quantity: Quantity, numbers: np.ndarray, is_inlier: np.ndarray, runs: Sequence[Run]
) -> None:
    """`numbers` says which run each reading is of."""
    for number in np.unique(numbers):
        own = is_inlier[numbers == number]
        if len(own) >= FEWEST_READINGS and own.mean() < 1.0 - _MOST_WILD:
            raise InputError(
                f"{runs[number].name}: {1.0 - own.mean():.0%} of its {quantity.value}s do not fit "
                "the calibration that the rest give. Is its truth on another clock, or was the "
                "sensor moved?"
            )
