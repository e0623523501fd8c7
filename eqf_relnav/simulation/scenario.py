"""What a scenario file may say."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eqf_relnav.common.declarations import Declaration as D
from eqf_relnav.common.declarations import DeclaredValues, by_name
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.resources import find_config
from eqf_relnav.common.yaml_files import flatten, read_yaml
from eqf_relnav.navigation.settings import Settings
from eqf_relnav.orbit.gravity import EARTH_MU, EARTH_RADIUS

MAX_SAMPLES = 5_000_000
MAX_SEED = 2**63 - 1
_ORIGIN = (0.0, 0.0, 0.0)

# fmt: off
_DECLARATIONS = by_name(
    D("duration", None, "s", "Unset: a quarter of an orbit", 1e-3, 1e7),
    D("score", None, "s", "Start and end of the scored window. Unset: 0.1 to 0.25 of an orbit", 0, 1e7, length=2),
    D("orbit.perigee_altitude", 1e6, "m", "Of the target", 1e5, 1e9),
    D("orbit.eccentricity", 0.0, "", "Of the target", 0, 0.95),
    D("orbit.inclination_deg", 51.6, "°", "Matters with J2 only", 0, 180),
    D("orbit.true_anomaly_deg", 0.0, "°", "At the start", -360, 360),
    D("orbit.j2", False, "", "Whether the truth has J2 and the ephemeris a pole"),
    D("chaser.position", (0.0, 0.0, 500.0), "m", "At the start, in target_lvlh", -1e7, 1e7, length=3),
    D("chaser.velocity", _ORIGIN, "m/s", "At the start", -1e3, 1e3, length=3),
    D("chaser.position_stddev", 0.0, "m", "Dispersion of the start between runs, per axis", 0, 1e6),
    D("chaser.velocity_stddev", 0.0, "m/s", "Likewise", 0, 1e2),
    D("chaser.guidance", "none", "", "Drift freely, or thrust to hold the starting velocity", choices=("none", "line")),
    D("chaser.process_noise_density", 0.0, "m/s²/√Hz", "Random acceleration in the truth", 0, 1),
    D("burn.time", 0.0, "s", "Of an impulse that the filter is not told of", 0, 1e7),
    D("burn.delta_v", _ORIGIN, "m/s", "Its size", -1e3, 1e3, length=3),
    D("prior.position_stddev", 0.0, "m", "If not zero, the filter starts from a prior this far off, per axis", 0, 1e6),
    D("prior.velocity_stddev", 0.1, "m/s", "Likewise", 1e-9, 1e2),
    D("noise_spread", 0.0, "", "Each run scales each sensor's noise by e^N(0, this²)", 0, 2),
    D("bearing.period", 1.0, "s", "0: no bearings", 0, 1e6),
    D("bearing.stddev", 0.01 / math.sqrt(3), "rad", "Per axis", 1e-9, 0.5),
    D("bearing.distribution", "random_axis", "", "A Gaussian angle about a random axis, or Gaussian in each axis", choices=("random_axis", "gaussian")),
    D("bearing.field_of_view", math.pi, "rad", "Half-angle about the boresight; outside it nothing is measured", 0, math.pi),
    D("bearing.boresight", (0.0, 0.0, 1.0), "", "In the frame that bearings are given in", -1, 1, length=3),
    D("range.period", 1.0, "s", "0: no ranges", 0, 1e6),
    D("range.offset", 0.0, "s", "Time of the first", 0, 1e6),
    D("range.stddev", 0.0, "m", "Fixed part", 0, 1e4),
    D("range.stddev_fraction", 0.01 / 3, "", "Part that grows with range", 0, 0.2),
    D("range.topic", "range_bearing", "", "With the bearings, or as sensor_msgs/Range", choices=("range_bearing", "range")),
    D("range.limits", (0.0, 1e9), "m", "On the range topic, readings beyond these are infinite", 0, 1e9, length=2),
    D("faults.wild_fraction", 0.0, "", "Share of bearings, and of ranges, that are wild", 0, 1),
    D("faults.wild_first", False, "", "Whether the first of each is wild"),
    D("faults.blackout", (0.0, 0.0), "s", "Start and end of a time with nothing measured", 0, 1e7, length=2),
    D("faults.max_delay", 0.0, "s", "Each input arrives late by a random time up to this", 0, 1e4),
    D("thrust.period", 1.0, "s", "Of guidance and its messages", 1e-3, 10),
    D("thrust.scale_stddev", 0.0, "", "Each run's fixed error between true and reported thrust", 0, 0.2),
    D("thrust.pointing_stddev", 0.0, "rad", "Likewise, per axis", 0, 0.2),
    D("ephemeris.period", 1.0, "s", "Between messages", 1e-3, 1e7),
    D("ephemeris.position_stddev", 0.0, "m", "Each run's fixed error in r_t, per axis", 0, 1e5),
    D("ephemeris.omega_stddev", 0.0, "rad/s", "Likewise in ω", 0, 1e-4),
    D("ephemeris.alpha_stddev", 0.0, "rad/s²", "Likewise in α", 0, 1e-6),
    D("attitude.period", 0.0, "s", "If not 0, thrust is in the body frame and measurements in their sensors' frames", 0, 1e3),
    D("attitude.spin", _ORIGIN, "rad/s", "Of the body in the orbital frame; they start aligned", -1, 1, length=3),
)
# fmt: on

# What a user would state about their own mission, the filter is told too.
_STATED = (
    "thrust.scale_stddev",
    "thrust.pointing_stddev",
    "ephemeris.position_stddev",
    "ephemeris.omega_stddev",
    "ephemeris.alpha_stddev",
)
_STREAMS = (
    "start prior spread bearing_angle bearing_axis range wild_bearing wild_range "
    "wild_direction thrust ephemeris process delay"
)


def random_stream(seed: int, purpose: str) -> np.random.Generator:
    """One for each source of noise, so that switching one on leaves the others as they were."""
    if not 0 <= seed <= MAX_SEED:
        raise InputError(f"the seed must be from 0 to {MAX_SEED}, not {seed}")
    return np.random.default_rng([seed, _STREAMS.split().index(purpose)])


def standard_window(orbital_period: float) -> tuple[float, float]:
    """The seconds over which the paper scores its filter."""
    return 0.1 * orbital_period, 0.25 * orbital_period


class ScenarioValues(DeclaredValues):
    DECLARATIONS = _DECLARATIONS
    KIND = "scenario key"

    def _check_together(self) -> None:
        if not (self["bearing.period"] or self["range.period"]):
            raise InputError("bearing.period and range.period are both 0, so nothing is measured")
        if not (self["range.stddev"] or self["range.stddev_fraction"]):
            raise InputError("range.stddev and range.stddev_fraction cannot both be 0")
        if not any(self["bearing.boresight"]):
            raise InputError("bearing.boresight cannot be zero")
        for name in ("score", "range.limits", "faults.blackout"):
            if self[name] and self[name][0] > self[name][1]:
                raise InputError(f"{name} must give the lower value first")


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
        self.mounting = Settings(self.filter, f"{path}: filter")
        periods = [value for name, value in self.values.items() if name.endswith(".period")]
        if self.duration / min(filter(None, periods)) > MAX_SAMPLES:
            raise InputError(f"{path}: duration over period exceeds {MAX_SAMPLES} samples")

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

    def start_state(self, seed: int) -> np.ndarray:
        spread = np.repeat([self["chaser.position_stddev"], self["chaser.velocity_stddev"]], 3)
        nominal = np.array([*self["chaser.position"], *self["chaser.velocity"]])
        return nominal + spread * random_stream(seed, "start").normal(size=6)

    def filter_settings(self, seed: int) -> dict[str, Any]:
        """What the filter must be told for this run: stated uncertainties, mounts, the prior."""
        stated = {name: self[name] for name in _STATED if self[name]}
        if self["prior.position_stddev"]:
            spread = np.repeat([self["prior.position_stddev"], self["prior.velocity_stddev"]], 3)
            prior = self.start_state(seed) + spread * random_stream(seed, "prior").normal(size=6)
            stated["initial.position"] = prior[:3].tolist()
            stated["initial.velocity"] = prior[3:].tolist()
            stated["initial.position_stddev"] = self["prior.position_stddev"]
            stated["initial.velocity_stddev"] = self["prior.velocity_stddev"]
        return {**stated, **{name: self.mounting[name] for name in self.filter}}
