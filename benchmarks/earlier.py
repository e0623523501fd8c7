"""An earlier commit of this repository, to measure beside the present code."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from eqf_relnav.common.jit import COMPILED

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "79456aa"
T = TypeVar("T")


@contextlib.contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    """It gets the present messages, which include its own, so that none are built again."""
    with tempfile.TemporaryDirectory() as name:
        subprocess.run(["git", "clone", "-q", "--no-checkout", ROOT, name], check=True)
        subprocess.run(["git", "-C", name, "checkout", "-q", commit], check=True)
        shutil.copytree(ROOT / "msg", Path(name, "msg"), dirs_exist_ok=True)
        yield Path(name)


def running_from(source: Path, **variables: str) -> dict[str, object]:
    """The options of a subprocess that is to import the package from there."""
    path = os.pathsep.join(filter(None, (str(source), os.environ.get("PYTHONPATH"))))
    return {"cwd": source, "env": {**os.environ, "PYTHONPATH": path, **variables}}


def run_from(source: Path, *arguments: str) -> str:
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, encoding="utf-8", **running_from(source))


def side_by_side(commit: str, measure: Callable[[Path], T], rounds: int) -> list[list[T]]:
    """For each round, the figure of the present source and that of the commit's.

    They share one core, so that both meet the machine at the same speed.
    """
    with checked_out(commit) as earlier:
        if COMPILED:
            run_from(earlier, "-m", "eqf_relnav", "compile")
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        with ThreadPoolExecutor() as pool:
            return [list(pool.map(measure, (ROOT, earlier))) for _ in range(rounds)]
