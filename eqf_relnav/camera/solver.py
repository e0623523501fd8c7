"""The poses that fit one image by itself. A flat or a far target has two, which mirror each other.

Each of some triangles of its points gives two rough poses. All are refined together under a robust
loss, so a wild point spoils only the triangles that it is in.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.camera.projection import Fit, Image, Pose, linearised, screened
from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array

FEWEST_POINTS = 4  # three fit several poses exactly, so they cannot tell a wrong one
_FEWEST_FOR_ROBUST = 6
_DRAWN, _TRIANGLES, _STEPS = 40, 10, 8
_STEP_SIZE = 0.3  # σ of one step: in rad, and as a fraction of the range
DECISIVE_COST = 25.0  # χ²: the true pose fits so much worse than another once in 3 million
_SAME_POSE = 9.0  # χ² between two that are one


@functools.cache
def _triples(count: int) -> np.ndarray:
    """Always the same, so that the result depends on the image alone."""
    if math.comb(count, 3) <= _DRAWN:
        return np.array(list(itertools.combinations(range(count), 3)))
    return np.random.default_rng(count).random((_DRAWN, count)).argsort(axis=1)[:, :3]


def _unit(vectors: Array) -> Array:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-100)


def _axes(third: Array, towards_first: Array) -> Array:
    """Right-handed ones, as rows."""
    second = _unit(np.cross(third, towards_first))
    return np.stack((np.cross(second, third), second, third), axis=-2)


def _rough_poses(image: Image, usable: np.ndarray) -> Pose:
    """As if each triangle were small beside its range. It is then seen as scaled and tilted."""
    triples = usable[_triples(len(usable))]
    edges = image.arms[triples[:, 1:]] - image.arms[triples[:, :1]]
    normals = np.cross(edges[:, 0], edges[:, 1])
    areas = np.linalg.norm(normals, axis=1)
    largest = np.argsort(-areas, kind="stable")[:_TRIANGLES]
    largest = largest[areas[largest] > 1e-3 * areas.max()]
    triples, edges = triples[largest], edges[largest]
    of_triangle = _axes(_unit(normals[largest]), edges[:, 0])

    rays = _unit(np.pad(image.directions, ((0, 0), (0, 1)), constant_values=1.0))[triples]
    of_view = _axes(sight := _unit(rays.sum(axis=1)), so3.I3[0])
    in_view = rays @ so3.transposed(of_view)
    seen = in_view[..., :2] / np.maximum(in_view[..., 2:], 1e-3)
    flat = edges @ so3.transposed(of_triangle)[..., :2]
    affine = so3.transposed(np.linalg.solve(flat, seen[:, 1:] - seen[:, :1]))
    # The larger scale is 1/range. The smaller is that times the cosine of the tilt.
    _, scales, directions = np.linalg.svd(affine)
    scales = np.maximum(scales, 1e-12)
    depths = np.sqrt(1.0 - (scales[:, 1:] / scales[:, :1]) ** 2) * directions[:, 1]
    poses = []
    for sign in (1.0, -1.0):
        two = np.concatenate((affine / scales[:, :1, None], sign * depths[:, None]), axis=1)
        R = so3.transposed(_axes(_unit(np.cross(two[..., 0], two[..., 1])), two[..., 0]))
        R = so3.transposed(of_view) @ R @ of_triangle
        poses.append((sight / scales[:, :1] - so3.applied(R, image.arms[triples].mean(axis=1)), R))
    return Pose(*map(np.concatenate, zip(*poses, strict=True)))


def _step_variances(t: Array) -> Array:
    range2 = (t * t).sum(axis=-1, keepdims=True) + 1e-6
    return _STEP_SIZE**2 * np.concatenate((range2, np.ones_like(range2)), axis=-1).repeat(3, -1)


def _refined(image: Image, poses: Pose, candidates: np.ndarray) -> tuple[Pose, Array]:
    """Also gives the NIS of each point at each pose."""
    for remaining in range(_STEPS, -1, -1):
        residuals, J, is_in_front, variances = linearised(image, poses)
        nis = np.where(is_in_front, (residuals**2).sum(axis=-1) / variances, 1e30)
        if not remaining:
            break
        weights = candidates * is_in_front / variances
        if np.count_nonzero(candidates) >= _FEWEST_FOR_ROBUST:  # Geman and McClure's loss
            usual = np.maximum(np.median(nis[:, candidates], axis=1, keepdims=True), 4.0)
            weights = weights / (1.0 + nis / (4.0 * usual)) ** 2
        rows = J.reshape(len(J), -1, 6)
        weighted = so3.transposed(rows) * weights.repeat(2, axis=1)[:, None]
        information = weighted @ rows
        damping = 1.0 / _step_variances(poses.t) + 1e-10 * information.diagonal(0, 1, 2)
        pull = weighted @ residuals.reshape(len(J), -1, 1)
        poses = poses.plus(
            np.linalg.solve(information + damping[..., None] * np.eye(6), pull)[..., 0]
        )
    return poses, nis


def refitted(image: Image, pose: Pose, gate: float, is_used: np.ndarray, fewest: int) -> Fit:
    """By one step from a pose that is near the best, with next to no prior."""
    at, prior = linearised(image, pose), (np.diag(1.0 / _step_variances(pose.t)), np.zeros(6))
    return screened(pose, at, is_used & at.is_in_front, prior, gate, fewest)


def misses(image: Image) -> Array | None:
    """The squared residual of each point in σ, at the pose that most of them fit, whatever σ is."""
    everything = np.ones(len(image.arms), dtype=bool)
    if len(everything) < FEWEST_POINTS:
        return None
    if not len((rough := _rough_poses(image, np.flatnonzero(everything))).t):
        return None
    _, nis = _refined(image, rough, everything)
    return nis[np.log1p(nis / max(np.median(nis, axis=1).min(), 1.0)).sum(axis=1).argmin()]


class Solution(NamedTuple):
    fit: Fit
    cost: float  # χ², in which no point counts for more than the gate


def solved(image: Image, gate: float, candidates: np.ndarray) -> list[Solution]:
    """The best, and then its rival if it has one. There may be none.

    Each uses over half of the `candidates` among the points.
    """
    usable = np.flatnonzero(candidates)
    if len(usable) < FEWEST_POINTS or not len((rough := _rough_poses(image, usable)).t):
        return []
    poses, nis = _refined(image, rough, candidates)
    costs = np.minimum(nis[:, usable], gate).sum(axis=1)

    def solution(place: np.intp) -> Solution:
        pose, fewest = (
            Pose(poses.t[place], poses.R[place]),
            max(len(usable) // 2 + 1, FEWEST_POINTS),
        )
        fit = refitted(image, pose, gate, candidates & (nis[place] < 4.0 * gate), fewest)
        misses = (fit.residuals**2).sum(axis=1) / fit.at.variances
        return Solution(fit, float(np.minimum(misses[usable], gate).sum()))

    best = solution(costs.argmin())
    if not best.fit.is_sound:
        return []
    t, R = best.fit.best
    apart = np.hstack((poses.t - t, so3.log(poses.R @ R.T)))
    distances = (apart * np.linalg.solve(best.fit.covariance, apart.T).T).sum(axis=1)
    # One that is still on its way to the best has a cost to match its distance.
    worse = costs - costs.min()
    is_rival = (worse < DECISIVE_COST) & (distances > 2.0 * worse + _SAME_POSE)
    return (
        [best, solution(np.where(is_rival, costs, np.inf).argmin())] if is_rival.any() else [best]
    )
