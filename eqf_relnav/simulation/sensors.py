"""A bearing and range sensor with its errors, noise and faults. Arrays have a row for each time.

    p       = r(t − delay) + lever arm + offset − R (marker.position − centre of mass)
    bearing = Exp(bias + wander + noise) · (−p/‖p‖)
    range   = ‖p‖ (1 + scale + wander fraction) + bias + wander + noise

The attitudes are those at t − delay too. An orientation is as in measurements/orientation.py.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.rotations import quaternion_matrix
from eqf_relnav.navigation.inputs import (
    NONE,
    Input,
    Orientation,
    Range,
    RangeBearing,
    StaticTransform,
)
from eqf_relnav.settings.checked import Settings
from eqf_relnav.simulation.camera import SimulatedCamera
from eqf_relnav.simulation.eclipse import is_sunlit
from eqf_relnav.simulation.errors import draw_orientation_errors, draw_sensor_errors
from eqf_relnav.simulation.geometry import lengths, turned, unit
from eqf_relnav.simulation.scenario import Scenario, random_stream
from eqf_relnav.simulation.scenario_keys import TYPES_WITHOUT_NOISE
from eqf_relnav.simulation.truth import Flight
from eqf_relnav.simulation.tumbling import Tumble

_USUAL = Settings()


class Readings(NamedTuple):
    """Zero where nothing is measured."""

    reported: Array
    good: Array  # the same, with the wild ones left out
    stddev: Array  # as the sensor states it


class Orientations(NamedTuple):
    reported: Array  # quaternions, in the frame of the message
    is_measured: np.ndarray
    is_flipped: np.ndarray
    errors: dict[str, Array]  # by name


class Schedule(NamedTuple):
    """Whether a message is due at each time."""

    bearing: np.ndarray
    range: np.ndarray


class Mount(NamedTuple):
    """Without an attitude, the body is the orbital frame and sensors sit at its origin."""

    to_body: Array  # 3×3, from the frame of the bearings
    bearing_lever: Array  # m, body frame
    range_lever: Array
    bearing_frame: str
    range_frame: str


def _mount(scenario: Scenario, sensor: str) -> Mount:
    if not scenario["attitude.period"]:
        orbital = _USUAL["frames.orbital"]
        return Mount(np.eye(3), np.zeros(3), np.zeros(3), orbital, orbital)
    values, told = scenario.values.of_sensor(sensor), scenario.mounting
    rotation, lever_arm = (
        values[name] or told.of_sensor(sensor, name)
        for name in ("sensor.rotation", "sensor.lever_arm")
    )
    frame = told.of_sensor(sensor, "sensor.frame") if sensor else _USUAL["sensor.frame"]
    to_body, lever = np.reshape(quaternion_matrix(rotation), (3, 3)), np.array(lever_arm)
    if sensor or values["range.topic"] != "range":
        return Mount(to_body, lever, lever, frame, frame)
    range_lever = np.array(told["range_sensor.lever_arm"])
    return Mount(to_body, lever, range_lever, frame, _USUAL["range_sensor.frame"])


def _within(values: Array, interval: tuple[float, float]) -> np.ndarray:
    low, high = interval
    return (values >= low) & (values <= high)


class SimulatedSensor:
    """`bearings` and the levers are in orbital axes; `to_message_frame` turns them as sent."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        name: str,
        flight: Flight,
        due: Schedule,
        tumble: Tumble | None = None,
    ) -> None:
        self.name, self.due, self.mount = name, due, _mount(scenario, name)
        self._values: dict[str, Any] = {
            **scenario.values.with_tags(),
            **scenario.values.of_sensor(name),
        }
        self._stream = functools.partial(random_stream, seed, sensor=name)
        self.errors = draw_sensor_errors(seed, name, flight.times, self._values)

        taken = flight.times - self._values["sensor.delay"] - self.errors.delay
        self._turns = np.outer(taken, scenario.spin)
        self.bearing_lever = turned(self.mount.bearing_lever, self._turns)
        self.range_lever = turned(self.mount.range_lever, self._turns)
        to_point = -flight.position_at(taken) - self.errors.target_offset
        if tumble:
            R, _ = tumble.at(taken)
            to_point = to_point + R.apply(self._values["marker.position"] - tumble.centre_of_mass)
        seen = self._sees(to_point - self.bearing_lever, flight.times)
        if self._values["sensor.needs_sunlight"]:
            seen &= is_sunlit(scenario, flight.target_position)
        bearing_scale, range_scale = (
            math.exp(scenario["noise_spread"] * draw)
            for draw in self._stream("spread").normal(size=2)
        )
        self.bearings = self._read_bearings(
            to_point - self.bearing_lever, due.bearing & seen, bearing_scale
        )
        self.ranges = self._read_ranges(to_point - self.range_lever, due.range & seen, range_scale)
        self.orientations: Orientations | None = None
        if tumble and self._values["orientation.stddev"]:
            errors = draw_orientation_errors(seed, name, flight.times, self._values)
            self.orientations = self._read_orientations(R, errors, due.bearing & seen)
        self.camera: SimulatedCamera | None = None
        if tumble and self._values["camera.intrinsics"]:
            to_origin = to_point - self.bearing_lever - R.apply(self._values["marker.position"])
            origins, turns = self._to_sensor.apply(to_origin), self._to_sensor * R
            self.camera, self._is_lit = (
                SimulatedCamera(self._values, seed, name, origins, turns),
                seen,
            )

    @functools.cached_property
    def _to_sensor(self) -> Rotation:
        """From orbital axes, with the misalignment."""
        sensor = Rotation.from_rotvec(self._turns) * Rotation.from_matrix(self.mount.to_body)
        misaligned = Rotation.from_rotvec(self.errors.bearing_bias + self.errors.bearing_wander)
        return misaligned * sensor.inv()

    @functools.cached_property
    def _sent_bearings(self) -> Array:
        return self.to_message_frame(self.bearings.reported)

    def to_message_frame(self, vectors: Array) -> Array:
        return turned(vectors, -self._turns) @ self.mount.to_body

    def transforms(self, stamp: int) -> Iterator[StaticTransform]:
        """Its mount, and that of its rangefinder if that has a frame of its own."""
        mount, body = self.mount, _USUAL["frames.body"]
        rotation = tuple(Rotation.from_matrix(mount.to_body).as_quat().tolist())
        levers = {mount.range_frame: mount.range_lever, mount.bearing_frame: mount.bearing_lever}
        for frame, lever in levers.items():
            yield StaticTransform(stamp, tuple(lever.tolist()), rotation, frame, body)

    def messages(self, row: int, stamp: int) -> Iterator[Input]:
        if self.camera:
            if self.due.bearing[row]:
                yield self.camera.image(row, stamp, self.mount.bearing_frame, self._is_lit[row])
            return
        yield from self._positions(row, stamp)
        if self.orientations and self.orientations.is_measured[row]:
            quaternion = tuple(self.orientations.reported[row].tolist())
            yield Orientation(stamp, quaternion, frame=self.mount.bearing_frame)

    def _positions(self, row: int, stamp: int) -> Iterator[RangeBearing | Range]:
        has_bearing, has_range = self.due.bearing[row], self.due.range[row]
        if not (has_bearing or has_range):
            return
        bearing = tuple(self._sent_bearings[row].tolist()) if has_bearing else NONE
        distance, stddev = float(self.ranges.reported[row]), float(self.ranges.stddev[row])
        angle, frame = float(self.bearings.stddev[row]), self.mount.bearing_frame
        if self._values["sensor.type"] in TYPES_WITHOUT_NOISE:
            angle = stddev = 0.0
        if self._values["range.topic"] != "range":
            yield RangeBearing(stamp, bearing, distance, angle, stddev, frame)
            return
        if has_bearing:
            yield RangeBearing(stamp, bearing, 0.0, angle, 0.0, frame)
        if has_range:
            nearest, furthest = self._values["range.limits"]
            yield Range(stamp, distance, stddev, nearest, furthest, self.mount.range_frame)

    def _sees(self, to_target: Array, times: Array) -> np.ndarray:
        values = self._values
        boresight = unit(np.array(values["bearing.boresight"]))
        cosine = self.to_message_frame(unit(to_target)) @ boresight
        in_view = np.arccos(np.clip(cosine, -1.0, 1.0)) <= values["bearing.field_of_view"]
        in_range = _within(lengths(to_target), values["sensor.working_range"])
        dark_from, dark_until = values["faults.blackout"]
        return in_view & in_range & ((times < dark_from) | (times >= dark_until))

    def _wild(self, draws: Array, measured: np.ndarray) -> np.ndarray:
        wild = measured & (draws < self._values["faults.wild_fraction"])
        wild[np.argmax(measured)] |= self._values["faults.wild_first"] and measured.any()
        return wild

    def _read_bearings(self, to_target: Array, on: np.ndarray, noise_scale: float) -> Readings:
        count, stddev = len(on), self._values["bearing.stddev"] * noise_scale
        noise = self._stream("bearing_axis").normal(size=(count, 3))
        if self._values["bearing.distribution"] == "random_axis":
            # An angle of variance 3σ² about a random axis has variance σ² about each axis.
            angles = math.sqrt(3.0) * self._stream("bearing_angle").normal(size=(count, 1))
            noise = unit(noise) * angles
        in_body = (self.errors.bearing_bias + self.errors.bearing_wander) @ self.mount.to_body.T
        noisy = turned(unit(to_target), turned(in_body, self._turns) + stddev * noise) * on[:, None]

        chance, size = self._stream("wild_bearing").random((count, 2)).T
        wild = self._wild(chance, on)[:, None]
        axes = unit(np.cross(noisy, self._stream("wild_direction").normal(size=(count, 3))))
        astray = turned(noisy, axes * (0.05 + 0.95 * size[:, None]))
        # The filter takes the attitude as exact, so its noise counts as the bearing's.
        stated = math.hypot(stddev, self._values["attitude.stddev"])
        return Readings(np.where(wild, astray, noisy), noisy * ~wild, stated * on)

    def _read_orientations(
        self, R: Rotation, errors: dict[str, Array], on: np.ndarray
    ) -> Orientations:
        values, flips = self._values, self._stream("flips")
        noise = values["orientation.stddev"] * self._stream("orientation").normal(size=(len(on), 3))
        is_first = on & (np.cumsum(on) <= values["orientation.flipped_first"])
        is_flipped = is_first | on & (flips.random(len(on)) < values["orientation.flip_fraction"])
        axes = unit(flips.normal(size=noise.shape))
        axes[is_first] = axes[0]
        error = Rotation.from_rotvec(noise + sum(errors.values()))
        error *= Rotation.from_rotvec(math.pi * axes * is_flipped[:, None])
        seen = self._to_sensor * R * Rotation.from_quat(values["marker.rotation"]) * error
        return Orientations(seen.as_quat(), on, is_flipped, errors)

    def _read_ranges(self, to_target: Array, on: np.ndarray, noise_scale: float) -> Readings:
        values, errors = self._values, self.errors

        def stddev(distance: Array) -> Array:
            growing = values["range.stddev_fraction"] * distance
            return noise_scale * np.hypot(values["range.stddev"], growing)

        true = lengths(to_target)
        scale = values["range.scale"] + errors.range_scale + errors.range_wander_fraction
        bias = values["range.bias"] + errors.range_bias + errors.range_wander
        noise = stddev(true) * self._stream("range").normal(size=len(on))
        noisy = np.maximum(true * (1.0 + scale) + bias + noise, 0.0) * on

        chance, size, side = self._stream("wild_range").random((len(on), 3)).T
        wild = self._wild(chance, on)
        factor = 1.0 + np.copysign(0.05 + 0.45 * size, side - 0.5)
        reported = np.where(wild, noisy * factor, noisy)
        stated = stddev(reported) * on
        if values["range.topic"] == "range":
            # sensor_msgs/Range holds 32-bit numbers.
            reported = reported.astype(np.float32).astype(float)
            stated = np.sqrt((stated**2).astype(np.float32).astype(float))
            nearest, furthest = values["range.limits"]
            reported[on & (reported > furthest)] = np.inf
            reported[on & (reported < nearest)] = -np.inf
        return Readings(reported, np.where(wild | np.isinf(reported), 0.0, reported), stated)
