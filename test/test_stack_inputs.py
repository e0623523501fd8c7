"""A flight as a stack publishes it, through replay, diagnose, tune and a real node."""

import importlib.util
import json

import numpy as np
import pytest
from inertial_flight import LEVER_ARM, MASS, MOUNT, START, InertialFlight
from scipy.spatial.transform import Rotation

from eqf_relnav import (
    Attitude,
    ChaserOrbit,
    RangeBearing,
    Settings,
    StaticTransform,
    Status,
    TargetOrbit,
)
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.diagnosis import diagnose
from eqf_relnav.clocks.clocked import ClockedNavigator
from eqf_relnav.common.matrices import as_array
from eqf_relnav.logs.csv.writer import write_csv_log
from eqf_relnav.navigation.sensor_topics import sensor_topics
from eqf_relnav.orbit_files.earth_frames import earth_fixed_axes
from eqf_relnav.simulation.truth import Truth
from support import S, assert_estimates_agree, assert_same, cli, estimates, navigate, summary

UNMOUNTED = {
    "chaser.mass": MASS,
    "thrust.timeout": 60.0,
    "sensor_names": ["eye"],
    "sensors.eye.topic": "eye/target",
    "sensors.eye.type": "PointStamped",
    "bearing.stddev": 1e-4,
    "range.stddev_fraction": 1e-3,
}
MOUNTED = {
    **UNMOUNTED,
    "sensors.eye.rotation": MOUNT.as_quat().tolist(),
    "sensors.eye.lever_arm": LEVER_ARM.tolist(),
}
TRANSFORM = StaticTransform(0, tuple(LEVER_ARM), tuple(MOUNT.as_quat()), "eye", "chaser_body")


@pytest.fixture(scope="module")
def flight():
    return InertialFlight([-300.0, 20.0, 40.0], duration=300)


def changed(inputs, kind, change):
    return [change(item) if type(item) is kind else item for item in inputs]


def inputs_of(flight, orbit="chaser", seconds=120):
    inputs = [item for item in flight.inputs(orbit) if item.stamp <= START + seconds * S]
    return changed(inputs, RangeBearing, lambda item: item._replace(frame="eye"))


def config(folder, values):
    (folder / "nav.yaml").write_text(json.dumps(values))
    return folder / "nav.yaml"


def write_bag(path, records):
    writer = pytest.importorskip("eqf_relnav.logs.bags.writer")
    with writer.BagWriter(path, sensors=sensor_topics(Settings(UNMOUNTED))) as bag:
        for record in records:
            bag.write_record(max(record.stamp, START), record)


@pytest.mark.parametrize("orbit", ["target", "chaser"])
@pytest.mark.parametrize("name", ["log.csv", "bag"])
def test_replay_gives_what_the_library_does(flight, tmp_path, capsys, name, orbit):
    inputs, log = inputs_of(flight, orbit), tmp_path / name
    records = [*(Truth(stamp, tuple(state)) for stamp, state in flight.truth.items()), *inputs]
    records.sort(key=lambda record: record.stamp)
    if name == "bag":
        write_bag(log, [TRANSFORM, *records])
    else:
        write_csv_log(log, records, with_attitude=True)
    settings = config(tmp_path, UNMOUNTED if name == "bag" else MOUNTED)
    assert cli("replay", log, "--config", settings, "--out", tmp_path, "--no-report") == 0
    assert_same([update.estimate for update in navigate(inputs, MOUNTED)[0]], estimates(tmp_path))
    result = summary(tmp_path)
    assert result["orbital_period"] == pytest.approx(5704, rel=0.01)
    assert (result["refusals"], result["whole"]["misleading"]) == ({}, 0.0)
    assert str(log) not in capsys.readouterr().err


@pytest.mark.long
def test_diagnose_and_tune_find_nothing_wrong_with_a_good_bag(flight, tmp_path):
    write_bag(tmp_path / "bag", [TRANSFORM, *inputs_of(flight, seconds=300)])
    options = (tmp_path / "bag", "--config", config(tmp_path, UNMOUNTED))
    assert cli("diagnose", *options) == 0
    assert cli("tune", *options, "--out", tmp_path / "tuned.yaml") == 0
    tuned = Settings.load(tmp_path / "tuned.yaml")
    assert tuned["sensors.eye.topic"] == "eye/target"
    assert tuned["sensors.eye.bearing.stddev"] == pytest.approx(1e-4, rel=0.2)


def _earth_fixed(orbit):
    """But still labelled inertial."""
    pytest.importorskip("erfa")
    back = Rotation.from_matrix(as_array(earth_fixed_axes(orbit.stamp))).inv()
    position, velocity = back.apply([orbit.position, orbit.velocity])
    return orbit._replace(
        position=position, velocity=velocity - np.cross([0, 0, 7.292e-5], position)
    )


@pytest.mark.parametrize(
    ("kind", "spoil", "topic", "cause"),
    [
        (ChaserOrbit, _earth_fixed, "chaser/orbit", "orbit_earth_fixed"),
        (Attitude, lambda a: a._replace(frame=""), "chaser/attitude", "attitude_inertial"),
        (RangeBearing, lambda m: m._replace(bearing=-m.bearing), "eye/target", "bearing_reversed"),
        (ChaserOrbit, lambda o: o._replace(frame="j2000"), "chaser/orbit", "unknown_frame"),
        (RangeBearing, lambda m: m._replace(stamp=m.stamp - START), "eye/target", "other_clock"),
    ],
)
def test_diagnose_names_the_users_topic(flight, kind, spoil, topic, cause):
    inputs = changed(inputs_of(flight), kind, spoil)
    as_read = [
        i._make(tuple(v) if hasattr(v, "shape") and v.shape else v for v in i) for i in inputs
    ]
    settings = Settings({**UNMOUNTED, "ephemeris.check": False})  # which would tell first
    best = diagnose(AsRecorded([TRANSFORM, *as_read], settings)).suspects[0]
    assert (best.topic, best.cause) == (topic, cause)


@pytest.mark.parametrize("stamp", [0, 5 * S, START + 10**6 * S])
def test_a_transform_holds_whatever_its_stamp_and_across_a_restart(flight, stamp):
    inputs, restarts = inputs_of(flight, seconds=5), []
    clocked = ClockedNavigator(Settings(UNMOUNTED), None, pytest.fail, restarts.append)
    clocked.receive(TRANSFORM._replace(stamp=stamp), START + 900 * S, 0.0)
    for item in inputs:
        clocked.receive(item, item.stamp, 9.0)
    assert len(restarts) == 1
    assert_estimates_agree(clocked.navigator.estimate(), navigate(inputs, MOUNTED)[1].estimate())


def test_a_latched_target_orbit_may_be_old_but_not_the_chasers(flight):
    refusals, now = [], START + 7200 * S
    clocked = ClockedNavigator(Settings(), None, refusals.append, pytest.fail)
    for kind in (TargetOrbit, ChaserOrbit):
        clocked.receive(kind(START, flight.target[0, :3], flight.target[0, 3:]), now, 0.0)
    assert [refusal[:2] for refusal in refusals] == [("chaser/orbit", "other_clock")]
    assert clocked.navigator.health(now).orbit_source == "target/orbit"


def test_a_node_tracks_on_them_as_the_library_does(flight, stack):
    from geometry_msgs.msg import PoseStamped

    from eqf_relnav.ros.message_classes import LATCHED

    has_tf = importlib.util.find_spec("tf2_msgs")
    values = {**(UNMOUNTED if has_tf else MOUNTED), "chaser.mass": 2 * MASS}
    values |= {"sensor_names": ["eye", "ear"], "sensors.ear.topic": "/ear"}
    node = stack.start_filter(config=config(stack.folder, values))
    stack.node.create_publisher(PoseStamped, "/ear", 1)
    stack.use_sensor_topics(sensor_topics(Settings(UNMOUNTED)))
    stack.connect({"target/orbit": LATCHED})
    if has_tf:
        stack.send(TRANSFORM)
    inputs = inputs_of(flight, seconds=45)
    stack.feed(inputs[:30])
    assert stack.set_parameter("chaser.mass", MASS).successful
    stack.feed(inputs[30:])
    report = stack.diagnosed(lambda report: report["chaser/orbit"]["received"] == "46")
    state = stack.set_clock(inputs[-1].stamp + S)
    assert state.status is Status.TRACKING
    assert_estimates_agree(state, navigate(inputs, MOUNTED)[1].estimate(state.stamp))

    assert (report["filter"]["orbit_source"], report["filter"]["refused"]) == ("chaser/orbit", "0")
    assert report["eye/target"]["received"] == "46"
    assert report["target/ephemeris"]["level"] == report["range_bearing"]["level"] == 0
    # Before any input, a node that this test was slow to connect to rightly names them all.
    assert "no ephemeris" not in stack.output(node).split("status: converging")[1]
    stack.logged(node, "/ear: probe publishes geometry_msgs/msg/PoseStamped, not eqf_relnav/msg")
    stack.send(RangeBearing(stack.now, (0.0, 0.0, 1.0), 1e12, frame="eye"))
    stack.logged(node, "eye/target refused (invalid)")
