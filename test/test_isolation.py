"""Which of several sensors is at fault, and when that cannot be told."""

import numpy as np
import pytest

from eqf_relnav import Range
from mistakes import changed, fly, run, two_sensors
from support import navigate, needs_numba

CAMERA_FRACTION = 0.01 / 3  # of range


def test_a_sensor_that_the_others_contradict_is_set_aside():
    rng = np.random.default_rng(0)
    flight = two_sensors(300, lambda t: rng.uniform(20, 90) * (150 <= t < 220))
    estimates, causes = run(flight)
    assert causes == ["lidar_range_set_aside"]
    assert flight.score(estimates, after=20) == (0, 1)
    assert not navigate(flight.inputs, flight.settings)[1].health().findings


def test_two_sensors_that_disagree_from_the_start_give_no_track():
    flight = two_sensors(200, lambda t: 30.0)
    estimates, causes = run(flight)
    assert (flight.score(estimates).tracking, causes) == (0, ["no_track_fits"])


@pytest.mark.parametrize("speed", [0.02, 0.2, 1.0, 5.0])
def test_a_burn_is_not_blamed_on_the_sensor_that_sees_it_first(speed):
    flight = two_sensors(
        260, lambda t: 0.0, {"burn.time": 150, "burn.delta_v": (speed, 0, 0)}, 5e-5
    )
    estimates, causes = run(flight)
    assert causes == []
    assert flight.score(estimates, after=200) == (0, 1)


@needs_numba
@pytest.mark.parametrize(
    ("fault", "fraction"),
    [
        (lambda t: 0.03 * (t - 350), 1e-3),
        (lambda t: 2.5, 1e-3),
        (lambda t: 0.1 * (t - 350), CAMERA_FRACTION),
    ],
    ids=["a creep", "a small step", "a creep beside an equal"],
)
@pytest.mark.long(after=1)
def test_a_fault_that_first_passes_for_a_burn_is_found_and_the_sensor_taken_back(fault, fraction):
    flight = two_sensors(1200, lambda t: fault(t) * (350 <= t < 900), None, fraction)
    estimates, causes = run(flight)
    assert [cause for cause in causes if "set_aside" in cause] == ["lidar_range_set_aside"]
    assert flight.score(estimates, after=750) == (0, 1)
    assert not navigate(flight.inputs, flight.settings)[1].health().findings


@needs_numba
@pytest.mark.parametrize("begin", [0, 200])
def test_a_sensor_that_scatters_is_set_aside_while_another_is_sound(begin):
    flight = fly("lidar_noise_understated", "vbar", 7, 1300, begin, 1000)
    estimates, causes = run(flight)
    assert "lidar_range_set_aside" in causes
    assert flight.score(estimates, after=900) == (0, 1)
    assert not navigate(flight.inputs, flight.settings)[1].health().findings


@needs_numba
@pytest.mark.parametrize("fault", [lambda t: 0.02 * t, lambda t: 15.0], ids=["a creep", "a bias"])
def test_neither_is_blamed_for_what_was_so_from_the_start(fault):
    flight = two_sensors(900, fault)
    estimates, causes = run(flight)
    assert not [cause for cause in causes if "set_aside" in cause]
    assert flight.score(estimates, after=300).tracking == 0


@pytest.mark.parametrize("geometry", ["hold_aside", "hold_behind", "tilted"])
def test_candidates_settle_again_however_many_have_failed(geometry):
    """Where a bearing is fused before its range, the widest velocity prior diverges."""
    flight, rng = fly(None, geometry, duration=160), np.random.default_rng(0)

    def garbled(item, seconds):
        distance = rng.uniform(50, 900) if seconds < 100 else item.range
        return [item._replace(range=0.0), Range(item.stamp, distance, item.range_stddev)]

    flight = changed(flight, garbled)
    assert flight.score(flight.navigate({"lost.probation": 0}), after=150) == (0, 1)


@needs_numba
@pytest.mark.parametrize("speed", [0.005, 0.02, 0.2])
def test_an_old_track_does_not_blame_a_burn_on_the_finer_sensor(speed):
    flight = two_sensors(1300, lambda t: 0.0, {"burn.time": 400, "burn.delta_v": (speed, 0, 0)})
    estimates, causes = run(flight)
    assert causes == []
    assert flight.score(estimates, after=900) == (0, 1)
