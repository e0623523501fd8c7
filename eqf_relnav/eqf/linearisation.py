"""The state matrix Å and the equivariant output matrix C."""

from __future__ import annotations

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, from_blocks
from eqf_relnav.common.vectors import IDENTITY, Mat3, Vec3, combined, cross, skew, transpose
from eqf_relnav.eqf.chart import position_axes
from eqf_relnav.eqf.group import Sim3, inverse
from eqf_relnav.eqf.symmetry import Input, Output, input_action
from eqf_relnav.orbit.dynamics import frame_gradient
from eqf_relnav.orbit.gravity import gravity_gradient


@maths
def state_matrix_A(X: Sim3, u: Input, gamma: float, mu: float) -> Array:
    """Å, with ε̇ = Å ε to first order between measurements."""
    origin_input = input_action(inverse(X), u)
    origin = Vec3(0.0, 0.0, gamma)
    w = origin_input.u_v / gamma  # how fast the estimate turns and recedes, 1/s
    axes = position_axes(IDENTITY)
    by_r = frame_gradient(origin_input.omega, origin_input.alpha)
    by_r = by_r + gravity_gradient(origin + origin_input.r_t, mu * origin_input.u_w)
    return from_blocks(
        Mat3(-w.z, 0.0, w.y, 0.0, -w.z, -w.x, -w.y, w.x, -w.z),
        (-1.0 / gamma) * axes,
        -gamma * (by_r @ transpose(axes)),
        skew(cross(w, origin) / gamma - 2.0 * origin_input.omega) - w.z * IDENTITY,
    )


@maths
def output_matrix_C(X: Sim3, y: Output, predicted: Output) -> Array:
    """C (4×6), with y − ŷ = C ε up to third order in ε."""
    mean = combined(0.5, y.bearing, 0.5, predicted.bearing)
    R = X.R
    C = np.zeros((4, 6))
    first, second = cross(mean, Vec3(R.xx, R.xy, R.xz)), cross(mean, Vec3(R.yx, R.yy, R.yz))
    for axis in range(3):
        C[axis, 0], C[axis, 1] = first[axis], second[axis]
    C[3, 2] = -0.5 * (y.range + predicted.range)
    return C
