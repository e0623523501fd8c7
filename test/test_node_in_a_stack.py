"""The filter node with named sensors, beside others, and with what it tells its user."""

import math
import re
import time
from pathlib import Path

import pytest
import yaml

pytest.importorskip("rclpy")
from diagnostic_msgs.msg import DiagnosticArray
from test_node import BEST_EFFORT, assert_as_offline

from eqf_relnav import Attitude, Outcome, Range, RangeBearing, Settings, Status, Thrust
from eqf_relnav.clocks.clocked import HOLD_TIME
from eqf_relnav.logs.messages import set_time, set_xyz, stamp_of
from eqf_relnav.logs.topics import CALIBRATION, UPDATE
from eqf_relnav.ros.node.arrivals import Arrivals
from eqf_relnav.ros.node.clock_check import AwakeTime, ClockCheck
from mistakes import with_clutter
from support import S, navigate, simulate

PRESET = "camera_lidar"


def test_named_sensors_have_parameters_topics_calibration_and_health(stack):
    changes = {"sensors.lidar.range.bias_stddev": 0.5, "sensors.camera.frame": "eye"}
    node = stack.start_filter(config=PRESET, **changes)
    for topic in (f"{UPDATE}/camera", f"{UPDATE}/lidar", CALIBRATION):
        stack.listen(topic)
    stack.connect()
    inputs = [
        item._replace(frame=("eye", "lidar")[item.stamp // S % 2])
        if type(item) is RangeBearing
        else item
        for item in simulate("body_frame", 9, changes={"attitude.period": 1})[0]
    ]
    settings = Settings.load(PRESET, changes)
    assert_as_offline(stack.feed(inputs), inputs, settings)
    stack.wait(lambda: len(stack.heard[f"{UPDATE}/camera"]) == len(stack.heard[f"{UPDATE}/lidar"]))
    assert stack.heard[f"{UPDATE}/lidar"] == stack.heard[UPDATE][::2]

    stack.set_clock(10 * S + 1)
    calibrations = stack.heard[CALIBRATION]
    stack.wait(lambda: calibrations and stamp_of(calibrations[-1].header.stamp) == stack.now)
    names, units, values, stddevs = zip(
        *navigate(inputs, settings)[1].calibration(stack.now), strict=True
    )
    last = calibrations[-1]
    assert (*last.name, *last.unit) == names + units
    assert (*last.value, *last.stddev) == pytest.approx(values + stddevs)
    report = stack.diagnostics()
    assert (report["filter"]["losses"], report["filter"]["on_probation"]) == ("0", "false")
    assert (report["lidar range"]["state"], report["camera bearing"]["period"]) == ("ok", "2")

    assert "cannot change" in stack.set_parameter("sensors.lidar.delay", 0.2).reason
    assert "not in sensor_names" in stack.set_parameter("sensors.radar.range.stddev", 1).reason
    assert stack.set_parameter("sensors.lidar.range.mode", "inhibit").successful
    stack.feed([Range(stack.now + 1, 500.0, frame="lidar")])
    assert stack.heard[UPDATE][-1].range_outcome == Outcome.INHIBITED
    assert "sensors.lidar.range.bias_stddev=0.5" in stack.output(node)
    assert "perfect calibration" not in stack.output(node)


@pytest.mark.parametrize("config", ["default", PRESET])
@pytest.mark.long(after=1)
def test_a_dump_of_its_parameters_starts_the_same_node(stack, config):
    stack.start_filter("-r", "__ns:=/a", config=config, history=7)
    dump = stack.dump_parameters("/a/eqf_relnav")
    path = stack.folder / "dump.yaml"
    # As if the dump were of the next node, and the config that it names were gone.
    dump = {name.replace("./a/", "./b/"): value for name, value in dump.items()}
    dump["config"] = "gone.yaml"
    path.write_text(yaml.dump({"/b/eqf_relnav": {"ros__parameters": dump}}))
    assert Settings.load(path) == Settings.load(config, {"history": 7})

    how = ("--params-file", path) if config == PRESET else ("-p", f"config:={path}")
    stack.start_filter("-r", "__ns:=/b", *how)
    assert {**stack.dump_parameters("/b/eqf_relnav"), "config": "gone.yaml"} == dump
    stack.prefix = "/b/"
    stack.connect({"range_bearing": BEST_EFFORT})
    assert len(stack.feed(simulate(duration=2)[0])) == 3


def test_two_filters_are_told_apart_and_told_of_their_mistakes(stack):
    path = stack.folder / "c.yaml"
    path.write_text("eqf_relnav: {ros__parameters: {history: 5.0}}")
    qos = {"qos_overrides./b/range_bearing.subscription.durability": "transient_local"}
    first = stack.start_filter("-r", "__ns:=/a", "--params-file", path)
    second = stack.start_filter("-r", "__ns:=/b", **qos)
    stack.listen("/diagnostics", DiagnosticArray)
    stack.node.create_publisher(stack.listen("range_bearing").msg_type, "/b/range_bearing", 1)
    stack.logged(first, "/b/eqf_relnav also sends the frame 'chaser_lvlh'")
    stack.logged(second, "/b/range_bearing: qos_overrides shut out the publisher probe")
    names = {"a/eqf_relnav: filter", "b/eqf_relnav: filter"}
    stack.wait(lambda: {report.status[0].name for report in stack.heard["/diagnostics"]} == names)
    assert "keyed /eqf_relnav and this node is /a/eqf_relnav" in stack.output(first)
    assert "differ from the defaults: none" in stack.output(first)
    assert stack.output(first).count("perfect calibration") == 1


def test_the_log_says_once_what_is_missing_and_ends_on_the_true_status(stack):
    node = stack.start_filter()
    stack.connect()
    inputs, _ = simulate(duration=20)
    stack.set_clock(S)
    for item in (*inputs[1:3], *(Range(S + k, -math.inf, 0.0, 1.0, 9.0) for k in range(3))):
        stack.send(item)
    stack.logged(node, "no ephemeris on /target/ephemeris")
    stack.send(inputs[0])
    stack.feed(inputs[3:30])
    assert stack.set_clock(18 * S).status is Status.COASTING
    stack.feed(inputs[30:54], clock=False)
    stack.feed(inputs[54:])
    assert stack.set_clock(21 * S + 1).status is Status.TRACKING
    stack.wait(lambda: stack.output(node).rpartition("status: ")[2].startswith("tracking"))
    assert [stack.output(node).count(text) for text in ("no ephemeris", "too close")] == [1, 1]


def test_late_measurements_and_thrust_on_another_clock_are_called_that(stack):
    node = stack.start_filter()
    stack.connect()
    for item in simulate(duration=10)[0]:
        item = item._replace(stamp=item.stamp + 10**9 * S * (type(item) is not Thrust))
        if type(item) is RangeBearing:
            stack.feed([item], clock=False)
        else:
            stack.feed([item._replace(stamp=item.stamp + 8 * S)], clock=type(item) is not Thrust)
    report = stack.diagnosed(lambda r: "late" in r["range_bearing"]["message"])
    assert report["range_bearing"]["message"] == "/range_bearing: late by 8 s"
    assert "on another clock" in report["chaser/thrust"]["message"]
    assert stack.output(node).count("chaser/thrust: it is on another clock") == 1


def test_silence_is_judged_by_the_topics_own_rate():
    slow, fast = Arrivals(), Arrivals()
    for second in range(0, 601, 120):
        slow.note(second * S, second * S)
    for second in (*range(400, 410), *range(595, 601)):  # with an outage
        fast.note(second * S, second * S)
    assert [slow.silence(second * S, 5.0) for second in (710, 910)] == [0, 310]
    assert [fast.silence(second * S, 5.0) for second in (604, 610)] == [0, 10]


@pytest.mark.parametrize(("clock_rate", "is_slow"), [(250, False), (100, False), (10, True)])
def test_a_clock_that_is_too_slow_for_the_output_is_noticed(clock_rate, is_slow):
    check = ClockCheck(100.0)
    for tick in range(700):
        check.tick(tick * clock_rate // 100, tick / 100)
    assert ("at about 10 Hz" in check.slowness) == is_slow == bool(check.slowness)


@pytest.mark.parametrize("transports", ["", "DEFAULT"])
def test_it_has_no_shared_memory_port_to_lose_unless_its_user_chooses(
    stack, monkeypatch, transports
):
    monkeypatch.setenv("FASTDDS_BUILTIN_TRANSPORTS", transports)
    node = stack.start_filter()
    stack.logged(node, "active")
    open_files = [path.resolve().name for path in Path(f"/proc/{node.pid}/fd").iterdir()]
    reader_locks = [name for name in open_files if re.fullmatch(r"fast\w+_port\d+_el", name)]
    assert bool(reader_locks) == bool(transports)
    assert "deprecated" not in stack.output(node)


def test_a_clock_that_pauses_is_not_called_slow():
    check = ClockCheck(100.0)
    for tick in range(1500):
        check.tick(tick if tick % 400 < 30 else tick // 400 * 400 + 29, tick / 100)
        assert not check.slowness


def test_a_stop_of_the_process_is_not_counted_as_waiting(monkeypatch):
    """Or inputs held for the clock just before it would expire as `future`."""
    awake, start = AwakeTime(), time.monotonic()
    monkeypatch.setattr(time, "monotonic", lambda: start + 60.0)
    assert 0.0 < awake() < HOLD_TIME


def test_stamps_that_are_leap_seconds_off_are_named_and_the_status_is_lost(stack):
    stack.start_filter()
    stack.connect()
    for item in simulate(duration=14)[0]:
        now = 100 * S + item.stamp
        if now != stack.now:
            state = stack.set_clock(now)
        stamp = now - 18 * S * (type(item) is not Thrust)
        stack.feed([item._replace(stamp=stamp)], clock=False)
    assert state.status is Status.LOST
    assert "steady 18.0 s behind" in stack.diagnostics()["range_bearing"]["message"]


def test_a_pose_array_gives_one_update_and_the_node_says_what_it_doubts(stack):
    from geometry_msgs.msg import Pose, PoseArray

    eye = {"topic": "/tags", "type": "PoseArray", "lever_arm": "[0.0,0.0,0.0]"}
    node = stack.start_filter(
        sensor_names="[eye]", **{f"sensors.eye.{k}": v for k, v in eye.items()}
    )
    stack.connect()
    outlet, updates = stack.node.create_publisher(PoseArray, "/tags", 100), stack.heard[UPDATE]
    stack.wait(outlet.get_subscription_count)
    low = {"attitude.period": 1.0, "orbit.perigee_altitude": 400e3}
    for item in simulate("rbar", 14, changes=low)[0]:
        if type(item) is not RangeBearing:
            stack.feed([item])
            continue
        message, count = PoseArray(), len(updates)
        set_time(message.header.stamp, item.stamp)
        for detection in with_clutter(item):
            message.poses.append(pose := Pose())
            set_xyz(pose.position, [detection.range * part for part in detection.bearing])
        outlet.publish(message)
        stack.wait(lambda count=count: len(updates) > count)
    assert (len(updates), updates[-1].state.status) == (15, Status.TRACKING)
    assert stack.diagnostics()["chaser/attitude"]["state"] == "ok"
    stack.feed([Attitude(stack.now + S, (1.0, 0.0, 0.0, 0.0))])
    stack.diagnosed(lambda report: report["chaser/attitude"]["state"] == "jumped")
    assert stack.output(node).count("start from acceleration.stddev") == 1
