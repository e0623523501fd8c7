import fcntl
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from eqf_relnav.common import kernel_cache

# DDS announces itself by multicast, so every test stays on loopback.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":  # it knows only this one, which later ones warn of
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
os.environ.pop("ROS_STATIC_PEERS", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# The files that --quick leaves out, besides each test that needs ROS or compiled code.
LONG = "accelerator calibrate commands diagnose first_principle input_forms missions report_browser"
LONG += " pose_faults published_covariances recorded_settings sensor_errors stack_inputs"
LONG += " calibrate_other_beds"
LONG += " pixel_faults pixel_tools real_tags stored_answers tumbling tumbling_files tune tutorial"


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out nodes and long flights")


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        from support import needs_numba

        items[:] = [
            item
            for item in items
            if item.path.stem.removeprefix("test_") not in LONG.split()
            and "domain" not in item.fixturenames
            and needs_numba.mark not in item.iter_markers()
        ]


def pytest_configure(config):
    """The whole suite is long enough to repay compiling. Chosen files run on what is there."""
    is_chosen = config.option.keyword or config.getoption("quick")
    is_whole = all(Path(argument).is_dir() for argument in config.args) and not is_chosen
    if is_whole and kernel_cache.has_numba() and not kernel_cache.is_complete():
        subprocess.run([sys.executable, "-m", "eqf_relnav", "compile"], check=True)


@pytest.fixture(params=range(8))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def cases():
    folder = Path(__file__).resolve().parents[2] / "shared" / "cases"
    if not folder.is_dir():
        pytest.skip("the outside test data, ../shared/cases, is not there")
    return folder


@pytest.fixture
def domain(monkeypatch):
    """A ROS domain that no other test on this machine is using."""
    from eqf_relnav import InputError
    from eqf_relnav.ros.interfaces import prepare_ros

    try:
        prepare_ros()
    except InputError as error:
        pytest.skip(str(error))
    for number in random.sample(range(20, 100), 80):
        with open(Path(tempfile.gettempdir()) / f"eqf_relnav-domain-{number}", "a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                continue
            monkeypatch.setenv("ROS_DOMAIN_ID", str(number))
            yield number
            return
    pytest.fail("no ROS domain is free")


@pytest.fixture
def stack(domain, tmp_path):
    from ros_support import Stack

    stack = Stack(domain, tmp_path)
    yield stack
    stack.close()
