"""Mix-ups that are a constant rotation of any size, which is fitted to the log."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from eqf_relnav.analysis.mixups import MixUp, Undo
from eqf_relnav.analysis.streams import Quantity, Stream
from eqf_relnav.analysis.trials import Excerpt, Hypothesis, Trial
from eqf_relnav.common.matrices import Array

_RARITY = 8.0  # above that of other axes, for its three free numbers
_SMALLEST = 0.03  # rad; less is a misalignment, which is stated and not rewired
_MOST_STEPS = 8
_UNITS = Rotation.from_quat(np.eye(4))  # a product of quaternions is linear in each


def _times(field: str, matrix: Array) -> Undo:
    def undo(item: Any, _: object) -> Any:
        return item._replace(**{field: tuple((getattr(item, field) @ matrix).tolist())})

    return undo


def _in_words(turn: Rotation) -> tuple[str, str]:
    quaternion = ", ".join(f"{part:.3f}" for part in turn.as_quat())
    return f"{math.degrees(turn.magnitude()):.0f}°", f"the quaternion ({quaternion})"


def attitude_of_other_axes(turn: Rotation) -> MixUp:
    angle, quaternion = _in_words(turn)
    finding = f"The attitude is that of axes {angle} off the body's, such as a star tracker's own."
    fix = (
        "Set attitude.frame, and publish that frame's mount. This log fits if the attitude is "
        f"multiplied on the right by {quaternion}; a short log may fit other turns too."
    )
    undo = _times("quaternion", (_UNITS * turn).as_quat())
    return MixUp("attitude_rotated", Quantity.ATTITUDE, finding, fix, undo, rarity=_RARITY)


def attitude_in_other_reference(turn: Rotation) -> MixUp:
    angle, quaternion = _in_words(turn)
    finding = f"The attitude's reference is {angle} off the frame that it is labelled with."
    fix = f"Multiply the attitude on the left by {quaternion}."
    undo = _times("quaternion", (turn * _UNITS).as_quat())
    return MixUp("attitude_reference", Quantity.ATTITUDE, finding, fix, undo, rarity=_RARITY)


def mount_turned(turn: Rotation) -> MixUp:
    angle, quaternion = _in_words(turn)
    finding = f"The sensor's axes are {angle} off those of its mount."
    fix = f"Multiply the mount's rotation on the right by {quaternion}."
    undo = _times("bearing", turn.as_matrix().T)
    return MixUp("mount_rotated", Quantity.BEARING, finding, fix, undo, rarity=_RARITY + 1.0)


# Those that may look alike are tried together.
ROTATIONS = ((attitude_of_other_axes, mount_turned), (attitude_in_other_reference,))


def fitted(mix_up: Callable[[Rotation], MixUp], stream: Stream, excerpt: Excerpt) -> Trial | None:
    """From the best of a cube's 24 turns, by least squares on the innovations."""
    if mix_up(Rotation.identity()).quantity is not stream.quantity:
        return None

    def trial(turn: Rotation) -> Trial:
        return excerpt.trial(Hypothesis(mix_up(turn), (stream,)), to_the_end=True)

    def innovations(of: Trial) -> Array:
        return np.concatenate([[], *(each.whitened.ravel() for each in of.channels.values())])

    starts = [(trial(turn), turn) for turn in Rotation.create_group("O")]
    best, start = min(starts, key=lambda pair: pair[0].cost)
    if not math.isfinite(best.cost):
        return None
    usual = innovations(best)

    def residuals(step: Array) -> Array:
        found = innovations(trial(start * Rotation.from_rotvec(step)))
        return found if found.shape == usual.shape else 2.0 * usual  # the filter broke down

    step = least_squares(residuals, np.zeros(3), ftol=1e-3, max_nfev=_MOST_STEPS).x
    turn = start * Rotation.from_rotvec(step)
    return trial(turn) if turn.magnitude() > _SMALLEST else None
