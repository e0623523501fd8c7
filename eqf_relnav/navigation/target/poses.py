"""The docking port in the orbital frame, and the chaser as it is seen from there."""

from __future__ import annotations

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.so3 import I3, skew
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs.body_motion import ALIGNED, BodyMotion
from eqf_relnav.navigation.integrity.assessment import UNKNOWN_VARIANCE
from eqf_relnav.navigation.pose_filter import PoseFilter
from eqf_relnav.navigation.results import Estimate, PoseEstimate, Status
from eqf_relnav.navigation.target.assessment import as_published, assess

# In the covariance of all that a pose depends on. The last two are the error of the chaser's
# reported attitude and of its rate, in orbital axes.
_SIZE = 21
_R, _V, _DELTA, _W, _C, _E, _DRIFT = (slice(first, first + 3) for first in range(0, _SIZE, 3))
_PLACES = {"r": _R, "v": _V, "delta": _DELTA, "w": _W, "c": _C, "e": _E, "drift": _DRIFT}
_TURNING = np.ix_(*[[3, 4, 5, 9, 10, 11]] * 2)  # a pose's orientation and rate, in its covariance
_WORST_FIRST = (Status.WAITING, Status.LOST, Status.CONVERGING, Status.COASTING, Status.TRACKING)


def _derivative(**blocks: Array) -> Array:
    """3 rows, by all of those."""
    whole = np.zeros((3, _SIZE))
    for name, block in blocks.items():
        whole[:, _PLACES[name]] = block
    return whole


class Poses:
    """All at one stamp. `chaser` is None for want of an attitude, and `omega` is ω."""

    def __init__(
        self,
        pose_filter: PoseFilter,
        estimate: Estimate,
        chaser: BodyMotion | None,
        omega: Array,
        config: Configuration,
    ) -> None:
        layout, track = config.target, pose_filter.position.track
        assert layout
        target, is_joint = assess(
            pose_filter.rotation, pose_filter.position, estimate.stamp, config
        )
        self.estimate, self.target, self._chaser = estimate, as_published(target, layout), chaser
        self._status, self._to_T = target.status, layout.port_rotation
        self._R, self._P = so3.from_quaternion(target.orientation), np.zeros((_SIZE, _SIZE))
        self._lever = layout.port_position - layout.centre_of_mass  # from the centre of mass, in T
        self._port_position = layout.port_position
        if track:
            mean, P = config.equations.in_metres(track.state)
            picked = np.zeros((_SIZE, len(mean)))
            picked[:MOTION_SIZE, :MOTION_SIZE] = np.eye(MOTION_SIZE)
            picked[_DELTA.start : _W.stop, layout.places[:6]] = np.eye(6) * is_joint
            if layout.centre is not None:
                self._lever = self._lever - mean[layout.centre : layout.centre + 3]
                picked[_C, layout.centre : layout.centre + 3] = I3
            if chaser and chaser is not ALIGNED and config.layout.attitude_errors:
                picked[_E], picked[_DRIFT] = config.layout.attitude_error(
                    chaser.attitude, chaser.passing_stddev
                )
                self._chaser = chaser.corrected(picked[_E] @ mean, picked[_DRIFT] @ mean)
            self._P = picked @ P @ picked.T
        # The covariances that users get are the track's, and somewhat more.
        self._P[:6, :6], self._P[6:12, 6:12] = estimate.covariance, target.covariance
        self._P[_C, _C] += 2.0 * layout.port_spread
        if layout.port_spread.trace() > 1e-6 and self._status is Status.TRACKING:
            self._status = Status.CONVERGING
        self._frame_rate = self._R.T @ omega
        self._rate = target.rate - self._frame_rate  # of T in the orbital frame, in T's axes

    def _pose(
        self, values: tuple[Array, ...], derivatives: tuple[Array, ...], status: Status, arm: Array
    ) -> PoseEstimate:
        """Each is of the position, the rotation, the velocity and the rate.

        `arm` is the vector that an error in R swings round the centre of mass.
        """
        (position, R, velocity, rate), J = values, np.vstack(derivatives)
        P = J @ self._P @ J.T
        # The arm's end moves on a sphere, which the derivatives take for a plane.
        of_attitude, of_rate = min(self._P[_DELTA, _DELTA].trace(), 4.0), self._P[_W, _W].trace()
        bend = (0.5 * of_attitude) ** 2
        P[:3, :3] += bend * (arm @ arm) * I3
        P[6:9, 6:9] += (
            bend * (velocity @ velocity) + of_attitude * of_rate * (arm @ arm) / 3.0
        ) * I3
        if status is Status.WAITING:
            P = UNKNOWN_VARIANCE * np.eye(len(P))
        quaternion, stamp = so3.quaternion(R), self.estimate.stamp
        return PoseEstimate(stamp, position, quaternion, velocity, rate, 0.5 * (P + P.T), status)

    def port(self) -> PoseEstimate:
        """In the orbital frame."""
        R, lever, rate = self._R, self._lever, self._rate
        by_rate = _derivative(delta=-skew(self._frame_rate), w=I3)
        swing = skew(rate) @ lever
        derivatives = (
            R @ _derivative(delta=-skew(lever), c=-I3),
            _derivative(delta=R),
            R @ (_derivative(delta=-skew(swing), c=-skew(rate)) - skew(lever) @ by_rate),
            R @ (by_rate - _derivative(delta=skew(rate))),
        )
        values = R @ lever, R @ self._to_T, R @ swing, R @ rate
        return self._pose(values, derivatives, self._status, lever)

    def frames(self) -> list[tuple[Array, Array]]:
        """The origin and the quaternion of T and of the port, in the orbital frame."""
        of_T = self._R @ (self._lever - self._port_position), self.target.orientation
        return [of_T, (self._R @ self._lever, so3.quaternion(self._R @ self._to_T))]

    @property
    def has_attitude(self) -> bool:
        return self._chaser is not ALIGNED

    def chaser_in_port(self) -> PoseEstimate:
        """The chaser's body. While its attitude is missing, the status is lost."""
        status = min(self._status, self.estimate.status, key=_WORST_FIRST.index)
        chaser = self._chaser
        if chaser is None:
            chaser = ALIGNED._replace(covariance=np.pi**2 * np.eye(2))
            status = min(status, Status.LOST, key=_WORST_FIRST.index)
        back, rate, to_port = self._R.T, self._rate, self._to_T.T
        r, v, turning = (back @ each for each in (*self.estimate[1:3], chaser.rate))  # in T
        by_r = _derivative(r=back, delta=skew(r))
        by_rate = _derivative(delta=-skew(self._frame_rate), w=I3)
        derivatives = (
            by_r + _derivative(c=I3),
            _derivative(delta=-I3, e=-back),
            _derivative(v=back, delta=skew(v)) - skew(rate) @ by_r + skew(r) @ by_rate,
            _derivative(delta=skew(turning), e=back @ skew(chaser.rate), drift=-back) - by_rate,
        )
        values = r - self._lever, back @ chaser.attitude, v - skew(rate) @ r, turning - rate
        pose = self._pose(
            tuple(to_port @ each for each in values),
            tuple(to_port @ J for J in derivatives),
            status,
            r,
        )
        pose.covariance[_TURNING] += np.kron(chaser.covariance, I3)
        return pose
