"""The protection level: |x − x_backup| + K σ_backup, or K σ where there is no backup."""

from __future__ import annotations

import functools
import math
from statistics import NormalDist

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.pose_filter import PoseFilter
from eqf_relnav.navigation.results import Estimate, Protection, Status, TargetEstimate
from eqf_relnav.navigation.target.assessment import as_published, assess, backup_estimate
from eqf_relnav.settings.table import RISK

_USABLE = (Status.TRACKING, Status.COASTING)


@functools.cache
def sigmas_at(risk: float) -> float:
    """K: a Gaussian error is beyond so many σ, to either side, with that chance."""
    return -NormalDist().inv_cdf(0.5 * risk)


def _length_bound(covariance: Array, K: float) -> float:
    """Of a vector of three, at the risk that K has for one axis. Both of these are such bounds."""
    # χ with three degrees needs less than one σ more, at any risk that may be set.
    return min(
        K * math.sqrt(covariance.trace()), (K + 1.0) * math.sqrt(np.linalg.eigvalsh(covariance)[-1])
    )


def _of_rotation(
    pose_filter: PoseFilter, stamp: int, config: Configuration
) -> tuple[TargetEstimate, float, float]:
    """The estimate, and bounds on the lengths of its errors in attitude and in rate."""
    rotation, K = pose_filter.rotation, sigmas_at(config.settings[RISK])
    estimate, _ = assess(rotation, pose_filter.position, stamp, config)
    # A disturbance of the position reaches the published attitude, but not the rotation's filters.
    is_disturbed = config.angular_disturbance or config.disturbance
    bounding = backup_estimate(rotation, estimate) if rotation and is_disturbed else estimate
    R, R_bounding = (so3.from_quaternion(each.orientation) for each in (estimate, bounding))
    P = as_published(bounding, config.target).covariance
    attitude = math.hypot(*so3.log(R.T @ R_bounding)) + _length_bound(P[:3, :3], K)
    rate = math.dist(estimate.rate, bounding.rate) + _length_bound(P[3:, 3:], K)
    return estimate, min(attitude, math.pi), rate


def protection_of(pose_filter: PoseFilter, estimate: Estimate, config: Configuration) -> Protection:
    stamp, track, K = estimate.stamp, pose_filter.position.track, sigmas_at(config.settings[RISK])
    if track is None or estimate.status not in _USABLE:
        levels = np.full((2, 3), math.inf)
    elif track.backup is None:
        levels = K * np.sqrt(estimate.covariance.diagonal()).reshape(2, 3)
    else:
        r, v, P, *_ = config.equations.report(track.backup.state)
        variances = (
            P.diagonal().reshape(2, 3) + np.array(track.association_variances(stamp))[:, None]
        )
        levels = np.abs((estimate.position - r, estimate.velocity - v)) + K * np.sqrt(variances)
    attitude = math.inf
    if config.target and pose_filter.rotation:
        target, of_attitude, of_rate = _of_rotation(pose_filter, stamp, config)
        attitude = of_attitude if target.status in _USABLE else math.inf
        if config.angular_disturbance and pose_filter.rotation.reference:
            # Both of the position's filters place the marker by the precise attitude.
            swing = of_attitude, of_rate + of_attitude * math.hypot(*target.rate)
            levels += config.target.longest_lever * np.array(swing)[:, None]
    return Protection(stamp, levels[0], levels[1], attitude)
