"""Errors of which each sensor has its own. kind.py has the equations that they enter."""

from __future__ import annotations

from eqf_relnav.common.vectors import IDENTITY, Mat3
from eqf_relnav.error_models.kind import Conditions, Term, error, stddev_setting, time_setting

_RANGE_WANDER_TIME = time_setting("range.wander_time", "Correlation time of those two")


@error(
    "bearing.bias",
    3,
    Term.BEARING,
    stddev_setting("bearing.bias_stddev", "rad", "The sensor's misalignment, per axis", 0.3),
)
def bearing_bias(at: Conditions) -> Mat3:
    """A small rotation, fixed in the frame of the message. It turns orientations too."""
    return at.axes


@error(
    "bearing.wander",
    3,
    Term.BEARING,
    stddev_setting("bearing.wander_stddev", "rad", "Slow change in that, per axis", 0.3),
    time_setting("bearing.wander_time", "Its correlation time"),
    needs_time=True,
)
def bearing_wander(at: Conditions) -> Mat3:
    return at.axes


@error(
    "range.bias",
    1,
    Term.RANGE,
    stddev_setting("range.bias_stddev", "m", "Constant range error, beyond range.bias", 1e6),
)
def range_bias(at: Conditions) -> Mat3:
    return IDENTITY


@error(
    "range.scale",
    1,
    Term.RANGE_SCALE,
    stddev_setting("range.scale_stddev", "", "Constant fraction of range, beyond range.scale", 0.3),
)
def range_scale(at: Conditions) -> Mat3:
    return IDENTITY


@error(
    "range.wander",
    1,
    Term.RANGE,
    stddev_setting("range.wander_stddev", "m", "Slow range error, fixed part", 1e6),
    _RANGE_WANDER_TIME,
    needs_time=True,
)
def range_wander(at: Conditions) -> Mat3:
    return IDENTITY


@error(
    "range.wander_fraction",
    1,
    Term.RANGE_SCALE,
    stddev_setting("range.wander_fraction", "", "Slow range error, as a fraction of range", 0.3),
    _RANGE_WANDER_TIME,
    needs_time=True,
)
def range_wander_fraction(at: Conditions) -> Mat3:
    return IDENTITY


@error(
    "sensor.delay",
    1,
    Term.DELAY,
    stddev_setting("sensor.delay_stddev", "s", "How late the stamps are, beyond sensor.delay", 10),
)
def delay(at: Conditions) -> Mat3:
    return IDENTITY


@error(
    "target.offset",
    3,
    Term.POINT,
    stddev_setting("target.offset_stddev", "m", "Seen point to centre of mass, per axis", 1e3),
    time_setting("target.offset_time", "Its correlation time. 0: constant in orbital axes"),
)
def target_offset(at: Conditions) -> Mat3:
    return IDENTITY


SENSOR_ERRORS = (
    bearing_bias,
    bearing_wander,
    range_bias,
    range_scale,
    range_wander,
    range_wander_fraction,
    delay,
    target_offset,
)
