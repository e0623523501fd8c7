"""What the filter has to assume of mounts and frames, it says."""

import json

import pytest
from inertial_flight import LEVER_ARM, MOUNT, START, InertialFlight
from scipy.spatial.transform import Rotation
from stack_messages import in_order, link, message_of, sightings, surroundings
from test_transforms import EYE, FIXED

from eqf_relnav import ChaserOrbit, RangeBearing, Settings, StaticTransform, Status
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.diagnosis import diagnose
from eqf_relnav.logs.csv.reader import CsvLog
from eqf_relnav.logs.csv.writer import write_csv_log
from eqf_relnav.logs.message_readers import message_reader
from eqf_relnav.settings.table import SENSOR_TYPES
from mistakes import fly
from support import S, cli, navigate, needs_numba, nees, one_line_error, simulate, summary

SECONDS = 150


@pytest.fixture(scope="module")
def flight():
    return InertialFlight([-60.0, 5.0, 8.0], duration=SECONDS)


def seen_from(flight, rotation):
    seen = sightings(flight, SECONDS, "eye", lambda _: (rotation, LEVER_ARM))
    return in_order(surroundings(flight, SECONDS), seen)


@pytest.mark.parametrize("links", [1, 2])
def test_a_track_on_a_guessed_mount_is_replaced_when_the_mount_comes(flight, links):
    inputs = seen_from(flight, Rotation.identity())
    mount = [link(StaticTransform, 0, "chaser_body", "eye", origin=LEVER_ARM)]
    if links == 2:
        mount = [mount[0]._replace(frame="mast"), link(StaticTransform, 0, "chaser_body", "mast")]
    place = next(i for i, item in enumerate(inputs) if item.stamp >= START + 100 * S)
    updates, navigator = navigate([*inputs[:place], *mount, *inputs[place:]], EYE)
    for estimate in (update.estimate for update in updates[70:]):
        assert (estimate.status, nees(estimate, flight.truth) < 27.9) == (Status.TRACKING, True)
    assert navigator.health().findings == ()


@needs_numba
@pytest.mark.long
def test_diagnose_puts_an_assumed_mount_before_what_it_passes_for(flight):
    found = diagnose(AsRecorded(seen_from(flight, Rotation.identity()), Settings(EYE)))
    assert found.suspects[0].cause == "assumed_mount"


@needs_numba
def test_diagnose_names_a_transform_that_is_the_wrong_way_round(flight):
    wrong = link(
        StaticTransform, 0, "chaser_body", "eye", MOUNT.inv(), -MOUNT.inv().apply(LEVER_ARM)
    )
    best = diagnose(AsRecorded([wrong, *seen_from(flight, MOUNT)], Settings(EYE))).suspects[0]
    assert (best.topic, best.cause) == ("/tf_static", "transform_inverted")
    assert f"'{FIXED.child_frame}'" in best.finding


def test_a_range_is_not_trusted_where_the_mount_may_have_put_its_bearing_off():
    flight = fly("transform_inverted", "vbar", 1, 300, 100, 200)
    estimates = flight.navigate()
    assert flight.score(estimates, after=110, before=200).tracking == 0
    assert flight.score(estimates, after=220) == (0, 1)


def test_a_mount_that_no_measurement_uses_is_named():
    inputs, mount = simulate(duration=30)[0], {"sensor.lever_arm": (1.0, 0.0, 0.0)}
    (finding,) = navigate(inputs, mount)[1].health().findings
    assert finding[:2] == ("range_bearing", "unused_mount")
    assert "'chaser_sensor'" in finding.detail and "sensor.lever_arm" in finding.detail
    mounted = simulate(duration=30, changes=mount | {"attitude.period": 1.0})[0]
    assert navigate(mounted, mount)[1].health().findings == ()


def two_cameras(second_topic):
    settings = {
        "sensor_names": ["a", "b"],
        "sensors.a.topic": "/a",
        "sensors.b.topic": second_topic,
    }
    return Settings(settings | {f"sensors.{name}.type": "PoseStamped" for name in "ab"})


def pose_in(frame):
    blank = pytest.importorskip("eqf_relnav.logs.bags.typestore").blank_message
    seen = RangeBearing(S, (0.0, 3.0, 4.0), 5.0, frame=frame)
    return message_of(blank, SENSOR_TYPES["PoseStamped"], seen)


def test_a_topic_that_carries_another_sensors_frame_is_named():
    (refusal,) = message_reader("/b", two_cameras("/b"))(pose_in("a"))
    assert refusal[:2] == ("/b", "frame_clash")
    assert "sensor 'a', on /a" in refusal.detail
    for frame in "ab":
        assert message_reader("/a", two_cameras("/a"))(pose_in(frame))[0].frame == frame
        assert (
            message_reader("/a", two_cameras("/b"), aliases=["/b"])(pose_in(frame))[0].frame
            == frame
        )


def test_a_position_in_the_targets_frame_is_said_to_be_from_the_chaser():
    findings = []
    read = message_reader("/a", two_cameras("/b"), findings.append)
    expected = read(pose_in("chaser_lvlh"))
    assert (expected[0].frame, findings) == ("a@target_lvlh", [])
    assert read(pose_in("target_lvlh")) == read(pose_in("target_lvlh")) == expected
    assert [finding[:2] for finding in findings] == [("/a", "assumed_origin")]


@pytest.mark.parametrize("turn", [(0.0, 0.9, -0.7), (0.3, 0.0, 0.0)], ids=["no orbit", "another"])
def test_a_twist_in_the_wrong_axes_names_child_frame_id(flight, turn):
    orbits = [item for item in flight.inputs("chaser") if type(item) is ChaserOrbit]
    wrong = [o._replace(velocity=Rotation.from_rotvec(turn).apply(o.velocity)) for o in orbits]
    log = AsRecorded(wrong, Settings())
    said = [*navigate(wrong)[1].health().findings, *next(iter(log.refusals.values()), [])]
    assert "child_frame_id" in said[0].detail
    assert navigate(orbits)[1].health().findings == ()


def test_a_log_may_name_its_frames_in_words(tmp_path):
    orbit = ",".join(f"target_orbit_{axis}" for axis in ("x", "y", "z", "vx", "vy", "vz"))
    lines = [f"time,{orbit},orbit_frame,attitude_x,attitude_y,attitude_z,attitude_w,attitude_frame"]
    words = [("ECI", "orbital"), ("Earth-fixed", "Inertial"), ("World", "LVLH"), ("teme", "ECEF")]
    lines += [f"1,7e6,0,0,0,7e3,0,{first},0,0,0,1,{second}" for first, second in words]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    log = CsvLog(tmp_path / "log.csv", "body", pytest.fail, Settings({"frames.inertial": "world"}))
    frames = [record.frame for record in log]
    assert frames[::2] == ["world", "ecef", "world", "teme"]
    assert frames[1::2] == ["target_lvlh", "world", "target_lvlh", "ecef"]


def test_tune_says_that_a_log_has_no_noise(tmp_path, capsys):
    inputs, truth = simulate("circumnavigation", 320)
    exact = [
        RangeBearing(i.stamp, -truth[i.stamp][:3], (truth[i.stamp][:3] ** 2).sum() ** 0.5)
        if type(i) is RangeBearing
        else i
        for i in inputs
    ]
    write_csv_log(tmp_path / "log.csv", exact, with_attitude=False)
    status = cli("tune", tmp_path / "log.csv", "--out", tmp_path / "tuned.yaml")
    assert "no noise to fit" in one_line_error(capsys, status)


@pytest.mark.parametrize(
    ("case", "topic", "most_misleading"),
    [
        ("same_frame_id", "/cam2/target", 0),
        ("ghost_first", "/cam/target", 0),
        ("attitude_frozen", "chaser/attitude", 0),
        ("attitude_flips", "chaser/attitude", 0),
        ("attitude_gap", "chaser/attitude", 0),
        ("thrusters_same_stamp", "chaser/force", 0),
        ("thruster_frames", None, 0),
        ("late_static", "/lidar/target", 0.05),
        ("inverted_values", "/tf_static", 1),
        ("tracker_axes", "chaser/attitude", 1),
    ],
)
@needs_numba
def test_the_outside_stacks(cases, tmp_path, capsys, case, topic, most_misleading):
    options = cases / "stacks" / case / "bag", "--config", cases / "stacks" / case / "nav.yaml"
    cli("diagnose", *options, "--json")
    found = json.loads(capsys.readouterr().out)
    assert next((each["topic"] for each in found["suspects"] + found["remarks"]), None) == topic
    if most_misleading < 1:
        assert cli("replay", *options, "--out", tmp_path, "--no-report") == 0
        assert summary(tmp_path)["whole"]["misleading"] <= most_misleading
