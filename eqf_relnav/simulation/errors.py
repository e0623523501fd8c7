"""Each run's true systematic errors, drawn from the scenario's σ."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.common.jit import kernel
from eqf_relnav.common.matrices import Array
from eqf_relnav.settings.checked import UNNAMED, sensor_setting
from eqf_relnav.simulation.scenario import Scenario, random_stream


class SensorErrors(NamedTuple):
    """Beyond the known parts, with a row for each time."""

    bearing_bias: Array  # rad, in the frame of the message
    bearing_wander: Array  # likewise
    range_bias: Array  # m
    range_scale: Array
    range_wander: Array  # m
    range_wander_fraction: Array
    delay: Array  # s
    target_offset: Array  # m, orbital axes

    def by_name(self, sensor: str) -> dict[str, Array]:
        errors = {
            "bearing.bias": self.bearing_bias,
            "bearing.wander": self.bearing_wander,
            "range.bias": self.range_bias,
            "range.scale": self.range_scale,
            "range.wander": self.range_wander,
            "range.wander_fraction": self.range_wander_fraction,
            "sensor.delay": self.delay,
            "target.offset": self.target_offset,
        }
        return {sensor_setting(sensor, name): values for name, values in errors.items()}


class InputErrors(NamedTuple):
    """Fixed for a run. True thrust is (1 + scale) Exp(pointing) times the reported."""

    thrust_scale: float
    thrust_pointing: Array  # rad, in the frame in which thrust is given
    omega: Array  # these three are true less reported
    alpha: Array
    r_t: Array

    def by_name(self, count: int) -> dict[str, Array]:
        errors = {
            "thrust.scale": np.array(self.thrust_scale),
            "thrust.pointing": self.thrust_pointing,
            "ephemeris.position": self.r_t,
            "ephemeris.omega": self.omega,
            "ephemeris.alpha": self.alpha,
        }
        return {name: np.broadcast_to(b, (count, *b.shape)) for name, b in errors.items()}


@kernel
def gauss_markov(memory: Array, draws: Array) -> Array:
    """A stationary process of unit variance; `memory` is each value's correlation with the last."""
    values = draws.copy()
    for i in range(1, len(values)):
        values[i] = memory[i] * values[i - 1] + np.sqrt(1.0 - memory[i] ** 2) * draws[i]
    return values


def _draw(
    seed: int, sensor: str, times: Array, name: str, axes: int, stddev: float, time: float = 0.0
) -> Array:
    """First-order Gauss-Markov with correlation time `time`, or constant where that is zero."""
    stream, shape = random_stream(seed, name, sensor), (len(times), axes)
    if stddev and time:
        memory = np.exp(-np.diff(times, prepend=0.0) / time)
        values = stddev * gauss_markov(memory, stream.normal(size=shape))
    else:
        values = np.broadcast_to(stddev * stream.normal(size=axes), shape)
    return values if axes > 1 else values.reshape(-1)


def draw_sensor_errors(
    seed: int, sensor: str, times: Array, values: Mapping[str, Any]
) -> SensorErrors:
    draw = functools.partial(_draw, seed, sensor, times)
    bearing_time, range_time = values["bearing.wander_time"], values["range.wander_time"]
    return SensorErrors(
        bearing_bias=draw("bearing.bias", 3, values["bearing.bias_stddev"]),
        bearing_wander=draw("bearing.wander", 3, values["bearing.wander_stddev"], bearing_time),
        range_bias=draw("range.bias", 1, values["range.bias_stddev"]),
        range_scale=draw("range.scale", 1, values["range.scale_stddev"]),
        range_wander=draw("range.wander", 1, values["range.wander_stddev"], range_time),
        range_wander_fraction=draw(
            "range.wander_fraction", 1, values["range.wander_fraction"], range_time
        ),
        delay=draw("sensor.delay", 1, values["sensor.delay_stddev"]),
        target_offset=draw(
            "target.offset", 3, values["target.offset_stddev"], values["target.offset_time"]
        ),
    )


def draw_orientation_errors(
    seed: int, sensor: str, times: Array, values: Mapping[str, Any]
) -> dict[str, Array]:
    """rad, in the marker's axes; by their names in the filter's calibration."""
    lasting = {"orientation.bias": 0.0, "orientation.wander": values["orientation.wander_time"]}
    return {
        sensor_setting(sensor, name): _draw(
            seed, sensor, times, name, 3, values[f"{name}_stddev"], time
        )
        for name, time in lasting.items()
    }


def draw_acceleration(scenario: Scenario, seed: int, times: Array) -> Array:
    stddev, time = scenario["acceleration.stddev"], scenario["acceleration.correlation_time"]
    return _draw(seed, UNNAMED, times, "acceleration", 3, stddev, time).copy()


def draw_input_errors(scenario: Scenario, seed: int) -> InputErrors:
    thrust, ephemeris = random_stream(seed, "thrust"), random_stream(seed, "ephemeris")
    return InputErrors(
        thrust_scale=scenario["thrust.scale_stddev"] * thrust.normal(),
        thrust_pointing=-scenario["thrust.pointing_stddev"] * thrust.normal(size=3),
        omega=-scenario["ephemeris.omega_stddev"] * ephemeris.normal(size=3),
        alpha=-scenario["ephemeris.alpha_stddev"] * ephemeris.normal(size=3),
        r_t=-scenario["ephemeris.position_stddev"] * ephemeris.normal(size=3),
    )


def by_component(errors: Mapping[str, Array]) -> dict[str, Array]:
    """Those that are not zero, with `.x`, `.y` and `.z` for the axes of a vector."""
    components: dict[str, Array] = {}
    for name, values in errors.items():
        if values.any():
            names = [name] if values.ndim == 1 else [f"{name}.{axis}" for axis in "xyz"]
            components.update(zip(names, np.atleast_2d(values.T), strict=True))
    return components
