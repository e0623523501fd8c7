"""What a scenario file may say."""

from __future__ import annotations

import dataclasses
import itertools
import math
from typing import Any

from eqf_relnav.camera.points import KEYPOINTS, LENS, POINTS, TAG_KEYS, TAG_NAMES, has_points
from eqf_relnav.common.declarations import Declaration as D
from eqf_relnav.common.declarations import DeclaredValues, by_name
from eqf_relnav.common.errors import InputError, brief, unknown
from eqf_relnav.settings.checked import UNNAMED, Settings, sensor_setting
from eqf_relnav.settings.table import MAX_SENSORS, SENSOR_TYPES
from eqf_relnav.target_body.declarations import check_unit_quaternion
from eqf_relnav.target_body.inertia import why_impossible

TYPES_WITHOUT_NOISE = ("pointstamped", "posestamped", "posearray", "vector3stamped")  # no field
ORBITS = ("target_orbit", "chaser_orbit")
_ORIGIN = (0.0, 0.0, 0.0)
_ORBIT_FRAMES = ("inertial", "earth_fixed")

# fmt: off
_DECLARATIONS = by_name(
    D("duration", None, "s", "Unset: a quarter of an orbit", 1e-3, 1e7),
    D("score", None, "s", "Start and end of the scored window. Unset: 0.1 to 0.25 of an orbit", 0, 1e7, length=2),
    D("start_time", None, "s", "The first stamp, in Unix UTC. Unset: 1 s, or the start of 2026 if anything is Earth-fixed", 1, 2.1e9),
    D("orbit.perigee_altitude", 1e6, "m", "Of the target", 1e5, 1e9),
    D("orbit.eccentricity", 0.0, "", "Of the target", 0, 0.95),
    D("orbit.inclination_deg", 51.6, "°", "Matters with J2 only", 0, 180),
    D("orbit.true_anomaly_deg", 0.0, "°", "At the start", -360, 360),
    D("orbit.j2", False, "", "Whether the truth has J2 and the ephemeris a pole"),
    D("orbit.sun_beta_deg", 0.0, "°", "The Sun's angle out of the first orbit's plane; noon is at the perigee", -90, 90),
    D("chaser.position", (0.0, 0.0, 500.0), "m", "At the start, in target_lvlh", -1e7, 1e7, length=3),
    D("chaser.velocity", _ORIGIN, "m/s", "At the start", -1e3, 1e3, length=3),
    D("chaser.position_stddev", 0.0, "m", "Dispersion of the start between runs, per axis", 0, 1e6),
    D("chaser.velocity_stddev", 0.0, "m/s", "Likewise", 0, 1e2),
    D("chaser.guidance", "none", "", "Drift freely, thrust to hold the starting velocity, or hop to contact", choices=("none", "line", "hops")),
    D("chaser.process_noise_density", 0.0, "m/s²/√Hz", "Random acceleration in the truth", 0, 1),
    D("chaser.mass", 0.0, "kg", "If not 0, thrust is published as a force", 0, 1e9),
    D("manoeuvres.count", 0, "", "Burns that the filter is told of, made while drifting freely", 0, 100),
    D("manoeuvres.start", 0.0, "s", "Of the first", 0, 1e7),
    D("manoeuvres.interval", 3000.0, "s", "From the start of one to that of the next", 0, 1e7),
    D("manoeuvres.duration", 60.0, "s", "Of each", 1e-3, 1e7),
    D("manoeuvres.delta_v", _ORIGIN, "m/s", "Of the first, in target_lvlh", -1e3, 1e3, length=3),
    D("manoeuvres.ratio", 1.0, "", "Each is the one before times this", -1, 1),
    D("hops.start", 120.0, "s", "Of the first hop", 0, 1e7),
    D("hops.count", 3, "", "Free arcs between waypoints; a straight approach follows the last", 0, 100),
    D("hops.duration", 1200.0, "s", "Of each; under half an orbit", 100, 1e6),
    D("hops.shrink", 0.2, "", "Each waypoint is the one before times this, from chaser.position on", 0.01, 1),
    D("hops.max_thrust", 0.03, "m/s²", "Of the burns that start and correct a hop", 1e-6, 10),
    D("hops.approach_speed", 0.05, "m/s", "Of the straight approach", 1e-4, 10),
    D("hops.contact_range", 3.0, "m", "Between the centres of mass, where the approach ends", 0, 1e7),
    D("drag.density", 0.0, "kg/m³", "Mean of the atmosphere at the perigee's altitude. 0: no drag", 0, 1e-9),
    D("drag.density_spread", 0.0, "", "Each run scales it by e^N(0, this²)", 0, 2),
    D("drag.scale_height", 6e4, "m", "Over which it falls by a factor of e", 5e3, 1e6),
    D("drag.bulge", 0.4, "", "Fraction by which it is denser by day and thinner by night", 0, 1),
    D("drag.target_area_to_mass", 0.01, "m²/kg", "Drag coefficient times area, over mass", 0, 1),
    D("drag.chaser_area_to_mass", 0.03, "m²/kg", "Likewise. The filter is told of drag only through filter.acceleration", 0, 1),
    D("acceleration.stddev", 0.0, "m/s²", "Each run's unreported acceleration beside drag, per axis", 0, 1),
    D("acceleration.correlation_time", 0.0, "s", "Its correlation time. 0: constant", 0, 1e12),
    D("burn.time", 0.0, "s", "Of an impulse that the filter is not told of", 0, 1e7),
    D("burn.delta_v", _ORIGIN, "m/s", "Its size", -1e3, 1e3, length=3),
    D("upset.kind", "none", "", "A force that the filter is not told of: steady, in pulses at random times or burns at even ones, or jerky as a hand's. Or slews of the target", choices=("none", "leak", "pulses", "burns", "jerks", "slews")),
    D("upset.acceleration", 0.0, "m/s²", "Its largest size, in a random direction. In rad/s² for slews", 0, 100),
    D("upset.time", (0.0, 1e7), "s", "Its start and end", 0, 1e7, length=2),
    D("upset.duration", 2.0, "s", "Of a pulse, a burn or a stroke of the hand; or of the start or the end of a slew", 1e-3, 1e6),
    D("upset.interval", 60.0, "s", "From one of those pulses, burns, starts or ends to the next", 1e-3, 1e7),
    D("prior.position_stddev", 0.0, "m", "If not zero, the filter starts from a prior this far off, per axis", 0, 1e6),
    D("prior.velocity_stddev", 0.1, "m/s", "Likewise", 1e-9, 1e2),
    D("prior.from_orbits", False, "", "Whether it starts from the difference of the two orbits instead, with their errors as its σ"),
    D("target_body.inertia", None, "", "xx, yy, zz, xy, xz, yz in T. If set, the target is a rigid body that turns freely", -1e15, 1e15, length=6),
    D("target_body.inertia_is_known", False, "", "Whether the filter is told it"),
    D("target_body.attitude", None, "", "Quaternion x, y, z, w at the start, T to target_lvlh. Unset: random in each run", -1.001, 1.001, length=4),
    D("target_body.rate", _ORIGIN, "rad/s", "At the start, in T", -1, 1, length=3),
    D("target_body.rate_stddev", 0.0, "rad/s", "Dispersion of that between runs, per axis", 0, 0.3),
    D("target_body.random_rate", 0.0, "rad/s", "Each run adds this much, in a random direction", 0, 1),
    D("target_body.centre_of_mass", _ORIGIN, "m", "In T", -1e3, 1e3, length=3),
    D("target_body.centre_of_mass_stddev", 0.0, "m", "Each run's error in that, per axis", 0, 1e3),
    D("target_body.push", _ORIGIN, "rad/s²", "Angular acceleration in T that the filter is not told of", -1, 1, length=3),
    D("target_body.push_time", (0.0, 0.0), "s", "Its start and end", 0, 1e7, length=2),
    D("target_body.box", _ORIGIN, "m", "The edges of a box about T's origin, which hides the points behind it", 0, 1e3, length=3),
    *POINTS,
    D("noise_spread", 0.0, "", "Each run scales each sensor's noise by e^N(0, this²)", 0, 2),
    D("sensor_names", (), "", "If given, these measure in place of the unnamed sensor; sensors.NAME.* take the keys from here to target.*, and default to them", high=MAX_SENSORS),
    D("sensor.rotation", None, "", "Quaternion x, y, z, w, sensor to body. Unset: the filter's", -1.001, 1.001, length=4),
    D("sensor.lever_arm", None, "m", "Position in the body frame. Unset: the filter's", -1e3, 1e3, length=3),
    D("sensor.type", "shared", "", "Of a named sensor's messages, on NAME/target. shared: on the usual topics", choices=("shared", *(name.lower() for name in SENSOR_TYPES if name != "TF" and "Detection" not in name))),
    D("sensor.active", (0.0, 1e7), "s", "Start and end of the time in which it sends messages", 0, 1e7, length=2),
    D("sensor.working_range", (0.0, 1e9), "m", "Nearer or further than this, nothing is measured", 0, 1e9, length=2),
    D("sensor.needs_sunlight", False, "", "Whether nothing is measured while the target is in the Earth's shadow"),
    D("sensor.delay", 0.0, "s", "Known time by which stamps are late; negative if early", -30, 30),
    D("sensor.delay_stddev", 0.0, "s", "Each run's fixed error in that", 0, 10),
    D("bearing.period", 1.0, "s", "0: no bearings", 0, 1e6),
    D("bearing.stddev", 0.01 / math.sqrt(3), "rad", "Per axis", 1e-9, 0.5),
    D("bearing.distribution", "random_axis", "", "A Gaussian angle about a random axis, or Gaussian in each axis", choices=("random_axis", "gaussian")),
    D("bearing.field_of_view", math.pi, "rad", "Half-angle about the boresight; outside it nothing is measured", 0, math.pi),
    D("bearing.boresight", (0.0, 0.0, 1.0), "", "In the frame that bearings are given in", -1, 1, length=3),
    D("bearing.bias_stddev", 0.0, "rad", "Each run's fixed misalignment, per axis", 0, 0.3),
    D("bearing.wander_stddev", 0.0, "rad", "Slow error, per axis", 0, 0.3),
    D("bearing.wander_time", 0.0, "s", "Its correlation time", 0, 1e12),
    D("range.period", 1.0, "s", "0: no ranges", 0, 1e6),
    D("range.offset", 0.0, "s", "Time of the first", 0, 1e6),
    D("range.stddev", 0.0, "m", "Fixed part", 0, 1e4),
    D("range.stddev_fraction", 0.01 / 3, "", "Part that grows with range", 0, 0.2),
    D("range.topic", "range_bearing", "", "With the bearings, or as sensor_msgs/Range", choices=("range_bearing", "range")),
    D("range.limits", (0.0, 1e9), "m", "On the range topic, readings beyond these are infinite", 0, 1e9, length=2),
    D("range.bias", 0.0, "m", "Known amount by which ranges read long", -1e6, 1e6),
    D("range.scale", 0.0, "", "Known fraction by which ranges read long", -0.5, 1),
    D("range.bias_stddev", 0.0, "m", "Each run's fixed error in range.bias", 0, 1e6),
    D("range.scale_stddev", 0.0, "", "Likewise in range.scale", 0, 0.3),
    D("range.wander_stddev", 0.0, "m", "Slow error, fixed part", 0, 1e6),
    D("range.wander_fraction", 0.0, "", "Slow error, as a fraction of range", 0, 0.3),
    D("range.wander_time", 0.0, "s", "Correlation time of those two", 0, 1e12),
    D("orientation.stddev", 0.0, "rad", "Per axis. If not 0, the marker's orientation comes with each bearing", 0, 0.5),
    D("orientation.bias_stddev", 0.0, "rad", "Each run's fixed error in the marker's axes, per axis", 0, 0.3),
    D("orientation.wander_stddev", 0.0, "rad", "Slow error, per axis", 0, 0.3),
    D("orientation.wander_time", 0.0, "s", "Its correlation time", 0, 1e12),
    D("orientation.flip_fraction", 0.0, "", "Share that are turned by half a turn, about a random axis", 0, 1),
    D("orientation.flipped_first", 0, "", "How many of the first are all flipped alike", 0, 1e6),
    D("camera.intrinsics", None, "px", "fx, fy, cx, cy. If set, the sensor sends an image of the target's points at each bearing's time, and nothing else", 1e-3, 1e7, length=4),
    *LENS[1:],
    D("camera.size", (1920.0, 1200.0), "px", "The image's width and height", 1, 1e6, length=2),
    D("camera.widest_view", 1.22, "rad", "From a tag's normal, beyond which it is not found", 0, math.pi / 2),
    D("pixel.stddev", 0.3, "px", "Per axis", 0, 1e3),
    D("pixel.wild_fraction", 0.0, "", "Share of the points that are 5 to 50 px off", 0, 1),
    D("marker.position", _ORIGIN, "m", "Of what the sensor sees, in T", -1e3, 1e3, length=3),
    D("marker.rotation", (0.0, 0.0, 0.0, 1.0), "", "Its quaternion x, y, z, w, marker to T", -1.001, 1.001, length=4),
    D("target.offset_stddev", 0.0, "m", "From the seen point to the centre of mass, per axis", 0, 1e3),
    D("target.offset_time", 0.0, "s", "Its correlation time. 0: constant in orbital axes", 0, 1e12),
    D("faults.wild_fraction", 0.0, "", "Share of bearings, and of ranges, that are wild", 0, 1),
    D("faults.wild_first", False, "", "Whether the first of each is wild"),
    D("faults.blackout", (0.0, 0.0), "s", "Start and end of a time with nothing measured", 0, 1e7, length=2),
    D("faults.max_delay", 0.0, "s", "Each input arrives late by a random time up to this", 0, 1e4),
    D("thrust.period", 1.0, "s", "Of guidance and its messages", 1e-3, 10),
    D("thrust.scale_stddev", 0.0, "", "Each run's fixed error between true and reported thrust", 0, 0.2),
    D("thrust.pointing_stddev", 0.0, "rad", "Likewise, per axis", 0, 0.2),
    D("ephemeris.period", 1.0, "s", "Between messages. 0: none", 0, 1e7),
    D("ephemeris.position_stddev", 0.0, "m", "Each run's fixed error in r_t, per axis", 0, 1e5),
    D("ephemeris.omega_stddev", 0.0, "rad/s", "Likewise in ω", 0, 1e-4),
    D("ephemeris.alpha_stddev", 0.0, "rad/s²", "Likewise in α", 0, 1e-6),
    D("target_orbit.period", 0.0, "s", "Between messages. 0: none; longer than the run: one, at the start", 0, 1e7),
    D("target_orbit.frame", "inertial", "", "Of its position and velocity", choices=_ORBIT_FRAMES),
    D("target_orbit.position_stddev", 0.0, "m", "Each message's error, for all orbital axes or for each", 0, 1e5, or_length=3),
    D("target_orbit.velocity_stddev", 0.0, "m/s", "Likewise, as seen from the turning orbital frame", 0, 1e2, or_length=3),
    D("chaser_orbit.period", 0.0, "s", "As for the target's", 0, 1e7),
    D("chaser_orbit.frame", "inertial", "", "Likewise", choices=_ORBIT_FRAMES),
    D("chaser_orbit.position_stddev", 0.0, "m", "Likewise", 0, 1e5, or_length=3),
    D("chaser_orbit.velocity_stddev", 0.0, "m/s", "Likewise", 0, 1e2, or_length=3),
    D("attitude.period", 0.0, "s", "If not 0, thrust is in the body frame and measurements in their sensors' frames", 0, 1e3),
    D("attitude.spin", _ORIGIN, "rad/s", "Of the body in the orbital frame; they start aligned", -1, 1, length=3),
    D("attitude.frame", "orbital", "", "What the attitude is given in", choices=("orbital", *_ORBIT_FRAMES)),
    D("attitude.stddev", 0.0, "rad", "Each message's error, per axis. The bearings' stated noise includes it", 0, 0.1),
    D("tf_static", False, "", "Whether the sensors' mounts are published, rather than told as settings"),
)
# fmt: on

_OF_A_SENSOR = ("sensor", "bearing", "range", "orientation", "camera", "pixel", "marker", "target")
_PER_SENSOR = [name for name in _DECLARATIONS if name.partition(".")[0] in _OF_A_SENSOR]
_WANDERS = {
    "bearing.wander_stddev": "bearing.wander_time",
    "range.wander_stddev": "range.wander_time",
    "range.wander_fraction": "range.wander_time",
    "orientation.wander_stddev": "orientation.wander_time",
}


def _sensor_of(name: str) -> str:
    """The NAME in `sensors.NAME.KEY`; empty for any other key."""
    group, _, rest = name.partition(".")
    return rest.partition(".")[0] if group == "sensors" else UNNAMED


def _keys_of(sensor: str) -> dict[str, D]:
    names = _PER_SENSOR if sensor else _DECLARATIONS
    return {sensor_setting(sensor, name): _DECLARATIONS[name] for name in names}


def _check_interval(name: str, interval: tuple[float, float] | None) -> None:
    if interval and interval != tuple(sorted(interval)):
        raise InputError(f"{name} must give the lower value first")


class ScenarioValues(DeclaredValues):
    DECLARATIONS = _DECLARATIONS
    KIND = "scenario key"

    @classmethod
    def declaration(cls, name: str) -> D | None:
        if name.startswith("tags."):
            return Settings.declaration(name)
        entry = _keys_of(_sensor_of(name)).get(name)
        return entry and dataclasses.replace(entry, name=name)

    @classmethod
    def _unknown(cls, name: str) -> str:
        return unknown(cls.KIND, name, _keys_of(_sensor_of(name)))

    @property
    def sensors(self) -> tuple[str, ...]:
        """Those that measure."""
        return self["sensor_names"] or (UNNAMED,)

    @property
    def orbits(self) -> list[str]:
        """Those of ORBITS that are published."""
        return [orbit for orbit in ORBITS if self[f"{orbit}.period"]]

    @property
    def has_earth_fixed(self) -> bool:
        return any(self[f"{name}.frame"] == "earth_fixed" for name in ("attitude", *self.orbits))

    def with_tags(self) -> dict[str, Any]:
        """All values, with the defaults of the tags too."""
        tags = itertools.product(self[TAG_NAMES], TAG_KEYS.values())
        return {**{f"tags.{tag}.{key.name}": key.default for tag, key in tags}, **self}

    def of_sensor(self, sensor: str) -> dict[str, Any]:
        """A sensor's values, by their top-level names."""
        return {name: self.get(sensor_setting(sensor, name), self[name]) for name in _PER_SENSOR}

    def _check_together(self) -> None:
        for name in self:
            if (sensor := _sensor_of(name)) and sensor not in self["sensor_names"]:
                raise InputError(f"{name}: the sensor {brief(sensor)} is not in sensor_names")
        if self["sensor_names"] and not self["attitude.period"]:
            raise InputError("sensor_names needs attitude.period, since named sensors are mounted")
        self._check_forms()
        for sensor in self.sensors:
            self._check_sensor(sensor)
        for name in ("score", "faults.blackout", "target_body.push_time", "upset.time"):
            _check_interval(name, self[name])
        if self["target_body.inertia"] and (why := why_impossible(self["target_body.inertia"])):
            raise InputError(f"target_body.inertia is that of no body: {why}")
        if self["target_body.attitude"]:
            check_unit_quaternion(self, "target_body.attitude")

    def _check_forms(self) -> None:
        for name in ("attitude.frame", "attitude.stddev", "tf_static"):
            if self[name] != _DECLARATIONS[name].default and not self["attitude.period"]:
                raise InputError(f"{name} needs attitude.period")
        if self["upset.kind"] == "slews" and not self["target_body.inertia"]:
            raise InputError("upset.kind slews needs target_body.inertia")
        if (
            self["upset.kind"] in ("burns", "slews")
            and self["upset.duration"] > self["upset.interval"]
        ):
            raise InputError("upset.duration cannot be longer than upset.interval")
        if self["manoeuvres.count"] and self["chaser.guidance"] != "none":
            raise InputError("manoeuvres.count needs chaser.guidance to be none")
        if self["prior.from_orbits"]:
            if self["prior.position_stddev"]:
                raise InputError("prior.from_orbits and prior.position_stddev exclude each other")
            if not all(self[f"{orbit}.period"] for orbit in ORBITS):
                raise InputError(
                    "prior.from_orbits needs target_orbit.period and chaser_orbit.period"
                )

    def _check_sensor(self, sensor: str) -> None:
        values = self.of_sensor(sensor)
        called = {name: sensor_setting(sensor, name) for name in values}
        if not (values["bearing.period"] or values["range.period"]):
            both = f"{called['bearing.period']} and {called['range.period']}"
            raise InputError(f"{both} are both 0, so nothing is measured")
        if not (values["range.stddev"] or values["range.stddev_fraction"]):
            both = f"{called['range.stddev']} and {called['range.stddev_fraction']}"
            raise InputError(f"{both} cannot both be 0")
        if values["sensor.type"] != "shared" and not sensor:
            raise InputError("sensor.type needs sensor_names")
        for name in ("orientation.stddev", "marker.position"):
            if values[name] != _DECLARATIONS[name].default and not self["target_body.inertia"]:
                raise InputError(f"{called[name]} needs target_body.inertia")
        if values["camera.intrinsics"] and not (has_points(self) and self["target_body.inertia"]):
            needs = f"target_body.inertia, and {TAG_NAMES} or {KEYPOINTS}"
            raise InputError(f"{called['camera.intrinsics']} needs {needs}")
        if not any(values["bearing.boresight"]):
            raise InputError(f"{called['bearing.boresight']} cannot be zero")
        for name in ("range.limits", "sensor.active", "sensor.working_range"):
            _check_interval(called[name], values[name])
        for size, time in _WANDERS.items():
            if values[size] and not values[time]:
                raise InputError(f"{called[size]} needs {called[time]}, its correlation time")
