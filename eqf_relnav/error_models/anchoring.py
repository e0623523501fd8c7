"""An orbital frame that hangs on the estimate: the target is put at the chaser's orbit less it.

An error in (r, v) is then also an error in that frame and in the ephemeris. It needs no states
of its own, only these derivatives by (r, v). They leave out terms in the eccentricity.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, as_array
from eqf_relnav.common.vectors import ZERO, Mat3, Vec3, cross, norm, outer, skew
from eqf_relnav.error_models.force_errors import (
    ephemeris_alpha,
    ephemeris_omega,
    ephemeris_position,
)
from eqf_relnav.error_models.kind import Conditions
from eqf_relnav.orbit.ephemeris import Ephemeris

_by_r_t, _by_omega = ephemeris_position.sensitivity, ephemeris_omega.sensitivity
_by_alpha = ephemeris_alpha.sensitivity


class Anchor(NamedTuple):
    """The estimate that the frame was hung on, if it was."""

    is_set: bool
    r: Vec3
    v: Vec3


NO_ANCHOR = Anchor(False, ZERO, ZERO)


@maths
def _side_by_side(by_r: Mat3, by_v: Mat3) -> Array:
    return np.hstack((as_array(by_r), as_array(by_v)))


@maths
def _directions(target: Ephemeris) -> tuple[Vec3, Vec3, Vec3, float]:
    """Radial, along-track and normal; and the rate about the normal."""
    radial = target.r_t / norm(target.r_t)
    along = cross(target.omega, radial)
    rate = norm(along)
    return radial, along / rate, cross(radial, along / rate), rate


@maths
def frame_turn(anchor: Anchor, at: Conditions) -> tuple[Vec3, Array]:
    """The rotation of the true frame from the one in use, were the state `at`; its derivative."""
    radial, _, normal, rate = _directions(at.target)
    radius = norm(at.target.r_t)
    by_r, by_v = skew(radial / -radius), outer(radial, normal / (-rate * radius))
    return by_r @ (at.r - anchor.r) + by_v @ (at.v - anchor.v), _side_by_side(by_r, by_v)


@maths
def acceleration_by_ephemeris(at: Conditions) -> Array:
    """What ∂v̇/∂(r, v) gains, since r_t, ω and α follow the state."""
    radial, along, normal, rate = _directions(at.target)
    radius = norm(at.target.r_t)
    by_r = _by_r_t(at) @ outer(-radial, radial)
    by_v = _by_omega(at) @ outer(normal, along / -radius)
    return _side_by_side(by_r, by_v + _by_alpha(at) @ outer(normal, (2.0 * rate / radius) * radial))
