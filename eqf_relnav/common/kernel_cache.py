"""Where numba's compiled code is kept, and whether all of it is there. This imports no numba."""

from __future__ import annotations

import functools
import hashlib
import importlib.util
import os
import sys
from pathlib import Path

# 0 turns numba off. COMPILE is for the processes that `eqf-relnav compile` starts.
SWITCH, OFF, COMPILE = "EQF_RELNAV_NUMBA", "0", "compile"
_LAYERS = ("common", "orbit", "error_models", "eqf", "target_body", "simulation", "evaluation")


def has_numba() -> bool:
    """Whether it is installed, and not turned off."""
    is_off = os.environ.get(SWITCH) == OFF or os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"
    return not is_off and importlib.util.find_spec("numba") is not None


@functools.cache
def _maths_sources() -> dict[Path, bytes]:
    package = Path(__file__).parents[1]
    paths = (path for layer in _LAYERS for path in sorted((package / layer).rglob("*.py")))
    sources = {path: path.read_bytes() for path in paths}
    marks = (b"common.jit" + b" import", b"error_models.kind" + b" import")
    return {path: source for path, source in sources.items() if any(m in source for m in marks)}


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def folder() -> Path:
    """numba notices edits to a kernel's own file only, so this is named after all the maths."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("NUMBA_CACHE_DIR") or home
    return Path(root, "eqf_relnav", _digest(*_maths_sources().values()))


def _mark() -> Path:
    """Named after all else that makes numba pass over what it has cached."""
    spec = importlib.util.find_spec("numba")
    files = [path for path, source in _maths_sources().items() if b"\n@kernel" in source]
    files += [Path(spec.origin)] if spec and spec.origin else []
    identity = [sys.version, *(f"{path} {path.stat().st_mtime_ns}" for path in files)]
    return folder() / f"complete-{_digest(*map(os.fsencode, identity))}"


def is_complete() -> bool:
    return os.path.isfile(_mark())


def mark_complete() -> None:
    _mark().touch()
