"""The launch files, through the real `ros2 launch`."""

import shutil
import signal

import pytest

pytest.importorskip("launch_ros", reason="launch_ros is not installed; PyPI does not have it")

from eqf_relnav.logs.messages import read_state
from eqf_relnav.logs.topics import UPDATE
from support import assert_same, cli, estimates, recorded_updates, simulate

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
    pytest.importorskip("ros2bag", reason="rosbag2 is not installed; PyPI does not have it")
    pytest.importorskip("rosbags")
    bag = stack.folder / "bag"
    assert cli("simulate", "rbar", "--duration", 40, "--out", bag) == 0
    assert cli("replay", bag, "--out", stack.folder, "--no-report") == 0
    stack.listen(UPDATE)
    assert stack.finish(launch(stack, "replay.launch.py", f"bag:={bag}", "rate:=10")) == 0
    assert_same([read_state(stack.heard[UPDATE][-1].state)], estimates(stack.folder)[-1:])
