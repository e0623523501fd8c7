"""Whole graphs: live, play, and the launch files."""

import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

pytest.importorskip("rclpy")
pytest.importorskip("rosbags")

from eqf_relnav.logs.bag import Bag
from eqf_relnav.logs.messages import read_state
from eqf_relnav.logs.topics import TYPES, UPDATE
from eqf_relnav.logs.typestore import typestore
from support import CLI, cli, estimates, simulate, summary


def recorded_updates(path, topic="/relnav/update"):
    with Bag(path, pytest.fail) as bag:
        messages = [data for _, _, data in bag.messages({topic: None})]
    return [read_state(typestore().deserialize_cdr(m, TYPES[UPDATE]).state) for m in messages]


def assert_same(published, rows):
    upper = np.triu_indices(6)
    ours = [[*e.position, *e.velocity, *e.covariance[upper]] for e in published]
    assert_allclose(ours, np.array(rows)[:, 1:-1].astype(float), rtol=0, atol=1e-9)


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


@pytest.mark.parametrize(("rate", "duration"), [(1, 4), (20, 100)])
def test_a_played_bag_ends_on_the_offline_estimate(stack, rate, duration):
    bag = stack.folder / "bag"
    assert cli("simulate", "rbar", "--duration", duration, "--out", bag) == 0
    assert cli("replay", bag, "--out", stack.folder, "--no-report") == 0
    stack.start_filter()
    stack.listen(UPDATE)
    assert stack.finish(stack.start(*CLI, "play", bag, "--rate", rate, "--wait", 150)) == 0
    stack.wait(lambda: len(stack.heard[UPDATE]) == duration + 1)
    assert_same([read_state(stack.heard[UPDATE][-1].state)], estimates(stack.folder)[-1:])


@pytest.fixture
def launch(stack):
    pytest.importorskip("launch_ros", reason="launch_ros is not installed; PyPI does not have it")
    if not shutil.which("ros2"):
        pytest.skip("the ros2 command is not installed")
    return lambda *arguments: stack.start("ros2", "launch", "eqf_relnav", *arguments)


@pytest.mark.parametrize("scenario", ["rbar", "circumnavigation"])
def test_a_launched_scenario_ends_by_itself(stack, launch, scenario):
    bag = stack.folder / "bag"
    options = ("speed:=20", "duration:=40", "seed:=3", "namespace:=sat", "config:=paper")
    process = launch(f"{scenario}.launch.py", *options, f"record:={bag}")
    assert stack.finish(process) == 0
    assert "summary: 41 estimates" in stack.output(process)
    assert "[ERROR]" not in stack.output(process)
    assert len(recorded_updates(bag, "/sat/relnav/update")) == 41


def test_the_filter_launched_alone(stack, launch):
    process = launch("filter.launch.py", "use_sim_time:=true")
    stack.connect()
    assert stack.feed(simulate(duration=8)[0])[-1].status.name == "TRACKING"
    process.send_signal(signal.SIGINT)
    assert stack.finish(process) == 0


def test_a_launched_replay(stack, launch):
    pytest.importorskip("ros2bag", reason="rosbag2 is not installed; PyPI does not have it")
    assert cli("simulate", "rbar", "--duration", 40, "--out", stack.folder / "bag") == 0
    assert cli("replay", stack.folder / "bag", "--out", stack.folder, "--no-report") == 0
    stack.listen(UPDATE)
    assert stack.finish(launch("replay.launch.py", f"bag:={stack.folder / 'bag'}", "rate:=10")) == 0
    assert_same([read_state(stack.heard[UPDATE][-1].state)], estimates(stack.folder)[-1:])
