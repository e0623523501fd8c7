"""The pose that the estimates expect a camera to see, and an image's fit near that."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.camera.projection import SHIFT, TURN, Fit, Image, Pose, fit_near
from eqf_relnav.camera.solver import FEWEST_POINTS
from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array, variance_of
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.eqf.equations import PackedEphemeris
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.measurements.channel import Measurement
from eqf_relnav.measurements.pixel import PIXEL
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.position.supervisor import PositionSupervisor
from eqf_relnav.navigation.target.tracker import RotationTracker
from eqf_relnav.target_body.dynamics import ATTITUDE

_ANY_POSITION = 0.5  # σ, as a fraction of the range, where the estimate's does not fit


class Expected(NamedTuple):
    """The pose of a point of the target, and the covariance of a step from it."""

    pose: Pose
    covariance: Array

    def seen_in(self, axes: Array) -> Expected:
        """In the frame that `axes` turn into this one."""
        both = np.zeros((6, 6))
        both[SHIFT, SHIFT] = both[TURN, TURN] = axes
        pose = Pose(self.pose.t.dot(axes), axes.T.dot(self.pose.R))
        return Expected(pose, both.T.dot(self.covariance).dot(both))


def expected_pose(
    seen: Measurement,
    point: Array,
    by_turn: Array,
    position: PositionSupervisor,
    rotation: RotationTracker,
    target: PackedEphemeris,
    config: Configuration,
) -> Expected | None:
    """As the camera would see it, in orbital axes. None unless both have a track that is sound.

    It only screens the points and is linearised at, so the covariance need not be exact.
    """
    observation, layout, supervisor = seen.observations[PIXEL], config.target, rotation.supervisor
    sensor, turning = observation.channel.sensor, supervisor.track
    if supervisor.alert or supervisor.alternatives or not (position.track and turning and layout):
        return None
    R = rotation.marker_view(sensor, turning.state, target, config).R
    assert R is not None
    r, v, P, *_ = config.equations.report(position.track.gated.state)
    lever, of_lever = point - layout.centre_of_mass, 0.0
    if (centre := layout.centre) is not None:
        errors, Sigma = config.equations.errors(position.track.state)
        lever = lever - errors[centre - MOTION_SIZE :][:3]
        of_lever = variance_of(Sigma, slice(centre, centre + 3))
    t = R.dot(lever) - r - seen.lever_arm[:] + v * (config.sensors[sensor].delay / SECOND)
    of_rotation, H = turning.gated.state.belief.P, by_turn.copy()
    of_lever += variance_of(of_rotation, ATTITUDE) * lever.dot(lever)
    H[:, ATTITUDE] = R
    covariance = np.zeros((6, 6))
    covariance[TURN, TURN] = H.dot(of_rotation).dot(H.T)
    if layout.has_turn_errors:
        turn = so3.exp(by_turn.dot(turning.state.belief.state.x))
        t, R = turn.dot(t), turn.dot(R)
        of_lever += t.dot(t) * (by_turn.dot(of_rotation) * by_turn).sum()
    covariance[SHIFT, SHIFT] = P[:3, :3] + of_lever * so3.I3
    if of_attitude := getattr(observation, "attitude_stddev", 0.0) ** 2:
        covariance += of_attitude * np.diag(np.repeat((t.dot(t), 1.0), 3))
    return Expected(Pose(t, R), thresholds.PRIOR_WIDENING**2 * covariance)


def fitted_near(
    image: Image, expected: Expected, gate: float, candidates: np.ndarray
) -> Fit | None:
    (pose, covariance), count = expected, int(np.count_nonzero(candidates))
    stddev = math.sqrt(variance_of(covariance, TURN)) / thresholds.PRIOR_WIDENING
    if stddev > thresholds.TRACKING_ATTITUDE and count >= FEWEST_POINTS:
        return None  # it might settle on the mirror image
    if fit := fit_near(image, pose, covariance, gate, candidates, count / 2):
        return fit
    covariance = covariance.copy()  # as after a burn, which it is the supervisor's to find
    covariance[SHIFT, SHIFT] += _ANY_POSITION**2 * pose.t.dot(pose.t) * so3.I3
    return fit_near(image, pose, covariance, gate, candidates, count // 2 + 1)
