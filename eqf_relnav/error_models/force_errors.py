"""Errors in what drives the relative motion. kind.py has the equations that they enter."""

from __future__ import annotations

from eqf_relnav.common.declarations import Declaration
from eqf_relnav.common.vectors import IDENTITY, Mat3, cross, skew
from eqf_relnav.error_models.kind import Conditions, Term, error, stddev_setting, time_setting
from eqf_relnav.orbit.gravity import gravity_gradient

_THRUST_TIME = Declaration(
    "thrust.correlation_time", 1e6, "s", "How long those two errors last", 0.01, 1e12, live=True
)
_EPHEMERIS_TIME = Declaration(
    "ephemeris.correlation_time", 1e6, "s", "How long those three last", 0.01, 1e12, live=True
)


@error(
    "acceleration",
    3,
    Term.ACCELERATION,
    stddev_setting("acceleration.stddev", "m/s²", "Differential drag and the like, per axis", 1),
    time_setting("acceleration.correlation_time", "Its correlation time. 0: constant"),
)
def acceleration(at: Conditions) -> Mat3:
    return IDENTITY


@error(
    "thrust.scale",
    1,
    Term.THRUST_SCALE,
    stddev_setting(
        "thrust.scale_stddev", "", "Error of its size, beyond thrust.scale", 1, live=True
    ),
    _THRUST_TIME,
)
def thrust_scale(at: Conditions) -> Mat3:
    return IDENTITY


@error(
    "thrust.pointing",
    3,
    Term.THRUST_TURN,
    stddev_setting("thrust.pointing_stddev", "rad", "Of its direction, per axis", 1, live=True),
    _THRUST_TIME,
)
def thrust_pointing(at: Conditions) -> Mat3:
    """A small rotation, fixed in the frame in which thrust is given."""
    return at.axes


# The next three are true less reported, and act through the first derivative of v̇.
@error(
    "ephemeris.position",
    3,
    Term.ACCELERATION,
    stddev_setting("ephemeris.position_stddev", "m", "Error of r_t, per axis", 1e6, live=True),
    _EPHEMERIS_TIME,
)
def ephemeris_position(at: Conditions) -> Mat3:
    r_t = at.target.r_t
    return gravity_gradient(r_t + at.r, at.mu) - gravity_gradient(r_t, at.mu)


@error(
    "ephemeris.omega",
    3,
    Term.ACCELERATION,
    stddev_setting("ephemeris.omega_stddev", "rad/s", "Error of ω, per axis", 1e-2, live=True),
    _EPHEMERIS_TIME,
)
def ephemeris_omega(at: Conditions) -> Mat3:
    omega = at.target.omega
    return skew(cross(omega, at.r) + 2.0 * at.v) + skew(omega) @ skew(at.r)


@error(
    "ephemeris.alpha",
    3,
    Term.ACCELERATION,
    stddev_setting("ephemeris.alpha_stddev", "rad/s²", "Error of α, per axis", 1e-4, live=True),
    _EPHEMERIS_TIME,
)
def ephemeris_alpha(at: Conditions) -> Mat3:
    return skew(at.r)


FORCE_ERRORS = (
    acceleration,
    thrust_scale,
    thrust_pointing,
    ephemeris_position,
    ephemeris_omega,
    ephemeris_alpha,
)
