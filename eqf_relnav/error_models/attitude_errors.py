"""Errors of the chaser's attitude: reported = true · Exp(error), with the error fixed in the body.

One such error acts on every sensor and on the thrust, so it has an effect on several terms.
"""

from __future__ import annotations

from eqf_relnav.common.jit import maths
from eqf_relnav.common.vectors import Mat3, skew
from eqf_relnav.error_models.kind import Conditions, Effect, Term, stddev_setting, time_setting

ATTITUDE_ERRORS = BIAS, WANDER, WANDER_TIME, DRIFT = (
    stddev_setting("attitude.bias_stddev", "rad", "Constant error of the attitude, per axis", 0.3),
    stddev_setting("attitude.wander_stddev", "rad", "Its slow error, per axis", 0.3),
    time_setting("attitude.wander_time", "Correlation time of that"),
    stddev_setting("attitude.drift_stddev", "rad/s", "Steady drift, as of a gyro, per axis", 1e-2),
)


@maths
def attitude_turn(at: Conditions) -> Mat3:
    return at.body.attitude


@maths
def attitude_lever_arm(at: Conditions) -> Mat3:
    """The true lever arm is turned back from the reported one."""
    return skew(at.lever_arm) @ at.body.attitude


@maths
def attitude_thrust(at: Conditions) -> Mat3:
    return -1.0 * at.body.attitude


ON_SENSORS = Effect(Term.BEARING, attitude_turn), Effect(Term.POINT, attitude_lever_arm)
ON_THRUST = Effect(Term.THRUST_TURN, attitude_thrust)
