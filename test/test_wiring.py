"""One file wires the filter to a stack's own topics and types, in a bag and on a real node."""

import importlib.util
import json
import re

import numpy as np
import pytest
from inertial_flight import LEVER_ARM, MASS, MOUNT, START, InertialFlight
from scipy.spatial.transform import Rotation
from stack_messages import (
    ODOMETRY,
    TF_TYPE,
    in_order,
    link,
    message_of,
    sightings,
    surroundings,
    write_stack_bag,
)

from eqf_relnav import (
    Attitude,
    ChaserOrbit,
    Force,
    InputError,
    Navigator,
    Range,
    RangeBearing,
    Settings,
    StaticTransform,
    Status,
    TargetEphemeris,
    Thrust,
    Transform,
)
from eqf_relnav.logs.message_readers import message_reader
from eqf_relnav.settings.parameter_files import is_complete
from eqf_relnav.settings.table import ATTITUDE_TYPES, SENSOR_TYPES
from eqf_relnav.simulation.truth import Truth
from support import (
    ROOT,
    S,
    assert_estimates_agree,
    assert_same,
    cli,
    estimates,
    navigate,
    one_line_error,
    simulate,
    summary,
)

pytest.importorskip("rosbags")
from eqf_relnav.logs.bags.typestore import blank_message
from eqf_relnav.logs.messages import fill_record

WRENCH = "geometry_msgs/msg/WrenchStamped"
NOISE = {"bearing.stddev": 1e-4, "range.stddev": 0.02, "range.stddev_fraction": 0.0}
MOUNTED = {
    **NOISE,
    "chaser.mass": MASS,
    "thrust.timeout": 60.0,
    "frames.body": "base_link",
    "sensor_names": ["eye"],
    "sensors.eye.rotation": MOUNT.as_quat().tolist(),
    "sensors.eye.lever_arm": LEVER_ARM.tolist(),
}
TOPICS = {"topics.chaser_orbit": "/gnss/odometry", "topics.force": "control/wrench"}


@pytest.fixture(scope="module")
def flight():
    return InertialFlight([-300.0, 20.0, 40.0], duration=150)


def inputs_of(flight, seconds=60):
    seen = sightings(flight, seconds, "eye", lambda _: (MOUNT, LEVER_ARM))
    return in_order(surroundings(flight, seconds, "base_link"), seen)


def wiring(attitude, sensor):
    settings = {**MOUNTED, **TOPICS, "attitude.type": attitude, "sensors.eye.type": sensor}
    settings |= {"topics.attitude": "/adcs/out"} if attitude != "TF" else {}
    return settings | {"sensors.eye.target_frame" if sensor == "TF" else "sensors.eye.topic": "tag"}


def published(blank, item, attitude, sensor):
    """The topic and the message."""
    if type(item) is ChaserOrbit:
        return "/gnss/odometry", message_of(blank, ODOMETRY, item)
    if type(item) is Force:
        return "/control/wrench", message_of(blank, WRENCH, item)
    if type(item) is Attitude and attitude == "TF":
        turn = Rotation.from_quat(item.quaternion)
        return "/tf", message_of(
            blank, TF_TYPE, link(Transform, item.stamp, "eci", "base_link", turn)
        )
    if type(item) is Attitude:
        frame = "base_link" if attitude == "Imu" else None
        return "/adcs/out", message_of(blank, ATTITUDE_TYPES[attitude], item, frame, "base_link")
    if sensor == "TF":
        seen = link(Transform, item.stamp, "eye", "tag", None, item.bearing)
        return "/tf", message_of(blank, TF_TYPE, seen)
    return "/tag", message_of(blank, SENSOR_TYPES[sensor], item)


def config(folder, values):
    (folder / "nav.yaml").write_text(json.dumps(values))
    return folder / "nav.yaml"


def bag_of(folder, inputs, *types):
    entries = ((item.stamp, *published(blank_message, item, *types)) for item in inputs)
    return write_stack_bag(folder / "bag", entries)


TYPES = [
    ("QuaternionStamped", "PoseArray"),
    ("Imu", "PoseWithCovarianceStamped"),
    ("PoseStamped", "PoseStamped"),
    ("Odometry", "PointStamped"),
    ("TF", "TF"),
]


@pytest.mark.parametrize("types", TYPES, ids="-".join)
def test_a_bag_of_each_type_replays_as_the_library_runs(flight, tmp_path, capsys, types):
    inputs = inputs_of(flight)
    options = (bag_of(tmp_path, inputs, *types), "--config", config(tmp_path, wiring(*types)))
    assert cli("replay", *options, "--out", tmp_path, "--no-report") == 0
    assert_same([update.estimate for update in navigate(inputs, MOUNTED)[0]], estimates(tmp_path))
    assert cli("diagnose", *options) == 0
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("types", [TYPES[1], TYPES[-1]], ids="-".join)
def test_a_node_on_each_type_runs_as_the_library_does(flight, stack, types):
    from eqf_relnav.logs.topics import UPDATE
    from eqf_relnav.ros.message_classes import message_class

    node = stack.start_filter(config=config(stack.folder, wiring(*types)))
    if "TF" in types and not importlib.util.find_spec("tf2_msgs"):
        assert stack.finish(node) != 0
        assert "needs the ROS package tf2_msgs" in stack.output(node)
        return
    inputs = inputs_of(flight, 45)
    messages = [published(lambda kind: message_class(kind)(), item, *types) for item in inputs]
    stack.writer.types.clear()
    stack.connect()
    outlets = {t: stack.node.create_publisher(type(m), t, 500) for t, m in dict(messages).items()}
    stack.wait(lambda: all(outlet.get_subscription_count() for outlet in outlets.values()))
    for item, (topic, message) in zip(inputs, messages, strict=True):
        if item.stamp != stack.now:
            stack.set_clock(item.stamp)
        outlets[topic].publish(message)
    stack.wait(lambda: len(stack.heard[UPDATE]) == 46)
    report = stack.diagnosed(lambda report: report["chaser/orbit"]["received"] == "46")
    state = stack.set_clock(inputs[-1].stamp + S)
    assert_estimates_agree(state, navigate(inputs, MOUNTED)[1].estimate(state.stamp))
    assert (state.status, report["filter"]["refused"]) == (Status.TRACKING, "0")


def test_one_odometry_gives_the_orbit_and_the_attitude(flight, tmp_path):
    inputs, entries = inputs_of(flight), []
    orbits = {item.stamp: item for item in inputs if type(item) is ChaserOrbit}
    for item in inputs:
        if type(item) is Attitude:
            orbit, message = orbits[item.stamp], message_of(blank_message, ODOMETRY, item)
            in_body = Rotation.from_quat(item.quaternion).inv().apply(orbit.velocity)
            whole = message_of(blank_message, ODOMETRY, orbit._replace(velocity=in_body))
            whole.child_frame_id = "base_link"
            whole.pose.pose.orientation = message.pose.pose.orientation
            entries.append((item.stamp, "/gnss/odometry", whole))
        elif type(item) is not ChaserOrbit:
            entries.append((item.stamp, *published(blank_message, item, "", "PointStamped")))
    settings = wiring("Odometry", "PointStamped") | {"topics.attitude": "/gnss/odometry"}
    options = (write_stack_bag(tmp_path / "bag", entries), "--config", config(tmp_path, settings))
    assert cli("replay", *options, "--out", tmp_path, "--no-report") == 0
    assert_same([update.estimate for update in navigate(inputs, MOUNTED)[0]], estimates(tmp_path))


def test_a_remap_wins_over_the_setting_and_a_wrong_type_is_named(flight, tmp_path, capsys):
    bag, types = bag_of(tmp_path, inputs_of(flight, 20), *TYPES[1]), TYPES[1]
    wrong = config(tmp_path, wiring(*types) | {"topics.attitude": "/imu"})
    command = ("replay", bag, "--config", wrong, "--out", tmp_path, "--no-report", "--force")
    assert cli(*command) == 2
    assert "give --remap chaser/attitude:=/adcs/out" in capsys.readouterr().err
    for name in ("chaser/attitude", "/imu"):
        assert cli(*command, "--remap", f"{name}:=/adcs/out") == 0
    config(tmp_path, wiring("PoseStamped", types[1]))
    assert "sensor_msgs/msg/Imu, but" in (error := one_line_error(capsys, cli(*command)))
    assert "attitude.type" in error


def read(name, settings, message):
    (record,) = message_reader(name, Settings(settings))(message)
    return record


def test_a_poses_covariance_gives_the_noise_along_and_across_the_line_of_sight(rng):
    turn, kind = Rotation.random(random_state=rng), "PoseWithCovarianceStamped"
    seen = RangeBearing(S, tuple(turn.apply([0.0, 0.0, 50.0])), frame="eye")
    message = message_of(blank_message, SENSOR_TYPES[kind], seen)

    def noise(*variances):
        P = turn.as_matrix() @ np.diag(variances) @ turn.as_matrix().T
        message.pose.covariance.reshape(6, 6)[:3, :3] = P
        return read("tag", wiring("Imu", kind), message)

    assert noise(0.01, 0.04, 9.0)[3:5] == pytest.approx((0.2 / 50.0, 3.0))
    assert noise(0.0, 0.0, 0.0)[3:5] == (0.0, 0.0)
    assert noise(0.0, 0.0, 9.0)[3:5] == pytest.approx((0.0, 3.0), abs=1e-15)
    assert noise(1.0, -0.5, 1.0).cause == noise(1.0, np.nan, 1.0).cause == "invalid"


@pytest.mark.parametrize(
    ("kind", "variances"), [("Imu", [1e-6, 4e-6, 0.0]), ("Odometry", [9, 9, 9, 1e-6, 4e-6, 0])]
)
def test_an_attitudes_covariance_is_read(kind, variances):
    attitude, settings = Attitude(S, (0, 0, 0, 1), "eci"), {"attitude.type": kind}
    message = message_of(blank_message, ATTITUDE_TYPES[kind], attitude, variances=variances)
    assert read("chaser/attitude", settings, message).stddev == pytest.approx(2e-3)


def test_an_imu_with_no_orientation_is_refused_and_each_pose_is_a_detection():
    imu = message_of(
        blank_message, ATTITUDE_TYPES["Imu"], Attitude(S, (0, 0, 0, 1)), variances=-1.0
    )
    assert read("chaser/attitude", {"attitude.type": "Imu"}, imu).cause == "no_orientation"
    seen, settings = RangeBearing(S, (0.0, 3.0, 4.0), 5.0, frame="eye"), wiring(*TYPES[0])
    poses = message_of(blank_message, SENSOR_TYPES["PoseArray"], seen)
    assert read("tag", settings, poses) == seen
    poses.poses *= 2
    assert message_reader("tag", Settings(settings))(poses) == [seen, seen]
    poses.poses = []
    assert read("tag", settings, poses) == RangeBearing(S, frame="eye")


@pytest.mark.parametrize(
    ("values", "why"),
    [
        ({"attitude.type": "Euler"}, "attitude.type must be one of QuaternionStamped, Imu"),
        ({"attitude.type": "TF", "topics.attitude": "/imu"}, "topics.attitude is not read"),
        ({"topics.force": "a b"}, "topics.force: 'a b' is not a topic's name"),
        ({"topics.force": "chaser/thrust"}, "already carries another type"),
        ({"topics.chaser_orbit": "target/orbit"}, "already the topic of topics.target_orbit"),
        ({"sensors.eye.type": "TF"}, "needs sensors.eye.target_frame"),
        ({"sensors.eye.target_frame": "tag"}, "only for sensors.eye.type TF"),
        (
            {"sensors.eye.topic": "range", "sensors.eye.type": "Range", "topics.range": "r"},
            "name of",
        ),
    ],
)
def test_bad_wiring_is_refused_by_name(values, why):
    with pytest.raises(InputError, match=why):
        Settings({"sensor_names": ["eye"], **values})


def test_a_dump_from_before_the_wiring_settings_is_still_complete():
    new = ("topics.", "attitude.type", "attitude.frame")
    assert is_complete({name: v for name, v in Settings().items() if not name.startswith(new)})


@pytest.mark.parametrize(
    ("item", "setting"),
    [
        (ChaserOrbit(S, (7e6, 0, 0), (0, 7.5e3, 0), "J2000"), "frames.inertial"),
        (Attitude(S, (0, 0, 0, 1), "J2000"), "frames.inertial"),
        (Force(S, (0, 0, 1), "base_link"), "frames.body"),
        (Thrust(S, (0, 0, 1), "base_link"), "frames.body"),
        (RangeBearing(S, (0, 0, 1), frame="base_link"), "frames.body"),
        (Range(S, 5.0, frame="base_link"), "frames.body"),
        (
            TargetEphemeris(S, (0, -1e-3, 0), (0, 0, 0), (0, 0, -7.36e6), frame="hill"),
            "frames.orbital",
        ),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_refused_frame_names_the_setting_that_fixes_it(item, setting):
    refusal = Navigator({"chaser.mass": 1.0}).add(item)
    assert (refusal.cause, f"set {setting} to it" in refusal.detail) == ("unknown_frame", True)
    assert Navigator({"chaser.mass": 1.0, setting: item.frame}).add(item) is None


@pytest.mark.parametrize(("factor", "found"), [(1.0, False), (3.0, False), (10.0, True)])
def test_noise_that_is_stated_far_too_large_is_a_finding(factor, found):
    inputs = [
        item._replace(range_stddev=factor * item.range_stddev)
        if type(item) is RangeBearing
        else item
        for item in simulate(duration=80)[0]
    ]
    health = navigate(inputs)[1].health()
    assert [channel.state for channel in health.channels] == ["ok", "overstated" if found else "ok"]
    assert ["range.stddev_fraction" in finding.detail for finding in health.findings] == [
        True
    ] * found


def example_bag(flight, folder):
    """The stack that the manual describes, with the noise that its example states."""
    page = (ROOT / "docs" / "integration.md").read_text("utf-8")
    (folder / "nav.yaml").write_text(re.search("```yaml\n(.*?)```", page, re.DOTALL)[1])
    lidar = Rotation.identity(), np.array([0.2, 0.8, 0.0])
    inputs = in_order(
        [link(StaticTransform, START, "base_link", "camera_optical", MOUNT, LEVER_ARM)],
        surroundings(flight, 150, "base_link"),
        sightings(flight, 150, "camera_optical", lambda _: (MOUNT, LEVER_ARM), 1e-3),
        sightings(flight, 150, "lidar_link", lambda _: lidar, 2e-3, seed=1),
    )
    topics = {
        StaticTransform: ("/tf_static", TF_TYPE),
        ChaserOrbit: ("/gnss/odometry", ODOMETRY),
        Attitude: ("/star_tracker/attitude", ATTITUDE_TYPES["QuaternionStamped"]),
        Force: ("/control/wrench", WRENCH),
        "camera_optical": ("/camera/direction", SENSOR_TYPES["Vector3Stamped"]),
        "lidar_link": ("/lidar/target", SENSOR_TYPES["PointStamped"]),
    }
    entries = []
    for item in inputs:
        if type(item) is Force:  # a controller repeats it, and this chaser is lighter
            item = item._replace(force=np.multiply(item.force, 100.0 / MASS))
        topic, kind = topics.get(type(item)) or topics[item.frame]
        repeats = range(30 if type(item) is Force else 1)
        for again in (item._replace(stamp=item.stamp + n * S) for n in repeats):
            entries.append((again.stamp, topic, message_of(blank_message, kind, again)))
    for stamp, state in flight.truth.items():
        truth = blank_message("eqf_relnav/msg/RelativeState")
        entries.append((stamp, "/truth/state", fill_record(truth, Truth(stamp, tuple(state)), "")))
    return write_stack_bag(folder / "bag", sorted(entries, key=lambda entry: entry[0]))


def test_the_manuals_example_as_it_is_printed(flight, tmp_path, capsys):
    options = (example_bag(flight, tmp_path), "--config", tmp_path / "nav.yaml")
    assert cli("replay", *options, "--out", tmp_path, "--no-report") == 0
    result = summary(tmp_path)
    assert (result["refusals"], result["findings"], capsys.readouterr().err) == ({}, [], "")
    assert (result["whole"]["misleading"], result["whole"]["tracking"] > 0.9) == (0.0, True)
    assert result["whole"]["range_nis"] == pytest.approx(1.0, abs=0.3)
    assert result["whole"]["bearing_nis"] == pytest.approx(2.0, abs=0.4)

    assert (
        cli("diagnose", *options, "--json", "--set", "sensors.lidar.range.stddev_fraction=0.003")
        == 0
    )
    (remark,) = json.loads(capsys.readouterr().out)["remarks"]
    assert (remark["topic"], remark["cause"]) == ("/lidar/target", "noise_overstated")


def test_the_node_names_each_missing_input_within_five_reports(stack):
    from sensor_msgs.msg import Imu

    settings = wiring("Imu", "PointStamped") | {"topics.attitude": "/adcs/uot"}
    node = stack.start_filter(config=config(stack.folder, settings), sim_time=False)
    stack.node.create_publisher(Imu, "/adcs/out", 1)
    stack.writer.types.clear()
    stack.connect()
    expected = [
        "no attitude on /adcs/uot (sensor_msgs/msg/Imu, topics.attitude)",
        "no measurements on /tag (geometry_msgs/msg/PointStamped, sensors.eye.topic)",
        "no ephemeris on /gnss/odometry (nav_msgs/msg/Odometry, topics.chaser_orbit)",
        "no thrust on /control/wrench (geometry_msgs/msg/WrenchStamped, topics.force)",
    ]
    report = stack.diagnostics()
    assert all(
        text in stack.output(node) and text in report["filter"]["message"] for text in expected
    )
    assert report["chaser/attitude"]["level"] == 1
    stack.diagnosed(
        lambda report: "did you mean /adcs/out?" in report["chaser/attitude"]["message"]
    )


def test_the_node_says_that_an_inertial_attitude_needs_an_orbit(stack):
    node = stack.start_filter()
    stack.connect()
    ephemeris = next(item for item in simulate(duration=2)[0] if type(item) is TargetEphemeris)
    stack.feed([ephemeris, Attitude(S, (0.0, 0.0, 0.0, 1.0), "eci")])
    stack.logged(node, "no orbit for the inertial attitude on /target/orbit (nav_msgs/msg/Odometry")


POSE_SENSOR = {**wiring("Imu", "PoseWithCovarianceStamped"), "target_body.estimate": True}


def read_all(name, settings, message):
    """Twice, since a finding is to come once."""
    findings = []
    reader = message_reader(name, Settings(settings), findings.append)
    return reader(message) and reader(message), [finding.detail for finding in findings]


def pose_with(variances, frame="eye"):
    seen = RangeBearing(S, (0.3, 0.0, 4.0), frame=frame)
    kind = SENSOR_TYPES["PoseWithCovarianceStamped"]
    message = message_of(blank_message, kind, seen, variances=variances)
    message.pose.pose.orientation.w = 1.0
    return message


@pytest.mark.parametrize("none", [1e6, -1.0, 1e3, 1e9, np.inf])
def test_what_a_covariance_calls_not_measured_costs_nothing_else(none):
    attitude, odometry = Attitude(S, (0, 0, 0, 1), "eci"), {"attitude.type": "Odometry"}
    planar = message_of(blank_message, ODOMETRY, attitude, variances=[1, 1, none, none, none, 4e-6])
    (record,), (finding,) = read_all("chaser/attitude", odometry, planar)
    assert (record.stddev, "about x and y is not measured" in finding) == (2e-3, True)
    planar.pose.covariance[35] = none
    assert read("chaser/attitude", odometry, planar).cause == "no_orientation"

    (whole, turn), findings = read_all("tag", POSE_SENSOR, pose_with([1e-4] * 6))
    assert not findings
    records, (finding,) = read_all("tag", POSE_SENSOR, pose_with([1e-4] * 3 + [none] * 3))
    assert (records, "only its position" in finding) == ([whole], True)
    records, _ = read_all("tag", POSE_SENSOR, pose_with([none] * 3 + [1e-4] * 3))
    assert records == [RangeBearing(S, frame="eye"), turn]
    (in_a_plane, _), (finding,) = read_all("tag", POSE_SENSOR, pose_with([1e-4, none, *[1e-4] * 4]))
    assert (in_a_plane[2:5], "position's y" in finding) == (pytest.approx(whole[2:5]), True)
    (no_depth, _), _ = read_all("tag", POSE_SENSOR, pose_with([1e-4, 1e-4, none, *[1e-4] * 3]))
    assert (no_depth.bearing, no_depth.range) == (whole.bearing, 0.0)


def test_a_large_variance_far_away_is_still_a_measurement():
    message = pose_with([4e6] * 3 + [0.0] * 3)
    message.pose.pose.position.z = 1e5
    assert read_all("tag", POSE_SENSOR, message)[0][0].range_stddev == pytest.approx(2e3)


def test_a_bad_half_of_a_pose_does_not_cost_the_other():
    position, refusal = read_all("tag", POSE_SENSOR, pose_with([1e-4] * 5 + [np.nan]))[0]
    assert (position.range > 4.0, refusal.cause) == (True, "invalid")


@pytest.mark.parametrize("frame", ["base_link", "chaser_lvlh", "target_lvlh"])
def test_a_message_in_no_sensors_frame_belongs_to_the_sensor_of_its_topic(frame):
    epochs = []
    navigator = Navigator(POSE_SENSOR, on_settled_epoch=epochs.append)
    for record in read_all("tag", POSE_SENSOR, pose_with([1e-4] * 6, frame))[0]:
        assert navigator.add(record) is None
    navigator.finish()
    assert [epoch.sensor for epoch in epochs] == ["eye", "eye"]
