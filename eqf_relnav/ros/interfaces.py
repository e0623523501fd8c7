"""Build our messages for the ROS 2 wheels from PyPI. A normal ROS install has colcon do it."""

from __future__ import annotations

import fcntl
import hashlib
import importlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from eqf_relnav import _GENERATED
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.resources import share

_PREFIX = Path(sys.prefix)


def _fingerprint() -> str:
    """The same wherever the checkout is."""
    patterns = (
        (_PREFIX, "share/rclpy/package.xml"),
        (share(), "msg/*.msg"),
        (share(), "srv/*.srv"),
    )
    sources = [path for folder, pattern in patterns for path in sorted(folder.glob(pattern))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _repair_wheels() -> None:
    """Their CMake files name the include folders of the machine that built them."""
    import numpy

    folders = f"{sysconfig.get_path('include')};{numpy.get_include()}"
    for path in _PREFIX.glob("share/*/cmake/export_*__rosidl_generator_pyExport.cmake"):
        pattern = r'(?<=INTERFACE_INCLUDE_DIRECTORIES ")[^"]*numpy[^"]*'
        path.write_text(re.sub(pattern, lambda _: folders, path.read_text()))


def _build() -> None:
    if not (os.environ.get("CXX") or shutil.which("c++")):
        raise InputError("building the ROS messages needs a C++ compiler, such as g++")
    print("eqf_relnav: building the ROS messages (first use only)", file=sys.stderr)
    _repair_wheels()
    path = f"{_PREFIX / 'bin'}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
    environment = {**os.environ, "PATH": path, "CMAKE_PREFIX_PATH": sys.prefix}
    options = {
        "INTERFACES_ONLY": "ON",
        "BUILD_TESTING": "OFF",
        "CMAKE_INSTALL_PREFIX": sys.prefix,
        "Python3_EXECUTABLE": sys.executable,
        "PYTHON_INSTALL_DIR": os.path.relpath(_GENERATED, sys.prefix),
    }
    with tempfile.TemporaryDirectory(prefix="eqf_relnav-") as build:
        defines = [f"-D{name}={value}" for name, value in options.items()]
        for arguments in (
            ["-S", str(share()), "-B", build, "-G", "Ninja", *defines],
            ["--build", build, "--target", "install"],
        ):
            result = subprocess.run(
                ["cmake", *arguments], env=environment, capture_output=True, text=True
            )
            if result.returncode:
                print(result.stdout[-3000:], result.stderr[-3000:], file=sys.stderr)
                raise InputError("building the ROS messages failed; CMake's output is above")
    importlib.invalidate_caches()


def prepare_ros() -> None:
    """Make rclpy and eqf_relnav.msg ready to import, here and in child processes."""
    if importlib.util.find_spec("rclpy") is None:
        raise InputError(
            "running nodes needs ROS 2: source its setup file, or install this package as "
            "eqf_relnav[ros] in a virtual environment"
        )
    if importlib.util.find_spec("ros_wheels_bootstrapper") is None:
        if importlib.util.find_spec("eqf_relnav.msg") is None:
            raise InputError(
                "the messages are not built: run colcon build and source its setup file"
            )
        return
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    if sys.prefix not in prefixes:
        os.environ["AMENT_PREFIX_PATH"] = os.pathsep.join([*filter(None, prefixes), sys.prefix])
    built = importlib.util.find_spec("eqf_relnav.msg")
    if built and not str(built.origin).startswith(_GENERATED):
        return  # colcon's
    mark, wanted = Path(_GENERATED) / "fingerprint", _fingerprint()
    if mark.is_file() and mark.read_text() == wanted:
        return
    mark.parent.mkdir(parents=True, exist_ok=True)
    with mark.open("a+") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        if mark.read_text() != wanted:
            _build()
            mark.write_text(wanted)
    sys.path_importer_cache.clear()


if __name__ == "__main__":
    try:
        prepare_ros()
    except InputError as problem:
        sys.exit(f"eqf_relnav: {problem}")
