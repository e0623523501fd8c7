"""Each 3×3 block of each covariance that the node publishes, against the truth."""

import math
from collections import defaultdict

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tumbles import inputs_of, settings_of, short_flight

from eqf_relnav import (
    Attitude,
    Navigator,
    Orientation,
    RangeBearing,
    SensorAttitude,
    Status,
    Thrust,
)
from eqf_relnav.logs.messages import Odometry, fill_odometry, xyz, xyzw
from support import S

pytest.importorskip("rosbags")
from eqf_relnav.logs.bags.typestore import blank_message

SECONDS, PORT = 100, np.array([1.0, 0.0, 0.0])
UNMOUNTED = {"own_rotation": (0.0, 0.0, 0.0, 1.0), "own_lever_arm": (0.0, 0.0, 0.0)}


def swing(degrees, period):
    def attitude(t):
        phase = math.tau * t / period
        return Rotation.from_rotvec(math.radians(degrees) * np.sin([phase, 0.0, 0.7 * phase + 1.0]))

    return attitude


def from_a_turning_body(inputs, attitude, rate, noise, is_stated, rng):
    """For a flight whose body and sensor have the orbital frame's axes."""
    items = []
    for item in inputs:
        back = attitude(item.stamp / S - 1.0).inv()
        if isinstance(item, RangeBearing):
            items.append(item._replace(bearing=back.apply(item.bearing)))
        elif isinstance(item, Orientation):
            items.append(item._replace(quaternion=(back * Rotation.from_quat(item[1])).as_quat()))
        elif not isinstance(item, Attitude):
            items.append(item._replace(frame="") if isinstance(item, Thrust) else item)
    for n in range(SECONDS * rate + 1):
        reported = attitude(n / rate) * Rotation.from_rotvec(noise * rng.normal(size=3))
        items.append(SensorAttitude(S + n * S // rate, reported.as_quat(), noise * is_stated))
    return sorted(items, key=lambda item: item.stamp)


def true_poses(run, attitude, t):
    """The port in the orbital frame, and the body in the port's: position and rotation."""
    (R,), _ = run.tumble.at(np.array([t]))
    state = run.truth.state[np.searchsorted(run.times, round(t))]
    r, lever = state[:3] + (t - round(t)) * state[3:], PORT - run.tumble.centre_of_mass
    return (R.apply(lever), R), (R.inv().apply(r) - lever, R.inv() * attitude(t))


def true_motion(before, now, after, step):
    turning = (after[1] * before[1].inv()).as_rotvec() / (2 * step)
    return *now, (after[0] - before[0]) / (2 * step), turning


def turn_between(true, quaternion):
    return (true * Rotation.from_quat(quaternion).inv()).as_rotvec()


def errors_and_covariances(navigator, run, attitude, stamp):
    t, step = stamp / S - 1.0, 1e-3
    poses = zip(*(true_poses(run, attitude, t + k * step) for k in (-1, 0, 1)), strict=True)
    of_port, of_body = (true_motion(*each, step) for each in poses)
    estimate, target = navigator.estimate(stamp), navigator.target(stamp)
    state = run.truth.state[np.searchsorted(run.times, round(t))]
    r = state[:3] + (t - round(t)) * state[3:]
    yield "state", (r - estimate.position, state[3:] - estimate.velocity), estimate.covariance
    (R,), (w,) = run.tumble.at(np.array([t]))
    delta = (Rotation.from_quat(target.orientation).inv() * R).as_rotvec()
    yield "target", (delta, w - target.rate), target.covariance
    (p, R, v, w), port = of_port, navigator.port(stamp)
    errors = p - port.position, turn_between(R, port.orientation), v - port.velocity, w - port.rate
    yield "port()", errors, port.covariance
    odometry = Odometry.of(navigator.chaser_in_port(stamp))
    message = fill_odometry(blank_message("nav_msgs/msg/Odometry"), stamp, odometry)
    (p, R, v, w), pose, twist = of_body, message.pose.pose, message.twist.twist
    errors = p - xyz(pose.position), turn_between(R, xyzw(pose.orientation))
    yield "port's pose", errors, message.pose.covariance.reshape(6, 6)
    errors = R.inv().apply(v) - xyz(twist.linear), R.inv().apply(w) - xyz(twist.angular)
    yield "port's twist", errors, message.twist.covariance.reshape(6, 6)


def block_nees(attitude, rate, noise, is_stated, seeds):
    """By output and block. Each second it is asked between two samples, as a node's timer does."""
    found = defaultdict(list)
    for seed in seeds:
        run = short_flight(SECONDS, is_known=True, seed=seed, **UNMOUNTED)
        rng, navigator = np.random.default_rng(seed), Navigator(settings_of(run))
        due = 40 * S
        for item in from_a_turning_body(inputs_of(run), attitude, rate, noise, is_stated, rng):
            while item.stamp > due:
                if navigator.chaser_in_port(due).status is Status.TRACKING:
                    for name, errors, P in errors_and_covariances(navigator, run, attitude, due):
                        for n, error in enumerate(errors):
                            block = P[3 * n : 3 * n + 3, 3 * n : 3 * n + 3]
                            found[name, n].append(error @ np.linalg.solve(block, error))
                due += S + S // 17
            navigator.add(item)
    return found


@pytest.mark.parametrize(
    ("attitude", "rate", "noise", "is_stated"),
    [
        (swing(0, 1), 10, 5e-3, True),
        (swing(0, 1), 1, 5e-3, True),
        (swing(0, 1), 10, 1e-3, False),
        (swing(5, 20), 1, 0.0, False),
        (swing(5, 20), 10, 0.0, False),
        (swing(5, 5), 50, 5e-3, True),
    ],
)
@pytest.mark.long(after=3)
def test_each_block_covers_its_error(attitude, rate, noise, is_stated):
    found = block_nees(attitude, rate, noise, is_stated, range(3))
    assert len(found) == 12
    for block, nees in found.items():
        assert len(nees) > 150
        assert 0.2 < np.mean(nees) < 6.0, block  # 3 is exact
        assert np.mean(np.greater(nees, 21.1)) < 0.02, block
