"""The status while stamps are known to be wrong, under a node's clock and in a bag's replay."""

import pytest

from eqf_relnav import Force, RangeBearing, Status, TargetEphemeris, Thrust
from mistakes import START, Flight, fly
from support import S, cli, estimates


def restamped(flight, kind, seconds, latency=lambda _: 0.0):
    """`latency(seconds into the flight)` delays that kind as well."""
    arrivals = [
        (at + round(latency((at - START) / S) * S), item._replace(stamp=item.stamp + seconds * S))
        if type(item) is kind
        else (at, item)
        for at, item in flight.arrivals
    ]
    return Flight(sorted(arrivals, key=lambda arrival: arrival[0]), flight.truth, flight.settings)


@pytest.mark.parametrize("kind", ["stamps_18s_off", "thrust_on_uptime_clock"])
@pytest.mark.parametrize("begin", [0, 60])
def test_the_status_is_lost_while_it_lasts_and_a_new_track_follows(kind, begin):
    flight = fly(kind, "oblique", 3, 700, begin, 600)
    states = flight.in_a_node()
    assert flight.score(states, after=begin + 10).misleading == 0
    assert flight.score(states, after=550, before=600).tracking == 0
    assert flight.score(states, after=610) == (0, 1)
    unguarded = flight.in_a_node({"lost.on_clock_faults": False})
    if (kind, begin) == ("stamps_18s_off", 60):  # the newest measurement only seems old
        assert {state.status for state in unguarded[70:600]} == {Status.COASTING}
    else:
        assert flight.score(unguarded, after=begin + 10).misleading > 0.01


def test_a_drift_that_wrong_stamps_have_begun_brings_no_hold_off():
    flight = fly("stamps_18s_off", "vbar", 1, 550, 100, 450, {"ephemeris.period": 10.0})
    assert flight.score(flight.in_a_node(), after=470) == (0, 1)


def test_a_replay_holds_the_status_as_the_node_does(tmp_path):
    pytest.importorskip("rosbags")
    bag = fly("stamps_18s_off", duration=150, end=100).write(tmp_path / "bag")
    assert cli("replay", bag, "--out", tmp_path / "out", "--no-report") == 0
    statuses = [row[-1] for row in estimates(tmp_path / "out")]
    assert (set(statuses[:100]), set(statuses[110:])) == ({"lost"}, {"tracking"})


def test_missing_force_is_weighed_by_the_mass():
    flight = fly("thrust_on_uptime_clock", "vbar", duration=200)
    forces = [
        (at, Force(i.stamp, tuple(500 * a for a in i.acceleration)) if type(i) is Thrust else i)
        for at, i in flight.arrivals
    ]
    as_force = Flight(forces, flight.truth, {"chaser.mass": 500.0}).in_a_node()
    statuses = [state.status for state in as_force]
    assert statuses == [state.status for state in flight.in_a_node()]
    assert (statuses[20], statuses[-1]) == (Status.TRACKING, Status.LOST)


def test_a_spell_of_latency_does_not_lift_it():
    flight = restamped(fly(None, duration=100), RangeBearing, -18, lambda t: 0.7 * (t > 40))
    assert flight.score(flight.in_a_node(), after=10).tracking == 0


def test_a_sensor_that_has_gone_silent_no_longer_counts():
    flight = fly(None, duration=200, changes={"attitude.period": 1.0})
    lidar = [
        (at, item._replace(stamp=item.stamp - 18 * S, frame="lidar"))
        for at, item in flight.arrivals
        if type(item) is RangeBearing and 30 * S < at - START < 60 * S
    ]
    arrivals = sorted(flight.arrivals + lidar, key=lambda arrival: arrival[0])
    states = Flight(arrivals, flight.truth, {"sensor_names": ["lidar"]}).in_a_node()
    assert flight.score(states, after=40, before=60).tracking == 0
    assert flight.score(states, after=130) == (0, 1)


@pytest.mark.parametrize(
    ("kind", "seconds", "latency"),
    [(Thrust, 3, 0.0), (TargetEphemeris, -18, 0.0), (RangeBearing, 0, 12.0)],
    ids=["thrust that is sent ahead", "an old ephemeris", "a slow sensor"],
)
def test_what_may_be_right_leaves_the_status_alone(kind, seconds, latency):
    flight = restamped(fly(None, duration=100), kind, seconds, lambda _: latency)
    assert flight.score(flight.in_a_node({"status.coast_after": 20}), after=40) == (0, 1)
