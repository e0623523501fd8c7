"""Faults of a sensor where the gate is wide: after a gap, or with a disturbance stated."""

import pytest

from mistakes import TWO_SENSORS, changed, fly, run
from support import needs_numba

pytestmark = needs_numba
STATED = {"ephemeris.period": 10.0, "filter.disturbance.acceleration": 1e-3}


def set_aside(causes):
    return [cause for cause in causes if "set_aside" in cause]


def misleading_seconds(flight, estimates):
    return flight.misleading(estimates).sum()


def longer(item, metres):
    return item._replace(range=item.range + metres)


def test_a_faulty_range_does_not_return_just_because_the_backup_has_grown_unsure():
    """It reads in feet, so its miss halves as the chaser comes nearer."""
    closing = {"chaser.velocity": (0.0, 0.0, -0.3)}
    flight = fly("range_feet", "rbar", 0, 1300.0, 100.0, 1200.0, STATED | closing)
    estimates, causes = run(flight)
    assert causes == ["range_set_aside"]
    assert misleading_seconds(flight, estimates) == 0
    assert flight.score(estimates, after=1220) == (0, 1)


@pytest.mark.parametrize("geometry", ["rbar", "tilted"])
def test_a_creep_that_the_backup_follows_is_not_blamed_on_the_sound_sensor(geometry):
    flight = fly("lidar_creeps", geometry, 0, 900.0, 400.0, changes=STATED)
    estimates, causes = run(flight)
    assert set_aside(causes) == ["lidar_range_set_aside"]
    assert flight.score(estimates, after=700) == (0, 1)


def test_during_a_leak_such_a_creep_is_a_loss():
    leak = {"upset.kind": "leak", "upset.acceleration": 1e-4, "upset.time": (100.0, 900.0)}
    flight = fly("lidar_creeps", "rbar", 0, 900.0, 400.0, changes=STATED | leak)
    estimates, causes = run(flight)
    assert not set_aside(causes)
    assert flight.score(estimates, after=600).tracking == 0


@pytest.mark.parametrize("size", [2e-5, 1e-3])
def test_a_leak_is_not_blamed_on_the_sensor_that_sees_it_first(size):
    leak = {"upset.kind": "leak", "upset.acceleration": size, "upset.time": (350.0, 900.0)}
    fine = {"sensors.lidar.range.stddev_fraction": 5e-5}
    flight = fly(None, "vbar", 0, 900.0, changes=STATED | TWO_SENSORS | fine | leak)
    estimates, causes = run(flight)
    assert causes == ["disturbed"]
    assert flight.score(estimates, after=20).tracking == 1


@pytest.mark.parametrize("is_blackout", [True, False])
def test_one_wild_range_after_a_gap_does_not_shut_out_the_sound_ones(is_blackout):
    def with_gap(item, seconds):
        if 100 < seconds < 400:
            return [] if is_blackout else [item._replace(range=0.0)]
        return [longer(item, 20.0 * (seconds == 400))]

    flight = changed(fly(None, "vbar", 0, 600.0, changes=STATED), with_gap)
    estimates, causes = run(flight)
    assert not set_aside(causes)
    assert misleading_seconds(flight, estimates) < 10
    assert flight.score(estimates, after=420) == (0, 1)


@pytest.mark.parametrize(("stated", "gap", "offset"), [(1e-3, 300, 20.0), (0.0, 3000, 6.0)])
def test_the_first_sensor_back_after_a_gap_does_not_outvote_the_other(stated, gap, offset):
    back, changes = 400 + gap, STATED | TWO_SENSORS | {"filter.disturbance.acceleration": stated}

    def with_gap(item, seconds):
        is_faulty = seconds >= back and item.frame == "camera"
        return [] if 400 < seconds < back else [longer(item, offset * is_faulty)]

    flight = changed(fly(None, "vbar", 1, back + 200.0, changes=changes), with_gap)
    estimates, causes = run(flight)
    assert "lidar_range_set_aside" not in causes
    assert misleading_seconds(flight, estimates) < 10
