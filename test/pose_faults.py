"""Flights beside a target whose pose a camera measures, each with one fault.

SciPy integrates them, and each fault is made from its physical cause. Nothing here comes from the
project's simulator, which might share a blind spot with the filter.
"""

import math
from typing import NamedTuple

import numpy as np
from inertial_flight import START, gravity, lvlh
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from tumbles import Errors

from eqf_relnav import (
    Navigator,
    SensorAttitude,
    Settings,
    ephemeris_from_inertial,
    inputs_from_pose,
)
from eqf_relnav.orbit.gravity import EARTH_MU
from support import S

MOMENTS = np.array([4.0, 6.5, 9.0])
MARKER, PORT = np.array([0.8, 0.3, -0.4]), np.array([-1.2, 0.0, 0.1])
MOUNT = Rotation.from_rotvec([0.3, -0.2, 0.5])
STAR_TRACKER, DEAD_BAND = 1e-4, math.radians(0.5)  # rad
ONSET = 0.35  # of the flight, for a fault that comes later


class Fault(NamedTuple):
    motion: str = "tumbling"  # or dead_band, or still
    rate: float = 3.0  # °/s, of a tumble
    noise: float = 2e-3  # rad, of a pose's bearing and orientation
    period: int = 1  # s
    cameras: int = 1
    misalignment: float = 0.0  # rad per axis, as stated
    blind_for: float = 0.0  # s
    gyro_drift: float = 0.0  # rad/s per axis, while the star tracker is blind, or else throughout
    attitude_bias: float = 0.0  # rad per axis, as stated
    step: float = 0.0  # rad, of the last camera's orientations
    noise_factor: float = 1.0  # of those
    states_inertia: bool = False
    correlation: float = 0.0  # of a pose's tilt with its sideways error

    @property
    def comes_later(self):
        return bool(self.blind_for or self.step or self.noise_factor != 1.0)


FAULTS = {
    "none": Fault(),
    "misaligned_camera": Fault(noise=0.01, misalignment=0.01),
    "blind_star_tracker": Fault(noise=1e-3, blind_for=240.0, gyro_drift=math.radians(5 / 3600)),
    "dead_band": Fault("dead_band"),
    "still_with_inertia": Fault("still", states_inertia=True),
    "one_of_three_steps": Fault(noise=0.01, cameras=3, step=math.radians(5.0)),
    "one_of_three_scatters": Fault(noise=0.01, cameras=3, noise_factor=3.0),
    "every_10_s_at_rest": Fault("still", noise=0.01, period=10),
    "every_10_s_tumbling": Fault(rate=1.0, noise=0.01, period=10),
    "every_30_s_at_rest": Fault("still", noise=0.01, period=30),
    "biased_attitude": Fault(attitude_bias=0.01),
    "drifting_gyro": Fault(gyro_drift=math.radians(5 / 3600)),
    "correlated_poses": Fault(noise=0.01, correlation=0.95),
    "correlated_with_inertia": Fault(noise=0.01, correlation=0.95, states_inertia=True),
    "correlated_dead_band": Fault("dead_band", noise=0.01, correlation=0.95),
}


def _orbits(times, rng):
    """The target's inertial states, the orbital frame's axes, its rate, and the chaser's (r, v)."""
    start = np.array([6.9e6, 0, 0, 30.0, 4700.0, 5980.0])
    r, v = np.array([-10.0, 0.0, 0.0]) + rng.normal(size=3), 1e-3 * rng.normal(size=3)
    omega = ephemeris_from_inertial(0, *np.split(start, 2)).omega
    offset = lvlh(start).inv().apply([r, v + np.cross(omega, r)]).ravel()

    def rates(_, y):
        return np.r_[y[3:6], gravity(y[:3]), y[9:], gravity(y[:3] + y[6:9]) - gravity(y[:3])]

    span = times[0], times[-1]
    rows = solve_ivp(rates, span, np.r_[start, offset], "DOP853", times, rtol=1e-12, atol=1e-10).y.T
    axes = Rotation.concatenate([lvlh(row[:6]) for row in rows])
    omega = np.array([ephemeris_from_inertial(0, *np.split(row[:6], 2)).omega for row in rows])
    r = axes.apply(rows[:, 6:9])
    return rows[:, :6], axes, omega, np.hstack((r, axes.apply(rows[:, 9:]) - np.cross(omega, r)))


def _tumble(times, positions, rate, rng):
    """Euler's equations under the gravity gradient: R in inertial axes, and w."""

    def rates(t, y):
        w, p = y[4:], np.array([np.interp(t, times, column) for column in positions.T])
        u = Rotation.from_quat(y[:4]).inv().apply(p)
        torque = 3.0 * EARTH_MU / (p @ p) ** 2.5 * np.cross(u, MOMENTS * u)
        turning = np.r_[y[3] * w + np.cross(y[:3], w), -y[:3] @ w]
        return np.r_[0.5 * turning, (torque - np.cross(w, MOMENTS * w)) / MOMENTS]

    w = rng.normal(size=3)
    start = np.r_[Rotation.random(random_state=rng).as_quat(), rate * w / np.linalg.norm(w)]
    rows = solve_ivp(rates, times[[0, -1]], start, "DOP853", times, rtol=1e-9, atol=1e-11).y.T
    return Rotation.from_quat(rows[:, :4]), rows[:, 4:]


def _dead_band(times, rng, band=DEAD_BAND, steps=10):
    """A steady torque pushes each axis, and a thruster's pulse turns it back at each edge."""
    pulse, push = 8.0 * band / rng.uniform(100, 300, 3), 5e-7 * rng.normal(size=3)
    angle, rate, rows = rng.uniform(-band, band, 3), 0.5 * pulse * rng.choice((-1, 1), 3), []
    for _ in range(len(times) * steps):
        rows.append(np.r_[angle, rate])
        is_firing = (np.abs(angle) > band) & (angle * rate > 0)
        rate = rate + push / steps - np.sign(angle) * pulse * is_firing
        angle = angle + rate / steps
    return np.hsplit(np.array(rows[::steps]), 2)


class PoseFlight:
    def __init__(self, fault, seed, duration=1200):
        self.fault, self._rng = fault, (rng := np.random.default_rng([seed, 28]))
        self.times = times = np.arange(duration + 1.0)
        self.onset = round(ONSET * duration) * fault.comes_later
        self._target, axes, self._omega, self.motion = _orbits(times, rng)
        if fault.motion == "tumbling":
            R, self.w = _tumble(times, self._target[:, :3], math.radians(fault.rate), rng)
            self.R = axes * R
        else:
            angles, rates = np.multiply(_dead_band(times, rng), fault.motion == "dead_band")
            self.R = Rotation.random(random_state=rng) * Rotation.from_rotvec(angles)
            self.w = rates + self.R.inv().apply(self._omega)
        self._sway = 0.1 * rng.normal(size=3), rng.uniform(0.005, 0.02, 3)
        self.body = self._body_at(times)
        self._levers = rng.uniform(-0.5, 0.5, (fault.cameras, 3))

    def _body_at(self, times):
        size, frequency = self._sway
        return Rotation.from_rotvec(size * np.sin(np.outer(times, frequency)))

    @property
    def settings(self):
        fault, names = self.fault, [f"cam{n}" for n in range(self.fault.cameras)]
        values = {
            "target_body.estimate": True,
            "target_body.port.position": PORT,
            "marker.position": MARKER,
            "bearing.bias_stddev": fault.misalignment,
            "attitude.bias_stddev": fault.attitude_bias,
            "attitude.drift_stddev": fault.gyro_drift * (not fault.blind_for),
            "sensor_names": names,
        }
        for name, lever in zip(names, self._levers, strict=True):
            own = {"frame": name, "rotation": MOUNT.as_quat(), "lever_arm": lever}
            values |= {f"sensors.{name}.{key}": value for key, value in own.items()}
        if fault.states_inertia:
            values["target_body.inertia"] = [*MOMENTS, 0.0, 0.0, 0.0]
        return values

    def _attitudes(self):
        """As reported, with the σ that the messages state."""
        fault, rng, drifting = self.fault, self._rng, self.times
        if fault.blind_for:
            since = self.times - self.onset
            drifting = since * (since > 0) * (since < fault.blind_for)
        error = np.outer(drifting, fault.gyro_drift * rng.normal(size=3))
        error += fault.attitude_bias * rng.normal(size=3) + STAR_TRACKER * rng.normal(
            size=error.shape
        )
        stated = np.hypot(STAR_TRACKER, drifting * fault.gyro_drift * bool(fault.blind_for))
        return (self.body * Rotation.from_rotvec(error)).as_quat(), stated

    def _poses(self, camera):
        fault, rng, count = self.fault, self._rng, len(self.times)
        turned = self.body * MOUNT * Rotation.from_rotvec(fault.misalignment * rng.normal(size=3))
        sight = self.R.apply(MARKER) - self.motion[:, :3] - self.body.apply(self._levers[camera])
        is_faulty = (self.times >= self.onset) & (camera == fault.cameras - 1)
        step = rng.normal(size=3)
        knock = Rotation.from_rotvec(np.outer(is_faulty, fault.step * step / np.linalg.norm(step)))
        positions, orientations = turned.inv().apply(sight), knock * turned.inv() * self.R
        for row, (position, draw) in enumerate(
            zip(positions, rng.normal(size=(count, 6)), strict=True)
        ):
            root = fault.noise * np.diag([*[np.linalg.norm(position)] * 3, 1.0, 1.0, 1.0])
            root[3:, 3:] *= math.sqrt(1.0 - fault.correlation**2)
            root[3:, :3] = fault.noise * fault.correlation * np.roll(np.eye(3), 1, axis=0)
            error = root @ draw
            turn = Rotation.from_rotvec(error[3:] * (fault.noise_factor if is_faulty[row] else 1.0))
            yield position + error[:3], (turn * orientations[row]).as_quat(), root @ root.T

    def inputs(self):
        """For each second, its stamp and its inputs."""
        poses = [list(self._poses(camera)) for camera in range(self.fault.cameras)]
        for row, (quaternion, stddev) in enumerate(zip(*self._attitudes(), strict=True)):
            stamp = START + row * S
            items = [ephemeris_from_inertial(stamp, *np.split(self._target[row], 2))]
            items.append(SensorAttitude(stamp, quaternion, stddev=stddev))
            for camera, each in enumerate(poses * (row % self.fault.period == 0)):
                items += inputs_from_pose(stamp, *each[row], f"cam{camera}")
            yield stamp, items

    def errors(self, estimates, targets):
        """Of the position and of the rotation, for the first so many seconds."""
        rows = slice(len(estimates))
        motion = np.array([(*each.position, *each.velocity) for each in estimates])
        turns = Rotation.from_quat([each.orientation for each in targets]).inv() * self.R[rows]
        rates = self.w[rows] - [each.rate for each in targets]
        of_rotation = np.hstack((turns.as_rotvec(), rates))
        return Errors.of(motion - self.motion[rows], estimates), Errors.of(of_rotation, targets)

    def port_errors(self, poses):
        """Of the chaser's position and orientation, as seen from the port."""
        position = self.R.inv().apply(self.motion[:, :3]) - PORT - [p.position for p in poses]
        turns = self.R.inv() * self.body * Rotation.from_quat([p.orientation for p in poses]).inv()
        poses = [pose._replace(covariance=pose.covariance[:6, :6]) for pose in poses]
        return Errors.of(np.hstack((position, turns.as_rotvec())), poses)


class Scores(NamedTuple):
    """For each second from when the fault begins."""

    position: Errors
    rotation: Errors
    port: Errors
    findings: set[str]  # their causes
    navigator: Navigator


def scored(fault, seed, duration=1200, settings=None, **callbacks):
    flight, findings, rows = PoseFlight(fault, seed, duration), set(), []
    navigator = Navigator(
        Settings({**flight.settings, **(settings or {})}),
        on_warning=lambda finding: findings.add(finding.cause),
        **callbacks,
    )
    for stamp, items in flight.inputs():
        for item in items:
            navigator.add(item)
        rows.append(
            (navigator.estimate(stamp), navigator.target(stamp), navigator.chaser_in_port(stamp))
        )
    estimates, targets, ports = zip(*rows, strict=True)
    errors = *flight.errors(estimates, targets), flight.port_errors(ports)
    since_onset = (Errors(*(column[flight.onset :] for column in each)) for each in errors)
    return Scores(*since_onset, findings, navigator)
