"""The rotation's supervisor, and how the tracks of the position follow its reference filter.

The position *is coupled* to the rotation while that is nominal: its tracks then hold the rotation's
states too, and place each marker by them. See coupling.py.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.numerical import NumericalFailure, numerical
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.eqf.equations import ErrorMap, PackedEphemeris
from eqf_relnav.error_models.motion import Interval
from eqf_relnav.measurements.channel import Innovation, Measurement
from eqf_relnav.measurements.orientation import ORIENTATION
from eqf_relnav.measurements.position import BEARING
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.rollback import Rollback
from eqf_relnav.navigation.integrity.supervisor import Supervisor, TrackState
from eqf_relnav.navigation.integrity.track import Evaluation, Results
from eqf_relnav.navigation.position.estimator import gaussian_of
from eqf_relnav.navigation.position.supervisor import PositionSupervisor
from eqf_relnav.navigation.results import Outcome
from eqf_relnav.navigation.target import coupling
from eqf_relnav.navigation.target.estimator import FixedAxes, RotationEstimator
from eqf_relnav.navigation.target.layout import TargetLayout
from eqf_relnav.navigation.target.marker_check import MarkerCheck
from eqf_relnav.navigation.target.mirror import Mirrors
from eqf_relnav.navigation.target.point_monitor import PointMonitor
from eqf_relnav.navigation.target.pose_link import PoseLink
from eqf_relnav.navigation.target.reference import ReferenceFilter
from eqf_relnav.navigation.target.two_poses import TwoPoses
from eqf_relnav.target_body.dynamics import ATTITUDE, BODY_SIZE, INERTIA
from eqf_relnav.target_body.filter import Motion
from eqf_relnav.target_body.marker import MarkerView, SeenPoint

_observe = numerical(Supervisor[ReferenceFilter].observe)


@dataclass(slots=True)
class RotationTracker:
    supervisor: Supervisor[ReferenceFilter]
    axes: FixedAxes | None = None  # from the first orientation on
    check: MarkerCheck = field(default_factory=MarkerCheck)
    coupled_since: int | None = None
    mirrors: Mirrors = field(default_factory=lambda: Mirrors({}))
    cameras: Mapping[str, PointMonitor] = field(default_factory=dict)  # by sensor
    two_poses: Mapping[str, TwoPoses] = field(default_factory=dict)  # likewise

    def copy(self) -> RotationTracker:
        shared = self.axes, self.check, self.coupled_since, self.mirrors
        return RotationTracker(self.supervisor.copy(), *shared, self.cameras, self.two_poses)

    def restart(self) -> None:
        self.supervisor.restart()
        self.supervisor.rollback = Rollback()
        self.axes, self.check, self.coupled_since = None, MarkerCheck(), None

    @property
    def reference(self) -> ReferenceFilter | None:
        """While the position is coupled to it."""
        track = self.supervisor.track
        return track.state if track and self.coupled_since is not None else None

    @property
    def reference_attitude(self) -> Array | None:
        """Its R, in orbital axes."""
        reference = self.reference
        return (
            self.axes.from_orbital.T @ reference.belief.state.R if reference and self.axes else None
        )

    def _is_nominal(self, stamp: int) -> bool:
        supervisor = self.supervisor
        is_ambiguous = supervisor.is_contested or supervisor.alternatives or self.mirrors.open
        return supervisor.state(stamp) is TrackState.NOMINAL and not is_ambiguous

    def _drop_track(self) -> None:
        self.supervisor.drop_track()
        self.supervisor.latest, self.coupled_since = {}, None

    def predict(
        self,
        position: PositionSupervisor,
        interval: Interval,
        stamp: int,
        ephemerides: tuple[PackedEphemeris, PackedEphemeris],
        config: Configuration,
    ) -> ErrorMap | None:
        """Up to `stamp`, after the position's tracks. Returns what was then done to those."""
        if self.axes is None:
            return None
        before, (start, end), reference = self.axes, ephemerides, self.reference
        turn = so3.exp(0.5 * interval.seconds * np.add(start[0], end[0]))
        self.axes = FixedAxes.of(before.from_orbital @ turn, end, config.equations.model.mu)
        try:
            motion = self._predict_tracks(
                stamp,
                0.5 * (before.gravity + self.axes.gravity),
                float(interval.renewal),
                config.angular_disturbance,
            )
        except NumericalFailure as error:
            self.supervisor.note_failure(stamp, error)
            self._drop_track()
            return None
        if not (reference and motion and config.target):
            return None
        following = coupling.following(reference.belief.state, motion, config.target)
        position.change_states(lambda state: config.equations.mapped(state, following))
        return following

    @numerical
    def _predict_tracks(self, stamp: int, g: Array, renewal: float, stated: float) -> Motion | None:
        """The track runs out once its attitude is too unsure to tell a flip from a turn."""
        supervisor, track = self.supervisor, self.supervisor.track
        if track is None:
            return None

        def predict(state: ReferenceFilter, largest: float) -> tuple[ReferenceFilter, float]:
            state, _ = state.predicted(stamp, g, renewal, largest)
            return state, state.disturbance

        state, motion = track.state.predicted(stamp, g, renewal, track.allowance(stamp))
        supervisor.track = track = track.with_prediction(state, predict, stated)
        if supervisor.has_other_tracks:
            supervisor.change_other_tracks(lambda other: other.predicted(predict, stamp, stated))
        supervisor.alternatives = [t for t in supervisor.alternatives if not t.state.has_diverged]
        state = track.gated.state
        if supervisor.is_contested:
            heard = (signal for signal in supervisor.signals if signal.topic)
            is_silent = not any(signal.is_recent(signal.stamp, stamp) for signal in heard)
            has_run_out = is_silent or state.has_diverged
        else:
            widest = min(thresholds.WIDEST_ATTITUDE, 1.0 / (state.model.symmetry.order or 1))
            has_run_out = state.attitude_stddev > widest
        if not has_run_out:
            return motion
        if not supervisor.is_contested:
            (_, x), P = state.belief
            inertia = Gaussian(stamp, (), x[INERTIA], P[INERTIA, INERTIA])
            supervisor.rollback = Rollback(inertia if self._is_nominal(stamp) else None)
        self._drop_track()
        return None

    def observe(
        self,
        position: PositionSupervisor,
        seen: Measurement,
        target: PackedEphemeris,
        config: Configuration,
    ) -> Results:
        """The rotation is carried through time with the position, so it starts only after that."""
        stamp, supervisor, layout = seen.stamp, self.supervisor, config.target
        assert layout
        axes = self.axes or FixedAxes.of(so3.I3, target, config.equations.model.mu)
        estimator = RotationEstimator(config, stamp, target, axes, position)
        evaluation = Evaluation(seen, estimator)
        if position.track is None:
            supervisor.check_signals(evaluation)
            supervisor.latest = {}
            return dict.fromkeys(seen.observations, (Outcome.KEPT_FOR_START, None))
        self.axes, coupled_since, before = axes, self.coupled_since, supervisor.track
        try:
            results = _observe(supervisor, evaluation)
        except NumericalFailure as error:
            supervisor.note_failure(stamp, error)
            self._drop_track()
            return dict.fromkeys(seen.observations, (Outcome.REJECTED, None))

        track, equations = supervisor.track, config.equations
        if ORIENTATION in results and not seen.observations[ORIENTATION].source:
            self._watch_for_mirror(position, seen, results[ORIENTATION][1], estimator, layout)
        if not (track and self._is_nominal(stamp)):
            self.coupled_since = None
            if coupled_since is not None:
                self._allow_for_lost_rotation(position, coupled_since, stamp, config)
        elif coupled_since is not None and before and before.started == track.started:
            if correction := track.state.correction:
                observation, handover = seen.observations[ORIENTATION], track.handover
                # A fit's error would go with the position's noise, in a way that nothing tracks.
                pose = None if track.state.model.learns_inertia else observation.whole
                link = PoseLink.of(pose, stamp, position, axes.from_orbital, target)
                is_free = bool(observation.source) and not (handover and handover.stamp == stamp)
                position.change_states(
                    lambda s: coupling.corrected(s, correction, link, layout, equations, is_free)
                )
        elif stamp >= self.check.suspended_until:
            self.coupled_since = stamp
            position.change_states(
                lambda state: equations.start(
                    *self.joined(gaussian_of(state, 0, config), config)[2:]
                )
            )
        return results

    def _watch_for_mirror(
        self,
        position: PositionSupervisor,
        seen: Measurement,
        innovation: Innovation | None,
        estimator: RotationEstimator,
        layout: TargetLayout,
    ) -> None:
        channel, track = seen.observations[ORIENTATION].channel, self.supervisor.track
        is_off = innovation is not None and innovation.nis > thresholds.MIRROR_NIS
        is_watched = is_off or channel.index in self.mirrors.watches
        if is_watched and track and self.axes and (latest := position.latest.get(BEARING)):
            sight = self.axes.from_orbital @ np.array(latest.observations[BEARING].value)
            geometry = sight, layout.normals[channel.sensor], self.axes.gravity
            self.mirrors = self.mirrors.after(
                channel, is_off, estimator.reading(seen), track.gated.state, *geometry
            )
        if self.mirrors.watches:
            in_use = [c.index for c in estimator.channels if self.supervisor.is_used(c, seen.stamp)]
            self.mirrors = self.mirrors.among(in_use)

    def joined(self, errors: Gaussian, config: Configuration) -> Gaussian:
        """With the rotation's states as its own track has them, if that is past its start."""
        track = self.supervisor.track
        if track is None or self.supervisor.is_contested or config.target is None:
            return errors
        moments = errors.mean, errors.covariance
        mean, P = coupling.joined(moments, track.state.belief, config.target)
        return errors._replace(mean=mean, covariance=P)

    def reconfigure(self, old: Configuration, new: Configuration) -> None:
        assert old.target and new.target
        model, places = new.target.model, {s: i for i, s in enumerate(old.target.states)}
        if new.target.states != old.target.states:
            sources = [places.get(state) for state in new.target.states]
            self.supervisor.change_states(lambda state: state.with_states(sources, model))
        self.supervisor.change_states(
            lambda state: state._replace(
                model=state.model._replace(noise_density=model.noise_density)
            )
        )

    def place_marker(
        self, seen: Measurement, target: PackedEphemeris, config: Configuration
    ) -> None:
        """Tell a new measurement of the position which point of the target it is of."""
        layout = config.target
        channel = next((each.channel for each in seen.observations.values()), None)
        if layout is None or channel is None:
            return
        if layout.markers[channel.sensor].loose is None and not channel.needs_rotation:
            return
        view = self.marker_view(channel.sensor, self.reference, target, config, seen.point)
        for detection in seen.detections or [seen]:
            detection.marker = view

    def marker_view(
        self,
        sensor: str,
        reference: ReferenceFilter | None,
        target: PackedEphemeris,
        config: Configuration,
        point: SeenPoint | None = None,
    ) -> MarkerView:
        layout = config.target
        assert layout
        if not (reference and self.axes):
            return MarkerView(layout.markers[sensor], point=point)
        delay = config.sensors[sensor].delay
        then, Phi = reference.looking_back(delay / SECOND, self.axes.gravity)
        R = self.axes.from_orbital_before(delay, target).T @ then.R
        now = (reference.belief.state.x - layout.model.mean)[:BODY_SIZE]
        return MarkerView(layout.markers[sensor], R, Phi[ATTITUDE, :BODY_SIZE], now, point)

    def check_marker(
        self, position: PositionSupervisor, seen: Measurement, config: Configuration
    ) -> None:
        """After a measurement of the position. See marker_check.py."""
        alert, since = position.alert, self.coupled_since
        if seen.marker is None or alert is None:
            return
        if since is None:
            if seen.stamp < self.check.suspended_until:
                self.check = self.check.prolonged(seen.stamp, alert.failed_candidates > 1)
            return
        # After a while, one loss that the first candidate makes good is a burn. And one that
        # began before the rotation was taken up, as on a wild first reading, is not its doing.
        is_early = since <= alert.since < since + thresholds.MARKER_TRIAL
        if is_early or alert.failed_candidates or position.faults.last_replaced > since:
            self.check = self.check.after_failure(seen.stamp, config.limits.max_hold_off)
            self.coupled_since = None
            position.give_up_track(config.channels)

    def _allow_for_lost_rotation(
        self, position: PositionSupervisor, coupled_since: int, stamp: int, config: Configuration
    ) -> None:
        """The position has taken up some of the marker's error, for as long as that has lasted."""
        track, alert, layout = self.supervisor.track, self.supervisor.alert, config.target
        if not (track and alert and position.track and layout and layout.has_offset_markers):
            return
        is_young = stamp < coupled_since + thresholds.MARKER_TRIAL
        wrong_for = stamp - (coupled_since if is_young else alert.onset)
        age = max(stamp - position.track.started, SECOND)
        miss = max(monitor.miss for monitor in track.monitors)
        miss = math.pi if is_young and self.check.failures else miss
        # A straight line that is fitted to the positions moves at its end by four times their mean.
        turn = min(miss, 2.0) * min(4.0 * wrong_for / age, 1.0)
        position.change_states(
            lambda state: coupling.widened(state, turn, age / SECOND, layout, config.equations)
        )
