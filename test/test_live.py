"""Whole graphs without launch: live and play."""

import json
import signal
import time
from pathlib import Path

import pytest
import yaml

pytest.importorskip("rclpy")
pytest.importorskip("rosbags")

from diagnostic_msgs.msg import DiagnosticArray

from eqf_relnav.logs.messages import read_state
from eqf_relnav.logs.topics import UPDATE
from support import CLI, assert_same, cli, estimates, recorded_updates, summary


def children(process):
    return Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("scenario", ["rbar", "circumnavigation"])
def test_a_live_run_is_accurate_and_its_bag_replays_to_what_was_published(stack, scenario):
    out = stack.folder / "out"
    live = stack.start(*CLI, "live", scenario, "--speed", 150, "--out", out, "--namespace", "sat")
    assert stack.finish(live) == 0
    assert "summary: 1577 estimates from the node" in stack.output(live)
    assert summary(out)["window"]["position_error"] < 0.5
    assert_same(recorded_updates(out / "bag", "/sat/relnav/update"), estimates(out))
    assert "<svg" in (out / "report.html").read_text()

    metadata = yaml.safe_load((out / "bag" / "metadata.yaml").read_text())
    topics = metadata["rosbag2_bagfile_information"]["topics_with_message_count"]
    assert len(topics) == 8
    for entry in (topic["topic_metadata"] for topic in topics):
        from ament_index_python import get_package_share_path

        package, _, name = entry["type"].partition("/")
        built = json.loads((get_package_share_path(package) / f"{name}.json").read_text())
        assert {"type_name": entry["type"], "hash_string": entry["type_description_hash"]} in built[
            "type_hashes"
        ]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_stopping_live_leaves_a_whole_bag_and_no_process(stack, number):
    out = stack.folder / "out"
    live = stack.start(*CLI, "live", "rbar", "--out", out)
    stack.listen(UPDATE)
    stack.wait(lambda: len(stack.heard[UPDATE]) >= 3)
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


def play_to_a_filter(stack, rate, duration):
    bag = stack.folder / "bag"
    assert cli("simulate", "rbar", "--duration", duration, "--out", bag) == 0
    assert cli("replay", bag, "--out", stack.folder, "--no-report") == 0
    node = stack.start_filter()
    stack.listen(UPDATE)
    stack.listen("/diagnostics", DiagnosticArray)
    stack.diagnostics()  # or the first updates could be published before we can hear them
    return node, stack.start(*CLI, "play", bag, "--rate", rate, "--wait", 150)


def assert_ends_on_the_offline_estimate(stack, player):
    assert stack.finish(player) == 0
    offline = estimates(stack.folder)
    stack.wait(lambda: len(stack.heard[UPDATE]) == len(offline))
    assert_same([read_state(stack.heard[UPDATE][-1].state)], offline[-1:])


@pytest.mark.parametrize(("rate", "duration"), [(1, 4), (20, 100)])
def test_a_played_bag_ends_on_the_offline_estimate(stack, rate, duration):
    _, player = play_to_a_filter(stack, rate, duration)
    assert_ends_on_the_offline_estimate(stack, player)
    assert len(stack.heard[UPDATE]) == duration + 1


def test_a_filter_that_stalls_while_the_bag_ends_still_gets_all_of_it(stack):
    node, player = play_to_a_filter(stack, 20, 25)
    stack.wait(lambda: stack.heard[UPDATE])
    node.send_signal(signal.SIGSTOP)
    time.sleep(4.0)
    node.send_signal(signal.SIGCONT)
    assert_ends_on_the_offline_estimate(stack, player)
