"""The inputs that hold between measurements, and a measurement as seen through them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from eqf_relnav.common.records import as_records
from eqf_relnav.common.rotations import turn_of
from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.common.vectors import IDENTITY, ZERO, Mat3, Vec3, norm, transpose
from eqf_relnav.error_models.anchoring import NO_ANCHOR
from eqf_relnav.error_models.sensing import Viewpoint
from eqf_relnav.measurements.channel import Measurement, Reading
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs.attitude_monitor import AttitudeMonitor
from eqf_relnav.navigation.inputs.attitudes import RATE_BASELINE, Attitudes
from eqf_relnav.navigation.inputs.cameras import Cameras
from eqf_relnav.navigation.inputs.checks import Report
from eqf_relnav.navigation.inputs.clock_faults import ClockFaults
from eqf_relnav.navigation.inputs.frames import Frames
from eqf_relnav.navigation.inputs.mounts import Mounts
from eqf_relnav.navigation.inputs.orbits import OrbitalFrame, Orbits
from eqf_relnav.navigation.inputs.room import Room
from eqf_relnav.navigation.inputs.thrusts import Thrusts
from eqf_relnav.navigation.inputs.transform_tree import NoTransform, Pose, TransformTree
from eqf_relnav.orbit.thrust import UNTURNED, BodyAxes
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import is_test_bed


class Placement(NamedTuple):
    """Of a sensor when it looked."""

    axes: Mat3 | None  # from its frame to the orbital frame; None for want of an attitude
    attitude_stddev: float  # rad per axis
    lever_arm: Vec3 | None  # m, orbital axes; None where that takes the attitude too
    view: Sequence[Viewpoint]  # one
    attitude: AttitudeMonitor | None = None  # where it has been turned by one
    has_passing_error: bool = False  # that attitude

    def measurement(
        self, stamp: int, topic: str, report: Report, config: Configuration
    ) -> Measurement:
        """Of the first detection. What needs an attitude or a mount that it lacks is left out."""
        first = self._detection(stamp, topic, report, report.readings, config)
        if report.others:
            others = (self._detection(stamp, topic, report, each, config) for each in report.others)
            for detection in (detections := [first, *others]):
                detection.detections = detections
        return first

    def _detection(
        self,
        stamp: int,
        topic: str,
        report: Report,
        readings: dict[str, Reading],
        config: Configuration,
    ) -> Measurement:
        axes, attitude_stddev, lever_arm, view, *_ = self
        channels, observations = config.sensors[report.sensor].channels, {}
        for kind, reading in readings.items():
            channel = channels[kind]
            if axes or (lever_arm and not channel.is_directional):
                observations[kind] = channel.observe(reading, axes or IDENTITY, attitude_stddev)
        return Measurement(stamp, topic, report.form, observations, lever_arm or ZERO, view)


class InputHistory:
    def __init__(self, settings: Settings, longest_delay: int) -> None:
        self.frames = Frames(settings)
        self.orbits = Room(settings) if is_test_bed(settings) else Orbits(settings)
        max_gap = nanoseconds(settings["attitude.max_gap"])
        self.tree = TransformTree(max_gap)
        self.mounts = Mounts(settings, self.tree)
        self.attitudes = Attitudes(max_gap, self.mounts)
        self.thrusts, self.clock_faults = Thrusts(self.attitudes, self.mounts), ClockFaults()
        self.cameras = Cameras(settings)
        self.longest_delay = longest_delay  # by which a measurement's stamp can lead the rest

    @property
    def needs_attitude(self) -> bool:
        """Whether an input has come in axes that turn with the body."""
        return bool(self.mounts.topics) or self.thrusts.has_turned

    def forget_before(self, stamp: int) -> None:
        needed = stamp - self.longest_delay - RATE_BASELINE
        self.thrusts.forget_before(needed)
        for series in (*self.orbits.series.values(), self.attitudes, self.clock_faults):
            series.forget_before(needed)
        self.tree.forget_before(needed)
        self.cameras.forget_before(needed)

    def mount_for(self, report: Report, stamp: int) -> Pose | None:
        """None where no attitude is needed: in orbital axes, or for a range from the centre.

        Raises NoTransform.
        """
        if report.frame in self.frames.orbital:
            return None
        mount = self.mounts.at(report.frame, stamp)
        return mount if report.is_directional or mount.origin != ZERO else None

    def placement(
        self,
        stamp: int,
        report: Report,
        frame: OrbitalFrame,
        config: Configuration,
        stuck_attitude: int | None,
    ) -> Placement:
        """`stuck_attitude` is the stamp of a value that is not to be used, if there is one."""
        sensor = config.sensors[report.sensor]
        then, rate, anchor = stamp - sensor.delay, ZERO, NO_ANCHOR
        try:
            mount = self.mount_for(report, then)
        except NoTransform:
            return Placement(None, 0.0, None, sensor.plain_view)
        if not (mount or sensor.is_delayed):
            return Placement(IDENTITY, 0.0, ZERO, sensor.plain_view)
        monitor = self.attitudes.monitor_at(then) if mount else None
        is_usable = monitor and monitor.changed != stuck_attitude
        attitude = self.attitudes.at(then, frame) if is_usable else None
        if attitude and sensor.is_delay_unsure:
            # An unsure delay acts through the body's rate, which a first attitude cannot give.
            known_rate = self.attitudes.rate_before(then, attitude, frame)
            attitude, rate = known_rate and attitude, known_rate or ZERO
        axes, stddev, lever_arm, body = IDENTITY, 0.0, ZERO, UNTURNED
        if mount and attitude:
            sample, (stddev, passing) = self.attitudes.latest(then), self.attitudes.stddevs(then)
            axes, lever_arm = attitude @ mount.rotation, attitude @ mount.origin
            body = BodyAxes(attitude, passing)
            if frame.anchor.is_set and sample.is_inertial:
                anchor = frame.anchor
            if sensor.is_delay_unsure and self.mounts.moves(report.frame):
                rate += attitude @ self._gimbal_rate(report.frame, then, mount)
        thrust = (
            self.thrusts.during_delay(stamp, sensor.delay, frame, config)
            if sensor.is_delayed
            else ZERO
        )
        view = Viewpoint(
            sensor.number, axes, lever_arm, rate, sensor.delay / SECOND, thrust, anchor, body
        )
        views = as_records(Viewpoint, [view])
        if mount and not attitude:
            return Placement(None, 0.0, ZERO if mount.origin == ZERO else None, views)
        return Placement(axes, stddev, lever_arm, views, monitor, body.passing_stddev > 0.0)

    def slew_rate(self, stamp: int, frame: OrbitalFrame) -> float:
        """Of the body in the orbital frame, in rad/s. Zero where it is not known."""
        attitude = self.attitudes.at(stamp, frame)
        return norm((attitude and self.attitudes.rate_before(stamp, attitude, frame)) or ZERO)

    def _gimbal_rate(self, frame: str, stamp: int, mount: Pose) -> Vec3:
        """Of a sensor in the body (rad/s, body axes); zero while its link has only just begun."""
        try:
            earlier = self.mounts.at(frame, stamp - RATE_BASELINE)
        except NoTransform:
            return ZERO
        return turn_of(mount.rotation @ transpose(earlier.rotation)) / (RATE_BASELINE / SECOND)
