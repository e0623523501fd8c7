"""The inertia J as five numbers k. Free motion does not show its scale, so its trace is 3.

J is linear in k, and so is what a tumble says of it: R J w is constant. What a motion leaves open
is then a flat subspace of k, which a Gaussian can describe.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array

ELEMENTS = ("xx", "yy", "zz", "xy", "xz", "yz")
_ROWS, _COLUMNS = (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)
UNKNOWN_STDDEV = 0.35  # of each k. Their length is 0.6 for a disc, and 1.2 for a rod
_LARGEST_MOMENT = 1.5  # the sum of the other two, as of a flat plate
_LEAST_MOMENT = 0.005  # of a rod that is 20 times as long as it is thick


def from_elements(elements: Sequence[float] | Array) -> Array:
    J = np.zeros((3, 3))
    J[_ROWS, _COLUMNS] = J[_COLUMNS, _ROWS] = elements
    return J


def elements_of(J: Array) -> Array:
    return J[..., _ROWS, _COLUMNS]


_TRACELESS = [(1, -1, 0, 0, 0, 0), (1, 1, -2, 0, 0, 0), *np.eye(6)[3:]]
BASIS = np.array([B / np.linalg.norm(B) for B in map(from_elements, _TRACELESS)])  # orthonormal


_FLAT_BASIS, _SPHERE = BASIS.reshape(5, 9), np.eye(3)


@maths
def matrix(k: Array) -> Array:
    return _SPHERE + k.dot(_FLAT_BASIS).reshape((*k.shape[:-1], 3, 3))


def coordinates(J: Array) -> Array:
    """The k of an inertia at any scale."""
    return (BASIS * J).sum(axis=(1, 2)) * (3.0 / J.trace())


def stated_covariance(J: Array, relative: float) -> Array:
    """Of k, where each element J_ij is unsure by this fraction of √(J_ii J_jj)."""
    J = J * (3.0 / J.trace())
    stddevs = relative * elements_of(np.sqrt(np.outer(J.diagonal(), J.diagonal())))
    steps = map(from_elements, np.diag(stddevs))
    root = np.array([(BASIS * (B - J * B.trace() / 3.0)).sum(axis=(1, 2)) for B in steps])
    return root.T @ root


def why_impossible(elements: Sequence[float]) -> str:
    """Empty if some body has this inertia."""
    least, middle, largest = np.linalg.eigvalsh(from_elements(elements)).tolist()
    moments = f"its principal moments are {least:.4g}, {middle:.4g} and {largest:.4g}"
    if not (least > 1e-6 * largest and math.isfinite(largest)):
        return f"{moments}, and all must be positive"
    if largest > 1.001 * (least + middle):  # a plate's may have been rounded
        return f"{moments}, and none can exceed the sum of the other two"
    return ""


def _is_beyond(J: Array, bound: float, sign: float) -> bool:
    """Whether each moment is on that side of the bound, by Sylvester's quick criterion."""
    (a, b, c), (_, d, e), (_, _, f) = J.tolist()
    a, d, f = a - bound, d - bound, f - bound
    determinant = a * (d * f - e * e) - b * (b * f - e * c) + c * (b * e - d * c)
    return sign * a > 0.0 and a * d > b * b and sign * determinant > 0.0


def violation(k: Array) -> tuple[float, Array] | None:
    """If no body has this inertia: by how much a moment is out of bounds, and its gradient."""
    J = matrix(k)
    if _is_beyond(J, _LEAST_MOMENT, 1.0) and _is_beyond(J, _LARGEST_MOMENT, -1.0):
        return None
    moments, axes = np.linalg.eigh(J)
    for place, bound, sign in ((2, _LARGEST_MOMENT, 1.0), (0, _LEAST_MOMENT, -1.0)):
        if sign * (moments[place] - bound) > 1e-6:
            return float(moments[place] - bound), BASIS @ axes[:, place] @ axes[:, place]
    return None


def shrunk(k: Array) -> Array:
    """Towards a sphere, just so far that a body can have it."""
    least, _, largest = np.linalg.eigvalsh(matrix(k) - np.eye(3))
    return k / max(1.0, largest / (_LARGEST_MOMENT - 1.0), least / (_LEAST_MOMENT - 1.0))
