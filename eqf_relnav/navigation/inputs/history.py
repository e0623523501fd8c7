"""The inputs that hold between measurements, and a measurement as seen through them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from eqf_relnav.common.records import as_records
from eqf_relnav.common.rotations import turn_of
from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.common.vectors import IDENTITY, ZERO, Triple, Vec3, transpose
from eqf_relnav.eqf.measure import LEAST_RANGE
from eqf_relnav.error_models.anchoring import NO_ANCHOR
from eqf_relnav.error_models.sensing import Viewpoint
from eqf_relnav.navigation.configuration import Channel, Configuration, Sensor
from eqf_relnav.navigation.inputs.attitudes import RATE_BASELINE, Attitudes
from eqf_relnav.navigation.inputs.checks import Reading
from eqf_relnav.navigation.inputs.clock_faults import ClockFaults
from eqf_relnav.navigation.inputs.frames import Frames
from eqf_relnav.navigation.inputs.mounts import Mounts
from eqf_relnav.navigation.inputs.orbits import OrbitalFrame, Orbits
from eqf_relnav.navigation.inputs.thrusts import Thrusts
from eqf_relnav.navigation.inputs.transform_tree import NoTransform, Pose, TransformTree
from eqf_relnav.navigation.inputs.types import NONE
from eqf_relnav.navigation.settings import Settings
from eqf_relnav.navigation.stored import StoredMeasurement


@dataclass(slots=True)
class Measurement:
    """A reading in orbital axes, less its known errors, with its noise settled."""

    stamp: int
    sensor: Sensor
    reading: Reading
    bearing: Triple  # unit, or NONE
    range: float  # m, or 0
    noise: Triple  # stddevs: of the bearing, and of the range in metres and as a fraction
    lever_arm: Vec3
    view: Sequence[Viewpoint]  # one

    @property
    def stored(self) -> StoredMeasurement:
        return self.bearing, self.range, self.noise, self.view

    @property
    def channels(self) -> list[Channel]:
        """Those that it has a reading of."""
        has = {self.sensor.bearings: self.bearing is not NONE, self.sensor.ranges: self.range > 0.0}
        return [channel for channel, is_there in has.items() if is_there]


class InputHistory:
    def __init__(self, settings: Settings, longest_delay: int) -> None:
        self.frames, self.orbits = Frames(settings), Orbits(settings)
        max_gap = nanoseconds(settings["attitude.max_gap"])
        self.tree = TransformTree(max_gap)
        self.mounts = Mounts(settings, self.tree)
        self.attitudes = Attitudes(max_gap, self.mounts)
        self.thrusts, self.clock_faults = Thrusts(self.attitudes), ClockFaults()
        self.longest_delay = longest_delay  # by which a measurement's stamp can lead the rest

    def forget_before(self, stamp: int) -> None:
        needed = stamp - self.longest_delay - RATE_BASELINE
        for series in (
            *self.orbits.series.values(),
            self.attitudes,
            self.thrusts,
            self.clock_faults,
        ):
            series.forget_before(needed)
        self.tree.forget_before(needed)

    def mount_for(self, reading: Reading, stamp: int) -> Pose | None:
        """None where no attitude is needed: in orbital axes, or for a range from the centre.

        Raises NoTransform.
        """
        if reading.frame in self.frames.orbital:
            return None
        mount = self.mounts.at(reading.frame, stamp)
        return mount if reading.bearing is not NONE or mount.origin != ZERO else None

    def measurement(
        self, stamp: int, reading: Reading, frame: OrbitalFrame, config: Configuration
    ) -> Measurement:
        """What needs an attitude or a mount that is not there is left out."""
        sensor, bearing, distance = config.sensors[reading.sensor], reading.bearing, reading.range
        if distance > 0.0 and sensor.has_known_range_error:
            distance = max(distance - sensor.range_bias, LEAST_RANGE * distance) / sensor.range_gain
        angle, stated = reading.bearing_stddev or sensor.bearing_stddev, reading.range_stddev
        noise = (angle, stated, 0.0) if stated else (angle, *sensor.range_noise)
        seen = Measurement(
            stamp, sensor, reading, bearing, distance, noise, ZERO, sensor.plain_view
        )
        try:
            mount = self.mount_for(reading, stamp - sensor.delay)
        except NoTransform:
            seen.bearing, seen.range = NONE, 0.0
            return seen
        if mount or sensor.is_delayed:
            self._place(seen, mount, frame, config)
        return seen

    def _place(
        self, seen: Measurement, mount: Pose | None, frame: OrbitalFrame, config: Configuration
    ) -> None:
        """Turn a new measurement into orbital axes, and give it its viewpoint."""
        sensor, then = seen.sensor, seen.stamp - seen.sensor.delay
        axes, rate, thrust, anchor = IDENTITY, ZERO, ZERO, NO_ANCHOR
        attitude = mount and self.attitudes.at(then, frame)
        if attitude and sensor.is_delay_unsure:
            # An unsure delay acts through the body's rate, which a first attitude cannot give.
            known_rate = self.attitudes.rate_before(then, attitude, frame)
            attitude, rate = known_rate and attitude, known_rate or ZERO
        if mount and attitude:
            axes, seen.lever_arm = attitude @ mount.rotation, attitude @ mount.origin
            if seen.bearing is not NONE:
                seen.bearing = (axes @ Vec3(*seen.bearing))[:]
            sample = self.attitudes.latest(then)
            if sample.stddev:
                angle, fixed, fraction = seen.noise
                seen.noise = math.hypot(angle, sample.stddev), fixed, fraction
            if frame.anchor.is_set and sample.is_inertial:
                anchor = frame.anchor
            if sensor.is_delay_unsure and self.mounts.moves(seen.reading.frame):
                rate += attitude @ self._gimbal_rate(seen.reading.frame, then, mount)
        elif mount:
            seen.bearing, seen.range = NONE, seen.range * (mount.origin == ZERO)
        if sensor.is_delayed:
            thrust = self.thrusts.during_delay(seen.stamp, sensor.delay, frame, config)
        view = Viewpoint(
            sensor.number, axes, seen.lever_arm, rate, sensor.delay / SECOND, thrust, anchor
        )
        seen.view = as_records(Viewpoint, [view])

    def _gimbal_rate(self, frame: str, stamp: int, mount: Pose) -> Vec3:
        """Of a sensor in the body (rad/s, body axes); zero while its link has only just begun."""
        try:
            earlier = self.mounts.at(frame, stamp - RATE_BASELINE)
        except NoTransform:
            return ZERO
        return turn_of(mount.rotation @ transpose(earlier.rotation)) / (RATE_BASELINE / SECOND)
