"""The sensor errors' part in a measurement. Derivatives are by (r, v, errors)."""

from __future__ import annotations

from typing import NamedTuple

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, column, put
from eqf_relnav.common.vectors import Mat3, Vec3, combined, cross, plus
from eqf_relnav.error_models.anchoring import Anchor, frame_turn
from eqf_relnav.error_models.blocks import term_values, value_of
from eqf_relnav.error_models.kind import Conditions, Term
from eqf_relnav.orbit.thrust import UNTURNED, BodyAxes


class Viewpoint(NamedTuple):
    """What is known of where and when a sensor looked. Vectors are in orbital axes."""

    sensor: int  # as in its Blocks
    axes: Mat3  # from the frame of the message
    lever_arm: Vec3  # m
    rate: Vec3  # rad/s, of that frame in the orbital frame
    delay: float  # s; the axes and lever arm are those of this long before the stamp
    acceleration: Vec3  # m/s², of the chaser during the delay
    anchor: Anchor  # set if `axes` came by way of an orbital frame that hangs on the estimate
    body: BodyAxes = UNTURNED


class SensorTerms(NamedTuple):
    """A sensor's terms, at the estimated errors."""

    G: Array  # as `sensitivities` gives it
    late: float  # s
    point: Vec3  # m
    turn: Vec3  # rad
    excess: float  # m that a range has too many
    scale: float


@maths
def sensor_terms(G: Array, errors: Array, marker: Vec3) -> SensorTerms:
    """`marker` is the part of the seen point's offset that no error gives."""
    values = term_values(G, errors)
    return SensorTerms(
        G,
        value_of(Term.DELAY, values).x,
        marker + value_of(Term.POINT, values),
        value_of(Term.BEARING, values),
        value_of(Term.RANGE, values).x,
        value_of(Term.RANGE_SCALE, values).x,
    )


@maths
def sight_offset(view: Viewpoint, terms: SensorTerms, v: Vec3) -> tuple[Vec3, Array]:
    """p − r, where p is the sensor from the point that it sees; and its derivative."""
    delay, swing = view.delay + terms.late, cross(view.rate, view.lever_arm)
    travel = plus(combined(delay, v, terms.late, swing), -0.5 * delay**2, view.acceleration)
    speed = plus(v + swing, -delay, view.acceleration)
    derivative = terms.G[Term.POINT] - column(speed) @ terms.G[Term.DELAY][:1]
    for axis in range(3):
        derivative[axis, 3 + axis] = -delay
    return view.lever_arm + terms.point - travel, derivative


@maths
def bearing_turn(view: Viewpoint, terms: SensorTerms, at: Conditions) -> tuple[Vec3, Array]:
    """How the errors turn what is seen (rad), and the derivative; with `at.r` as p."""
    # A late stamp also has the bearing turned by an attitude that is too new.
    turn = plus(terms.turn, terms.late, view.rate)
    derivative = terms.G[Term.BEARING] + column(view.rate) @ terms.G[Term.DELAY][:1]
    if view.anchor.is_set:
        frame, by_frame = frame_turn(view.anchor, at)
        turn = turn + frame
        put(derivative, 0, 0, by_frame)
    return turn, derivative
