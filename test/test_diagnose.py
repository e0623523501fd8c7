"""`diagnose`, on flights of our own and on the outside cases."""

import json

import numpy as np
import pytest

from eqf_relnav import Force, Range, RangeBearing, Settings, StaticTransform, Thrust
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.diagnosis import diagnose
from mistakes import MISTAKES, SPINNING, fly
from support import cli, one_line_error

SPARSE = {"ephemeris.period": 30.0}
TWO_SENSORS = {**SPARSE, "sensor_names": ["camera", "lidar"], "attitude.period": 5.0}


def suspects_of(inputs, settings=None):
    return diagnose(AsRecorded(inputs, Settings(settings))).suspects


def short_flight(kind, geometry=None, **more):
    return fly(kind, geometry, seed=100, **{"duration": 300, "changes": SPARSE, **more})


def changed(inputs, kind, change):
    return [change(item) if type(item) is kind else item for item in inputs]


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("bearing_optical", "bearing_optical"),
        ("bearing_rtn", "bearing_rtn"),
        ("quaternion_inverse", "quaternion_inverted"),
        ("quaternion_wxyz", "quaternion_wxyz"),
        ("thrust_rtn", "thrust_rtn"),
        ("thrust_never_zeroed", "thrust_stale"),
        ("range_km", "range_in_kilometres"),
        ("range_feet", "range_in_feet"),
        ("range_at_max", "out_of_limits"),
        ("velocity_km_per_s", "not_an_orbit"),
        ("another_planet", "invalid"),
    ],
)
@pytest.mark.long(after=4)
def test_a_mistake_is_named(kind, cause):
    best = suspects_of(short_flight(kind).inputs)[0]
    assert (best.topic, best.cause, best.is_wiring) == (MISTAKES[kind].topic, cause, True)


@pytest.mark.parametrize(
    ("kind", "cause", "size", "tolerance"),
    [
        ("thrust_newtons", "thrust_scale", 140.0, 0.05),
        ("stamps_late", "time_offset", 5.5, 0.05),
        ("range_noise_understated", "noise_understated", 4.0, 0.2),
    ],
)
def test_the_size_of_a_mistake_is_found(kind, cause, size, tolerance):
    best = suspects_of(short_flight(kind, duration=600).inputs)[0]
    assert (best.topic, best.cause) == (MISTAKES[kind].topic, cause)
    assert best.size == pytest.approx(size, rel=tolerance)


@pytest.mark.parametrize("kind", ["bearing_reversed", "thrust_reversed", "stuck_range"])
def test_a_mistake_within_the_log_is_put_on_its_topic_and_time(kind):
    best = suspects_of(short_flight(kind, duration=500, begin=150, end=400).inputs)[0]
    assert best.topic == MISTAKES[kind].topic
    assert (best.begin, best.end) == pytest.approx((150, 400), abs=1)


def test_ranges_on_a_topic_of_their_own_are_tried_apart():
    apart = {**SPARSE, "range.topic": "range", "range.period": 2.0}
    inputs = short_flight(None, "rbar", duration=600, changes=apart).inputs
    best = suspects_of(changed(inputs, Range, lambda item: item._replace(range=100 * item.range)))[
        0
    ]
    assert (best.topic, best.cause) == ("range", "range_in_centimetres")


def test_a_force_is_tried_as_thrust_is():
    def as_force(item):
        return Force(item.stamp, tuple(200.0 * part for part in item.acceleration), item.frame)

    inputs = changed(short_flight("thrust_rtn").inputs, Thrust, as_force)
    best = suspects_of(inputs, {"chaser.mass": 200.0})[0]
    assert (best.topic, best.cause) == ("chaser/force", "thrust_rtn")
    assert suspects_of(inputs)[0].cause == "no_mass"


@pytest.mark.long
def test_a_mount_from_a_static_transform_is_kept_in_every_trial():
    mount = {"sensor.rotation": (0.5, 0.5, 0.5, 0.5), "sensor.lever_arm": (1.0, 0.0, 0.5)}
    flight = short_flight("thrust_rtn", changes={**SPARSE, **SPINNING, **mount})
    transform = StaticTransform(7, (1.0, 0.0, 0.5), (0.5,) * 4, "chaser_sensor", "chaser_body")
    assert suspects_of([transform, *flight.inputs])[0].cause == "thrust_rtn"


@pytest.mark.long
def test_understated_noise_hides_no_mistake():
    inputs = short_flight("quaternion_wxyz").inputs
    hopeful = changed(inputs, RangeBearing, lambda item: item._replace(bearing_stddev=1e-3))
    causes = [suspect.cause for suspect in suspects_of(hopeful)]
    assert causes[0] == "quaternion_wxyz"
    assert "noise_understated" in causes


def test_axes_that_have_no_name_are_found():
    def turned(item):
        x, y, z = item.bearing
        return item._replace(bearing=(z, y, -x))

    best = suspects_of(
        changed(short_flight(None, "oblique", duration=600).inputs, RangeBearing, turned)
    )[0]
    assert "(-z, y, x)" in best.fix


def test_the_faulty_one_of_two_sensors_is_named():
    def in_feet(item):
        return item._replace(range=item.range / 0.3048) if item.frame == "lidar" else item

    flight = short_flight(None, "vbar", duration=120, changes=TWO_SENSORS)
    settings = {**flight.settings, "sensors.lidar.topic": "lidar/target"}
    best = suspects_of(changed(flight.inputs, RangeBearing, in_feet), settings)[0]
    assert (best.topic, best.sensor, best.cause) == ("lidar/target", "lidar", "range_in_feet")


def test_an_unreported_burn_is_no_miswiring():
    burn = {**SPARSE, "burn.time": 150.0, "burn.delta_v": (0.2, 0.0, 0.1)}
    best = suspects_of(short_flight(None, "ellipse", duration=400, changes=burn).inputs)[0]
    assert (best.topic, best.cause, best.is_wiring) == ("chaser/thrust", "unreported_burn", False)


@pytest.mark.parametrize(
    "changes",
    [
        {"faults.wild_fraction": 0.05, "faults.wild_first": True},
        {"faults.blackout": (100.0, 200.0), "faults.max_delay": 5.0},
        {"range.topic": "range", "range.period": 3.3, "range.limits": (490.0, 2000.0)},
    ],
)
def test_what_the_filter_copes_with_fits(changes):
    assert suspects_of(short_flight(None, "rbar", changes={**SPARSE, **changes}).inputs) == []


@pytest.mark.parametrize(
    ("kind", "begin", "cause"),
    [("quantised_range", 0, "stuck"), ("range_at_max", 100, "out_of_limits")],
)
def test_what_the_filter_has_coped_with_is_remarked_on(tmp_path, capsys, kind, begin, cause):
    log = tmp_path / "bag"
    pytest.importorskip("rosbags")
    short_flight(kind, begin=begin).write(log)
    assert cli("diagnose", log, "--json") == 0
    found = json.loads(capsys.readouterr().out)
    assert found["suspects"] == []
    assert (found["remarks"][0]["topic"], found["remarks"][0]["cause"]) == (
        MISTAKES[kind].topic,
        cause,
    )
    assert cli("diagnose", log) == 0
    assert f"Coped with: {MISTAKES[kind].topic}" in capsys.readouterr().out


def test_a_log_of_ranges_alone_is_told_what_it_lacks():
    inputs = changed(
        short_flight(None, "rbar").inputs, RangeBearing, lambda i: Range(i.stamp, i.range)
    )
    assert "no bearing" in suspects_of(inputs)[0].evidence


def test_noise_free_readings_fit():
    flight = short_flight(None, "vbar", duration=100)

    def exact(item):
        position = np.array(flight.truth[item.stamp][:3])
        return RangeBearing(item.stamp, tuple(-position), float(np.linalg.norm(position)))

    assert suspects_of(changed(flight.inputs, RangeBearing, exact)) == []


@pytest.mark.parametrize("name", ["log.csv", "bag"])
def test_the_command(tmp_path, capsys, name):
    if name == "bag":
        pytest.importorskip("rosbags")
    healthy = short_flight(None, "rbar", duration=60).write(tmp_path / f"healthy_{name}")
    assert cli("diagnose", healthy, "--json") == 0
    assert json.loads(capsys.readouterr().out)["suspects"] == []

    assert cli("diagnose", short_flight("bearing_reversed").write(tmp_path / name)) == 1
    words = capsys.readouterr().out
    assert "1. range_bearing: The bearing points from the target to the chaser." in words
    assert "2. chaser/thrust: Thrust has the wrong sign" in words
    assert "cannot tell 1 from 2" in words


def test_bad_input_has_its_own_exit_status(tmp_path, capsys):
    assert "No such file" in one_line_error(capsys, status := cli("diagnose", tmp_path / "no.csv"))
    assert status == 2
    log = short_flight(None, "rbar", duration=5).write(tmp_path / "log.csv")
    assert cli("diagnose", log, "--set", "bearing.stdev=1") == 2


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("thrust_on_uptime_clock", "log.csv"),
        ("thrust_on_uptime_clock", "bag"),
        ("stamps_18s_off", "bag"),
    ],
)
def test_a_topic_on_another_clock_is_the_odd_one_out(tmp_path, capsys, kind, name):
    if name == "bag":
        pytest.importorskip("rosbags")
    log = short_flight(kind, duration=60).write(tmp_path / name)
    assert cli("diagnose", log, "--json") == 1
    assert json.loads(capsys.readouterr().out)["suspects"][0]["topic"] == MISTAKES[kind].topic


CASES = {
    "bearing_reversed.csv": "range_bearing",
    "quaternion_inverse.csv": "chaser/attitude",
    "rtn_bearings.csv": "range_bearing",
    "stuck_range.csv": "range_bearing",
    "slow_range_lockout.csv": "range_bearing",
    "range_at_max.mcap": "range",
    "velocity_km_per_s.csv": "target/ephemeris",
    "omega_along_position.csv": "target/ephemeris",
    "mars_orbit_earth_mu.csv": "target/ephemeris",
    "thrust_never_zeroed.csv": "chaser/thrust",
    "thrust_on_uptime_clock.mcap": "chaser/thrust",
    "stamps_18s_off.mcap": "range_bearing",
}


@pytest.mark.parametrize(("name", "topic"), CASES.items())
def test_the_outside_cases(cases, capsys, name, topic):
    if name.endswith(".mcap"):
        pytest.importorskip("rosbags")
    assert cli("diagnose", cases / "mistakes" / name, "--json") == 1
    assert json.loads(capsys.readouterr().out)["suspects"][0]["topic"] == topic


def test_the_outside_quantised_range_fits_and_its_repeats_are_mentioned(cases, capsys):
    noise = ("--set", "range.stddev=0.29", "--set", "range.stddev_fraction=0")
    assert cli("diagnose", cases / "mistakes" / "quantised_range.csv", *noise, "--json") == 0
    assert "ranges repeat" in json.loads(capsys.readouterr().out)["summary"]
