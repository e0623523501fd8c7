"""An attitude that sticks, jumps or stops, and sound ones that look a little like that."""

import numpy as np
import pytest
from inertial_flight import SETTINGS, InertialFlight
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from eqf_relnav import Attitude, Settings
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.diagnosis import diagnose
from eqf_relnav.analysis.suspects import stuck_attitude
from mistakes import changed, fly, run
from support import S, navigate, needs_numba, numbers

HALF_TURN = Rotation.from_rotvec([0, np.pi, 0])
AXIS = np.array([0.6, 0.8, 0.0])


def turning(angle, reported=lambda _, true: true, duration=240, noise=0.0, burn=None):
    """The body is at `angle(seconds)`, and `reported(seconds, attitude)` is what is published."""
    rng = np.random.default_rng(0)

    def in_the_body(item, seconds):
        body = Rotation.from_rotvec(angle(seconds) * AXIS)
        sent = reported(seconds, body * Rotation.from_rotvec(noise * rng.normal(size=3)))
        attitudes = [] if sent is None else [Attitude(item.stamp, tuple(sent.as_quat()))]
        bearing = tuple(body.inv().apply(item.bearing))
        return [*attitudes, item._replace(bearing=bearing, frame="chaser_body")]

    return changed(fly(None, "tilted", 1, duration, changes=burn), in_the_body)


def frozen(begin, end):
    held = []

    def reported(seconds, true):
        held[:] = held if begin < seconds < end else [true]
        return held[0]

    return reported


def flipped(*spells):
    return lambda t, true: true * HALF_TURN if any(a <= t < b for a, b in spells) else true


@pytest.mark.parametrize(("rate", "noise"), [(0.005, 0.0), (0.005, 5e-5), (2e-4, 5e-5)])
def test_a_stuck_attitude_is_named_and_left_out(rate, noise):
    flight = turning(lambda t: rate * t, frozen(80, 170), noise=noise)
    estimates, causes = run(flight)
    assert causes[0] == "stuck"
    # With no noise, it takes the bearings some seconds to tell this from a body that has stopped.
    assert flight.score(estimates, after=0 if noise else 90).misleading == 0
    assert flight.score(estimates, after=190) == (0, 1)


@pytest.mark.parametrize("rate", [0.0, 0.01, 0.3])
def test_flips_cost_nothing(rate):
    flight = turning(lambda t: rate * t, flipped((30, 31), (33, 35), (90, 92)), duration=120)
    estimates, causes = run(flight)
    sound = turning(lambda t: rate * t, duration=120).navigate()
    assert_allclose([e.position for e in estimates], [e.position for e in sound], atol=1e-6)
    assert set(causes) == {"jumped"}


def test_a_long_flip_is_waited_out_and_one_that_stays_brings_a_hold_off():
    flight = turning(lambda t: 0.01 * t, flipped((100, 140)))
    assert flight.score(flight.navigate(), after=145) == (0, 1)
    flight = turning(lambda _: 0.0, flipped((100, 999)), duration=400)
    assert flight.score(flight.navigate(), after=165).tracking == 0


def test_wrong_first_samples_cost_only_a_moment():
    flight = turning(lambda t: 0.01 * t, flipped((0, 3)), duration=90)
    assert flight.score(flight.navigate(), after=45) == (0, 1)


@pytest.mark.parametrize(
    "angle",
    [
        lambda t: 0.01 * min(t, 80),
        lambda t: 1.0 - np.cos(0.05 * min(t, np.pi / 0.05)),
        lambda t: 0.5 * max(t - 80, 0),
    ],
    ids=["stops at once", "slows to a stop", "spins up at once"],
)
def test_a_simulated_body_may_stop_and_start(angle):
    burn = {"burn.time": 150, "burn.delta_v": (0, 1.0, 0)}
    flight = turning(angle, burn=burn)
    estimates, causes = run(flight)
    assert flight.score(estimates, after=10, before=150) == flight.score(estimates, 200) == (0, 1)
    assert "stuck" not in causes


def test_an_attitude_that_is_published_twice_is_not_blamed_for_a_burn():
    burn = {"burn.time": 100, "burn.delta_v": (0, 5.0, 0)}
    flight = turning(lambda t: 0.1 * t, burn=burn, duration=140)
    earlier = [i._replace(stamp=i.stamp - S // 10) for i in flight.inputs if type(i) is Attitude]
    updates, _ = navigate(sorted([*earlier, *flight.inputs], key=lambda item: item.stamp))
    assert flight.score([update.estimate for update in updates], after=120) == (0, 1)


def test_an_absent_attitude_is_named():
    flight = turning(lambda t: 0.01 * t, lambda t, true: None if 60 < t < 120 else true, 140)
    estimates, causes = run(flight)
    assert (causes, flight.score(estimates).misleading) == (["silent"], 0)


def test_the_order_of_faulty_attitudes_changes_nothing(rng):
    def faults(seconds, true, stuck=frozen(30, 50)):  # noqa: B008
        return flipped((1, 2), (12, 15), (70, 999))(seconds, stuck(seconds, true))

    inputs = turning(lambda t: 0.01 * t, faults, 150, rng.choice([0.0, 1e-4])).inputs
    late = sorted(inputs, key=lambda i: i.stamp + rng.uniform(0, 25 * S) * (type(i) is Attitude))
    (ours, navigator), (expected, in_order) = navigate(late), navigate(inputs)
    assert_array_equal(numbers(ours), numbers(expected))
    assert navigator.health() == in_order.health()


@needs_numba
@pytest.mark.parametrize(
    ("kind", "begin", "cause"),
    [
        ("attitude_frozen", 100, "stuck"),
        ("attitude_flips", 0, "jumped"),
        ("attitude_absent", 100, "no_attitude"),
    ],
)
def test_diagnose_names_the_attitude(kind, begin, cause):
    flight = fly(kind, "oblique", 100, 300, begin, changes={"ephemeris.period": 10.0})
    best = diagnose(AsRecorded(flight.inputs, Settings())).suspects[0]
    assert (best.topic, best.cause) == ("chaser/attitude", cause)


@needs_numba
@pytest.mark.parametrize(("kind", "suspects"), [("attitude_frozen", 1), ("lidar_creeps", 0)])
def test_an_attitude_that_never_moves_is_not_blamed_for_ranges_that_disagree(kind, suspects):
    flight = fly(kind, "rbar", 100, 600, 0, changes={"ephemeris.period": 10.0})
    log = AsRecorded(flight.inputs, Settings(flight.settings))
    assert log.seconds(log.onset) < 180  # soon after the attitude began to repeat
    assert len(list(stuck_attitude(log, log.onset))) == suspects


@needs_numba
@pytest.mark.long
def test_a_constant_wrong_rotation_is_found_with_its_size():
    cant = Rotation.from_rotvec(np.radians(35.0) * np.array([0.6, 0.0, 0.8]))
    inputs = [
        i._replace(quaternion=(Rotation.from_quat(i.quaternion) * cant).as_quat())
        if type(i) is Attitude
        else i
        for i in InertialFlight([-60.0, 5.0, 8.0], duration=110).inputs("chaser")
    ]
    best = diagnose(AsRecorded(inputs, Settings(SETTINGS))).suspects[0]
    assert (best.topic, best.cause) == ("chaser/attitude", "attitude_rotated")
    assert "35° off the body's" in best.finding
