"""The docking port in the orbital frame, and the chaser as it is seen from there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array, identity
from eqf_relnav.common.so3 import I3, skew
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs.body_motion import ALIGNED, BodyMotion
from eqf_relnav.navigation.integrity.assessment import UNKNOWN_VARIANCE
from eqf_relnav.navigation.pose_filter import PoseFilter
from eqf_relnav.navigation.results import Estimate, PoseEstimate, Status, TargetEstimate
from eqf_relnav.navigation.target.assessment import as_published, assess
from eqf_relnav.navigation.target.layout import TargetLayout

# In the covariance of all that a pose depends on. The last two are the error of the chaser's
# reported attitude and of its rate, in orbital axes.
_SIZE = 21
_R, _V, _DELTA, _W, _C, _E, _DRIFT = (slice(first, first + 3) for first in range(0, _SIZE, 3))
_PLACES = {"r": _R, "v": _V, "delta": _DELTA, "w": _W, "c": _C, "e": _E, "drift": _DRIFT}
_WORST_FIRST = (Status.WAITING, Status.LOST, Status.CONVERGING, Status.COASTING, Status.TRACKING)


def _derivative(*rows: dict[str, Array]) -> Array:
    """A stack with 3 rows for each, by all of those."""
    whole = np.zeros((len(rows), 3, _SIZE))
    for row, blocks in zip(whole, rows, strict=True):
        for name, block in blocks.items():
            row[:, _PLACES[name]] = block
    return whole


class Poses(NamedTuple):
    """All that the poses are made of, at one stamp."""

    estimate: Estimate
    target: TargetEstimate
    status: Status  # of the port
    R: Array  # from T to the orbital frame
    rate: Array  # rad/s: of T in the orbital frame, in T's axes
    frame_rate: Array  # ω, in T's axes
    lever: Array  # m: the port from the centre of mass, in T
    P: Array
    chaser: BodyMotion | None  # None for want of an attitude
    layout: TargetLayout

    @classmethod
    def of(
        cls,
        pose_filter: PoseFilter,
        estimate: Estimate,
        chaser: BodyMotion | None,
        omega: Array,
        config: Configuration,
    ) -> Poses:
        layout, track = config.target, pose_filter.position.track
        assert layout
        target, is_joint = assess(
            pose_filter.rotation, pose_filter.position, estimate.stamp, config
        )
        P, lever = np.zeros((_SIZE, _SIZE)), layout.port_position - layout.centre_of_mass
        if track:
            mean, of_track = config.equations.in_metres(track.state)
            picked = np.zeros((_SIZE, len(mean)))
            picked[:MOTION_SIZE, :MOTION_SIZE] = identity(MOTION_SIZE)
            picked[_DELTA.start : _W.stop, layout.places[:6]] = identity(6) * is_joint
            if layout.centre is not None:
                lever = lever - mean[layout.centre : layout.centre + 3]
                picked[_C, layout.centre : layout.centre + 3] = I3
            if chaser and chaser is not ALIGNED and config.layout.attitude_errors:
                picked[_E], picked[_DRIFT] = config.layout.attitude_error(
                    chaser.attitude, chaser.passing_stddev
                )
                chaser = chaser.corrected(picked[_E] @ mean, picked[_DRIFT] @ mean)
            P = picked @ of_track @ picked.T
        # The covariances that users get are the track's, and somewhat more.
        P[:6, :6], P[6:12, 6:12] = estimate.covariance, target.covariance
        P[_C, _C] += 2.0 * layout.port_spread
        status, R = target.status, so3.from_quaternion(target.orientation)
        if layout.port_spread.trace() > 1e-6 and status is Status.TRACKING:
            status = Status.CONVERGING
        frame_rate = omega @ R
        motion = R, target.rate - frame_rate, frame_rate
        return cls(
            estimate, as_published(target, layout), status, *motion, lever, P, chaser, layout
        )

    def _pose(
        self, values: tuple[Array, ...], J: Array, status: Status, arm: Array
    ) -> PoseEstimate:
        """The values and the stack J are of the position, the rotation, the velocity and the rate.

        `arm` is the vector that an error in R swings round the centre of mass.
        """
        (position, R, velocity, rate), J = values, J.reshape(12, _SIZE)
        P, variances = J @ self.P @ J.T, self.P.diagonal().tolist()
        # The arm's end moves on a sphere, which the derivatives take for a plane.
        of_attitude, of_rate = min(sum(variances[_DELTA]), 4.0), sum(variances[_W])
        bend, arm2 = (0.5 * of_attitude) ** 2, arm @ arm
        P[:3, :3] += bend * arm2 * I3
        P[6:9, 6:9] += (bend * (velocity @ velocity) + of_attitude * of_rate * arm2 / 3.0) * I3
        if status is Status.WAITING:
            P = UNKNOWN_VARIANCE * np.eye(len(P))
        quaternion, stamp = so3.quaternion(R), self.estimate.stamp
        return PoseEstimate(stamp, position, quaternion, velocity, rate, 0.5 * (P + P.T), status)

    def port(self) -> PoseEstimate:
        """In the orbital frame."""
        R, swing = self.R, skew(self.rate) @ self.lever
        S_lever, S_rate, S_frame = skew(self.lever), skew(self.rate), skew(self.frame_rate)
        J = _derivative(
            {"delta": -S_lever, "c": -I3},
            {"delta": I3},
            {"delta": S_lever @ S_frame - skew(swing), "w": -S_lever, "c": -S_rate},
            {"delta": -S_frame - S_rate, "w": I3},
        )
        values = R @ self.lever, R @ self.layout.port_rotation, R @ swing, R @ self.rate
        return self._pose(values, R @ J, self.status, self.lever)

    def frames(self) -> tuple[Array, Array, Array, Array]:
        """The origin and the quaternion of T, and then of the port, in the orbital frame."""
        R, layout = self.R, self.layout
        of_T = R @ (self.lever - layout.port_position), self.target.orientation
        return *of_T, R @ self.lever, so3.quaternion(R @ layout.port_rotation)

    @property
    def has_attitude(self) -> bool:
        return self.chaser is not ALIGNED

    def chaser_in_port(self) -> PoseEstimate:
        """The chaser's body. While its attitude is missing, the status is lost."""
        status, chaser = min(self.status, self.estimate.status, key=_WORST_FIRST.index), self.chaser
        if chaser is None:
            chaser = ALIGNED._replace(covariance=np.pi**2 * np.eye(2))
            status = min(status, Status.LOST, key=_WORST_FIRST.index)
        back, to_port = self.R.T, self.layout.port_rotation.T
        in_T = np.array((self.estimate.position, self.estimate.velocity, chaser.rate)) @ self.R
        (r, v, turning), (S_r, S_v, S_turning) = in_T, skew(in_T)
        S_rate, S_frame = skew(self.rate), skew(self.frame_rate)
        J = _derivative(
            {"r": back, "delta": S_r, "c": I3},
            {"delta": -I3, "e": -back},
            {"r": -S_rate @ back, "v": back, "delta": S_v - S_rate @ S_r - S_r @ S_frame, "w": S_r},
            {"delta": S_turning + S_frame, "w": -I3, "e": S_turning @ back, "drift": -back},
        )
        values = r - self.lever, back @ chaser.attitude, v - S_rate @ r, turning - self.rate
        pose = self._pose(tuple(to_port @ each for each in values), to_port @ J, status, r)
        # The orientation and the rate are the second and the fourth of its parts.
        pose.covariance.reshape(4, 3, 4, 3)[1::2, :, 1::2] += (
            chaser.covariance[:, None, :, None] * I3[:, None]
        )
        return pose
