"""A camera that sees the target's keypoints and the corners of its tags.

A point is seen if it is in the image and the target's box does not hide it. A tag is seen only
whole, and from its front.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from eqf_relnav.camera.points import CORNERS, MODEL_STDDEV, TargetPoints, stated_lens
from eqf_relnav.common.matrices import Array
from eqf_relnav.measurements.pixel import Keypoints
from eqf_relnav.simulation.geometry import unit
from eqf_relnav.simulation.scenario import random_stream

_WILD_MISS = (5.0, 50.0)  # px: the least and the most
_SKIN = 0.02  # of the box: a point that is no deeper in it is on its surface


def _is_hidden(points: Array, camera: Array, box: Array) -> np.ndarray:
    """Whether the way from each point to the camera passes through the box. All are in T."""
    half, way = 0.5 * (1.0 - _SKIN) * box, camera[:, None] - points + 1e-12
    near, far = (-np.sign(way) * half - points) / way, (np.sign(way) * half - points) / way
    return np.maximum(near.max(axis=2), 0.0) < np.minimum(far.min(axis=2), 1.0)


class SimulatedCamera:
    """Arrays have a row for each time, and a column for each point."""

    def __init__(
        self, values: Mapping[str, Any], seed: int, name: str, origins: Array, turns: Rotation
    ) -> None:
        """At each time, T has that origin and that turn in the optical frame."""
        self._values, self._model = values, TargetPoints(values)
        stream = functools.partial(random_stream, seed, sensor=name)
        errors = random_stream(seed, "points").normal(size=self._model.positions.shape)
        self.points = self._model.positions + values[MODEL_STDDEV] * errors  # the true ones
        X = origins[:, None] + np.einsum("tij,pj->tpi", turns.as_matrix(), self.points)
        lens = stated_lens(values, "")
        assert lens
        # Far off its axis, a lens's polynomial folds back into the image.
        directions = X[..., :2] / np.maximum(X[..., 2:], 1e-9)
        (low, high), _ = lens.directions(np.array([(0.0, 0.0), values["camera.size"]]))
        exact = lens.pixels(directions := np.clip(directions, 2.0 * low, 2.0 * high))
        is_within = (X[..., 2] > 0.0) & ((exact > 0.0) & (exact < values["camera.size"])).all(
            axis=2
        )
        self.is_seen = self._not_hidden(is_within, -turns.inv().apply(origins))
        self.is_wild = (
            stream("wild_pixel").random(self.is_seen.shape) < values["pixel.wild_fraction"]
        )
        misses = stream("wild_miss").uniform(*_WILD_MISS, size=(*self.is_seen.shape, 1))
        noise = stream("pixel").normal(size=exact.shape)
        self.pixels = exact + np.where(
            self.is_wild[..., None], misses * unit(noise), values["pixel.stddev"] * noise
        )

    def _not_hidden(self, is_within: np.ndarray, camera: Array) -> np.ndarray:
        model, values = self._model, self._values
        is_seen = is_within & ~_is_hidden(
            model.positions, camera, np.array(values["target_body.box"])
        )
        for place, R in enumerate(model.tag_rotations):
            ids = model.corner_ids(place)
            facing = unit(camera - model.positions[ids].mean(axis=0)) @ R[:, 2]
            is_whole = is_seen[:, ids].all(axis=1) & (facing > np.cos(values["camera.widest_view"]))
            is_seen[:, ids] = is_whole[:, None].repeat(len(CORNERS), axis=1)
        return is_seen

    def image(self, row: int, stamp: int, frame: str, is_lit: bool) -> Keypoints:
        ids = np.flatnonzero(self.is_seen[row] & is_lit)
        pixels = tuple(map(tuple, self.pixels[row, ids].tolist()))
        return Keypoints(stamp, tuple(ids.tolist()), pixels, 0.0, frame)
