"""The launch files, through the real `ros2 launch`."""

import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
import yaml

pytest.importorskip("launch_ros", reason="launch_ros is not installed; PyPI does not have it")

from eqf_relnav.logs.messages import read_state
from eqf_relnav.logs.settings_text import settings_text
from eqf_relnav.logs.topics import UPDATE
from support import (
    S,
    assert_estimates_agree,
    assert_same,
    cli,
    estimates,
    recorded_updates,
    simulate,
)

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="there is no ros2 command")


def launch(stack, *arguments):
    return stack.start("ros2", "launch", "eqf_relnav", *arguments)


@pytest.mark.parametrize("scenario", ["rbar", "circumnavigation"])
def test_a_launched_scenario_ends_by_itself(stack, scenario):
    options = ("speed:=20", "duration:=40", "seed:=3", "namespace:=sat", "config:=paper")
    process = launch(stack, f"{scenario}.launch.py", *options)
    assert stack.finish(process) == 0
    assert "summary: 41 estimates" in stack.output(process)
    assert "[ERROR]" not in stack.output(process)


def test_a_launched_scenario_records(stack):
    pytest.importorskip("rosbags")
    bag = stack.folder / "bag"
    process = launch(stack, "rbar.launch.py", "speed:=20", "duration:=40", f"record:={bag}")
    assert stack.finish(process) == 0
    assert len(recorded_updates(bag)) == 41


def test_a_wrong_argument_is_named(stack):
    process = launch(stack, "rbar.launch.py", "seed:=many")
    assert stack.finish(process) != 0
    assert "seed cannot be 'many'" in stack.output(process)


def test_the_filter_launched_alone(stack):
    process = launch(stack, "filter.launch.py", "use_sim_time:=true")
    stack.connect()
    assert stack.feed(simulate(duration=8)[0])[-1].status.name == "TRACKING"
    process.send_signal(signal.SIGINT)
    assert stack.finish(process) == 0


def test_a_launched_replay(stack):
    pytest.importorskip("rosbags")
    bag = stack.folder / "bag"
    assert cli("simulate", "rbar", "--duration", 40, "--out", bag) == 0
    assert cli("replay", bag, "--out", stack.folder, "--no-report") == 0
    stack.listen(UPDATE)
    assert stack.finish(launch(stack, "replay.launch.py", f"bag:={bag}", "rate:=10")) == 0
    assert_same([read_state(stack.heard[UPDATE][-1].state)], estimates(stack.folder)[-1:])


def test_rendezvous_is_launched_with_its_sensors(stack):
    pytest.importorskip("rosbags")
    bag = stack.folder / "bag"
    options = ("speed:=30", "duration:=40", f"record:={bag}", "storage:=sqlite3")
    assert stack.finish(launch(stack, "rendezvous.launch.py", *options)) == 0
    assert len(recorded_updates(bag, "/relnav/update/camera")) == len(recorded_updates(bag)) > 15
    assert list(bag.glob("*.db3"))


@pytest.mark.parametrize("scenario", ["tumbling", "tags"])
def test_a_turning_target_is_launched_and_its_rotation_tracks(stack, scenario):
    process = launch(stack, f"{scenario}.launch.py", "speed:=10", "duration:=30")
    assert stack.finish(process) == 0
    assert "the target's rotation: tracking" in stack.output(process)


def test_rviz_that_is_missing_is_named_before_anything_starts(stack):
    if shutil.which("rviz2"):
        pytest.skip("RViz is installed")
    process = launch(stack, "rbar.launch.py", "rviz:=true")
    assert stack.finish(process) != 0
    assert "needs the ROS package rviz2" in stack.output(process)
    assert "process started" not in stack.output(process)


@pytest.fixture
def opened_view(stack, monkeypatch):
    """Waits for RViz to be started, and gives its namespace, fixed frame and distance.

    A test has no screen, so a script that prints its arguments takes the place of rviz2.
    """
    prefix = stack.folder / "rviz"
    for name in ("share/ament_index/resource_index/packages/rviz2", "lib/rviz2/rviz2"):
        (prefix / name).parent.mkdir(parents=True)
        (prefix / name).write_text('#!/bin/sh\necho "rviz2 $*." >&2\n')
        (prefix / name).chmod(0o755)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(prefix), prepend=os.pathsep)

    def wait(process):
        pattern = r"rviz2 -d (\S+) --ros-args -r __ns:=(\S+)\."
        path, namespace = stack.wait(lambda: re.search(pattern, stack.output(process))).groups()
        manager = yaml.safe_load(Path(path).read_text())["Visualization Manager"]
        distance = manager["Views"]["Current"]["Distance"]
        return namespace, manager["Global Options"]["Fixed Frame"], distance

    return wait


@pytest.mark.parametrize(("scenario", "size"), [("tumbling", 10.0), ("rendezvous", 3000.0)])
def test_rviz_and_its_markers_follow_a_scenario(stack, opened_view, scenario, size):
    from visualization_msgs.msg import MarkerArray

    config = stack.folder / "nav.yaml"
    config.write_text("{frames.orbital: lvlh, frames.body: base_link}")
    stack.listen("relnav/markers", MarkerArray)
    options = ("rviz:=true", f"config:={config}", "frame_prefix:=a/", "speed:=10", "duration:=30")
    process = launch(stack, f"{scenario}.launch.py", *options)
    assert opened_view(process) == ("/", "lvlh", pytest.approx(2.8 * size))
    assert stack.finish(process) == 0
    assert "refused" not in stack.output(process)
    markers = stack.heard["relnav/markers"][-1].markers
    assert {marker.header.frame_id for marker in markers} == {"lvlh"}
    path = next(marker for marker in markers if marker.type == marker.LINE_STRIP)
    assert path.scale.x == pytest.approx(0.003 * size, rel=0.1)


def test_rviz_opens_once_at_the_range_of_a_replay(stack, opened_view):
    pytest.importorskip("rosbags")
    bag = stack.folder / "bag"
    assert cli("simulate", "rendezvous", "--duration", 40, "--out", bag) == 0
    process = launch(stack, "replay.launch.py", f"bag:={bag}", "rate:=10", "rviz:=true")
    assert opened_view(process) == ("/", "target_lvlh", pytest.approx(2.8 * 3000.0, rel=0.1))
    assert stack.finish(process) == 0
    assert stack.output(process).count("rviz2 -d") == 1


def test_rviz_opens_for_an_included_filter_that_has_no_inputs(stack, opened_view):
    config, theirs = stack.folder / "nav.yaml", stack.folder / "theirs.launch.xml"
    config.write_text("{environment: test_bed, frames.orbital: table}")
    theirs.write_text(f"""<launch><group>
      <push_ros_namespace namespace="gnc"/>
      <include file="$(find-pkg-share eqf_relnav)/launch/filter.launch.py">
        <arg name="config" value="{config}"/> <arg name="rviz" value="true"/>
      </include>
    </group></launch>""")
    process = stack.start("ros2", "launch", theirs)
    assert opened_view(process) == ("/gnc", "table", pytest.approx(2.8 * 3.0))
    process.send_signal(signal.SIGINT)
    assert stack.finish(process) == 0


def test_a_recording_that_cannot_be_written_is_named_before_anything_starts(stack):
    (stack.folder / "file").touch()
    process = launch(stack, "rbar.launch.py", f"record:={stack.folder}/file/bag")
    assert stack.finish(process) != 0
    assert "file/bag: cannot be written" in stack.output(process)
    assert "process started" not in stack.output(process)


@pytest.mark.parametrize("respawn", [False, True])
def test_the_launch_that_includes_the_filter_outlives_it(stack, respawn):
    config, theirs = stack.folder / "c.yaml", stack.folder / "theirs.launch.xml"
    config.write_text(f"/gnc/eqf_relnav: {{ros__parameters: {{state_file.path: {config}.json}}}}")
    theirs.write_text(f"""<launch>
      <executable cmd="sleep 600"/>
      <group>
        <push_ros_namespace namespace="gnc"/>
        <include file="$(find-pkg-share eqf_relnav)/launch/filter.launch.py">
          <arg name="config" value="{config}"/> <arg name="use_sim_time" value="true"/>
          <arg name="respawn" value="{respawn}"/> <arg name="frame_prefix" value="a/"/>
        </include>
      </group>
    </launch>""")
    process, stack.prefix = stack.start("ros2", "launch", theirs), "/gnc/"
    stack.connect()
    inputs, _ = simulate(duration=20)
    stack.feed(inputs[:30])
    assert stack.diagnostics()["filter"]["tf_frame"] == "a/chaser_lvlh"
    stack.wait(config.with_suffix(".yaml.json").exists)
    pid = re.search(r"filter_node-\d\]: process started with pid \[(\d+)", stack.output(process))[1]
    os.kill(int(pid), signal.SIGTERM)
    stack.logged(process, "process has finished cleanly")
    if respawn:
        stack.wait(lambda: stack.output(process).count("active, waiting") == 2)
        stack.connect()
        assert stack.set_clock(11 * S).status.name != "WAITING"
        assert stack.feed(inputs[30:])[-1].status.name == "TRACKING"
    else:
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(2.0)
    process.send_signal(signal.SIGINT)
    assert stack.finish(process) == 0


def test_a_bad_config_leaves_none_of_the_including_launch_running(stack):
    theirs = stack.folder / "theirs.launch.xml"
    theirs.write_text("""<launch>
      <executable cmd="sleep 60"/>
      <include file="$(find-pkg-share eqf_relnav)/launch/filter.launch.py">
        <arg name="config" value="missing.yaml"/>
      </include>
    </launch>""")
    process = stack.start("ros2", "launch", theirs)
    assert stack.finish(process) != 0
    assert "missing.yaml: no such config" in stack.output(process)
    assert re.search(r"sleep-1\]: process has died", stack.output(process))


def replayed(stack, bag, *options, namespace=""):
    """The last estimate of a launched replay."""
    stack.prefix = f"{namespace}/"
    stack.listen(UPDATE)
    assert stack.finish(launch(stack, "replay.launch.py", f"bag:={bag}", *options)) == 0
    return read_state(stack.heard[UPDATE][-1].state)


def test_a_recorded_scenario_replays_as_it_flew_with_no_option(stack):
    pytest.importorskip("rosbags")
    bag = stack.folder / "bag"
    options = ("speed:=30", "duration:=60", f"record:={bag}", "namespace:=sat")
    assert stack.finish(launch(stack, "rendezvous.launch.py", *options)) == 0
    flown = recorded_updates(bag, "/sat/relnav/update")[-1]
    assert_estimates_agree(replayed(stack, bag, "rate:=15", namespace="/sat"), flown)


def test_a_launched_replay_follows_a_change_of_mass(stack):
    recorded = pytest.importorskip("test_recorded_settings")
    inputs, settings = recorded.lightened_flight(80)
    lighter = settings.replace({"chaser.mass": settings["chaser.mass"] / 2})
    texts = {inputs[0].stamp: settings_text(settings)}
    texts[recorded.CHANGED + 3 * S] = settings_text(lighter, recorded.CHANGED)
    bag = recorded.bag_of(stack.folder / "bag", inputs, texts)
    assert_estimates_agree(
        replayed(stack, bag, "rate:=15"), recorded.as_flown(inputs, settings)[-1]
    )


@pytest.mark.parametrize("case", ["gimbal", "repointed"])
def test_a_launched_replay_reads_live_transforms(stack, cases, case):
    pytest.importorskip("tf2_msgs")
    bag, config = cases / "stacks" / case / "bag", cases / "stacks" / case / "nav.yaml"
    assert cli("replay", bag, "--config", config, "--out", stack.folder, "--no-report") == 0
    last = replayed(stack, bag, f"config:={config}", "rate:=25")
    assert_same([last], estimates(stack.folder)[-1:])


def test_a_replay_that_never_starts_fails_with_the_cause(stack):
    pytest.importorskip("rosbags")
    bag, config = stack.folder / "bag", stack.folder / "nav.yaml"
    assert cli("simulate", "rbar", "--duration", 20, "--out", bag) == 0
    config.write_text("topics.range_bearing: /lidar")
    process = launch(stack, "replay.launch.py", f"bag:={bag}", "rate:=10", f"config:={config}")
    assert stack.finish(process) != 0
    assert re.search("the filter never started: .*no measurements on /lidar", stack.output(process))


@pytest.mark.parametrize("delay", [0.0, 0.1, 0.3, 0.6, 1.0])
def test_ctrl_c_is_clean_while_the_nodes_start(stack, delay):
    process = stack.start("ros2", "launch", "eqf_relnav", "rbar.launch.py", start_new_session=True)
    stack.logged(process, "monitor_node-3]: process started")
    time.sleep(delay)
    os.killpg(process.pid, signal.SIGINT)
    stack.finish(process)
    # Before our first line, the interpreter is on its own.
    assert not re.search('File ".*/eqf_relnav/|escalating', stack.output(process))
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)
