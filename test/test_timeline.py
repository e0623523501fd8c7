"""The estimate depends on the stamped inputs and on nothing else."""

import gc
import itertools
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eqf_relnav import (
    Force,
    Navigator,
    Outcome,
    RangeBearing,
    Settings,
    Smoother,
    Status,
    TargetEphemeris,
    Thrust,
)
from eqf_relnav.navigation import state_file
from eqf_relnav.simulation.scenario import Scenario
from support import RADIUS, N, S, assert_estimates_agree, navigate, numbers, simulate


def settings_for(name):
    return Scenario(name).filter_settings(0)


@pytest.mark.parametrize(
    "name", ["rbar", "separate_sensors", "body_frame", "eccentric", "wild_start"]
)
def test_any_order_within_the_history_gives_exactly_the_same(name):
    in_order = navigate(simulate(name, 130)[0], settings_for(name))[0]
    settled, early = [], []
    navigator = Navigator(settings_for(name), on_settled=settled.append, on_update=early.append)
    for item in simulate(name, 130, changes={"faults.max_delay": 29.9})[0]:
        assert navigator.add(item) is None
    navigator.finish()
    assert_array_equal(numbers(settled), numbers(in_order))
    assert sorted(u.estimate.stamp for u in early) == [u.estimate.stamp for u in in_order]


def test_asking_for_estimates_changes_nothing():
    inputs, _ = simulate(duration=100, changes={"bearing.period": 12, "range.period": 12})
    rng, settled = np.random.default_rng(0), []
    navigator = Navigator(on_settled=settled.append)
    for item in inputs:
        navigator.add(item)
        navigator.estimate(item.stamp + int(rng.uniform(-1, 1) ** 5 * 20 * S))
    navigator.estimate(500 * S)
    late = navigator.estimate(300 * S + 1)
    navigator.finish()
    updates, untouched = navigate(inputs)
    assert_array_equal(numbers(settled), numbers(updates))
    assert_array_equal(late.covariance, untouched.estimate(300 * S + 1).covariance)


def test_a_second_input_at_a_stamp_counts_after_a_look_ahead():
    inputs, _ = simulate(duration=10, changes={"range.topic": "range"})
    navigator = Navigator()
    for item in inputs:
        navigator.estimate(item.stamp + 12 * S)
        navigator.add(item)
    expected = navigate(inputs)[1].estimate(30 * S)
    assert_array_equal(navigator.estimate(30 * S).covariance, expected.covariance)
    navigator.reset()
    assert navigator.estimate(11 * S).status is Status.WAITING


@pytest.mark.parametrize("seed", range(6))
def test_random_arrivals_and_queries_give_exactly_the_same(seed):
    rng = np.random.default_rng(seed)
    periods = {
        f"{name}.period": int(rng.choice([1, 2, 7, 12]))
        for name in ("bearing", "range", "ephemeris")
    }
    changes = {**periods, "range.topic": "range", "faults.wild_fraction": 0.3, "attitude.period": 3}
    inputs, settled = simulate("body_frame", 120, seed, changes)[0], []
    navigator = Navigator(settings_for("body_frame"), on_settled=settled.append, on_update=id)
    for item in sorted(inputs, key=lambda item: item.stamp + rng.uniform(0, 30 * S)):
        assert navigator.add(item) is None
        navigator.estimate(navigator.newest_stamp + int(rng.choice([-20, 0, 6, 200])) * S)
    navigator.finish()
    assert_array_equal(numbers(settled), numbers(navigate(inputs, settings_for("body_frame"))[0]))


def test_input_older_than_the_history_is_dropped_and_counted():
    inputs, _ = simulate()
    stale = [RangeBearing(30 * S + 5, (0, 0, -1), 498.0), Thrust(20 * S + 5, (1, 0, 0))]
    updates, navigator = navigate(inputs + stale)
    assert navigator.refusals == {("range_bearing", "too_old"): 1, ("chaser/thrust", "too_old"): 1}
    assert_array_equal(numbers(updates), numbers(navigate(inputs)[0]))
    assert not navigate(inputs + stale, {"history": 45})[1].refusals


def test_measurements_wait_for_the_first_ephemeris():
    inputs, _ = simulate(duration=120)
    updates = []
    navigator = Navigator(on_update=updates.append)
    for item in inputs:
        if not isinstance(item, TargetEphemeris) or item.stamp > 100 * S:
            navigator.add(item)
        assert bool(updates) == (item.stamp > 100 * S)
    assert_allclose(numbers(updates), numbers(navigate(inputs)[0]), atol=1e-8)


def test_without_an_ephemeris_measurements_are_counted_not_kept():
    measurements = [RangeBearing(k * S, (0, 0, -1), 500.0) for k in range(800)]
    updates, navigator = navigate(measurements)
    assert navigator.refusals == {("range_bearing", "no_ephemeris"): 800}
    assert {u.bearing.outcome for u in updates} == {Outcome.NO_EPHEMERIS}


@pytest.mark.parametrize("place", [0, 90])
def test_an_ephemeris_from_long_before_is_used(place):
    inputs = [item for item in simulate()[0] if not isinstance(item, TargetEphemeris)]
    inputs.insert(place, TargetEphemeris(-3000 * S, (0, -N, 0), (0, 0, 0), (0, 0, -RADIUS)))
    updates, navigator = navigate(inputs)
    assert not navigator.refusals
    assert_allclose(numbers(updates), numbers(navigate(simulate()[0])[0]), atol=1e-7)


@pytest.mark.parametrize("shift", [100, 5000, 10**9, -(10**9)])
@pytest.mark.parametrize("row", [1, 2, 31, 60])
def test_one_wild_time_costs_that_row_alone(row, shift):
    inputs, _ = simulate()
    wild = [i._replace(stamp=i.stamp + shift * S) if i.stamp == row * S else i for i in inputs]
    updates, navigator = navigate(wild)
    without = navigate([item for item in inputs if item.stamp != row * S])[0]
    assert_array_equal(numbers(updates), numbers(without))
    assert navigator.refusals.total() == 3


def test_a_last_row_years_ahead_is_refused():
    inputs, _ = simulate()
    updates, navigator = navigate([*inputs, inputs[-1]._replace(stamp=10**9 * S)])
    assert navigator.refusals == {("range_bearing", "future"): 1}
    assert len(updates) == 61


@pytest.mark.parametrize("period", [45, 300])
def test_inputs_further_apart_than_the_history_are_all_used(period):
    periods = {f"{name}.period": period for name in ("bearing", "range", "ephemeris")}
    inputs, truth = simulate("circumnavigation", 10 * period, changes=periods)
    updates, navigator = navigate(item for item in inputs if not isinstance(item, Thrust))
    assert not navigator.refusals
    assert [update.estimate.stamp for update in updates] == list(truth)
    assert updates[-1].estimate.status is Status.TRACKING


def test_after_years_of_silence_it_starts_afresh():
    inputs, _ = simulate()
    later = [item._replace(stamp=item.stamp + 10**8 * S) for item in inputs]
    updates, navigator = navigate(inputs + later)
    assert_array_equal(numbers(updates[61:]), numbers(updates[:61]))
    assert navigator.estimate(10**9 * S).status is Status.WAITING


def test_memory_is_bounded():
    inputs, _ = simulate(duration=600)
    navigator, sizes = Navigator(on_update=lambda _: None), []
    for item in inputs[:30]:
        navigator.add(item)
    tracemalloc.start()
    for part in (inputs[30:600], inputs[600:]):
        for item in part:
            navigator.add(item)
        sizes.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert sizes[1] < 1.3 * sizes[0]


def test_the_papers_gains_ignore_stated_noise_and_start_at_the_identity():
    inputs, _ = simulate(duration=3)
    stated = [i._replace(range_stddev=50.0) if isinstance(i, RangeBearing) else i for i in inputs]
    updates = navigate(inputs, Settings.load("paper"))[0]
    assert_array_equal(numbers(updates), numbers(navigate(stated, Settings.load("paper"))[0]))
    assert updates[0].range.innovation == pytest.approx(inputs[2].range - 100.0)


def test_changing_a_setting_does_not_put_off_a_fresh_start():
    navigator = navigate(simulate(duration=20)[0], {"max_gap": 60})[1]
    navigator.add(Thrust(70 * S, (0, 0, 0)))
    navigator.configure({"range.gate": 0.999})
    statuses = [navigator.estimate(t * S).status for t in (81, 82)]
    assert statuses == [Status.COASTING, Status.WAITING]


def test_a_force_from_before_the_first_mass_is_refused():
    navigator = Navigator()
    navigator.add(Thrust(10 * S, (0, 0, 0)))
    navigator.configure({"chaser.mass": 100.0})
    assert navigator.add(Force(9 * S, (1, 0, 0))).cause == "no_mass"
    assert navigator.add(Force(11 * S, (1, 0, 0))) is None


@pytest.mark.parametrize("max_gap", [100, 1e5])
def test_memory_does_not_grow_in_a_blackout(max_gap):
    navigator, sizes = Navigator({"max_gap": max_gap}, on_settled_epoch=Smoother().add), []
    for item in simulate(duration=20)[0]:
        navigator.add(item)
    for second in range(22, 1463):
        navigator.add(Thrust(second * S, (1e-6, 0, 0)))
        if second % 720 == 22:  # a whole number of the batches in which steps are dropped
            gc.collect()
            sizes.append(len(gc.get_objects()))
    assert sizes[2] - sizes[1] < 60


def test_a_saved_orbit_gives_way_to_any_fresh_one(tmp_path):
    inputs, _ = simulate(changes={"ephemeris.period": 0.0, "target_orbit.period": 1.0})
    path, navigator = tmp_path / "state.json", Navigator()
    path.write_text(state_file.snapshot(navigate([i for i in inputs if i.stamp <= 30 * S])[1]))
    state_file.resume(navigator, path, 35 * S)
    assert navigator.health(34 * S).orbit_source == "target/ephemeris"
    for item in inputs:
        if item.stamp >= 35 * S:
            navigator.add(item)
    assert navigator.health(36 * S).orbit_source == "target/orbit"
    assert navigator.estimate().status is Status.TRACKING


def test_a_burst_keeps_few_checkpoints_and_gives_the_same_at_any_stamp():
    fast = {"bearing.period": 0.01, "range.period": 0.01}
    inputs, _ = simulate(duration=8, changes=fast)
    late = inputs.pop(200)
    whole, thinned = Navigator(), Navigator(on_update=id)
    for item in inputs:
        whole.add(item)
        thinned.add(item)
    assert len(thinned._timeline._checkpoints) < 300
    stamp = 6 * S + 35_000_000
    assert_estimates_agree(thinned.estimate(stamp), whole.estimate(stamp))
    assert whole.add(late) is thinned.add(late) is None
    assert_estimates_agree(thinned.estimate(), whole.estimate())


def test_changes_of_settings_combine_in_order_of_stamp_whatever_the_order_of_the_calls():
    inputs = simulate(duration=40)[0]
    calls = [
        ({"range.mode": "inhibit"}, 10 * S),
        ({"bearing.mode": "inhibit"}, 20 * S),
        ({"range.mode": "accept"}, 30 * S),
    ]
    for order in itertools.permutations(calls):
        updates = []
        navigator = Navigator(on_settled=updates.append)
        for changes, stamp in order:
            navigator.configure(changes, stamp)
        for item in inputs:
            navigator.add(item)
        navigator.finish()
        fused = [
            (each.bearing.outcome is Outcome.FUSED, each.range.outcome is Outcome.FUSED)
            for each in updates[5::10]
        ]
        assert fused == [(True, True), (True, False), (False, False), (False, True)]
        modes = navigator.settings["bearing.mode"], navigator.settings["range.mode"]
        assert modes == ("inhibit", "accept")


@pytest.mark.parametrize("listeners", [{}, {"on_settled": id}, {"on_update": id}])
def test_a_warning_comes_while_its_fault_lasts(listeners):
    told, settled = [], []
    navigator = Navigator(
        on_warning=lambda _: told.append(navigator.newest_stamp),
        on_settled_warning=settled.append,
        **listeners,
    )
    for item in simulate(duration=120)[0]:
        is_stuck = isinstance(item, RangeBearing) and 40 * S < item.stamp < 60 * S
        navigator.add(item._replace(range=495.0) if is_stuck else item)
    assert [50 * S < stamp < 60 * S for stamp in told] == [True]
    assert [finding.cause for finding in settled] == ["range_stuck"]
