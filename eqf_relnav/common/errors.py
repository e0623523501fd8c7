"""The error that users see, and helpers that word it."""

from __future__ import annotations

import difflib
import importlib.util
import sys
from collections.abc import Iterable

# What to ask pip for, by the first part of a module's name. Add an optional package here, and
# whichever command imports it in vain ends with that advice.
_PIP_NAMES = {
    "apsw": "apsw",
    "backports": "backports.zstd",
    "Basilisk": "bsk",
    "distributed": "distributed",
    "erfa": "pyerfa",
    "lz4": "lz4",
    "plotly": "plotly",
    "rosbags": "rosbags",
    "ruamel": "ruamel.yaml",
    "scipy": "scipy",
    "sgp4": "sgp4",
    "tqdm": "tqdm",
    "typing_extensions": "typing_extensions",
    "yaml": "PyYAML",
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


def missing_package(module: str, purpose: str = "this", install: str = "") -> str:
    """'PURPOSE needs the package 'x': pip install x'. `install` replaces what pip is given."""
    top = module.partition(".")[0]
    name = _PIP_NAMES.get(top, top)
    if not install and top not in _PIP_NAMES:
        return f"{purpose} needs the package '{name}', which is not installed"
    return f"{purpose} needs the package '{name}': pip install {install or name}{_numpy_pin()}"


def _numpy_pin() -> str:
    """Outside a virtual environment's own NumPy, a newer one would break the system's SciPy."""
    if importlib.util.find_spec("numpy") is None:
        return ""
    import numpy

    is_ours = sys.prefix != sys.base_prefix and numpy.__file__.startswith(sys.prefix)
    return "" if is_ours else f" numpy=={numpy.__version__}"


def require(module: str, purpose: str, install: str = "") -> None:
    """Stop with advice unless an optional package is installed."""
    if importlib.util.find_spec(module) is None:
        raise InputError(missing_package(module, purpose, install))
