"""One flight, integrated by SciPy in inertial axes, and given in each form that stacks publish."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from eqf_relnav import (
    Attitude,
    ChaserOrbit,
    Force,
    RangeBearing,
    TargetOrbit,
    Thrust,
    ephemeris_from_inertial,
)
from eqf_relnav.orbit.gravity import EARTH_J2, EARTH_MU, EARTH_RADIUS
from support import S

START = 1_700_000_000 * S
MASS = 120.0
MOUNT, LEVER_ARM = Rotation.from_rotvec([0.3, -0.2, 0.5]), np.array([0.5, -0.2, 0.3])
SETTINGS = {
    "sensor.rotation": MOUNT.as_quat(),
    "sensor.lever_arm": LEVER_ARM,
    "bearing.stddev": 1e-4,
    "range.stddev_fraction": 1e-3,
    "chaser.mass": MASS,
}


def gravity(p):
    radius, bulge = np.linalg.norm(p), 1.5 * EARTH_J2 * EARTH_RADIUS**2 / (p @ p)
    return -EARTH_MU / radius**3 * p * (1 + bulge * (np.array([1, 1, 3]) - 5 * p[2] ** 2 / (p @ p)))


def lvlh(target):
    down, against = -target[:3], -np.cross(target[:3], target[3:])
    axes = np.array([np.cross(against, down), against, down])
    return Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1)[:, None])


def _attitude(t):
    return Rotation.from_rotvec(np.array([0.01, -0.02, 0.015]) * t)


def _force(t):
    """In the body, which turns through most of a radian meanwhile."""
    return np.array([0.3, 0.1, -0.2]) * (40 <= t < 70)


class InertialFlight:
    def __init__(self, r, duration=150):
        target = np.array([6.9e6, 0, 0, 30.0, 4700.0, 5980.0])
        back, omega = lvlh(target).inv(), ephemeris_from_inertial(0, *np.split(target, 2)).omega
        offset = np.r_[back.apply(r), back.apply(np.cross(omega, r))]

        def rates(t, y):
            push = _attitude(t).apply(_force(t)) / MASS
            return np.r_[
                y[3:6], gravity(y[:3]), y[9:], gravity(y[:3] + y[6:9]) - gravity(y[:3]) + push
            ]

        self.times = np.arange(duration + 1)
        start, span = np.r_[target, offset], (0, duration)
        rows = solve_ivp(rates, span, start, "DOP853", self.times, rtol=1e-12, atol=1e-10).y.T
        self.target, self.chaser, self.truth = rows[:, :6], rows[:, :6] + rows[:, 6:], {}
        for t, target, offset in zip(self.times, self.target, rows[:, 6:], strict=True):
            omega = ephemeris_from_inertial(0, *np.split(target, 2)).omega
            r, rate = lvlh(target).apply(offset.reshape(2, 3))
            self.truth[START + int(t) * S] = np.r_[r, rate - np.cross(omega, r)]

    def inputs(self, orbit="ephemeris", seed=0):
        """`orbit` is ephemeris, which has all else in LVLH too, or target or chaser."""
        rng = np.random.default_rng(seed)
        for t, target, chaser in zip(self.times, self.target, self.chaser, strict=True):
            stamp, body = START + int(t) * S, _attitude(t)
            if orbit == "ephemeris":
                yield ephemeris_from_inertial(stamp, *np.split(target, 2))
                yield Attitude(stamp, (lvlh(target) * body).as_quat())
                halfway = lvlh(self.target[t : t + 2].mean(axis=0)) * _attitude(t + 0.5)
                yield Thrust(stamp, halfway.apply(_force(t)) / MASS)
            else:
                kind, state = (TargetOrbit, target) if orbit == "target" else (ChaserOrbit, chaser)
                yield kind(stamp, *np.split(state, 2), "eci")
                yield Attitude(stamp, body.as_quat(), "eci")
                if t in (40, 70):
                    yield Force(stamp, _force(t), "chaser_body")
            sight = (body * MOUNT).inv().apply(target[:3] - chaser[:3] - body.apply(LEVER_ARM))
            bearing = Rotation.from_rotvec(1e-4 * rng.normal(size=3)).apply(sight)
            distance = np.linalg.norm(sight) * (1 + 1e-3 * rng.normal())
            yield RangeBearing(stamp, bearing, distance, frame="chaser_sensor")
