"""A scenario file, and what the filter is told of it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.resources import find_config
from eqf_relnav.common.yaml_files import flatten, read_yaml
from eqf_relnav.navigation.settings import UNNAMED, Settings, sensor_setting
from eqf_relnav.orbit.gravity import EARTH_MU, EARTH_RADIUS
from eqf_relnav.simulation.scenario_keys import ScenarioValues

MAX_SAMPLES = 5_000_000
MAX_SEED = 2**63 - 1

# What a user would state about their own mission, the filter is told too.
_STATED = (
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
# A seed's numbers follow from the order here, so a new stream goes last.
_STREAMS = (
    "start prior spread bearing_angle bearing_axis range wild_bearing wild_range "
    "wild_direction thrust ephemeris process delay density acceleration bearing.bias "
    "bearing.wander range.bias range.scale range.wander range.wander_fraction sensor.delay "
    "target.offset"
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
        flat = {**flatten(read_yaml(path), str(path)), **(changes or {})}
        self.name = path.stem
        self.filter = {
            name.removeprefix("filter."): flat.pop(name)
            for name in list(flat)
            if name.startswith("filter.")
        }
        self.values = ScenarioValues(flat, str(path))
        self.mounting = Settings(self._stated(), str(path)).replace(self.filter, f"{path}: filter")
        periods = [value for name, value in self.values.items() if name.endswith(".period")]
        if self.duration / min(filter(None, periods)) > MAX_SAMPLES:
            raise InputError(f"{path}: duration over period exceeds {MAX_SAMPLES} samples")
        if self["chaser.guidance"] == "hops" and self["hops.duration"] >= self.orbital_period / 2:
            raise InputError(f"{path}: hops.duration must be under half an orbit")

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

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
        return {name: value for name, value in stated.items() if value}

    def filter_settings(self, seed: int) -> dict[str, Any]:
        """What the filter must be told for this run: stated uncertainties, mounts, the prior."""
        stated = self._stated()
        if self["prior.position_stddev"]:
            spread = np.repeat([self["prior.position_stddev"], self["prior.velocity_stddev"]], 3)
            prior = self.start_state(seed) + spread * random_stream(seed, "prior").normal(size=6)
            stated["initial.position"] = prior[:3].tolist()
            stated["initial.velocity"] = prior[3:].tolist()
            stated["initial.position_stddev"] = self["prior.position_stddev"]
            stated["initial.velocity_stddev"] = self["prior.velocity_stddev"]
        return {**stated, **{name: self.mounting[name] for name in self.filter}}
