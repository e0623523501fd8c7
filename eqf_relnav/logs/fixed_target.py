"""Where a target stands that nobody measured, from the chaser's true path and the estimates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.sampled import Sampled
from eqf_relnav.navigation.results import Status
from eqf_relnav.navigation.timeline.epoch import Epoch


class Place(NamedTuple):
    """In the frame that the chaser's path is in."""

    origin: Array
    rotation: Array  # from T


def median_rotation(rotations: Array) -> Array:
    """Flipped ones do not move it."""
    quaternions = so3.quaternion(rotations)
    some = quaternions[:: 1 + len(quaternions) // 200]
    central = so3.from_quaternion(some[np.median(np.abs(some @ some.T), axis=1).argmax()])
    return central @ so3.exp(np.median(so3.log(central.T @ rotations), axis=0))


def place_of_target(chaser: Sampled, epochs: Sequence[Epoch], has_rotation: bool) -> Place:
    """The median of what the estimates say. So an error that is the same in all is not seen."""
    started = [each for each in epochs if each.estimate.status is not Status.WAITING]
    stamps = np.array([each.estimate.stamp for each in started], dtype=np.int64)
    r = np.reshape([each.estimate.position for each in started], (-1, 3))
    origins = chaser.at(stamps)[:, :3] - r
    origins = origins[np.isfinite(origins[:, 0])]
    targets = [each.target() for each in started] if has_rotation else []
    turned = [each.orientation for each in targets if each.status is not Status.WAITING]
    return Place(
        np.median(origins, axis=0) if len(origins) else np.zeros(3),
        median_rotation(so3.from_quaternion(np.array(turned))) if turned else so3.I3,
    )
