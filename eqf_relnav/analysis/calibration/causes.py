"""Why runs do not fit their truth. Each usual mix-up is undone, and the fit is tried again."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eqf_relnav.analysis.calibration import checks
from eqf_relnav.analysis.calibration.rough_fit import (
    OTHER_CLOCKS,
    comparisons,
    cost,
    nearest_turn,
    rough_fit,
)
from eqf_relnav.analysis.calibration.runs import Run
from eqf_relnav.analysis.calibration.sensor_model import (
    BEARING,
    ORIENTATION,
    RANGE,
    TARGET,
    TURN,
    SensorModel,
)
from eqf_relnav.analysis.images import with_marker_at_the_middle
from eqf_relnav.common import so3
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.sampled import Sampled, typical_size
from eqf_relnav.logs.fixed_target import median_rotation
from eqf_relnav.settings.checked import Settings

_FOOT = 0.3048
_IN_A_METRE = {"millimetres": 1e3, "centimetres": 1e2, "inches": 12.0 / _FOOT}
_OUT_OF_SCALE = 8.0  # times the ranges, which no lever arm explains
_WIDEST_PATH = 3.0  # about a fixed target, in times the range
_ONE_PLACE = 2e-4  # of the range, which is less than any wrong unit gives
_MOST_RUNS = 2
_CLEAR_GAIN = 1.0  # in the logarithm of the misfits' product
_ALIKE = 0.3  # the same, within which the likelier cause is named
_ORDER = "in w, x, y, z order, where ROS has x, y, z, w"


def check_scale(run: Run) -> None:
    """Raises InputError. A fit would take a wrong unit for a range's scale."""
    ranges = [own.values for channel, own in run.readings.items() if channel.quantity is RANGE]
    if not ranges:
        return
    r, is_placed = run.motion.values[:, :3], run.truth_errors.is_placed
    distances = np.linalg.norm(r - is_placed * np.nanmedian(r, axis=0), axis=1)
    ratio = float(np.nanmedian(distances) / np.median(np.concatenate(ranges)))
    if ratio < _ONE_PLACE and not is_placed:
        raise InputError(
            f"{run.name}: the truth has the two bodies in one place. Is one body on both topics?"
        )
    if is_placed and ratio > _WIDEST_PATH:
        unit = "millimetres" if ratio > 20.0 * _WIDEST_PATH else "centimetres"
        raise InputError(
            f"{run.name}: the true path is {ratio:.0f} times as wide as the measured ranges are "
            f"long. Is the truth in {unit}? Both must be in metres"
        )
    if not (is_placed or 1.0 / _OUT_OF_SCALE < ratio < _OUT_OF_SCALE):
        times, which = max((ratio, "truth"), (1.0 / ratio, "range"))
        unit = min(_IN_A_METRE, key=lambda name: abs(math.log(_IN_A_METRE[name] / times)))
        raise InputError(
            f"{run.name}: the truth's distances are {float(f'{ratio:.1g}'):g} times the measured "
            f"ranges. Is the {which} in {unit}? Both must be in metres"
        )


def _reordered(quaternions: Array) -> Array:
    return np.hstack((np.roll(quaternions[:, :4], -1, axis=1), quaternions[:, 4:]))


def _inverted(quaternions: Array) -> Array:
    return np.hstack((-quaternions[:, :3], quaternions[:, 3:]))


def _with(change: Callable[[Array], Array], run: Run, *names: str) -> Run:
    """Those of its samples changed. The orientations that were read are "readings"."""
    changes = {}
    for name in set(names) - {"readings"}:
        samples: Sampled = getattr(run, name)
        changes[name] = samples._replace(values=change(samples.values))
    readings = {
        channel: own._replace(values=change(own.values))
        for channel, own in run.readings.items()
        if channel.quantity is ORIENTATION and "readings" in names
    }
    return replace(run, readings=run.readings | readings, **changes)  # type: ignore[arg-type]


def _mix_ups(run: Run) -> Iterator[tuple[str, Run]]:
    """The likeliest first."""
    for whose, names in (
        ("the attitude's", ["attitude"]),
        ("the sensor's", ["readings"]),
        ("the true target's", ["rotation"]),
        ("the attitude's and the true target's", ["attitude", "rotation"]),
        ("the attitude's and the sensor's", ["attitude", "readings"]),
        ("all", ["attitude", "rotation", "readings"]),
    ):
        if not (run.truth_errors.is_placed and "rotation" in names):
            yield f"{whose} quaternions seem to be {_ORDER}", _with(_reordered, run, *names)
    inverse = "seem to be inverted; they must be from"
    yield f"the attitudes {inverse} the body to the room", _with(_inverted, run, "attitude")
    yield f"the orientations {inverse} the marker to the sensor", _with(_inverted, run, "readings")
    yield "the truth seems to be in feet, not metres", _with(lambda r: _FOOT * r, run, "motion")
    yield (
        "the truth seems to have the two bodies swapped; it must be the chaser less the target",
        _with(np.negative, run, "motion"),
    )


def _target_turns_as_the_chaser(run: Run) -> bool:
    stamps = run.rotation.stamps[:: 1 + len(run.rotation.stamps) // 200]
    A, R = run.attitude.rotations_at(stamps), run.rotation.rotations_at(stamps)
    is_known = np.isfinite(A[:, 0, 0])
    if not is_known.any():
        return False
    of_chaser, between = (
        typical_size(so3.log(median_rotation(each[is_known]).T @ each[is_known]))
        for each in (A, so3.transposed(A) @ R)
    )
    return between < 0.05 * of_chaser


class _Tried(NamedTuple):
    cost: float = math.inf
    is_refused: bool = True
    turn: Array = np.zeros(3)  # from the attitude's reference to the truth's


def _tried(
    run: Run, sensor: str, settings: Settings, fixed: Sequence[str] = (), is_turned: bool = False
) -> _Tried:
    tried = _Tried()
    with contextlib.suppress(InputError):
        model = SensorModel([run], sensor, settings, fixed)
        checks.check_readings(model, [run])
        x = rough_fit(model, _first_turn(model) if is_turned else None)
        tried = _Tried(cost(comparisons(model, x).values(), x), True, model.part(x, TURN))
        checks.check_rough_fit(model, x)
        tried = tried._replace(is_refused=False)
    return tried


def _first_turn(model: SensorModel) -> Array:
    """That which lays the lines of sight on the true ones, were the mount as stated."""
    x = np.zeros(len(model.priors))
    bearings = comparisons(model, x).get(BEARING)
    if bearings is None or TARGET in model.parts:
        return np.zeros(3)
    seen = so3.applied(bearings.scene.axes, bearings.readings.values)
    return so3.log(nearest_turn(seen, -bearings.scene.r))


def likely_cause(runs: Sequence[Run], settings: Settings, complaint: str) -> str | None:
    """The mix-up without which a run fits far better. Runs that `complaint` names are tried."""
    for run in [run for run in runs if run.name in complaint][:_MOST_RUNS] or runs[:1]:
        if _target_turns_as_the_chaser(run):
            return (
                f"{run.name}: the true target turns exactly as the chaser does. Are truth.chaser "
                "and truth.target swapped, or are both of them on the chaser?"
            )
        stated = with_marker_at_the_middle(settings, run.shots) if run.shots else settings
        for sensor in sorted({channel.sensor for channel in run.readings}):
            on_one_clock = sensor, stated, [OTHER_CLOCKS]
            tried = {why: _tried(each, *on_one_clock) for why, each in _mix_ups(run)}
            turned = _tried(run, *on_one_clock, is_turned=True)
            if math.hypot(*turned.turn) > checks.MOST_DRIFTED:
                tried[checks.turn_in_words(turned.turn)] = turned
            costs = {why: each.cost for why, each in tried.items() if not each.is_refused}
            least = min(costs.values(), default=math.inf)
            if least < _tried(run, sensor, stated).cost - _CLEAR_GAIN:
                why = next(why for why, each in costs.items() if each <= least + _ALIKE)
                return f"{run.name}: {why}"
    return None
