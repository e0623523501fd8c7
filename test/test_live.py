"""Whole graphs without launch: live and play."""

import importlib.util
import json
import os
import signal
import time
from pathlib import Path

import pytest
import yaml

pytest.importorskip("rclpy")
pytest.importorskip("rosbags")

from diagnostic_msgs.msg import DiagnosticArray

from eqf_relnav.logs.topics import INPUT_TYPES, UPDATE
from support import (
    CLI,
    S,
    assert_estimates_agree,
    assert_same,
    cli,
    estimates,
    navigate,
    recorded_updates,
    simulate,
    summary,
)


def children(process):
    return Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("scenario", ["rbar", "circumnavigation"])
@pytest.mark.long(after=1)
def test_a_live_run_is_accurate_and_its_bag_replays_to_what_was_published(stack, scenario):
    out = stack.folder / "out"
    live = stack.start(*CLI, "live", scenario, "--speed", 150, "--out", out, "--namespace", "sat")
    assert stack.finish(live) == 0
    assert "summary: 1577 estimates from the node" in stack.output(live)
    assert "perfect calibration" not in stack.output(live)
    assert summary(out)["window"]["position_error"] < 0.5
    assert_same(recorded_updates(out / "bag", "/sat/relnav/update"), estimates(out))
    assert "Trajectory in 3D" in (out / "report.html").read_text()

    metadata = yaml.safe_load((out / "bag" / "metadata.yaml").read_text())
    topics = metadata["rosbag2_bagfile_information"]["topics_with_message_count"]
    assert len(topics) == 10
    for entry in (topic["topic_metadata"] for topic in topics):
        from ament_index_python import get_package_share_path

        package, _, name = entry["type"].partition("/")
        built = json.loads((get_package_share_path(package) / f"{name}.json").read_text())
        assert {"type_name": entry["type"], "hash_string": entry["type_description_hash"]} in built[
            "type_hashes"
        ]


@pytest.mark.long
def test_a_changed_scenario_flies_in_the_users_frames_and_tells_a_finding_once(stack):
    out = stack.folder / "out"
    options = ["--speed", 20, "--duration", 40, "--set", "frames.orbital=lvlh", "--no-report"]
    options += ["--scenario", "chaser.position=0,0,40", "--set", "sensor.lever_arm=1,0,0"]
    live = stack.start(*CLI, "live", "rbar", *options, "--out", out)
    assert stack.finish(live) == 0
    assert float(estimates(out)[0][3]) == pytest.approx(40.0, abs=5.0)
    assert summary(out)["refusals"] == {}
    (finding,) = summary(out)["findings"]
    assert stack.output(live).count(finding["detail"]) == 1


@pytest.mark.long
def test_a_forced_live_run_replaces_the_whole_of_an_earlier_one(stack):
    out = stack.folder / "out"
    assert cli("simulate", "rbar", "--duration", 5, "--out", out / "bag") == 0
    assert cli("replay", out / "bag", "--out", out, "--smooth") == 0
    options = ("--speed", 20, "--duration", 20, "--no-report", "--force", "--out", out)
    assert stack.finish(stack.start(*CLI, "live", "rbar", *options)) == 0
    assert {path.name for path in out.iterdir()} == {"bag", "estimates.csv", "summary.json"}
    assert len(recorded_updates(out / "bag")) == len(estimates(out)) == 21


def stall(pid):
    """Briefly: after a second Fast DDS takes the reader for dead, and may never reach it again."""
    os.kill(pid, signal.SIGSTOP)
    time.sleep(0.6)
    os.kill(pid, signal.SIGCONT)


@pytest.mark.parametrize("kind", ["filter", "recorder"])
@pytest.mark.long
def test_a_live_run_waits_for_a_node_that_stalls(stack, kind):
    out = stack.folder / "out"
    live = stack.start(*CLI, "live", "rbar", "--speed", 1000, "--duration", 1000, "--out", out)
    stack.listen(UPDATE)
    stack.wait(lambda: stack.heard[UPDATE])
    (pid,) = (
        p for p in children(live) if kind in Path(f"/proc/{p}/cmdline").read_text().split("\0")
    )
    stall(int(pid))
    assert stack.finish(live) == 0
    assert "summary: 1001 estimates from the node" in stack.output(live)
    assert "refused" not in stack.output(live)
    assert_same(recorded_updates(out / "bag"), estimates(out))


@pytest.mark.long
def test_the_simulator_does_not_wait_for_updates_that_never_come(stack):
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState

    stack.start_filter(autostart=False)
    configure = Transition(id=Transition.TRANSITION_CONFIGURE)  # inactive, so it publishes none
    assert stack.call(ChangeState, "eqf_relnav/change_state", transition=configure).success
    options = ("use_sim_time:=true", "speed:=100", "duration:=25")
    words = [word for option in options for word in ("-p", option)]
    simulator = stack.start(*CLI, "node", "simulator", "--ros-args", *words)
    assert stack.finish(simulator) == 0
    assert "does not keep up" not in stack.output(simulator)
    stack.listen("/diagnostics", DiagnosticArray)
    assert stack.diagnostics()["range_bearing"]["received"] == "26"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_stopping_live_leaves_a_whole_bag_and_no_process(stack, number):
    out = stack.folder / "out"
    live = stack.start(*CLI, "live", "rbar", "--out", out)
    stack.listen(UPDATE)
    stack.wait(lambda: len(stack.heard[UPDATE]) > 3)  # the recorder may not have the last one yet
    nodes = children(live)
    assert len(nodes) == 4
    live.send_signal(number)
    stack.finish(live)
    stack.wait(lambda: not any(map(is_running, nodes)))
    assert len(recorded_updates(out / "bag")) >= 3
    assert "Traceback" not in stack.output(live)


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({}, "LOCALHOST"),
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF"}, "OFF"),
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_DISTRO": "jazzy"}, "LOCALHOST"),
    ],
)
def test_it_stays_on_localhost_unless_told(monkeypatch, environment, expected):
    from eqf_relnav.ros import processes

    monkeypatch.setattr(processes.os, "environ", environment)
    processes.stay_on_localhost()
    assert environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == expected


def play_to_a_filter(stack, scenario, rate, duration):
    bag = stack.folder / "bag"
    assert cli("simulate", scenario, "--duration", duration, "--out", bag) == 0
    assert cli("replay", bag, "--out", stack.folder, "--no-report") == 0
    node = stack.start_filter()
    stack.connect()  # or the first updates could be published before we can hear them
    return node, stack.start(*CLI, "play", bag, "--rate", rate, "--wait", 150)


def assert_ends_on_the_offline_estimate(stack, player, scenario, duration):
    assert stack.finish(player) == 0
    inputs, _ = simulate(scenario, duration)
    updates, navigator = navigate(inputs)
    assert_same([update.estimate for update in updates], estimates(stack.folder))
    stack.wait(lambda: len(stack.heard[UPDATE]) == len(updates))
    topics = INPUT_TYPES.keys() - {"orientation", "keypoints"}  # read only where they are used
    stack.diagnosed(lambda r: sum(int(r[t]["received"]) for t in topics) == len(inputs))

    # DDS keeps no order between topics, so the last update may have gone out before a thrust came.
    state = stack.set_clock(inputs[-1].stamp + 3 * S)  # beyond the last tick of the player
    assert_estimates_agree(state, navigator.estimate(state.stamp))


@pytest.mark.parametrize(("rate", "duration"), [(1, 4), (20, 100)])
@pytest.mark.long(after=1)
def test_a_played_bag_ends_on_the_offline_estimate(stack, rate, duration):
    _, player = play_to_a_filter(stack, "rbar", rate, duration)
    assert_ends_on_the_offline_estimate(stack, player, "rbar", duration)
    assert len(stack.heard[UPDATE]) == duration + 1


@pytest.mark.long
def test_a_filter_that_stalls_while_the_bag_ends_still_gets_all_of_it(stack):
    # More messages within the stall than DDS queues, and fewer seconds than the history.
    scenario = stack.folder / "fast_thrust.yaml"
    scenario.write_text("chaser: {velocity: [0, 0, -0.08], guidance: line}\nthrust: {period: 0.02}")
    node, player = play_to_a_filter(stack, str(scenario), 60, 25)
    stack.wait(lambda: stack.heard[UPDATE])
    stall(node.pid)
    assert_ends_on_the_offline_estimate(stack, player, str(scenario), 25)


@pytest.mark.long
def test_a_simulation_recorded_on_wall_time_plays_as_it_replays(stack):
    from eqf_relnav.logs.bags.writer import BagWriter

    inputs, _ = simulate(duration=60)
    with BagWriter(stack.folder / "bag") as bag:
        for item in inputs:
            bag.write_record(1_800_000_000 * S + item.stamp // 7, item)
    assert cli("replay", stack.folder / "bag", "--out", stack.folder, "--no-report") == 0
    stack.start_filter()
    stack.connect()
    player = stack.start(*CLI, "play", stack.folder / "bag", "--rate", 30, "--wait", 150)
    assert_ends_on_the_offline_estimate(stack, player, "rbar", 60)


def test_what_an_earlier_filter_published_is_not_played(stack):
    from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
    from geometry_msgs.msg import TransformStamped
    from rclpy.serialization import serialize_message
    from rosbags.rosbag2 import Writer

    from eqf_relnav.logs.bags.typestore import typestore
    from eqf_relnav.ros.message_classes import class_of

    values = [KeyValue(key="timer_overruns"), KeyValue(key="tf_frame", value="a/chaser_lvlh")]
    earlier = DiagnosticArray(status=[DiagnosticStatus(name="old: filter", values=values)])
    recorded = [
        ("/range_bearing", class_of("range_bearing")()),
        ("/sat/relnav/update/lidar", class_of(UPDATE)()),
        ("/relnav/calibration", class_of("relnav/calibration")()),
        ("/diagnostics", earlier),
        ("/diagnostics", DiagnosticArray(status=[DiagnosticStatus(name="battery")])),
    ]
    if has_tf := importlib.util.find_spec("tf2_msgs"):
        from tf2_msgs.msg import TFMessage

        frames = ("chaser_lvlh", "a/chaser_lvlh", "arm")
        transforms = [TransformStamped(child_frame_id=frame) for frame in frames]
        transforms.append(TransformStamped(child_frame_id="chaser_lvlh"))
        transforms[-1].header.frame_id = "odom"  # so it is a user's
        recorded.append(("/tf", TFMessage(transforms=transforms)))
        stack.listen("/tf", TFMessage)
    with Writer(stack.folder / "bag", version=8) as bag:
        connections = {}
        for topic, message in recorded * 20:
            kind = f"{message.__module__.partition('.')[0]}/msg/{type(message).__name__}"
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, kind, typestore=typestore())
        for number, (topic, message) in enumerate(recorded * 20):
            bag.write(connections[topic], S + number * S // 100, serialize_message(message))
    stack.listen("/diagnostics", DiagnosticArray)
    player = stack.start(*CLI, "play", stack.folder / "bag", "--wait", 150)
    stack.wait(lambda: stack.node.count_publishers("/diagnostics"))
    stack.listen("range_bearing")  # which it waits for
    assert stack.finish(player) == 0
    assert {report.status[0].name for report in stack.heard["/diagnostics"]} == {"battery"}
    assert stack.output(player).count("running nodes publish that themselves") == 2
    played = {
        (t.header.frame_id, t.child_frame_id) for m in stack.heard["/tf"] for t in m.transforms
    }
    assert played == ({("", "arm"), ("odom", "chaser_lvlh")} if has_tf else set())


@pytest.mark.long
def test_rendezvous_runs_with_its_named_sensors(stack):
    out = stack.folder / "out"
    options = ("--speed", 50, "--duration", 60, "--no-report", "--out", out)
    own = (
        "--set",
        "sensors.camera.topic=camera/target",
        "--set",
        "sensors.camera.type=PoseStamped",
    )
    live = stack.start(*CLI, "live", "rendezvous", *options, *own)
    assert stack.finish(live) == 0
    assert "perfect calibration" not in stack.output(live)
    of_camera = recorded_updates(out / "bag", "/relnav/update/camera")
    assert [e.stamp for e in of_camera] == [e.stamp for e in recorded_updates(out / "bag")]
    assert f"summary: {len(of_camera)} estimates from the node" in stack.output(live)
    assert len(of_camera) == len(estimates(out)) > 25
    assert summary(out)["topics"]["camera/target"] == "/camera/target"
    assert "range_bearing" not in summary(out)["topics"]


@pytest.mark.long
def test_far_approach_runs_on_a_stacks_inputs(stack):
    out = stack.folder / "out"
    options = ("--speed", 200, "--duration", 300, "--no-report", "--out", out)
    assert stack.finish(stack.start(*CLI, "live", "far_approach", *options)) == 0
    assert summary(out)["measurements"]["bearing"]["fused"] == 31
    assert_same(recorded_updates(out / "bag"), estimates(out))
