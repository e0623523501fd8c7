"""Vector operations on arrays that have a row for each time."""

from __future__ import annotations

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import Array, vec3_at
from eqf_relnav.common.vectors import Vec3


def lengths(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1)


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(lengths(vectors), 1e-300)[..., None]


def turned(vectors: Array, turns: Array) -> Array:
    """Each vector rotated by its rotation vector."""
    angle, axis = lengths(turns)[..., None], unit(turns)
    across = np.cross(axis, vectors)
    return vectors + np.sin(angle) * across + (1.0 - np.cos(angle)) * np.cross(axis, across)


@maths
def vector(row: Array) -> Vec3:
    return vec3_at(row, 0)


@maths
def store(row: Array, value: Vec3) -> None:
    row[0], row[1], row[2] = value
