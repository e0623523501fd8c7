"""An earlier commit of this repository, to measure beside the present code."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "79456aa"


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
