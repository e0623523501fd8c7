"""Several detections at one stamp."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from eqf_relnav import Attitude, Navigator, Outcome, Range, RangeBearing, Settings, Smoother, Status
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.diagnosis import diagnose
from eqf_relnav.navigation import state_file
from mistakes import changed, fly, run, with_clutter, with_ghost
from support import S, navigate, nees, numbers

SPARSE = {"ephemeris.period": 10.0}


def mean_error(flight, estimates):
    return np.mean([np.linalg.norm(e.position - flight.truth[e.stamp][:3]) for e in estimates])


def crowded(flight, crowd, begin=0, end=1e9):
    return changed(
        flight, lambda item, t: crowd(item) if begin <= t < end and item.range else [item]
    )


@pytest.mark.parametrize(("crowd", "begin"), [(with_ghost, 30), (with_clutter, 0)])
@pytest.mark.parametrize("geometry", ["rbar", "tilted"])
def test_the_one_that_fits_is_fused(crowd, begin, geometry):
    alone = fly(None, geometry, 2, 200, changes=SPARSE)
    flight = crowded(alone, crowd, begin)
    estimates, causes = run(flight)
    assert (flight.score(estimates, after=20), causes) == ((0, 1), [])
    assert mean_error(flight, estimates[20:]) < 1.1 * mean_error(alone, alone.navigate()[20:])


def test_their_order_changes_nothing(rng):
    inputs = crowded(fly(None, "vbar", 3, 40), with_clutter).inputs
    shuffled = sorted(inputs, key=lambda item: item.stamp + rng.uniform(0, 3 * S))
    updates, early = [], []
    navigator = Navigator(on_settled=updates.append, on_update=early.append)
    for item in shuffled:
        assert navigator.add(item) is None
    navigator.finish()
    assert_array_equal(numbers(updates), numbers(navigate(inputs)[0]))
    assert len(updates) == 41


def test_those_of_one_message_give_one_update():
    updates = []
    navigator = Navigator(on_update=updates.append)
    for item in fly(None, "vbar", 3, 30).inputs:
        with navigator.one_message():
            for each in with_ghost(item) if type(item) is RangeBearing else [item]:
                navigator.add(each)
    assert [update.bearing.outcome for update in updates[1:]] == [Outcome.FUSED] * 30


def along_track(item):
    return with_ghost(item, offset=(0.06, 0.0, 0.0))


@pytest.mark.parametrize("begin", [0, 2])
def test_a_ghost_that_moves_as_a_target_could_is_never_called_tracking(begin):
    flight = crowded(fly(None, "hold_behind", 4, 120, changes=SPARSE), along_track, begin)
    smoother, warnings = Smoother(), []
    navigator = Navigator(on_settled_epoch=smoother.add, on_warning=warnings.append)
    for item in flight.inputs:
        navigator.add(item)
    assert state_file.snapshot(navigator) is None
    navigator.finish()
    for estimates in (flight.navigate(), [each.estimate for each in smoother.results()]):
        assert {estimate.status for estimate in estimates} == {Status.CONVERGING}
        assert max(nees(estimate, flight.truth) for estimate in estimates) < 27.9
    assert [warning.cause for warning in warnings] == ["ambiguous"]


def test_a_prior_or_the_ghosts_end_settles_it():
    alone = fly(None, "hold_behind", 4, 120, changes=SPARSE)
    prior = {"initial.position": (-200.0, 0.0, 0.0), "initial.position_stddev": 1.0}
    assert alone.score(crowded(alone, along_track).navigate(prior), after=20) == (0, 1)
    assert alone.score(crowded(alone, along_track, end=60).navigate(), after=70) == (0, 1)


@pytest.mark.parametrize("apart", [0.005, 0.015, 0.03])
@pytest.mark.parametrize("begin", [0, 60])
def test_a_ghost_within_the_noise_does_not_mislead(apart, begin):
    alone = fly(None, "vbar", 5, 400, changes=SPARSE)
    others = {i.stamp: i for i in fly(None, "vbar", 9, 400).inputs if type(i) is RangeBearing}

    def with_its_own_noise(item):
        return [with_ghost(others[item.stamp], offset=(0, apart, 0))[0], item]

    flight = crowded(alone, with_its_own_noise, begin)
    score = flight.score(flight.navigate())
    assert score.misleading == 0
    assert score.tracking > 0.95 or not begin


@pytest.mark.parametrize("crowd", [with_ghost, with_clutter])
@pytest.mark.parametrize(
    "fault", [{"burn.time": 80, "burn.delta_v": (0, 2.0, 1.0)}, {"faults.blackout": (20, 150)}]
)
def test_the_target_is_found_again_among_them(crowd, fault):
    flight = crowded(fly(None, "vbar", 6, 260, changes=SPARSE | fault), crowd, 15)
    estimates = flight.navigate()
    assert flight.score(estimates, after=100).misleading == 0
    assert flight.score(estimates, after=200).tracking == 1 or crowd is with_ghost
    assert nees(estimates[-1], flight.truth) < 27.9


def test_a_star_and_a_second_echo_on_topics_of_their_own():
    rng = np.random.default_rng(0)

    def apart(item, _):
        star = item._replace(bearing=tuple(item.bearing + 0.2 * rng.normal(size=3)), range=0.0)
        echoes = [
            Range(item.stamp, f * item.range, item.range_stddev) for f in (1, rng.uniform(1.1, 2))
        ]
        return [star, item._replace(range=0.0), *echoes]

    flight = changed(fly(None, "rbar", 7, 60), apart)
    assert flight.score(flight.navigate(), after=20) == (0, 1)


def test_diagnose_goes_by_those_that_were_taken():
    alone = fly(None, "vbar", 8, 120, changes=SPARSE)
    log = AsRecorded(crowded(alone, with_clutter, 20).inputs, Settings())
    found = diagnose(log)
    assert (found.fits, found.remarks[0].cause) == (True, "several_detections")
    assert len(set(log.inputs) ^ set(alone.inputs)) <= 2


def test_the_detections_of_an_inhibited_sensor_do_not_keep_a_track_from_starting():
    def with_a_second_sensor(item, _):
        others = [each._replace(frame="eye") for each in with_clutter(item)]
        return [Attitude(item.stamp, (0, 0, 0, 1)), item, *others]

    flight = changed(fly(None, "rbar", 7, 30), with_a_second_sensor)
    inhibited = {f"sensors.eye.{kind}.mode": "inhibit" for kind in ("bearing", "range")}
    assert flight.score(flight.navigate({"sensor_names": ["eye"], **inhibited}), after=15) == (0, 1)
