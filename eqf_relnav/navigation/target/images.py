"""Hand an image on to the two supervisors, as an orientation and as a bearing with a range.

While the position is coupled to the rotation, those hold all that the pixels say: see
camera/reduction.py. With no attitude to go by, the image is solved by itself. Until two_poses.py
has decided on one pose, it gives no orientation, and only a rough position.
"""

from __future__ import annotations

import copy
import math

import numpy as np

from eqf_relnav.camera.lens import Lens
from eqf_relnav.camera.projection import Fit, Image
from eqf_relnav.camera.reduction import Reduction, stddevs_about
from eqf_relnav.camera.solver import FEWEST_POINTS, refitted, solved
from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array, as_array
from eqf_relnav.eqf.equations import PackedEphemeris
from eqf_relnav.measurements.bearing import BearingChannel
from eqf_relnav.measurements.channel import (
    CLOSED,
    NONE,
    Innovation,
    InputForm,
    Measurement,
    Observation,
    Values,
)
from eqf_relnav.measurements.covariances import PoseNoise
from eqf_relnav.measurements.orientation import ORIENTATION, OrientationChannel
from eqf_relnav.measurements.pixel import PIXEL, ImageObservation
from eqf_relnav.measurements.position import BEARING, RANGE
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.signal_monitor import Evidence
from eqf_relnav.navigation.integrity.track import Results
from eqf_relnav.navigation.position.supervisor import PositionSupervisor
from eqf_relnav.navigation.results import Outcome
from eqf_relnav.navigation.target.estimator import turn_by_errors
from eqf_relnav.navigation.target.features import allow_for_other_points
from eqf_relnav.navigation.target.image_fit import Expected, expected_pose, fitted_near
from eqf_relnav.navigation.target.point_monitor import ImageResiduals, PointMonitor
from eqf_relnav.navigation.target.tracker import RotationTracker
from eqf_relnav.navigation.target.two_poses import is_linear, weighed
from eqf_relnav.target_body.dynamics import BODY_SIZE
from eqf_relnav.target_body.marker import SeenPoint

_FORESHORTENING = 1.5  # by which a tilt that is not known widens the σ of a range
_BIAS = 4.0  # of a solved range, in times its variance over itself
_SAME_RANGE = 3.0  # the factor within which the estimate's range is used to weigh a rough one


class ImageReadings:
    """It fits the image, and replaces the camera's monitor in `rotation`."""

    def __init__(
        self,
        seen: Measurement,
        lens: Lens,
        position: PositionSupervisor,
        rotation: RotationTracker,
        target: PackedEphemeris,
        config: Configuration,
    ) -> None:
        observation, layout = seen.observations[PIXEL], config.target
        assert isinstance(observation, ImageObservation) and layout and layout.points
        self._seen, self._observation, self._config = seen, observation, config
        self._position, self._rotation, self._layout = position, rotation, layout
        channel, rows, points = observation.channel, observation.rows, layout.points
        self._sensor, self._axes = config.sensors[channel.sensor], as_array(observation.axes)
        self._monitor = rotation.cameras.get(channel.sensor) or PointMonitor(
            channel, seen.topic, points
        )
        self._ids, in_T = (ids := rows[:, 0].astype(int)), points.positions[ids]
        # The points' errors are the same in each image, so an unlikely one would stay so.
        of_model = thresholds.PRIOR_WIDENING * points.stddev
        self._image = Image.of(in_T, rows[:, 1:3], rows[:, 3], lens, of_model)
        self._centre, self._used = in_T[0] - self._image.arms[0], self._candidates()
        self._by_turn = turn_by_errors(seen, self._sensor.number, target, config)
        expected = expected_pose(
            seen, self._centre, self._by_turn, position, rotation, target, config
        )
        self._fit: Fit | None = None
        self._is_near = self._is_decided = False  # the fit is near the estimate; it has no rival
        self.result: tuple[Outcome, Innovation | None] = Outcome.INHIBITED, None
        if position.signals[channel.index].evidence is Evidence.REPEAT or not self._used.any():
            self._used = np.zeros_like(self._used)
        else:
            self._compare(expected and expected.seen_in(self._axes))
        self._reduction = Reduction(self._image, self._fit) if self._fit else None
        rotation.cameras = {**rotation.cameras, channel.sensor: self._monitor}
        if self._monitor.fault[0] == seen.stamp:
            ends = max(seen.stamp + thresholds.MISFIT_HOLD_OFF, position.faults.hold_off_ends)
            position.faults = position.faults._replace(hold_off_ends=ends)

    def _candidates(self) -> np.ndarray:
        """The points that may be used. One that has no direction is given a harmless one."""
        monitor, (_, directions, whitening, _) = self._monitor, self._image
        if not (candidates := np.isfinite(directions[:, 0])).all():
            directions[~candidates], whitening[~candidates] = 0.0, np.eye(2)
            self._remark("beyond_the_lens", ~candidates, "where no direction has that pixel")
        if monitor.left_out:
            features = monitor.points.features[self._ids]
            is_blamed = np.isin(features, monitor.left_out)
            # Several that are all left out may show that they agree after all.
            if not is_blamed.all() or features.min() == features.max():
                candidates &= ~is_blamed
        return candidates

    def _remark(self, cause: str, which: np.ndarray, where: str) -> None:
        name = self._monitor.points.name_of(int(self._ids[which][0]))
        text = f"{name} was seen {where}, and was left out. Check its id, its place and the lens"
        self._monitor = self._monitor.with_remark(self._seen.stamp, cause, text)

    def _find_fit(self, expected: Expected | None) -> None:
        gate, image, rotation = (
            self._observation.channel.gate.largest_nis,
            self._image,
            self._rotation,
        )
        gate, count = math.inf if gate == CLOSED.largest_nis else gate, np.count_nonzero(self._used)
        self._fit = fit = expected and fitted_near(image, expected, gate, self._used)
        self._is_near = self._is_decided = fit is not None
        kept = np.count_nonzero(fit.is_used) if fit else 0
        # Where a whole tag is left out, it may be an estimate from one other tag that is wrong.
        if count - kept < FEWEST_POINTS or (
            fit and self._monitor.vouches_for(self._ids[fit.is_used])
        ):
            return
        if not (solutions := solved(image, gate, self._used)):
            return
        best, points = solutions[0].fit, self._monitor.points
        if is_linear(best) and points.is_from_behind(self._ids[best.is_used], *best.best):
            where = "as if from behind, as when its corners go clockwise or its z points into it"
            self._remark("seen_from_behind", best.is_used, where)
        elif np.count_nonzero(best.is_used) > kept + 1:
            sensor, stamp = self._observation.channel.sensor, self._seen.stamp
            poses, self._fit = weighed(rotation.two_poses.get(sensor), stamp, solutions, self._axes)
            self._is_near, self._is_decided = False, poses.is_decided
            if self._observation.channel.gate != CLOSED:
                rotation.two_poses = {**rotation.two_poses, sensor: poses}

    def _compare(self, expected: Expected | None) -> None:
        self._find_fit(expected)
        observation, fit, count = self._observation, self._fit, np.count_nonzero(self._used)
        if expected and not (fit and self._is_near and fit.at.is_in_front.all()):
            is_behind = self._image.arms.dot(expected.pose.R[2]) + expected.pose.t[2] <= 0.0
            if is_behind.any():
                self._remark("behind_the_camera", is_behind, "though it is behind the camera")
        if not (fit or expected or count >= FEWEST_POINTS):  # they are only a bearing
            self.result = Outcome.FUSED, None
            return
        stamp, limit = self._seen.stamp, self._config.limits.max_scatter
        if fit is None:
            if count >= FEWEST_POINTS:
                self._monitor = self._monitor.after_misfit(stamp, self._ids[self._used], limit)
            self.result, self._used = (Outcome.REJECTED, None), np.zeros_like(self._used)
            return
        rows, variance, self._used = observation.rows, observation.stddev**2, fit.is_used
        in_pixels, shares = fit.residuals * rows[:, 3:], fit.is_used / np.count_nonzero(fit.is_used)
        residuals = ImageResiduals(self._ids, rows[:, 1:3], in_pixels, fit.nis, fit.is_used)
        self._monitor = self._monitor.after(stamp, residuals, limit)
        mean, nis = tuple(shares.dot(in_pixels).tolist()), float(shares.dot(fit.nis))
        outcome = Outcome.INHIBITED if observation.channel.gate == CLOSED else Outcome.FUSED
        self.result = outcome, Innovation(mean, (variance, 0.0, 0.0, variance), nis, 1.0)

    def _observed(self, kind: str, value: Values, own: float, of_attitude: float) -> Observation:
        """`own` is its σ, and `of_attitude` what the noise of the chaser's attitude adds."""
        source, channel = self._observation, self._sensor.channels[kind]
        if not 0.0 < source.channel.gate.largest_nis < math.inf:  # pixel.mode holds for all three
            channel = copy.copy(channel)
            channel.gate = source.channel.gate
        stddev = math.hypot(own, of_attitude)
        noise = (stddev, 0.0) if kind == RANGE else (own,)
        stated = source.is_noise_stated
        return Observation(
            channel, source.given, value, noise, stddev, 0.0, stated, source=source.channel
        )

    def _measurement(self, form: InputForm, *observed: Observation) -> Measurement:
        seen, observations = self._seen, {each.channel.kind: each for each in observed}
        return Measurement(seen.stamp, seen.topic, form, observations, seen.lever_arm, seen.view)

    def _by_point_errors(self, by_point: Array) -> Array:
        """From a 3×3 for each point of the image, in its axes, to a derivative by the state."""
        layout = self._layout
        each = np.zeros((len(layout.point_errors) // 3, 3, 3))
        np.add.at(each, self._ids, self._axes @ by_point)
        derivative = np.zeros((3, layout.size))
        derivative[:, layout.point_errors] = np.hstack(tuple(each))
        return derivative

    def orientation(self) -> Measurement | None:
        reduction, axes, layout = self._reduction, self._axes, self._layout
        if not (reduction and self._is_decided and (seen := reduction.attitude())):
            return None
        if len(seen.unmeasured_axes) and not self._is_near:
            return None
        R, of_attitude = tuple(axes.dot(seen.R).ravel().tolist()), self._observation.attitude_stddev
        observed = self._observed(ORIENTATION, R, seen.stddev, of_attitude)
        free = seen.unmeasured_axes.dot(axes.T) if len(seen.unmeasured_axes) else None
        observed.whole = PoseNoise(NONE, None, axes.dot(seen.covariance).dot(axes.T), free, None)
        measurement = self._measurement(OrientationChannel.INPUT, observed)
        measurement.by_turn = self._by_turn
        if layout.point_errors:
            of_points = self._by_point_errors(reduction.by_model_errors()[1])
            measurement.by_turn = self._by_turn + of_points[:, layout.places]
        return measurement

    def position(self, so_far: Results) -> Measurement | None:
        """`so_far` is what has become of the orientation."""
        if not self._used.any():
            return None
        fit, (outcome, _) = self._fit, so_far.get(ORIENTATION, (Outcome.NOT_MEASURED, None))
        if self._rotation.reference:
            has_agreed = (
                outcome is not Outcome.REJECTED if self._is_near else outcome is Outcome.FUSED
            )
            if fit and self._reduction and has_agreed:
                return self._at_the_attitude(fit, self._reduction)
        elif fit and self._is_decided and np.count_nonzero(self._used) >= FEWEST_POINTS:
            fit = refitted(self._image, fit.pose, math.inf, self._used, FEWEST_POINTS)
            if is_linear(fit):
                return self._of_the_centre_of_mass(fit)
        return self._at_any_attitude()

    def _located(
        self, sight: Array, across: float, along: float, by_attitude: float, point: SeenPoint
    ) -> Measurement:
        """For a vector in the optical frame, with its σ: in rad across, and in m along or inf.

        The range reads `by_attitude` metres more for each radian that the attitude is off.
        """
        distance, of_attitude = math.sqrt(sight.dot(sight)), self._observation.attitude_stddev
        direction = tuple((self._axes.dot(sight) / distance).tolist())
        observed = [self._observed(BEARING, direction, across, of_attitude)]
        if along < math.inf:
            observed.append(self._observed(RANGE, (distance,), along, by_attitude * of_attitude))
        measurement = self._measurement(BearingChannel.INPUT, *observed)
        measurement.point = point
        return measurement

    def _at_the_attitude(self, fit: Fit, reduction: Reduction) -> Measurement:
        axes, layout = self._axes, self._layout
        seen, R = reduction.position(), axes.dot(fit.pose.R)
        K, by_errors = axes.dot(seen.by_turn).dot(axes.T), None
        if len(layout.places) > BODY_SIZE:
            by_errors = np.zeros((3, layout.size))
            of_marker = R.dot(layout.model.turns[self._sensor.number])
            by_errors[:, layout.places] = K.dot(self._by_turn + of_marker)
            if layout.point_errors:
                by_errors += self._by_point_errors(reduction.by_model_errors()[0])
        point = SeenPoint(self._centre + seen.arm - layout.centre_of_mass, None, R, K, by_errors)
        by_attitude = math.sqrt(np.vdot(K, K)) if self._observation.attitude_stddev else 0.0
        has_range = seen.along**2 < thresholds.WIDEST_RANGE**2 * fit.pose.t.dot(fit.pose.t)
        along = seen.along if has_range else math.inf
        return self._located(seen.position, seen.across, along, by_attitude, point)

    def _of_the_centre_of_mass(self, fit: Fit) -> Measurement:
        """From the one pose that fits."""
        t, R = fit.best
        arm = R @ (self._layout.centre_of_mass - self._centre)
        by_step, distance = np.hstack((so3.I3, -so3.skew(arm))), float(np.linalg.norm(t + arm))
        N = by_step @ fit.covariance @ by_step.T
        across, along = stddevs_about(t + arm, N)
        along *= (self._likely_range(distance) / distance) ** 2
        # What the model's errors give is the same in the next image, and so is a solution's bias.
        of_model = math.sqrt(1.0 - 1.0 / fit.at.variances.max()) * np.linalg.cholesky(N)
        outward = self._axes @ (t + arm) / distance
        bias = _BIAS * along**2 / distance * np.outer(outward, outward)
        point = SeenPoint(np.zeros(3), self._axes @ of_model @ self._axes.T + bias)
        return self._located(t + arm, across, along, 0.0, point)

    def _at_any_attitude(self) -> Measurement:
        """Its weights are from the model and the estimate, so they do not go with the noise."""
        image, used, layout = self._image, self._used, self._layout
        arm, count = image.arms[used].mean(axis=0), np.count_nonzero(used)
        angle = math.sqrt(2.0 / np.square(image.whitening[used]).sum())
        sight, along, slow = np.append(image.directions[used].mean(axis=0), 1.0), math.inf, 0.0
        has_range = self._fit is not None and count >= FEWEST_POINTS
        if self._fit and has_range:
            t, R = refitted(image, self._fit.pose, math.inf, used, FEWEST_POINTS).best
            sight = t + R @ arm
            distance = self._likely_range(float(np.linalg.norm(sight)))
            extent = math.sqrt(np.square(image.arms[used] - arm).sum() / count)
            off = math.hypot(angle * distance, math.sqrt(image.model_variance / count))
            along = slow = _FORESHORTENING * off * distance / max(extent, 1e-9)
            if along > thresholds.WIDEST_RANGE * distance:
                along, slow = math.inf, 0.0
        outward = self._axes @ sight / np.linalg.norm(sight)
        slow_error = slow * np.outer(outward, outward) + math.sqrt(image.model_variance) * so3.I3
        point = SeenPoint(self._centre + arm - layout.centre_of_mass, slow_error)
        measurement = self._located(sight, angle, along, 0.0, point)
        if self._rotation.reference is None:
            distance = self._likely_range(float(np.linalg.norm(sight)) if has_range else 0.0)
            allow_for_other_points(measurement, self._centre + arm, distance, layout)
        return measurement

    def _likely_range(self, measured: float) -> float:
        """The estimate's, unless it is far off. `measured` is zero for none."""
        if self._position.track is None:
            return measured
        r, _ = self._config.equations.motion(self._position.track.state)
        estimated = math.hypot(*(r + self._seen.lever_arm))
        is_alike = not measured or 1.0 / _SAME_RANGE < estimated / measured < _SAME_RANGE
        return estimated if is_alike else measured
