"""What we declare that we need, and what we advise when some of it is missing."""

import re
import sys

import numpy as np
import pytest
from test_project import ROS, imports

from eqf_relnav.common.errors import missing_package
from support import ROOT


@pytest.mark.parametrize(
    ("module", "advice"),
    [
        ("backports", "'backports.zstd': pip install backports.zstd"),
        ("erfa.ufunc", "'pyerfa': pip install pyerfa"),
        ("nav_msgs.msg", "'nav_msgs', which is not installed"),
    ],
)
def test_advice_names_the_package_that_is_missing(module, advice):
    assert advice in missing_package(module)


def test_advice_keeps_a_numpy_that_belongs_to_the_system(monkeypatch):
    monkeypatch.setattr(sys, "prefix", sys.base_prefix)
    assert missing_package("rosbags").endswith(f"pip install rosbags numpy=={np.__version__}")


def test_package_xml_declares_every_ros_package_that_we_import_or_start():
    declared = set(re.findall(r"depend>(\w+)<", (ROOT / "package.xml").read_text()))
    sources = list(ROOT.glob("eqf_relnav/ros/**/*.py"))
    used = {m.partition(".")[0] for path in sources for m in imports(path) if ROS.match(m)}
    used |= {name for path in sources for name in re.findall(r'package="(\w+)"', path.read_text())}
    assert {"rclpy", "rviz2"} <= used - {"eqf_relnav"} <= declared
