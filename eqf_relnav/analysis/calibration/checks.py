"""Why some runs can give no calibration. Each function raises InputError."""

from __future__ import annotations

import math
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
from eqf_relnav.common import so3
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.matrices import Array

_LONGEST_DELAY = 2.0  # s beyond the stated one, that is taken for a sensor's own
_CLOCK_ERROR, _SMALLEST_TURN = 0.1, 0.03  # s and rad, under which neither is named
MOST_DRIFTED = 0.1  # rad of such a turn, that may be put down to a drift
_SIGMAS, _DRIFT_SIGMAS = 6.0, 10.0  # that those must reach; and a drift, which a slow wander mimics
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
                "best fit, and no usual mix-up of units or axes explains that. Is the truth of "
                "this run, and on its clock? If so, run 'eqf-relnav diagnose'"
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
    if abs(lead) > max(_CLOCK_ERROR, _SIGMAS * stddev):
        raise InputError(
            f"the truth seems to be on another clock, about {abs(lead):.2f} s "
            f"{'ahead of' if lead > 0 else 'behind'} the attitude's. {_ONE_CLOCK}"
        )


def turn_in_words(turn: Array) -> str:
    """It is from the axes that the attitude is given in, to those of the truth."""
    R, angle = so3.exp(turn), math.degrees(math.hypot(*turn))
    guesses = {
        "the attitude's yaw has another zero": R[2, 2],
        "the truth has y up": R[1, 2],
        "the attitude's reference has y up": R[2, 1],
        "one has z down, as north-east-down does": -R[2, 2],
    }
    guess = max(guesses, key=guesses.__getitem__)
    likeness = f", as if {guess}" if guesses[guess] > math.cos(math.radians(0.15 * angle)) else ""
    quaternion = ", ".join(f"{part:.3f}" for part in so3.quaternion(R).round(3) + 0.0)
    return (
        f"the attitude and the truth are in axes that are turned by {angle:.0f}° to one another"
        f"{likeness}. Give both in one frame: the quaternion ({quaternion}) "
        "takes the attitude's reference to the truth's"
    )


def check_turn(turn: Array, stddevs: Array, is_drifting: bool) -> None:
    smallest = MOST_DRIFTED if is_drifting else _SMALLEST_TURN
    if (np.abs(turn) > np.maximum(smallest, _SIGMAS * stddevs)).any():
        raise InputError(turn_in_words(turn * (np.abs(turn) > 3.0 * stddevs)))


def is_drifting(rates: Array, stddevs: Array) -> bool:
    """Each has a row for each run."""
    return bool((np.abs(rates) > _DRIFT_SIGMAS * stddevs).any())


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
