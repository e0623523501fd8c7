import fcntl
import os
import random
import subprocess
import sys
import tempfile
from collections import Counter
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
NOT_QUICK = """
accelerator calibrate calibrate_other_beds commands diagnose first_principle input_forms missions
pixel_faults pixel_tools pose_faults published_covariances real_tags recorded_settings
report_browser sensor_errors stack_inputs stored_answers tumbling tumbling_files tune tutorial
"""
LONG_TIMEOUT = 1800  # s


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out nodes and long flights")
    parser.addoption("--long", action="store_true", help="also run the tests that are marked long")


def is_whole_suite(config):
    return all(Path(argument).is_dir() for argument in config.args) and not config.option.keyword


def is_quick(item):
    from support import needs_numba

    return (
        item.path.stem.removeprefix("test_") not in NOT_QUICK.split()
        and "domain" not in item.fixturenames
        and needs_numba.mark not in item.iter_markers()
    )


def long_ones(items):
    cases = Counter()
    for item in items:
        if mark := item.get_closest_marker("long"):
            cases[item.function] += 1
            if cases[item.function] > mark.kwargs.get("after", 0):
                yield item


def pytest_collection_modifyitems(config, items):
    left_out = set()
    for item in long_ones(items):
        item.add_marker(pytest.mark.timeout(LONG_TIMEOUT))
        if config.getoption("quick") or (is_whole_suite(config) and not config.getoption("long")):
            left_out.add(item)
    if config.getoption("quick"):
        left_out.update(item for item in items if not is_quick(item))
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


def pytest_configure(config):
    """The whole suite is long enough to repay compiling. Chosen files run on what is there."""
    is_whole = is_whole_suite(config) and not config.getoption("quick")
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
