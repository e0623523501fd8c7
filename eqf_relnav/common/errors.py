"""The error that users see, and helpers that word it."""

from __future__ import annotations

import difflib
import importlib.util
import re
import shlex
import sys
import sysconfig
from collections.abc import Iterable
from pathlib import Path

# What to ask pip for, by the first part of a module's name, with the limits of setup.cfg and
# setup.py. Add an optional package here, and whichever command lacks it ends with that advice.
REQUIREMENTS = {
    "apsw": "apsw",
    "backports": "backports.zstd",
    "Basilisk": "bsk>=2.12.1,<3",
    "distributed": "distributed>=2024.1",
    "erfa": "pyerfa>=2.0",
    "lz4": "lz4",
    "numba": "numba>=0.59",
    "numpy": "numpy>=1.21.5",
    "plotly": "plotly>=5.14",
    "rosbags": "rosbags>=0.11.6,<0.12",
    "ruamel": "ruamel.yaml",
    "scipy": "scipy>=1.8",
    "sgp4": "sgp4>=2.22",
    "tqdm": "tqdm>=4.57",
    "typing_extensions": "typing_extensions",
    "yaml": "PyYAML>=5.4",
    "zstandard": "zstandard",
}


class InputError(ValueError):
    """Something that the user supplied is wrong. The message is one line that names the cause."""


class Refused(Exception):
    """Raised by a check of an input, to become a Refusal. Arguments: the cause, and the detail."""


def out_of_bounds(*checks: tuple[str, float, float]) -> Refused:
    """For the first (name, value, limit) that is."""
    name, value, limit = next(check for check in checks if not 0.0 <= check[1] <= check[2])
    return Refused("invalid", f"{name} is {value:g}, not between 0 and {limit:g}")


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    matches = difflib.get_close_matches(name[:100], list(known), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """'unknown setting 'x'; did you mean 'y'?'"""
    match = nearest(name, known, cutoff=0.4)
    return f"unknown {what} {brief(name)}" + (f"; did you mean '{match}'?" if match else "")


def brief(value: object) -> str:
    """A value for a one-line message."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def missing_package(module: str, purpose: str = "this") -> str:
    """'PURPOSE needs the package 'x': ', and a command that installs it for this Python."""
    top = module.partition(".")[0]
    if top not in REQUIREMENTS:
        return f"{purpose} needs the package '{top}', which is not installed"
    name = re.split("[<>]", REQUIREMENTS[top])[0]
    command = [sys.executable, "-m", "pip", "install", *_pip_options(), REQUIREMENTS[top]]
    return f"{purpose} needs the package '{name}': {shlex.join([*command, *_numpy_pin()])}"


def _pip_options() -> list[str]:
    """A system's Python takes packages only in the user's home, and under PEP 668 only if told."""
    if sys.prefix != sys.base_prefix:
        return []
    is_managed = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").is_file()
    return ["--user", "--break-system-packages"] if is_managed else ["--user"]


def _numpy_pin() -> list[str]:
    """Outside a virtual environment's own NumPy, a newer one would break the system's SciPy."""
    if importlib.util.find_spec("numpy") is None:
        return []
    import numpy

    is_ours = sys.prefix != sys.base_prefix and numpy.__file__.startswith(sys.prefix)
    return [] if is_ours else [f"numpy=={numpy.__version__}"]


def require(module: str, purpose: str) -> None:
    """Stop with advice unless an optional package is installed."""
    if importlib.util.find_spec(module) is None:
        raise InputError(missing_package(module, purpose))
