"""Gates, statuses, recovery, stale inputs and an operator's commands."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eqf_relnav import InputError, Navigator, Outcome, Status, TargetEphemeris, Thrust
from eqf_relnav.simulation.scenario import Scenario
from support import RADIUS, N, S, change_measurements, navigate, nees, numbers, simulate


def stamps_with(updates, status):
    return [u.estimate.stamp / S for u in updates if u.estimate.status is status]


def running(duration=30, settings=None):
    inputs, truth = simulate(duration=duration + 10)
    updates = []
    navigator = Navigator(settings, on_update=updates.append)
    for item in inputs[:-30]:
        navigator.add(item)
    return navigator, inputs[-30:], updates, truth


@pytest.mark.parametrize(
    ("mode", "good", "wild"),
    [
        ("accept", Outcome.FUSED, Outcome.REJECTED),
        ("force", Outcome.FUSED, Outcome.FUSED),
        ("inhibit", Outcome.INHIBITED, Outcome.INHIBITED),
    ],
)
def test_each_type_has_its_own_gate_and_mode(mode, good, wild):
    inputs = change_measurements(
        simulate(duration=20)[0], lambda m: m._replace(range=600.0) if m.stamp == 21 * S else m
    )
    updates = navigate(inputs, {"range.mode": mode, "initial.position": (0, 0, 500)})[0]
    assert [u.range.outcome for u in updates[-2:]] == [good, wild]
    assert updates[-1].bearing.outcome is Outcome.FUSED
    assert updates[-1].range.nis == pytest.approx(
        updates[-1].range.innovation ** 2 / updates[-1].range.variance
    )


def test_the_statuses_of_a_blackout():
    inputs, truth = simulate(duration=400, changes={"faults.blackout": (50, 350)})
    assert Navigator().estimate().status is Status.WAITING
    updates = navigate(inputs)[0]
    assert updates[0].estimate.status is Status.CONVERGING
    assert stamps_with(updates, Status.COASTING) == list(range(56, 351))
    assert updates[351].estimate.status is Status.TRACKING
    assert max(nees(update.estimate, truth) for update in updates) < 30


@pytest.mark.parametrize(
    "sensors",
    [
        {},
        {"range.topic": "range", "range.period": 3.3, "range.offset": 0.7},
        {"bearing.stddev": 1e-3, "bearing.bias_stddev": 1e-3, "range.stddev": 0.1},
    ],
    ids=["together", "bearing_first", "with_errors"],
)
@pytest.mark.long(after=1)
def test_the_first_update_after_a_long_blackout_is_consistent(sensors):
    changes = {"chaser.position": (0, 0, -450), "chaser.velocity": (0, 0, 0.1), **sensors}
    changes |= {"faults.blackout": (300, 2700), "ephemeris.period": 100.0}
    for seed in range(4):
        inputs, truth = simulate("rbar", 2720, seed, changes)
        updates, _ = navigate(inputs, Scenario("rbar", changes).filter_settings(seed))
        assert updates[-1].estimate.status is Status.TRACKING
        assert nees(updates[-1].estimate, truth) < 27.9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("wild_start", {}),
        ("unreported_burn", {"burn.time": 200}),
        ("unreported_burn", {"burn.time": 200, "burn.delta_v": (0, 30, 0)}),
        ("circumnavigation", {"chaser.velocity": (40, 0, 0)}),
    ],
)
def test_it_says_lost_and_tracks_again_within_a_minute(name, changes, seed):
    inputs, truth = simulate(name, 380, seed, changes)
    updates = navigate(inputs)[0]
    lost = stamps_with(updates, Status.LOST)
    assert lost[0] < changes.get("burn.time", 0) + 100
    assert stamps_with(updates[int(lost[0]) + 60 :], Status.TRACKING) == list(
        range(int(lost[0]) + 61, 382)
    )
    assert nees(updates[-1].estimate, truth) < 25


def test_while_lost_the_covariance_covers_the_error():
    inputs, truth = simulate("wild_start", 20)
    lost = [u.estimate for u in navigate(inputs)[0] if u.estimate.status is Status.LOST]
    assert lost
    assert max(nees(estimate, truth) for estimate in lost) < 25


def test_a_burst_of_wild_data_does_not_cost_the_track():
    inputs, _ = simulate(duration=150)
    rng = np.random.default_rng(0)

    def in_burst(change):
        return change_measurements(inputs, lambda m: change(m) if 100 <= m.stamp / S < 120 else m)

    updates = navigate(in_burst(lambda m: m._replace(bearing=rng.normal(size=3))))[0]
    without = navigate(in_burst(lambda m: m._replace(bearing=(0, 0, 0))))[0]
    assert stamps_with(updates, Status.LOST)
    assert_array_equal(numbers(updates[-20:]), numbers(without[-20:]))


def test_a_wrong_prior_is_given_up_on_bearings_alone():
    inputs, truth = simulate("bearing_only_drift", 100)
    updates = navigate(inputs, {"initial.position": (400, 300, 0), "initial.position_stddev": 5})[0]
    assert stamps_with(updates, Status.LOST)
    assert updates[-1].estimate.status is Status.CONVERGING
    assert nees(updates[-1].estimate, truth) < 25


@pytest.mark.parametrize(("policy", "delta_v"), [("hold", 0.2), ("zero", 0.05)])
def test_stale_thrust(policy, delta_v):
    navigator = Navigator({"thrust.stale_policy": policy})
    navigator.add(TargetEphemeris(0, (0, -N, 0), (0, 0, 0), (0, 0, -RADIUS)))
    navigator.set_state(0, (100, 0, 0), (0, 0, 0))
    navigator.add(Thrust(0, (0, 0.01, 0)))
    assert navigator.estimate(20 * S).velocity[1] == pytest.approx(delta_v, rel=1e-3)


@pytest.mark.parametrize(
    ("policy", "status"), [("propagate", Status.TRACKING), ("lost", Status.LOST)]
)
def test_stale_ephemeris(policy, status):
    inputs, _ = simulate(changes={"ephemeris.period": 1000})
    updates = navigate(inputs, {"ephemeris.timeout": 40, "ephemeris.stale_policy": policy})[0]
    assert [updates[k].estimate.status for k in (40, 41)] == [Status.TRACKING, status]


def test_reset_keeps_the_ephemeris():
    navigator, rest, updates, _ = running()
    navigator.reset()
    assert navigator.estimate().status is Status.WAITING
    for item in rest[2::3]:
        navigator.add(item)
    assert updates[31].range.outcome is Outcome.USED_TO_START
    assert updates[-1].estimate.status is Status.TRACKING


def test_reset_covariance_keeps_the_estimate():
    navigator, _, updates, _ = running()
    navigator.reset_covariance()
    assert_allclose(navigator.estimate().position, updates[-1].estimate.position)
    assert_allclose(navigator.estimate().covariance, np.diag([1e4] * 3 + [1] * 3), atol=1e-8)


def test_set_state_takes_only_what_can_be():
    navigator = running()[0]
    navigator.set_state(31 * S, (1, 2, 3), (4, 5, 6), 2 * np.eye(6))
    for position, covariance in (
        ((np.nan, 0, 0), None),
        ((1, 1, 1), -np.eye(6)),
        ((1, 1, 1), np.tri(6) + np.eye(6)),
    ):
        with pytest.raises(InputError):
            navigator.set_state(31 * S, position, (0, 0, 0), covariance)
    assert_allclose(navigator.estimate().velocity, (4, 5, 6))
    assert_allclose(navigator.estimate().covariance, 2 * np.eye(6), atol=1e-10)


def test_settings_change_from_now_on_even_if_the_past_is_computed_again():
    navigator, rest, updates, _ = running()
    before = navigator.estimate(31 * S)
    navigator.configure({"range.mode": "inhibit", "thrust.scale_stddev": 0.01})
    for item in [*rest, Thrust(20 * S + 1, rest[1].acceleration)]:
        navigator.add(item)
    assert {update.range.outcome for update in updates[31:]} == {Outcome.INHIBITED}
    assert_allclose(navigator.estimate(31 * S).covariance, before.covariance, rtol=1e-3, atol=1e-8)
    with pytest.raises(InputError, match="history cannot change"):
        navigator.configure({"history": 5})
