"""Mix-ups of a camera's points, which show in each image: no one pose fits all of them.

Each is undone in some images, which are then solved again. The motion has no part in it.
"""

from __future__ import annotations

import copy
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from eqf_relnav.analysis.images import Shot, some_of
from eqf_relnav.analysis.suspects import Suspect
from eqf_relnav.camera.points import CORNERS, TargetPoints
from eqf_relnav.camera.solver import misses, solved
from eqf_relnav.settings.checked import sensor_setting

_IMAGES, _MOST_SWAPPED = 12, 3  # that are tried; and the worst features, each against all others
_CLEAR_GAIN, _TIE = 15.0, 5.0  # of cost, which is about minus a log likelihood
_LEAST_SHARE = 0.15  # of the cost, that a mix-up must take away
_WIDEST_SCALE = 1.0  # in the logarithm
_GATE = 18.4


class _Case(NamedTuple):
    shots: Sequence[Shot]
    points: TargetPoints

    def squares(self) -> list[np.ndarray]:
        images = (shot.image(self.points) for shot in self.shots)
        found = (misses(each) if np.isfinite(each.directions).all() else None for each in images)
        pairs = zip(found, self.shots, strict=True)
        return [np.full(len(shot.ids), 1e4) if own is None else own for own, shot in pairs]

    def cost(self) -> float:
        """Student's, with four degrees: so it holds for wild points and for understated noise."""
        return 3.0 * float(np.log1p(np.minimum(np.concatenate(self.squares()), 1e6) / 4.0).sum())

    def with_positions(self, positions: np.ndarray) -> _Case:
        points = copy.copy(self.points)
        points.positions = positions
        return self._replace(points=points)


class _Tried(NamedTuple):
    cause: str
    finding: str
    fix: str
    cost: float
    size: float | None = None


def _corners(case: _Case) -> np.ndarray:
    """A copy, with four rows for each tag."""
    return case.points.positions.copy()[case.points.lone_count :].reshape(-1, len(CORNERS), 3)


def _with_corners(case: _Case, corners: np.ndarray) -> _Case:
    lone = case.points.positions[: case.points.lone_count]
    return case.with_positions(np.vstack((lone, corners.reshape(-1, 3))))


def _resized(case: _Case, scale: float) -> _Case:
    corners = _corners(case)
    centres = corners.mean(axis=1, keepdims=True)
    return _with_corners(case, centres + scale * (corners - centres))


def _refocused(case: _Case, scale: float) -> _Case:
    def changed(shot: Shot) -> Shot:
        fx, fy = shot.lens.focal_lengths
        return shot._replace(lens=shot.lens._replace(focal_lengths=(scale * fx, scale * fy)))

    return case._replace(shots=[*map(changed, case.shots)])


def _best_scale(scaled: Callable[[float], _Case]) -> tuple[float, float]:
    """Its cost has a narrow valley, so a coarse search comes first."""
    cost = functools.cache(lambda log: scaled(float(np.exp(log))).cost())
    grid, step = np.linspace(-_WIDEST_SCALE, _WIDEST_SCALE, 11, retstep=True)
    start = min(grid, key=cost)
    bounds, options = (start - step, start + step), {"xatol": 2e-3}
    best = minimize_scalar(cost, bounds=bounds, method="bounded", options=options)
    return float(np.exp(best.x)), float(best.fun)


def _scales(case: _Case, sensor: str) -> Iterator[_Tried]:
    if case.points.tags:
        scale, cost = _best_scale(functools.partial(_resized, case))
        finding = f"The tags are {scale:.3f} times as large as stated, or their places are not."
        fix = (
            f"Multiply each tags.NAME.size by {scale:.3f}. It is the edge between the corners that "
            "the detector reports, which for an AprilTag of 36h11 is that of the black square."
        )
        yield _Tried("tag_size", finding, fix, cost, scale)
    scale, cost = _best_scale(functools.partial(_refocused, case))
    finding = f"The focal length is about {scale:.2f} times the stated one."
    fix = (
        f"Check {sensor_setting(sensor, 'camera.intrinsics')} or the CameraInfo. They must be of "
        "the image that the detector gets, after any scaling or rectification."
    )
    yield _Tried("focal_length", finding, fix, cost, scale)
    if case.shots[0].lens.distortion:
        pinholes = [s._replace(lens=s.lens._replace(distortion=())) for s in case.shots]
        finding = "The pixels are of a rectified image, but the distortion is applied to them."
        fix = f"Set {sensor_setting(sensor, 'camera.image')} to rectified, or state no distortion."
        yield _Tried("rectified", finding, fix, case._replace(shots=pinholes).cost())


def _corner_orders(case: _Case) -> Iterator[_Tried]:
    places = "bottom left", "bottom right", "top right", "top left"
    fix = (
        "Send the corners anticlockwise from the bottom left of the upright tag, or give each "
        "tags.NAME.rotation for axes with x right, y up and z out of the tag."
    )
    for first, step in itertools.product(range(4), (1, -1)) if case.points.tags else ():
        order = (first + step * np.arange(4)) % 4
        if (first, step) != (0, 1):
            sense = "anticlockwise" if step == 1 else "clockwise"
            finding = f"The corners of each tag go {sense} from its {places[first]}."
            cost = _with_corners(case, _corners(case)[:, order]).cost()
            yield _Tried("corner_order", finding, fix, cost)


def _of_single_features(case: _Case) -> Iterator[_Tried]:
    points, names = case.points, case.points.feature_names
    features = points.features[np.concatenate([shot.ids for shot in case.shots])]
    badness = np.bincount(features, np.concatenate(case.squares()) > _GATE, len(names))
    worst = [each for each in np.argsort(-badness)[:_MOST_SWAPPED].tolist() if badness[each]]
    for one, other in {tuple(sorted(pair)) for pair in itertools.product(worst, range(len(names)))}:
        ours, theirs, positions = points.features == one, points.features == other, points.positions
        if one != other and ours.sum() == theirs.sum():
            swapped = positions.copy()
            swapped[ours], swapped[theirs] = positions[theirs], positions[ours]
            finding = f"The ids of {names[one]} and {names[other]} are swapped."
            cost = case.with_positions(swapped).cost()
            yield _Tried("swapped_ids", finding, "Give each the other's id.", cost)
    for feature, turns in itertools.product(worst, (1, 2, 3)):
        if (tag := feature - points.lone_count) >= 0:
            corners = _corners(case)
            corners[tag] = np.roll(corners[tag], -turns, axis=0)
            finding = f"The {names[feature]} is mounted {90 * turns}° further anticlockwise."
            fix = f"Turn tags.{points.tags[tag]}.rotation by as much about its z."
            yield _Tried("tag_turned", finding, fix, _with_corners(case, corners).cost() + _TIE)


def _is_seen_from_behind(case: _Case) -> bool:
    solutions = ((s, solved(s.image(case.points), _GATE, s.ids >= 0)) for s in case.shots)
    behind = [case.points.is_from_behind(s.ids, *own[0].fit.best) for s, own in solutions if own]
    return 2 * sum(behind) > len(behind)


def mixed_up(shots: Sequence[Shot], points: TargetPoints, sensor: str, topic: str) -> list[Suspect]:
    """Those under which the images fit clearly better, the best first."""
    # One tag alone fits whatever its size, its place and its first corner are.
    telling = [shot for shot in shots if np.ptp(points.features[shot.ids])] or shots
    case = _Case(some_of(telling, _IMAGES), points)
    as_it_is = case.cost()
    tried = [*_corner_orders(case), *_scales(case, sensor), *_of_single_features(case)]
    tried.sort(key=lambda each: each.cost)
    needed = min(as_it_is - max(_CLEAR_GAIN, _LEAST_SHARE * as_it_is), tried[0].cost + _TIE)
    found = [each for each in tried if each.cost <= needed]
    evidence = f"With this undone, {len(case.shots)} images each fit one pose far better."
    if not found and _is_seen_from_behind(case):
        evidence = "The poses that fit have the camera behind the tags."
        finding = "The corners go clockwise, or the tags' z points into them."
        found = [next(_corner_orders(case))._replace(finding=finding)]
    return [
        Suspect(topic, cause, finding, evidence, fix, True, sensor, size, tied_with_best=rank > 0)
        for rank, (cause, finding, fix, _, size) in enumerate(found)
    ]
