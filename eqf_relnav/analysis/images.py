"""A log's images by themselves, with no model of the motion: their noise, and their poses.

What `diagnose` and `calibrate` know of bearings, ranges and orientations then serves images too.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from eqf_relnav.camera.lens import Lens
from eqf_relnav.camera.points import TargetPoints
from eqf_relnav.camera.projection import TURN, Image
from eqf_relnav.camera.reduction import stddevs_about
from eqf_relnav.camera.solver import FEWEST_POINTS, misses, solved
from eqf_relnav.common import so3
from eqf_relnav.common.errors import Refused
from eqf_relnav.common.matrices import Array
from eqf_relnav.measurements.pixel import Keypoints, fault_of, rows_of
from eqf_relnav.navigation.inputs import CameraInfo, Orientation, RangeBearing
from eqf_relnav.navigation.inputs.cameras import Cameras
from eqf_relnav.navigation.inputs.frames import Frames
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.target.two_poses import TwoPoses, weighed
from eqf_relnav.settings.checked import Settings, sensor_setting

_FOR_NOISE, _MOST_POSES = 150, 1500  # images of one camera
_GATE = 18.4  # χ² of a point: 99.99%
_WILD = 30.0  # times the usual squared residual


class Shot(NamedTuple):
    """One image that has points enough for a pose."""

    stamp: int
    frame: str
    lens: Lens
    ids: np.ndarray
    pixels: Array
    stddevs: Array  # px, as stated
    is_stated: bool  # by its message

    def image(self, points: TargetPoints, noise_factor: float = 1.0) -> Image:
        in_T, stddevs = points.positions[self.ids], noise_factor * self.stddevs
        return Image.of(in_T, self.pixels, stddevs, self.lens, points.stddev)


def shots_of(inputs: Sequence[Any], settings: Settings) -> dict[str, list[Shot]]:
    """By sensor, in order of stamp. What the filter would refuse is left out."""
    cameras, sensors, shots = Cameras(settings), Frames(settings).sensor_of, defaultdict(list)
    images, count = list[tuple[Keypoints, Array]](), len(TargetPoints(settings))
    for item in inputs:
        try:
            if isinstance(item, CameraInfo) and item.frame in sensors:
                cameras.add(sensors[item.frame], item.stamp, item)
            elif isinstance(item, Keypoints) and item.frame in sensors:
                images.append((item, rows_of(item)))
        except Refused:
            continue
    for item, rows in sorted(images, key=lambda pair: pair[0].stamp):
        sensor = sensors[item.frame]
        lens = cameras.lens_at(sensor, item.stamp)
        rows = rows[[not fault_of(row, count) for row in rows.tolist()]]
        if lens is None or settings.of_sensor(sensor, "pixel.mode") == "inhibit":
            continue
        rows = rows[np.isfinite(lens.directions(rows[:, 1:3])[0][:, 0])]
        if len(rows) >= FEWEST_POINTS:
            stddevs = np.where(rows[:, 3], rows[:, 3], settings.of_sensor(sensor, "pixel.stddev"))
            points = rows[:, 0].astype(int), rows[:, 1:3], stddevs, bool(rows[:, 3].all())
            shots[sensor].append(Shot(item.stamp, item.frame, lens, *points))
    return dict(shots)


def some_of(shots: Sequence[Shot], most: int) -> Sequence[Shot]:
    return shots[:: math.ceil(len(shots) / most)]


class PixelNoise(NamedTuple):
    factor: float  # the scatter about each image's own pose, over the stated noise
    stddev: float  # px
    uncertainty: float  # σ of its logarithm
    is_stated: bool  # mostly by the messages


def pixel_noise(shots: Sequence[Shot], points: TargetPoints) -> PixelNoise:
    """It does not depend on how large the stated noise is, and wild points do not raise it."""
    shots = some_of(shots, _FOR_NOISE)
    images = (shot.image(points)._replace(model_variance=0.0) for shot in shots)
    squares = [found for found in map(misses, images) if found is not None] or [np.ones(4)]
    usual = np.median([own.sum() / chdtri(2 * len(own) - 6, 0.5) for own in squares])
    kept = [own[own <= _WILD * usual] for own in squares]
    kept = [own for own, every in zip(kept, squares, strict=True) if len(own) == len(every)]
    degrees = sum(2 * len(own) - 6 for own in kept)
    factor = math.sqrt(sum(own.sum() for own in kept) / degrees if degrees else usual)
    stated = float(np.median(np.concatenate([shot.stddevs for shot in shots])))
    is_stated = np.mean([shot.is_stated for shot in shots]) > 0.5
    return PixelNoise(factor, factor * stated, (2.0 * degrees + 1.0) ** -0.5, bool(is_stated))


def _poses(shots: Sequence[Shot], points: TargetPoints) -> Iterator[RangeBearing | Orientation]:
    """Of the mean of all the target's points, from each image that leaves no doubt of its pose."""
    factor, middle = max(pixel_noise(shots, points).factor, 0.01), points.positions.mean(axis=0)
    poses: TwoPoses | None = None
    for shot in some_of(shots, _MOST_POSES):
        if not (solutions := solved(shot.image(points, factor), _GATE, shot.ids >= 0)):
            continue
        poses, fit = weighed(poses, shot.stamp, solutions, so3.I3)
        if poses.is_decided:
            t, R = fit.best
            arm = R @ (middle - points.positions[shot.ids].mean(axis=0))
            by_step, sight = np.hstack((so3.I3, -so3.skew(arm))), t + arm
            stddevs = stddevs_about(sight, by_step @ fit.covariance @ by_step.T)
            distance, angle = math.hypot(*sight), np.linalg.eigvalsh(fit.covariance[TURN, TURN])[-1]
            if stddevs[1] < thresholds.WIDEST_RANGE * distance:
                yield RangeBearing(
                    shot.stamp, tuple(sight.tolist()), distance, *stddevs, shot.frame
                )
                quaternion = tuple(so3.quaternion(R).tolist())
                yield Orientation(shot.stamp, quaternion, math.sqrt(angle), shot.frame)


def with_marker_at_the_middle(settings: Settings, cameras: Iterable[str]) -> Settings:
    """The settings that go with the poses which `as_poses` gives."""
    marker = {
        "marker.position": TargetPoints(settings).positions.mean(axis=0).tolist(),
        "marker.rotation": (0.0, 0.0, 0.0, 1.0),
        "range.bias": 0.0,
        "range.scale": 0.0,
    }
    return settings.replace(
        {sensor_setting(c, name): value for c in cameras for name, value in marker.items()}
    )


def as_poses(inputs: Sequence[Any], shots: dict[str, list[Shot]], settings: Settings) -> list[Any]:
    """The inputs, with a pose in the place of each image that has one. The rest are left out."""
    points, poses = TargetPoints(settings), defaultdict(list)
    for own in shots.values():
        for part in _poses(own, points):
            poses[part.stamp, part.frame].append(part)
    replaced: list[Any] = []
    for item in inputs:
        is_image = isinstance(item, Keypoints)
        replaced += poses.pop((item.stamp, item.frame), []) if is_image else [item]
    return replaced
