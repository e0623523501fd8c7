"""The inputs that hold between measurements, and a measurement as seen through them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from eqf_relnav.common.records import as_records
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import IDENTITY, ZERO, Triple, Vec3
from eqf_relnav.eqf.measure import LEAST_RANGE
from eqf_relnav.error_models.sensing import Viewpoint
from eqf_relnav.navigation.configuration import Channel, Configuration, Sensor
from eqf_relnav.navigation.inputs.checks import Reading
from eqf_relnav.navigation.inputs.series import RATE_BASELINE, Attitudes, Series, Thrusts
from eqf_relnav.navigation.inputs.types import NONE, TOPICS, Thrust
from eqf_relnav.navigation.kernels import StoredEphemeris, StoredMeasurement
from eqf_relnav.navigation.results import Finding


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
    def __init__(self, attitude_max_gap: int, longest_delay: int) -> None:
        self.ephemerides: Series[StoredEphemeris] = Series()
        self.attitudes = Attitudes(attitude_max_gap)
        self.thrusts = Thrusts(self.attitudes)
        self._look_back = longest_delay + RATE_BASELINE

    def forget_before(self, stamp: int) -> None:
        self.ephemerides.forget_before(stamp)
        self.attitudes.forget_before(stamp - self._look_back)
        self.thrusts.forget_before(stamp - self._look_back)

    def measurement(self, stamp: int, reading: Reading, config: Configuration) -> Measurement:
        """What needs an attitude that is not there is left out."""
        sensor, mount = config.sensors[reading.sensor], reading.mount
        bearing, distance, view = reading.bearing, reading.range, sensor.plain_view
        if distance > 0.0 and sensor.has_known_range_error:
            distance = max(distance - sensor.range_bias, LEAST_RANGE * distance) / sensor.range_gain
        axes, lever_arm, rate, thrust = IDENTITY, ZERO, ZERO, ZERO
        if mount is not None:
            attitude = self.attitudes.at(stamp - sensor.delay)
            if attitude is None:
                bearing, distance = NONE, distance * (mount.lever_arm == ZERO)
            else:
                axes, lever_arm = attitude @ mount.rotation, attitude @ mount.lever_arm
                bearing = bearing if bearing is NONE else (axes @ Vec3(*bearing))[:]
                if sensor.is_delayed:
                    rate = self.attitudes.rate_before(stamp - sensor.delay, attitude)
        if sensor.is_delayed:
            thrust = self.thrusts.during_delay(stamp, sensor.delay, config.thrust_lifetime)
        if sensor.is_delayed or axes is not IDENTITY:
            delay = sensor.delay / SECOND
            view = as_records(
                Viewpoint, [Viewpoint(sensor.number, axes, lever_arm, rate, delay, thrust)]
            )
        angle, stated = reading.bearing_stddev or sensor.bearing_stddev, reading.range_stddev
        noise = (angle, stated, 0.0) if stated else (angle, *sensor.range_noise)
        return Measurement(stamp, sensor, reading, bearing, distance, noise, lever_arm, view)

    def stale_thrust(self, stamp: int, config: Configuration) -> Finding | None:
        """If thrust that is not zero is being held past its timeout."""
        held, timeout = self.thrusts.in_force(stamp), config.settings["thrust.timeout"]
        if held is None or config.thrust_lifetime == timeout:
            return None
        since, thrust = held
        if (stamp - since) / SECOND <= timeout or (thrust and thrust.acceleration == ZERO):
            return None
        detail = (
            f"the last thrust is not zero, is over thrust.timeout ({timeout:g} s) old, and is "
            "being held; publish a zero when a burn ends, or set thrust.stale_policy to zero"
        )
        return Finding(TOPICS[Thrust], "stale", detail)
