"""The rules for a node's clock, and the state file."""

import json

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eqf_relnav import InputError, Navigator, Settings, Status
from eqf_relnav.clocks.clocked import ClockedNavigator
from eqf_relnav.navigation import state_file
from support import ROOT, S, navigate, numbers, simulate


@pytest.fixture
def rig():
    updates, restarts = [], []
    return ClockedNavigator(Settings(), updates.append, print, restarts.append), updates, restarts


@pytest.mark.parametrize(
    "clock",
    [
        lambda t: t,
        lambda t: 0,
        lambda t: max(t // (50 * S) * 50 * S, 1),
        lambda t: S,
        lambda t: t + 20 * S,
    ],
    ids=["exact", "missing", "coarse", "stalled", "ahead"],
)
def test_the_clock_does_not_change_the_estimates(rig, clock):
    clocked, updates, restarts = rig
    inputs, _ = simulate(duration=99)
    for item in inputs:
        clocked.receive(item, clock(item.stamp), item.stamp / S / 20)
    assert_array_equal(numbers(updates), numbers(navigate(inputs)[0]))
    assert not restarts


def test_inputs_that_overtake_a_jump_back_are_not_lost(rig):
    clocked, updates, restarts = rig
    inputs, _ = simulate()
    for item in inputs:
        clocked.receive(item, item.stamp, 0.0)
    for item in inputs[:3]:
        clocked.receive(item, 61 * S, 5.0)
    for item in inputs[3:]:
        clocked.receive(item, item.stamp, 5.1)
    assert len(restarts) == 1
    assert_array_equal(numbers(updates[61:]), numbers(updates[:61]))


def test_an_input_that_the_clock_does_not_reach_is_refused(rig):
    clocked = rig[0]
    clocked.receive(simulate()[0][-1], S, 0.0)
    assert clocked.held_by_topic() == {"range_bearing": 1}
    clocked.tick(7 * S, 6.0)
    assert (clocked.refusals, clocked.held_by_topic()) == ({("range_bearing", "future"): 1}, {})


@pytest.fixture
def saved(tmp_path):
    navigator = navigate(simulate("eccentric", 100, changes={"chaser.guidance": "line"})[0])[1]
    state_file.write_atomically(tmp_path / "state.json", state_file.snapshot(navigator))
    return tmp_path / "state.json", navigator


def test_a_resumed_state_is_propagated_like_the_original(saved):
    navigator = Navigator()
    assert state_file.resume(navigator, saved[0], 161 * S) == 60.0
    resumed, original = navigator.estimate(161 * S), saved[1].estimate(161 * S)
    assert resumed.status is Status.COASTING
    assert_allclose(resumed.position, original.position, atol=1e-6)
    assert_allclose(resumed.covariance, original.covariance, atol=1e-8)


def test_a_version_1_file_opens():
    path, navigator = ROOT / "test" / "data" / "state_v1.json", Navigator()
    state_file.resume(navigator, path, 11 * S)
    assert_allclose(
        navigator.estimate().position, json.loads(path.read_text())["state"]["position"]
    )


@pytest.mark.parametrize(
    ("change", "now", "cause"),
    [
        (lambda text: text[:200], 101, "is damaged"),
        (lambda text: "[]", 101, "is damaged"),
        (lambda text: text.replace('"position": [', '"position": [1'), 101, "checksum"),
        (lambda text: text.replace('"version": 2', '"version": 99'), 101, "has version 99"),
        (lambda text: text, 800, "too old"),
        (lambda text: text, 50, "ahead of the clock"),
    ],
)
def test_a_bad_file_is_reported_and_changes_nothing(saved, change, now, cause):
    saved[0].write_text(change(saved[0].read_text()))
    navigator = Navigator()
    with pytest.raises(InputError, match=cause):
        state_file.resume(navigator, saved[0], now * S)
    assert navigator.newest_stamp is None
