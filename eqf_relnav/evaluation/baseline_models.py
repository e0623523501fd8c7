"""A simulated run as the baseline filters see it. They share no error model with the EqF.

The state x is r, v, and then each stated error over its σ. Any quantity is a matrix times x, and
that matrix is zero for an error that is not stated. So a Jacobian is a sum over all the errors.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.settings.checked import UNNAMED, Settings, sensor_setting
from eqf_relnav.simulation.geometry import turned
from eqf_relnav.simulation.run import Reported, SimulatedRun
from eqf_relnav.simulation.sensors import SimulatedSensor

MOTION = ("r.x", "r.y", "r.z", "v.x", "v.y", "v.z")

# By name: the number of axes, and the settings for σ and for the correlation time.
_FORCE_ERRORS = {
    "acceleration": (3, "acceleration.stddev", "acceleration.correlation_time"),
    "thrust.scale": (1, "thrust.scale_stddev", "thrust.correlation_time"),
    "thrust.pointing": (3, "thrust.pointing_stddev", "thrust.correlation_time"),
    "ephemeris.position": (3, "ephemeris.position_stddev", "ephemeris.correlation_time"),
    "ephemeris.omega": (3, "ephemeris.omega_stddev", "ephemeris.correlation_time"),
    "ephemeris.alpha": (3, "ephemeris.alpha_stddev", "ephemeris.correlation_time"),
}
_SENSOR_ERRORS = {
    "bearing.bias": (3, "bearing.bias_stddev", None),
    "bearing.wander": (3, "bearing.wander_stddev", "bearing.wander_time"),
    "range.bias": (1, "range.bias_stddev", None),
    "range.scale": (1, "range.scale_stddev", None),
    "range.wander": (1, "range.wander_stddev", "range.wander_time"),
    "range.wander_fraction": (1, "range.wander_fraction", "range.wander_time"),
    "sensor.delay": (1, "sensor.delay_stddev", None),
    "target.offset": (3, "target.offset_stddev", "target.offset_time"),
}


class Dynamics(NamedTuple):
    """Up to `reported`, arrays have a row for each time."""

    times: Array  # s
    burns: Array  # m/s; the baselines are told of these
    reported: Reported
    spin: Array  # rad/s, of the body in the orbital frame
    mean_motion: float  # rad/s
    noise_density: float  # m/s²/√Hz
    decay_rates: Array  # 1/s, for each entry of x
    # Matrices that take each quantity from x.
    r: Array
    v: Array
    acceleration: Array
    thrust_scale: Array
    thrust_pointing: Array
    omega_error: Array
    alpha_error: Array
    r_t_error: Array


class Sensors(NamedTuple):
    """Each array's first index is the sensor. Bearings and levers are in the body frame."""

    # For each time; zero where nothing good was measured.
    bearing: Array
    bearing_stddev: Array
    range: Array
    range_stddev: Array
    # What thrust during the known delay adds to r and to v, going back from the stamp.
    r_by_thrust: Array
    v_by_thrust: Array
    # The known parts.
    bearing_lever: Array
    range_lever: Array
    known_delay: Array
    known_bias: Array
    known_scale: Array
    # Matrices that take each error from x.
    turn: Array
    bias: Array
    scale: Array
    delay: Array
    offset: Array


class _Entry(NamedTuple):
    stddev: float
    decay_rate: float  # 1/s


def _stated_as(sensor: SimulatedSensor, settings: Settings) -> str:
    return sensor.name if sensor.name in settings.sensors else UNNAMED


def _components(name: str, axes: int) -> list[str]:
    return [name] if axes == 1 else [f"{name}.{axis}" for axis in "xyz"]


class StateLayout:
    """The entries of x, by their names in the filter's calibration."""

    def __init__(self, run: SimulatedRun, settings: Settings) -> None:
        self._entries = dict.fromkeys(MOTION, _Entry(1.0, 0.0))
        for name, (axes, stddev, time) in _FORCE_ERRORS.items():
            self._add(name, axes, settings[stddev], settings[time])
        for sensor in run.sensors:
            stated_as = _stated_as(sensor, settings)
            for name, (axes, size, memory) in _SENSOR_ERRORS.items():
                self._add(
                    sensor_setting(sensor.name, name),
                    axes,
                    settings.of_sensor(stated_as, size),
                    settings.of_sensor(stated_as, memory) if memory else 0.0,
                )
        self.names = list(self._entries)
        self.stddevs = np.array([entry.stddev for entry in self._entries.values()])
        self.decay_rates = np.array([entry.decay_rate for entry in self._entries.values()])

    def _add(self, name: str, axes: int, stddev: float, time: float) -> None:
        if stddev:
            entry = _Entry(stddev, 1.0 / time if time else 0.0)
            self._entries.update(dict.fromkeys(_components(name, axes), entry))

    def scalar(self, name: str) -> Array:
        """The row that takes this number from x."""
        return self.stddevs * [name == entry for entry in self.names]

    def vector(self, name: str) -> Array:
        return np.array([self.scalar(component) for component in _components(name, 3)])

    def true_states(self, run: SimulatedRun) -> Array:
        known = dict(zip(MOTION, run.truth.state.T, strict=True)) | run.true_errors()
        absent = np.zeros(len(run.times))
        return np.column_stack([known.get(name, absent) for name in self.names]) / self.stddevs


def dynamics_of(run: SimulatedRun, settings: Settings, layout: StateLayout) -> Dynamics:
    return Dynamics(
        times=run.times,
        burns=run.burns,
        reported=run.reported,
        spin=run.scenario.spin,
        mean_motion=math.tau / run.scenario.orbital_period,
        noise_density=settings["process_noise_density"],
        decay_rates=layout.decay_rates,
        r=layout.vector("r"),
        v=layout.vector("v"),
        acceleration=layout.vector("acceleration"),
        thrust_scale=layout.scalar("thrust.scale"),
        thrust_pointing=layout.vector("thrust.pointing"),
        omega_error=layout.vector("ephemeris.omega"),
        alpha_error=layout.vector("ephemeris.alpha"),
        r_t_error=layout.vector("ephemeris.position"),
    )


def _thrust_during(run: SimulatedRun, delay: float) -> tuple[Array, Array]:
    """What the reported thrust adds to r and to v, from each time back to `delay` before it."""
    thrust, gaps = turned(run.reported.thrust, run.turns), np.diff(run.times)[:, None]
    v, r = np.zeros((2, *thrust.shape))
    v[1:] = np.cumsum(gaps * thrust[:-1], axis=0)
    r[1:] = np.cumsum(gaps * 0.5 * (v[1:] + v[:-1]), axis=0)
    row = np.maximum(np.searchsorted(run.times, run.times - delay, side="right") - 1, 0)
    since = (run.times - delay - run.times[row])[:, None]
    r_then = r[row] + since * (v[row] + 0.5 * since * thrust[row])
    return r_then - r + delay * v, v[row] + since * thrust[row] - v


def _sensor(
    run: SimulatedRun, sensor: SimulatedSensor, settings: Settings, layout: StateLayout
) -> Sensors:
    def known(name: str) -> Array:
        return np.array(settings.of_sensor(_stated_as(sensor, settings), name))

    def scalar(name: str) -> Array:
        return layout.scalar(sensor_setting(sensor.name, name))

    def vector(name: str) -> Array:
        return layout.vector(sensor_setting(sensor.name, name))

    mount = sensor.mount
    r_by_thrust, v_by_thrust = _thrust_during(run, float(known("sensor.delay")))
    return Sensors(
        bearing=sensor.to_message_frame(sensor.bearings.good) @ mount.to_body.T,
        bearing_stddev=sensor.bearings.stddev,
        range=sensor.ranges.good,
        range_stddev=sensor.ranges.stddev,
        r_by_thrust=r_by_thrust,
        v_by_thrust=v_by_thrust,
        bearing_lever=mount.bearing_lever,
        range_lever=mount.range_lever,
        known_delay=known("sensor.delay"),
        known_bias=known("range.bias"),
        known_scale=known("range.scale"),
        turn=mount.to_body @ (vector("bearing.bias") + vector("bearing.wander")),
        bias=scalar("range.bias") + scalar("range.wander"),
        scale=scalar("range.scale") + scalar("range.wander_fraction"),
        delay=scalar("sensor.delay"),
        offset=vector("target.offset"),
    )


def sensors_of(run: SimulatedRun, settings: Settings, layout: StateLayout) -> Sensors:
    each = [_sensor(run, sensor, settings, layout) for sensor in run.sensors]
    return Sensors(*map(np.array, zip(*each, strict=True)))
