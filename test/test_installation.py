"""What we declare that we need, and what we advise when some of it is missing."""

import configparser
import re
import runpy
import shlex
import sys
import sysconfig

import numpy as np
import pytest
from test_project import ROS, imports

from eqf_relnav.common.errors import REQUIREMENTS, missing_package
from support import ROOT


def advised(module):
    return shlex.split(missing_package(module).partition(": ")[2])


@pytest.mark.parametrize(
    ("module", "name", "requirement"),
    [("backports", "backports.zstd", "backports.zstd"), ("erfa.ufunc", "pyerfa", "pyerfa>=2.0")],
)
def test_advice_names_the_package_that_is_missing(module, name, requirement):
    assert f"needs the package '{name}': " in missing_package(module)
    assert requirement in advised(module)


def test_a_ros_package_is_not_sought_with_pip():
    assert missing_package("nav_msgs.msg").endswith("'nav_msgs', which is not installed")


@pytest.mark.parametrize(
    ("is_virtual", "is_managed", "options"),
    [
        (True, True, []),
        (False, False, ["--user"]),  # the pip of Ubuntu 22.04 knows no more
        (False, True, ["--user", "--break-system-packages"]),
    ],
)
def test_advice_suits_the_python_and_keeps_a_numpy_that_belongs_to_the_system(
    monkeypatch, tmp_path, is_virtual, is_managed, options
):
    monkeypatch.setattr(sys, "prefix", str(tmp_path) if is_virtual else sys.base_prefix)
    monkeypatch.setattr(sysconfig, "get_path", {"stdlib": tmp_path}.get)
    if is_managed:
        (tmp_path / "EXTERNALLY-MANAGED").touch()
    wanted = ["rosbags>=0.11.6,<0.12", f"numpy=={np.__version__}"]
    assert advised("rosbags") == [sys.executable, "-m", "pip", "install", *options, *wanted]


def test_advice_has_the_limits_that_we_declare(monkeypatch):
    setuptools, given = pytest.importorskip("setuptools"), {}
    monkeypatch.setattr(setuptools, "setup", given.update)
    runpy.run_path(str(ROOT / "setup.py"))
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    declared = {
        line.partition(";")[0] for line in config["options"]["install_requires"].split("\n")
    }
    for extra in given["extras_require"].keys() - {"ros", "test", "dev"}:
        declared.update(given["extras_require"][extra])
    of_rosbags = {"apsw", "ruamel.yaml", "typing_extensions", "zstandard"}
    assert set(REQUIREMENTS.values()) - of_rosbags == declared - {""}


def test_package_xml_has_only_system_keys_that_rosdep_knows():
    """A Debian package's name need not be a key. Before adding one, try it with rosdep."""
    resolved = {"numpy", "pip", "pytest-timeout", "scipy", "tqdm", "yaml"}
    keys = re.findall(r"depend>(\w+-[\w-]+)<", (ROOT / "package.xml").read_text())
    assert set(keys) == {f"python3-{name}" for name in resolved}


def test_package_xml_declares_every_ros_package_that_we_import_or_start():
    declared = set(re.findall(r"depend>(\w+)<", (ROOT / "package.xml").read_text()))
    sources = list(ROOT.glob("eqf_relnav/ros/**/*.py"))
    used = {m.partition(".")[0] for path in sources for m in imports(path) if ROS.match(m)}
    used |= {name for path in sources for name in re.findall(r'package="(\w+)"', path.read_text())}
    assert {"rclpy", "rviz2"} <= used - {"eqf_relnav"} <= declared
