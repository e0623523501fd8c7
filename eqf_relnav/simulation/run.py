"""One seeded run of a scenario: its truth, and the inputs that a filter would receive."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.rotations import quaternion_matrix
from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.navigation.inputs import (
    NONE,
    Attitude,
    Input,
    Range,
    RangeBearing,
    TargetEphemeris,
    Thrust,
)
from eqf_relnav.navigation.settings import Settings
from eqf_relnav.simulation.scenario import Scenario, random_stream
from eqf_relnav.simulation.sensors import lengths, read_bearings, read_ranges, turned, unit
from eqf_relnav.simulation.truth import Truth, fly

START = SECOND  # ROS takes a stamp of zero for no stamp

Record: TypeAlias = Input | Truth


class SimulatedRun:
    """Arrays have a row for each time at which anything happens; vectors are in target_lvlh."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario, self.seed = scenario, seed
        self._schedule()
        self.times: Array = self.offsets / SECOND
        self.burns = np.outer(self._due["burn"], scenario["burn.delta_v"])
        gaps = np.diff(self.times, prepend=0.0)[:, None]
        noise = random_stream(seed, "process").normal(size=self.burns.shape) * np.sqrt(gaps)
        kicks = self.burns + scenario["chaser.process_noise_density"] * noise
        start = scenario.start_state(seed)
        self.truth = fly(scenario, start, self.times, self._due["thrust"], kicks)
        self._measure()

    def _schedule(self) -> None:
        scenario, end = self.scenario, nanoseconds(self.scenario.duration)
        grids = {"burn": np.array([nanoseconds(scenario["burn.time"])])}
        for name in ("bearing", "range", "thrust", "ephemeris", "attitude"):
            period = nanoseconds(scenario[f"{name}.period"])
            first = nanoseconds(scenario["range.offset"]) if name == "range" else 0
            # One more attitude, so that the last measurement has one on both sides.
            last = end + period if name == "attitude" else end + 1
            grids[name] = np.arange(first, last, period) if period else np.array([], dtype=int)
        grids["burn"] = grids["burn"][grids["burn"] <= end]
        self.offsets = np.unique(np.concatenate(list(grids.values())))
        self._due = {name: np.isin(self.offsets, grid) for name, grid in grids.items()}
        self.measured = self._due["bearing"] | self._due["range"]

    def _measure(self) -> None:
        scenario, mounting, r = self.scenario, self.scenario.mounting, self.truth.state[:, :3]
        self._mounted = mounted = bool(scenario["attitude.period"])
        self._turns = np.outer(self.times, scenario["attitude.spin"]) * mounted
        range_sensor = "range_sensor" if scenario["range.topic"] == "range" else "sensor"
        self.bearing_lever, self.range_lever = (
            turned(np.array(mounting[f"{sensor}.lever_arm"]) * mounted, self._turns)
            for sensor in ("sensor", range_sensor)
        )
        in_view = self._in_sensor_frame(unit(-r - self.bearing_lever))
        cosine = in_view @ unit(np.array(scenario["bearing.boresight"]))
        dark_from, dark_until = scenario["faults.blackout"]
        seen = np.arccos(np.clip(cosine, -1.0, 1.0)) <= scenario["bearing.field_of_view"]
        seen &= (self.times < dark_from) | (self.times >= dark_until)
        self.bearings = read_bearings(
            scenario, self.seed, -r - self.bearing_lever, self._due["bearing"] & seen
        )
        self.ranges = read_ranges(
            scenario, self.seed, -r - self.range_lever, self._due["range"] & seen
        )

    def _in_sensor_frame(self, vectors: Array) -> Array:
        if not self._mounted:
            return vectors
        to_body = np.reshape(quaternion_matrix(self.scenario.mounting["sensor.rotation"]), (3, 3))
        return turned(vectors, -self._turns) @ to_body

    def _reported_thrust(self) -> Array:
        scenario, error = self.scenario, random_stream(self.seed, "thrust").normal(size=4)
        thrust = turned(self.truth.thrust, scenario["thrust.pointing_stddev"] * error[1:])
        return turned(thrust / (1.0 + scenario["thrust.scale_stddev"] * error[0]), -self._turns)

    def _reported_ephemeris(self) -> Array:
        parts = [self.scenario[f"ephemeris.{p}_stddev"] for p in ("omega", "alpha", "position")]
        error = np.repeat([*parts, 0.0], 3) * random_stream(self.seed, "ephemeris").normal(size=12)
        return (self.truth.ephemeris + error).reshape(-1, 4, 3)

    def _in_order(self, start: int) -> Iterator[Record]:
        due, names = self._due, Settings()
        orbital = names["frames.orbital"]
        body, sensor, range_sensor = (
            names[name] if self._mounted else orbital
            for name in ("frames.body", "sensor.frame", "range_sensor.frame")
        )
        half = 0.5 * lengths(self._turns)[:, None]
        attitude = np.hstack((np.sin(half) * unit(self._turns), np.cos(half)))
        thrust, ephemeris = self._reported_thrust(), self._reported_ephemeris()
        bearings = self._in_sensor_frame(self.bearings.reported)
        apart, limits = self.scenario["range.topic"] == "range", self.scenario["range.limits"]
        for i in range(len(self.offsets)):
            stamp = start + int(self.offsets[i])
            if due["ephemeris"][i]:
                omega, alpha, position, pole = map(tuple, ephemeris[i].tolist())
                yield TargetEphemeris(stamp, omega, alpha, position, pole, orbital)
            if due["attitude"][i]:
                yield Attitude(stamp, tuple(attitude[i].tolist()), orbital)
            if due["thrust"][i]:
                yield Thrust(stamp, tuple(thrust[i].tolist()), body)
            if not self.measured[i]:
                continue
            yield Truth(stamp, tuple(self.truth.state[i].tolist()))
            bearing = tuple(bearings[i].tolist()) if due["bearing"][i] else NONE
            distance, stddev = float(self.ranges.reported[i]), float(self.ranges.stddev[i])
            angle = float(self.bearings.stddev[i])
            if not apart:
                yield RangeBearing(stamp, bearing, distance, angle, stddev, sensor)
                continue
            if due["bearing"][i]:
                yield RangeBearing(stamp, bearing, 0.0, angle, 0.0, sensor)
            if due["range"][i]:
                yield Range(stamp, distance, stddev, limits[0], limits[1], range_sensor)

    def records(self, start: int = START) -> Iterator[tuple[int, Record]]:
        """Inputs and truth in order of arrival, each with its time of arrival."""
        max_delay, delays = self.scenario["faults.max_delay"], random_stream(self.seed, "delay")
        under_way: list[tuple[int, int, Record]] = []
        for number, record in enumerate(self._in_order(start)):
            while under_way and under_way[0][0] <= record.stamp:
                yield heapq.heappop(under_way)[::2]
            if max_delay and not isinstance(record, Truth):
                arrival = record.stamp + nanoseconds(max_delay * delays.random())
                heapq.heappush(under_way, (arrival, number, record))
            else:
                yield record.stamp, record
        for entry in sorted(under_way):
            yield entry[::2]
