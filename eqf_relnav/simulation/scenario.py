"""A scenario file, and what the filter is told of it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eqf_relnav.camera.points import POINTS
from eqf_relnav.common.declarations import Declaration
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.resources import find_config
from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.common.yaml_files import flatten, read_yaml
from eqf_relnav.orbit.gravity import EARTH_MU, EARTH_RADIUS
from eqf_relnav.settings.checked import UNNAMED, Settings, sensor_setting
from eqf_relnav.settings.table import sensor_type
from eqf_relnav.simulation.scenario_keys import ORBITS, TYPES_WITHOUT_NOISE, ScenarioValues

MAX_SAMPLES = 5_000_000
MAX_SEED = 2**63 - 1
START = SECOND  # ROS takes a stamp of zero for no stamp
_START_OF_2026 = 1_767_225_600 * SECOND
_LEAST_PRIOR_STDDEV = {"position": 1e-3, "velocity": 1e-6}  # where both orbits are exact

# What a user would state about their own mission, the filter is told too.
_STATED = (
    "chaser.mass",
    "acceleration.stddev",
    "acceleration.correlation_time",
    "thrust.scale_stddev",
    "thrust.pointing_stddev",
    "ephemeris.position_stddev",
    "ephemeris.omega_stddev",
    "ephemeris.alpha_stddev",
)
_STATED_OF_SENSORS = (
    "sensor.rotation",
    "sensor.lever_arm",
    "sensor.delay",
    "sensor.delay_stddev",
    "bearing.bias_stddev",
    "bearing.wander_stddev",
    "bearing.wander_time",
    "range.bias",
    "range.scale",
    "range.bias_stddev",
    "range.scale_stddev",
    "range.wander_stddev",
    "range.wander_fraction",
    "range.wander_time",
    "target.offset_stddev",
    "target.offset_time",
)
_STATED_OF_MARKERS = (
    "marker.position",
    "marker.rotation",
    "orientation.stddev",
    "orientation.bias_stddev",
    "orientation.wander_stddev",
    "orientation.wander_time",
)
_STATED_OF_CAMERAS = (
    "camera.intrinsics",
    "camera.distortion",
    "camera.distortion_model",
    "pixel.stddev",
)
# A seed's numbers follow from the order here, so a new stream goes last.
_STREAMS = (
    "start prior spread bearing_angle bearing_axis range wild_bearing wild_range "
    "wild_direction thrust ephemeris process delay density acceleration bearing.bias "
    "bearing.wander range.bias range.scale range.wander range.wander_fraction sensor.delay "
    "target.offset target_orbit chaser_orbit attitude target_body orientation orientation.bias "
    "orientation.wander flips upset points pixel wild_pixel wild_miss"
)


def random_stream(seed: int, purpose: str, sensor: str = UNNAMED) -> np.random.Generator:
    """One for each source of noise, so that switching one on leaves the others as they were."""
    if not 0 <= seed <= MAX_SEED:
        raise InputError(f"the seed must be from 0 to {MAX_SEED}, not {seed}")
    return np.random.default_rng([seed, _STREAMS.split().index(purpose), *sensor.encode()])


def standard_window(orbital_period: float) -> tuple[float, float]:
    """The seconds over which the paper scores its filter."""
    return 0.1 * orbital_period, 0.25 * orbital_period


class Scenario:
    """A scenario's values, and under `filter` the settings that it asks of the filter."""

    def __init__(self, source: str | Path, changes: Mapping[str, Any] | None = None) -> None:
        path = find_config(source, "scenarios", "scenario")
        self.source, self.changes = str(source), dict(changes or {})
        flat = {**flatten(read_yaml(path), str(path)), **self.changes}
        # A fault may be the file's or a change's.
        where = f"{path} as changed" if self.changes.keys() - {"duration"} else str(path)
        self.name = path.stem
        self.filter = {
            name.removeprefix("filter."): flat.pop(name)
            for name in list(flat)
            if name.startswith("filter.")
        }
        self.values = ScenarioValues(flat, where)
        self.mounting = Settings(self._stated(), where).replace(self.filter, f"{where}: filter")
        periods = [value for name, value in self.values.items() if name.endswith(".period")]
        if self.duration / min(filter(None, periods)) > MAX_SAMPLES:
            raise InputError(f"{where}: duration over period exceeds {MAX_SAMPLES} samples")
        if self["chaser.guidance"] == "hops" and self["hops.duration"] >= self.orbital_period / 2:
            raise InputError(f"{where}: hops.duration must be under half an orbit")
        is_in_lvlh = self["ephemeris.period"] and self["attitude.frame"] == "orbital"
        if not (is_in_lvlh or self._has_inertial_orbit):
            name = "attitude.frame" if self["ephemeris.period"] else "ephemeris.period"
            raise InputError(
                f"{where}: with this {name}, the filter needs target_orbit.period, "
                "chaser_orbit.period or filter.ephemeris.file"
            )

    @staticmethod
    def declaration(name: str) -> Declaration | None:
        if name.startswith("filter."):
            return Settings.declaration(name.removeprefix("filter."))
        return ScenarioValues.declaration(name)

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    @property
    def _has_inertial_orbit(self) -> bool:
        return bool(self.values.orbits or self.filter.get("ephemeris.file"))

    @property
    def start(self) -> int:
        """The first stamp."""
        if self["start_time"]:
            return nanoseconds(self["start_time"])
        return _START_OF_2026 if self.values.has_earth_fixed else START

    @property
    def orbital_period(self) -> float:
        perigee = EARTH_RADIUS + self["orbit.perigee_altitude"]
        return math.tau * math.sqrt((perigee / (1.0 - self["orbit.eccentricity"])) ** 3 / EARTH_MU)

    @property
    def duration(self) -> float:
        return self["duration"] or 0.25 * self.orbital_period

    @property
    def window(self) -> tuple[float, float]:
        return self["score"] or standard_window(self.orbital_period)

    @property
    def spin(self) -> np.ndarray:
        """Of the body in the orbital frame, rad/s. Without an attitude they stay aligned."""
        return np.array(self["attitude.spin"]) * bool(self["attitude.period"])

    def start_state(self, seed: int) -> np.ndarray:
        spread = np.repeat([self["chaser.position_stddev"], self["chaser.velocity_stddev"]], 3)
        nominal = np.array([*self["chaser.position"], *self["chaser.velocity"]])
        return nominal + spread * random_stream(seed, "start").normal(size=6)

    def _stated(self) -> dict[str, Any]:
        stated = {name: self[name] for name in ("sensor_names", *_STATED)}
        for sensor in self.values.sensors:
            values = self.values.of_sensor(sensor)
            stated |= {sensor_setting(sensor, name): values[name] for name in _STATED_OF_SENSORS}
        stated = {name: value for name, value in stated.items() if value}
        return stated | self._stated_of_the_body() if self["target_body.inertia"] else stated

    def _stated_of_the_body(self) -> dict[str, Any]:
        names = ["centre_of_mass", "centre_of_mass_stddev"]
        names += ["inertia"] * self["target_body.inertia_is_known"]
        stated = {f"target_body.{name}": self[f"target_body.{name}"] for name in names}
        for sensor in self.values.sensors:
            values = self.values.of_sensor(sensor)
            own = _STATED_OF_MARKERS + _STATED_OF_CAMERAS * bool(values["camera.intrinsics"])
            stated |= {sensor_setting(sensor, name): values[name] for name in own}
        stated |= {entry.name: self[entry.name] for entry in POINTS}
        tags = {name: value for name, value in self.values.items() if name.startswith("tags.")}
        stated = {name: value for name, value in stated.items() if value}
        return {"target_body.estimate": True, **stated, **tags}

    def filter_settings(self, seed: int, has_tf: bool = True) -> dict[str, Any]:
        """What the filter must be told for this run: stated uncertainties, mounts, the prior.

        `has_tf`: whether /tf_static reaches it, which it does not through a CSV log.
        """
        stated = self._stated()
        if self._has_inertial_orbit and not self["orbit.j2"]:
            stated["gravity.j2"] = 0.0
        if self["orbit.j2"]:
            stated["gravity.unmodelled"] = "off"  # the simulated field ends at J2
        for sensor in self["sensor_names"]:
            stated |= self._own_topic(sensor)
        if self["prior.from_orbits"]:
            stated |= self._prior_from_orbits()
        if self["prior.position_stddev"]:
            spread = np.repeat([self["prior.position_stddev"], self["prior.velocity_stddev"]], 3)
            prior = self.start_state(seed) + spread * random_stream(seed, "prior").normal(size=6)
            stated["initial.position"] = prior[:3].tolist()
            stated["initial.velocity"] = prior[3:].tolist()
            stated["initial.position_stddev"] = self["prior.position_stddev"]
            stated["initial.velocity_stddev"] = self["prior.velocity_stddev"]
        stated |= {name: self.mounting[name] for name in self.filter}
        on_tf = ("rotation", "lever_arm") if self["tf_static"] and has_tf else ()

        def is_of_target(name: str) -> bool:
            return name.endswith(("marker.rotation", "port.rotation")) or name.startswith("tags.")

        return {n: v for n, v in stated.items() if not n.endswith(on_tf) or is_of_target(n)}

    def _own_topic(self, sensor: str) -> dict[str, Any]:
        values = self.values.of_sensor(sensor)
        if values["sensor.type"] == "shared":
            return {}
        stated: dict[str, Any] = {
            "topic": f"{sensor}/target",
            "type": sensor_type(values["sensor.type"]),
        }
        if values["sensor.type"] in TYPES_WITHOUT_NOISE:
            stated |= {name: values[name] for name in ("range.stddev", "range.stddev_fraction")}
            stated["bearing.stddev"] = math.hypot(values["bearing.stddev"], self["attitude.stddev"])
        return {sensor_setting(sensor, name): value for name, value in stated.items()}

    def _prior_from_orbits(self) -> dict[str, Any]:
        stated: dict[str, Any] = {"initial.from_orbits": True}
        for part, least in _LEAST_PRIOR_STDDEV.items():
            both = (np.broadcast_to(self[f"{orbit}.{part}_stddev"], 3) for orbit in ORBITS)
            stated[f"initial.{part}_stddev"] = np.maximum(np.hypot(*both), least).tolist()
        return stated
