"""One seeded run of a scenario: its truth, and the inputs that a filter would receive."""

from __future__ import annotations

import functools
import heapq
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.navigation.inputs import Force, Input, Orientation, TargetEphemeris, Thrust
from eqf_relnav.settings.checked import Settings
from eqf_relnav.simulation.errors import by_component, draw_input_errors
from eqf_relnav.simulation.geometry import turned
from eqf_relnav.simulation.reporting import ReportedAttitude, ReportedOrbit
from eqf_relnav.simulation.scenario import START as START
from eqf_relnav.simulation.scenario import Scenario, random_stream
from eqf_relnav.simulation.sensors import Schedule, SimulatedSensor
from eqf_relnav.simulation.truth import Truth, fly
from eqf_relnav.simulation.tumbling import TrueRotation, Tumble

Record: TypeAlias = Input | Truth | TrueRotation
TRUTHS = (Truth, TrueRotation)


class Reported(NamedTuple):
    """What a message at each time would say."""

    thrust: Array  # body frame
    omega: Array
    alpha: Array
    r_t: Array
    pole: Array


def _every(period: float, first: float, last: int) -> np.ndarray:
    """Nanoseconds from the start, up to and including `last`; none for a period of zero."""
    if not period:
        return np.array([], dtype=int)
    return np.arange(nanoseconds(first), last + 1, nanoseconds(period))


def _input_offsets(scenario: Scenario) -> dict[str, np.ndarray]:
    end, burn = nanoseconds(scenario.duration), np.array([nanoseconds(scenario["burn.time"])])
    # One more attitude, so that the last measurement has one on both sides.
    beyond = end + nanoseconds(scenario["attitude.period"]) - 1
    return {
        "burn": burn[burn <= end],
        "thrust": _every(scenario["thrust.period"], 0.0, end),
        "ephemeris": _every(scenario["ephemeris.period"], 0.0, end),
        "attitude": _every(scenario["attitude.period"], 0.0, beyond),
        **{name: _every(scenario[f"{name}.period"], 0.0, end) for name in scenario.values.orbits},
    }


def _sensor_offsets(scenario: Scenario, sensor: str) -> list[np.ndarray]:
    """Of its bearings and of its ranges. None is taken before the flight or after it."""
    values = scenario.values.of_sensor(sensor)
    delay, (on, off) = values["sensor.delay"], values["sensor.active"]
    first = nanoseconds(max(on, delay))
    last = nanoseconds(min(off, scenario.duration + min(delay, 0.0)))
    bearings = _every(values["bearing.period"], 0.0, last)
    ranges = _every(values["range.period"], values["range.offset"], last)
    return [offsets[offsets >= first] for offsets in (bearings, ranges)]


def measurement_count(scenario: Scenario) -> int:
    """Of one run, with a sensor's bearing and range at one time as one."""
    sensors = scenario.values.sensors
    return sum(len(np.union1d(*_sensor_offsets(scenario, sensor))) for sensor in sensors)


class SimulatedRun:
    """Arrays have a row for each time at which anything happens; vectors are in target_lvlh.

    `bearings`, `ranges` and the levers are those of the first of `sensors`.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario, self.seed = scenario, seed
        schedules = self._schedule()
        self.times: Array = self.offsets / SECOND
        self.burns = np.outer(self.due["burn"], scenario["burn.delta_v"])
        gaps = np.diff(self.times, prepend=0.0)[:, None]
        noise = random_stream(seed, "process").normal(size=self.burns.shape) * np.sqrt(gaps)
        kicks = self.burns + scenario["chaser.process_noise_density"] * noise
        self.flight = fly(scenario, seed, self.times, self.due["thrust"], kicks)
        self.truth = self.flight.trajectory()

        self.turns = np.outer(self.times, scenario.spin)  # rotation vectors, body to orbital frame
        self._input_errors = draw_input_errors(scenario, seed)
        self.reported = self._report()
        self.attitude = ReportedAttitude(scenario, seed, self.turns, self.flight)
        self.orbits = {
            name: ReportedOrbit(scenario, seed, name, self.flight)
            for name in scenario.values.orbits
        }
        self.tumble = (
            Tumble(scenario, seed, self.flight) if scenario["target_body.inertia"] else None
        )
        self.sensors = [
            SimulatedSensor(scenario, seed, name, self.flight, due, self.tumble)
            for name, due in schedules.items()
        ]
        first = self.sensors[0]
        self.bearings, self.bearing_lever = first.bearings, first.bearing_lever
        self.ranges, self.range_lever = first.ranges, first.range_lever

    @functools.cached_property
    def true_rotation(self) -> Array:
        """R as a quaternion, and w. Needs a target that is a rigid body."""
        assert self.tumble
        R, w = self.tumble.at(self.times)
        return np.hstack((R.as_quat(), w))

    def true_errors(self) -> dict[str, Array]:
        """Each error that is not zero, at each time, by its name in the filter's calibration."""
        errors = {"acceleration": self.flight.acceleration}
        errors |= self._input_errors.by_name(len(self.times))
        for sensor in self.sensors:
            errors |= sensor.errors.by_name(sensor.name)
            errors |= sensor.orientations.errors if sensor.orientations else {}
        return by_component(errors)

    def _schedule(self) -> dict[str, Schedule]:
        scenario = self.scenario
        inputs = _input_offsets(scenario)
        sensors = {name: _sensor_offsets(scenario, name) for name in scenario.values.sensors}
        measurements = np.concatenate([grid for grids in sensors.values() for grid in grids])
        self.offsets = np.unique(np.concatenate([measurements, *inputs.values()]))
        self.measured = np.isin(self.offsets, measurements)
        self.due = {name: np.isin(self.offsets, grid) for name, grid in inputs.items()}
        return {
            name: Schedule(*(np.isin(self.offsets, grid) for grid in grids))
            for name, grids in sensors.items()
        }

    def _report(self) -> Reported:
        flight, errors = self.flight, self._input_errors
        return Reported(
            thrust=self._reported_thrust(self.turns),
            omega=flight.omega - errors.omega,
            alpha=flight.alpha - errors.alpha,
            r_t=flight.r_t - errors.r_t,
            pole=flight.pole,
        )

    def _reported_thrust(self, turns: Array) -> Array:
        errors, in_body = self._input_errors, turned(self.flight.thrust, -turns)
        return turned(in_body, -errors.thrust_pointing) / (1.0 + errors.thrust_scale)

    def _thrust_messages(self) -> tuple[type[Thrust | Force], Array]:
        scenario = self.scenario
        if not scenario["chaser.mass"]:
            return Thrust, self.reported.thrust
        # The true thrust is held in orbital axes and a force in the body: they agree halfway.
        halfway = self.turns + 0.5 * scenario["thrust.period"] * scenario.spin
        return Force, scenario["chaser.mass"] * self._reported_thrust(halfway)

    def _in_order(self, start: int) -> Iterator[Record]:
        due, names, reported = self.due, Settings(), self.reported
        orbital = names["frames.orbital"]
        body = names["frames.body"] if self.scenario["attitude.period"] else orbital
        thrust_type, thrust = self._thrust_messages()
        ephemeris = np.stack((reported.omega, reported.alpha, reported.r_t, reported.pole), axis=1)
        if self.scenario["tf_static"]:
            for sensor in self.sensors:
                yield from sensor.transforms(start)
        for i in range(len(self.offsets)):
            stamp = start + int(self.offsets[i])
            if due["ephemeris"][i]:
                omega, alpha, position, pole = map(tuple, ephemeris[i].tolist())
                yield TargetEphemeris(stamp, omega, alpha, position, pole, orbital)
            for name, orbit in self.orbits.items():
                if due[name][i]:
                    yield orbit.message(i, stamp)
            if due["attitude"][i]:
                yield self.attitude.message(i, stamp)
            if due["thrust"][i]:
                yield thrust_type(stamp, tuple(thrust[i].tolist()), body)
            if self.measured[i]:
                yield Truth(stamp, tuple(self.truth.state[i].tolist()))
                if self.tumble:
                    rotation = tuple(self.true_rotation[i].tolist())
                    yield TrueRotation(stamp, rotation[:4], rotation[4:])
                for sensor in self.sensors:
                    yield from sensor.messages(i, stamp)

    def records(self, start: int | None = None) -> Iterator[tuple[int, Record]]:
        """Inputs and truth in order of arrival, each with its time of arrival."""
        max_delay, delays = self.scenario["faults.max_delay"], random_stream(self.seed, "delay")
        start = self.scenario.start if start is None else start
        under_way: list[tuple[int, int, Record]] = []
        for number, record in enumerate(self._in_order(start)):
            while under_way and under_way[0][0] <= record.stamp:
                yield heapq.heappop(under_way)[::2]
            if max_delay and not isinstance(record, TRUTHS):
                if not isinstance(record, Orientation):  # which comes with its position
                    arrival = record.stamp + nanoseconds(max_delay * delays.random())
                heapq.heappush(under_way, (arrival, number, record))
            else:
                yield record.stamp, record
        for entry in sorted(under_way):
            yield entry[::2]
