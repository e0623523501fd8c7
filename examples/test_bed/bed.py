"""A simulated test bed: an arm flies the chaser towards a target that spins.

It shares no code with the filter. Vectors are in the room's axes unless a name says otherwise, and
times are in seconds from the start of a run.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

Array = NDArray[np.float64]

MASS = 15.0  # kg
OPTICAL = Rotation.from_quat((-0.5, 0.5, -0.5, 0.5))  # to the body, with z along the body's x
MARKER = np.array([0.2, 0.0, 0.1])  # m in the target's frame, as its drawing says
CONTROL_PERIOD = 0.1  # s
_LEAD_IN = 2.0  # s of motion before time zero, for a camera that is late


class Noise(NamedTuple):
    """Each a σ per axis."""

    white: float
    wander: float
    wander_time: float  # s
    bias: float  # drawn for each run

    def draw(self, rng: np.random.Generator, period: float, count: int, axes: int) -> Array:
        memory, draws = math.exp(-period / self.wander_time), rng.normal(size=(count, axes))
        for row in range(1, count):
            draws[row] = memory * draws[row - 1] + math.sqrt(1.0 - memory**2) * draws[row]
        white = self.white * rng.normal(size=(count, axes))
        return white + self.wander * draws + self.bias * rng.normal(size=axes)


class Bed(NamedTuple):
    """What `calibrate` is to find."""

    mount: Rotation  # from the camera to the body
    lever_arm: Array  # m, in the body
    delay: float  # s
    range_bias: float  # m
    range_scale: float
    marker: Array  # m, in the target's frame
    marker_rotation: Rotation  # from the marker to the target's frame
    thrust_scale: float
    bearing: Noise = Noise(3e-3, 2e-3, 4.0, 1e-3)  # rad
    range: Noise = Noise(5e-3, 3e-3, 4.0, 2e-3)  # m
    orientation: Noise = Noise(0.017, 0.008, 4.0, 0.003)  # rad
    acceleration: Noise = Noise(3e-4, 2e-4, 10.0, 0.0)  # m/s², held for a control period
    thrust_stddev: float = 0.01  # of its scale, from run to run
    flips: float = 0.03  # share of the orientations
    wild: float = 0.01  # share of the positions

    @classmethod
    def drawn(cls, seed: int) -> Bed:
        """As it was built, which is a little off its drawing."""
        rng = np.random.default_rng((seed, 0))
        return cls(
            mount=OPTICAL * Rotation.from_rotvec(0.04 * rng.normal(size=3)),
            lever_arm=np.array([0.15, 0.0, 0.1]) + 0.04 * rng.normal(size=3),
            delay=rng.uniform(0.05, 0.4),
            range_bias=0.03 * rng.normal(),
            range_scale=0.02 * rng.normal(),
            marker=MARKER + 0.03 * rng.normal(size=3),
            marker_rotation=Rotation.from_rotvec(0.04 * rng.normal(size=3)),
            thrust_scale=rng.uniform(-0.4, 0.1),
        )


class _Sway:
    """Three slow sines."""

    def __init__(self, rng: np.random.Generator, sizes: tuple[float, float, float]) -> None:
        self._sizes, self._phases = np.array(sizes), rng.uniform(0.0, math.tau, 3)
        self._rates = math.tau / rng.uniform(15.0, 35.0, 3)

    def __call__(self, times: Array) -> Array:
        return self._sizes * np.sin(np.outer(times, self._rates) + self._phases)


class Approach:
    """One run, from 2.8 m to 1 m."""

    def __init__(self, bed: Bed, rng: np.random.Generator, seconds: float) -> None:
        self.bed, self.seconds, self._rng = bed, seconds, rng
        self._heading = Rotation.from_euler("ZY", rng.uniform(-1.0, 1.0, 2) * (math.pi, 0.4))
        self._wobble, sway = _Sway(rng, (0.5, 0.2, 0.2)), _Sway(rng, (0.05, 0.15, 0.15))
        self.target_position = np.array([0.5, -0.3, 1.2])
        self._first_rotation = Rotation.from_quat(rng.normal(size=4))
        axis = rng.normal(size=3)
        self._spin = math.radians(3.0) * axis / np.linalg.norm(axis)

        self.control_times = np.arange(-_LEAD_IN, seconds + _LEAD_IN, CONTROL_PERIOD)
        wanted = sway(self.control_times)
        wanted[:, 0] -= 2.8 - 1.8 * self.control_times / seconds
        self.commands, self.position = self._fly(self._heading.apply(wanted))

    def _fly(self, wanted: Array) -> tuple[Array, CubicHermiteSpline]:
        """The accelerations that were commanded, and the chaser's place from the target."""
        dt, bed = CONTROL_PERIOD, self.bed
        speeds = np.gradient(wanted, dt, axis=0)
        pushes = bed.acceleration.draw(self._rng, dt, len(wanted), 3)
        gain = (1.0 + bed.thrust_scale) * (1.0 + bed.thrust_stddev * self._rng.normal())
        r, v, rows = wanted[0], speeds[0], []
        for goal, speed, push in zip(wanted, speeds, pushes, strict=True):
            command = 0.2 * (goal - r) + 0.8 * (speed - v)
            rows.append((command, r, v))
            a = gain * command + push
            r, v = r + v * dt + 0.5 * a * dt**2, v + a * dt
        commands, positions, velocities = np.swapaxes(rows, 0, 1)
        return commands, CubicHermiteSpline(self.control_times, positions, velocities)

    def attitude(self, times: Array) -> Rotation:
        """Of the chaser's body."""
        return self._heading * Rotation.from_rotvec(self._wobble(times))

    def target_rotation(self, times: Array) -> Rotation:
        return self._first_rotation * Rotation.from_rotvec(np.outer(times, self._spin))

    def camera(self, period: float) -> tuple[Array, Array, Rotation]:
        """The stamps, and the marker's position and orientation as the camera gives them."""
        bed, rng, stamps = self.bed, self._rng, np.arange(0.0, self.seconds, period)
        count, times = len(stamps), stamps - bed.delay
        body, target = self.attitude(times), self.target_rotation(times)
        to_camera = (body * bed.mount).inv()
        sight = target.apply(bed.marker) - self.position(times) - body.apply(bed.lever_arm)
        distance = np.linalg.norm(sight, axis=1, keepdims=True)
        off_line = Rotation.from_rotvec(bed.bearing.draw(rng, period, count, 3))
        read = distance * (1.0 + bed.range_scale) + bed.range_bias
        read += bed.range.draw(rng, period, count, 1)
        positions = off_line.apply(to_camera.apply(sight / distance)) * read
        positions += (rng.random((count, 1)) < bed.wild) * 0.3 * rng.normal(size=(count, 3))
        errors = Rotation.from_rotvec(bed.orientation.draw(rng, period, count, 3))
        flips = Rotation.from_rotvec(np.outer(rng.random(count) < bed.flips, (math.pi, 0.0, 0.0)))
        return stamps, positions, to_camera * target * bed.marker_rotation * errors * flips

    def motion_capture(self, of_target: bool, period: float) -> tuple[Array, Array, Rotation]:
        """The stamps and one body's poses, to 0.3 mm and 1 mrad. It is lost twice for a second."""
        rng = self._rng
        times = np.arange(-1.0, self.seconds + 1.0, period) + rng.uniform(0.0, period)
        for begin in rng.uniform(0.0, self.seconds, 2):
            times = times[(times < begin) | (times > begin + 1.0)]
        positions = self.target_position + (not of_target) * self.position(times)
        rotations = self.target_rotation(times) if of_target else self.attitude(times)
        shifts, turns = rng.normal(size=(2, len(times), 3))
        return times, positions + 3e-4 * shifts, rotations * Rotation.from_rotvec(1e-3 * turns)
