"""The drift with the thrust off, and its chance of entering the keep-out sphere."""

import math

import numpy as np
import pytest
from drifts import CASES, navigator_in, nees_half_an_orbit_ahead, true_chance

from eqf_relnav import InputError, Navigator, Status, Thrust
from support import S, simulate


def thrusting(**settings):
    navigator = Navigator(settings)
    for item in simulate("rbar", 60)[0]:
        navigator.add(item)
    return navigator


def test_it_is_the_prediction_with_the_thrust_off_and_changes_nothing():
    navigator = thrusting(**{"acceleration.stddev": 1e-6, "thrust.scale_stddev": 0.01})
    now = navigator.newest_stamp
    held = navigator.estimate(now + 250 * S)
    drift = navigator.free_drift(250.5, 100.0)
    assert [each.stamp - now for each in drift] == [0, 100 * S, 200 * S, 250_500_000_000]
    assert [each.status for each in drift] == [Status.TRACKING] + [Status.COASTING] * 3
    assert np.array_equal(navigator.estimate(now + 250 * S).covariance, held.covariance)
    navigator.add(Thrust(now + 1, (0.0, 0.0, 0.0)))
    coasted = navigator.estimate(drift[-1].stamp)
    assert np.linalg.norm(held.position - coasted.position) > 10.0
    assert drift[-1].position == pytest.approx(coasted.position, abs=1e-5)
    assert drift[-1].covariance.diagonal() == pytest.approx(coasted.covariance.diagonal(), rel=0.01)


def test_half_an_orbit_ahead_its_covariance_is_right():
    assert 4.0 < np.mean([nees_half_an_orbit_ahead(seed) for seed in range(16)]) < 8.5


@pytest.mark.parametrize("name", CASES)
def test_the_chance_of_entering_is_an_upper_bound_within_ten_times_the_truth(name):
    count = 10_000
    found, true = navigator_in(CASES[name]).keep_out(), true_chance(CASES[name], count)
    assert true - 3.0 * math.sqrt(true / count) <= found.entry_chance <= 10.0 * max(true, 1e-3)
    assert (true > 1e-3) == (found.entry_time < math.inf) == (name != "passing safely below")


def test_the_closest_approach_of_a_fast_pass_lies_between_two_steps():
    navigator = navigator_in(CASES["a fast pass"])
    found, fine = navigator.keep_out(), navigator.free_drift(60.0, 0.05)
    nearest = min(fine, key=lambda each: np.linalg.norm(each.position))
    distance = np.linalg.norm(nearest.position)
    assert found.closest_distance == pytest.approx(distance, abs=2e-3)
    assert found.closest_time == pytest.approx(nearest.stamp / S - 1.0, abs=0.05)
    variance = nearest.position @ nearest.covariance[:3, :3] @ nearest.position / distance**2
    assert found.closest_stddev == pytest.approx(math.sqrt(variance), rel=0.02)
    assert found.closest_time - 5.0 < found.entry_time < found.closest_time
    assert found.path_times[[0, -1]].tolist() == [0.0, pytest.approx(600.0)]


def test_with_no_estimate_it_may_enter_at_once():
    navigator = Navigator({"keep_out.radius": 10.0})
    assert {each.status for each in navigator.free_drift(30.0)} == {Status.WAITING}
    assert (navigator.keep_out().entry_chance, navigator.keep_out().entry_time) == (1.0, 0.0)


def test_on_a_test_bed_it_goes_straight_on():
    navigator = Navigator({"environment": "test_bed", "keep_out.radius": 0.5})
    navigator.set_state(S, (-2.0, 0.0, 0.0), (0.05, 0.0, 0.0), 1e-8 * np.eye(6))
    found = navigator.keep_out()
    assert (found.horizon, found.entry_chance) == (100.0, 1.0)
    assert found.entry_time == pytest.approx(30.0, abs=1.1)


@pytest.mark.parametrize(
    ("seconds", "step", "named"),
    [
        (-1, 1, "seconds"),
        (math.nan, 1, "seconds"),
        (9, 0, "step"),
        (9, "1", "step"),
        (1e6, 1e-3, "exceeds"),
    ],
)
def test_bad_arguments_are_named(seconds, step, named):
    with pytest.raises(InputError, match=named):
        Navigator().free_drift(seconds, step)
    with pytest.raises(InputError, match=r"keep_out\.radius"):
        Navigator().keep_out()
