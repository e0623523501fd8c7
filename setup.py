"""pip's build. colcon uses CMakeLists.txt instead."""

import shutil
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).parent


class BuildWithShare(build_py):
    """Put the configs, and what building the messages needs, inside the wheel."""

    def run(self) -> None:
        super().run()
        if getattr(self, "editable_mode", False):
            return
        share = Path(self.build_lib) / "eqf_relnav" / "share"
        shutil.rmtree(share, ignore_errors=True)
        for folder in ("config", "msg", "srv"):
            shutil.copytree(ROOT / folder, share / folder)
        for file in ("CMakeLists.txt", "package.xml"):
            shutil.copy(ROOT / file, share)


ros = [line for line in (ROOT / "requirements-ros.txt").read_text().splitlines() if line[0] != "#"]
# That the tests check orbits, lenses and tags against.
references = ["brahe", "ccsds-ndm-py>=0.0.9,<0.1", "opencv-python-headless>=4.8"]
extras = {
    "fast": ["numba>=0.59"],
    "orbits": ["sgp4>=2.22", "pyerfa>=2.0"],
    "report": ["plotly>=5.14"],
    "cluster": ["distributed>=2024.1"],
    "ros": [*ros, "cmake>=3.20,<4", "ninja", "setuptools", "catkin-pkg", "empy"],
    "test": ["pytest", "pytest-timeout", "pytest-xdist", "mcap", "playwright", *references],
}
extras["dev"] = [
    *(requirement for group in extras.values() for requirement in group),
    *("colcon-common-extensions", "filterpy", "matplotlib", "types-PyYAML", "types-tqdm"),
    *("ruff==0.17.8", "mypy==2.5.0"),
]
extras["basilisk"] = ["bsk>=2.12.1,<3"]  # not in dev: it pins versions of many other packages
setup(cmdclass={"build_py": BuildWithShare}, extras_require=extras)
