"""The sensor errors' part in a measurement. Derivatives are by (r, v, errors)."""

from __future__ import annotations

from typing import NamedTuple

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, as_array, put
from eqf_relnav.common.vectors import ZERO, Mat3, Vec3, cross, from_columns
from eqf_relnav.error_models.anchoring import Anchor, frame_turn
from eqf_relnav.error_models.blocks import Blocks, evaluate
from eqf_relnav.error_models.kind import Conditions, Term


class Viewpoint(NamedTuple):
    """What is known of where and when a sensor looked. Vectors are in orbital axes."""

    sensor: int  # as in its Blocks
    axes: Mat3  # from the frame of the message
    lever_arm: Vec3  # m
    rate: Vec3  # rad/s, of that frame in the orbital frame
    delay: float  # s; the axes and lever arm are those of this long before the stamp
    acceleration: Vec3  # m/s², of the chaser during the delay
    anchor: Anchor  # set if `axes` came by way of an orbital frame that hangs on the estimate


class OutputErrors(NamedTuple):
    """How the errors turn and scale what is seen, as an element of the group would."""

    turn: Vec3  # rad
    by_turn: Array  # 3 rows
    scale: float
    by_scale: Array  # 1 row


@maths
def sight_offset(
    view: Viewpoint, blocks: Blocks, errors: Array, at: Conditions
) -> tuple[Vec3, Array]:
    """p − r, where p is the sensor from the point that it sees; and its derivative."""
    point, derivative = evaluate(Term.POINT, view.sensor, blocks, errors, at)
    late, by_late = evaluate(Term.DELAY, view.sensor, blocks, errors, at)
    delay, swing = view.delay + late.x, cross(view.rate, view.lever_arm)
    travel = delay * at.v - (0.5 * delay**2) * view.acceleration + late.x * swing
    speed = at.v - delay * view.acceleration + swing
    derivative = derivative + as_array(from_columns(-speed, ZERO, ZERO)) @ by_late
    for axis in range(3):
        derivative[axis, 3 + axis] = -delay
    return view.lever_arm + point - travel, derivative


@maths
def range_excess(
    view: Viewpoint, blocks: Blocks, errors: Array, at: Conditions
) -> tuple[float, Array]:
    """The metres that a range has too many, with `at.r` as p; and one row of derivative."""
    excess, derivative = evaluate(Term.RANGE, view.sensor, blocks, errors, at)
    return excess.x, derivative[:1]


@maths
def output_errors(view: Viewpoint, blocks: Blocks, errors: Array, at: Conditions) -> OutputErrors:
    """With `at.r` as p."""
    turn, by_turn = evaluate(Term.BEARING, view.sensor, blocks, errors, at)
    scale, by_scale = evaluate(Term.RANGE_SCALE, view.sensor, blocks, errors, at)
    # A late stamp also has the bearing turned by an attitude that is too new.
    late, by_late = evaluate(Term.DELAY, view.sensor, blocks, errors, at)
    by_turn = by_turn + as_array(from_columns(view.rate, ZERO, ZERO)) @ by_late
    if view.anchor.is_set:
        frame, by_frame = frame_turn(view.anchor, at)
        turn = turn + frame
        put(by_turn, 0, 0, by_frame)
    return OutputErrors(turn + late.x * view.rate, by_turn, scale.x, by_scale[:1])
