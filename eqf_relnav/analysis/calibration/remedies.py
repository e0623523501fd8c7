"""The changes to the noise that are tried where the filter does not do well on the runs."""

from __future__ import annotations

import enum
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.analysis.calibration.force_fit import DENSITY
from eqf_relnav.analysis.calibration.values import Calibration, within_limits
from eqf_relnav.analysis.streams import Quantity
from eqf_relnav.settings.checked import Settings, sensor_setting
from eqf_relnav.settings.table import DISTURBANCE

Changes = dict[str, Any]

_STEP, _SHRINKING = 1.6, 0.75  # by which a σ is raised or lowered
_CLEAR_GAIN = 0.25
_WHITE_SHARE = 0.25  # of a wander, the least white noise that is tried beside it
_WANDERS = "bearing.wander_stddev", "target.offset_stddev"
_WANDER_TIMES = "bearing.wander_time", "target.offset_time"
_RANGE_WANDERS = "range.wander_stddev", "range.wander_fraction"
_BIASES = (
    *("bearing.bias_stddev", "orientation.bias_stddev"),
    *("range.bias_stddev", "range.scale_stddev"),
)
_ATTITUDE_WANDER, _ATTITUDE_TIME = "attitude.wander_stddev", "attitude.wander_time"


class Lack(enum.Enum):
    POSITION = enum.auto()  # it is surer than it should be, or gets lost
    ROTATION = enum.auto()  # likewise
    PRECISION = enum.auto()  # either may be too unsure to track
    MARGIN = enum.auto()  # the errors have heavy tails, so the next run may bring worse


class Remedy(NamedTuple):
    cures: set[Lack]
    changes: Callable[[Settings], Changes]  # empty if it has nothing to change
    least_gain: float = 0.02  # in the cost, for it to be kept
    most_steps: int = 1  # that may be needed before it shows any


def _scaled(least: Mapping[str, float], factor: float, settings: Settings) -> Changes:
    """Each setting times the factor, but at least its value in `least`."""
    values = {n: within_limits(n, max(factor * settings[n], size)) for n, size in least.items()}
    return {name: value for name, value in values.items() if value != settings[name]}


def _set(changes: Changes, settings: Settings) -> Changes:
    """A size is never lowered."""
    return {
        name: value
        for name, value in changes.items()
        if (value != settings[name] if isinstance(value, str) else value > settings[name])
    }


def _attitude_wander(size: float, time: float, settings: Settings) -> Changes:
    """All sensors share it. It is quick, since their own wander has the slow errors."""
    changes = _scaled({_ATTITUDE_WANDER: size}, _STEP, settings)
    return changes and changes | {_ATTITUDE_TIME: settings[_ATTITUDE_TIME] or time}


def remedies(calibration: Calibration, settings: Settings, has_attitude: bool) -> Iterator[Remedy]:
    """In the order in which they are tried. `settings` are as fitted so far."""
    position, rotation, cameras = {Lack.POSITION}, {Lack.ROTATION}, calibration.cameras
    sensors = sorted({each.channel.sensor for each in calibration.remainders})
    of_poses = [sensor for sensor in sensors if sensor not in cameras]
    bearings = [r for r in calibration.remainders if r.channel.quantity is Quantity.BEARING]

    def of_each(names: Sequence[str], among: Sequence[str] = sensors) -> dict[str, float]:
        return {sensor_setting(sensor, name): 0.0 for sensor in among for name in names}

    def scaling(least: Mapping[str, float], factor: float = _STEP) -> Callable[[Settings], Changes]:
        return functools.partial(_scaled, least, factor)

    options = dict(calibration.options)
    if density := options.pop(DENSITY, None):
        # Before any disturbance, since a handover would hide that this noise is too small.
        yield Remedy(position, functools.partial(_set, {DENSITY: density}), _CLEAR_GAIN)
    if largest := options.get(DISTURBANCE):
        # It is for a rougher run than these, so they need not gain by it.
        ample = {DISTURBANCE: within_limits(DISTURBANCE, 2.0 * largest)}
        yield Remedy({Lack.MARGIN}, functools.partial(_set, ample), -math.inf)
    yield Remedy(position, scaling({DENSITY: 0.5 * calibration.hidden_density}))
    # A likelihood may put all of an error into its wander, and the filter then trusts each step.
    white = of_each(["pixel.stddev"], cameras)
    for each in (each for each in bearings if each.channel.sensor in of_poses):
        turn, shift = (settings.of_sensor(each.channel.sensor, name) for name in _WANDERS)
        wander = math.hypot(turn, shift / float(np.median(each.ranges)))
        white[sensor_setting(each.channel.sensor, "bearing.stddev")] = _WHITE_SHARE * wander
    yield Remedy(position | rotation if cameras else position, scaling(white), most_steps=3)
    yield Remedy(position, scaling(of_each(("range.stddev", "range.stddev_fraction"), of_poses)))
    if has_attitude and bearings:
        size = np.sqrt(np.mean(bearings[0].residuals[bearings[0].is_inlier] ** 2))
        time = float(f"{2.0 * np.median(np.abs(np.diff(bearings[0].seconds))):.2g}")
        quick = functools.partial(_attitude_wander, _WHITE_SHARE * float(size), time)
        yield Remedy(position | rotation, quick)
    yield Remedy(position | rotation, scaling(of_each(_WANDERS)))
    # A quicker wander averages away sooner, and so makes the filter surer.
    yield Remedy(position | rotation, scaling(of_each(_WANDER_TIMES), _STEP**-2), _CLEAR_GAIN)
    yield Remedy(position, scaling(of_each(_RANGE_WANDERS, of_poses)))
    yield Remedy(rotation, scaling(of_each(["orientation.stddev"], of_poses)))
    yield Remedy(rotation, scaling(of_each(["orientation.wander_stddev"], of_poses)))
    yield Remedy(rotation, scaling({"target_body.noise_density": 0.0}, _STEP**2))
    for name, value in options.items():
        is_of_rotation = name.startswith("target_body.") or "angular" in name
        cures = rotation if is_of_rotation else position
        yield Remedy(cures, functools.partial(_set, {name: value}), _CLEAR_GAIN)
    yield Remedy(position | rotation, scaling(of_each(_BIASES)))
    # From few runs they are sized for the worst that the next may bring, and may bar all tracking.
    # But these runs cannot show that smaller ones are safe, so they shrink only for a clear gain.
    yield Remedy({Lack.PRECISION}, scaling(of_each(_BIASES), _SHRINKING), _CLEAR_GAIN, 3)
