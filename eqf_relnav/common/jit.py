"""Compile the maths with numba where that works; otherwise run the same source as it is."""

from __future__ import annotations

import functools
import hashlib
import importlib.util
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

# Functions that only kernels call need no wrappers, which take most of the time to compile.
INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_SWITCH = "EQF_RELNAV_NUMBA"
_failures: list[Exception] = []


def _give_up(error: Exception) -> None:
    """Say so once. Child processes then start on the plain path, without a word."""
    _failures.append(error)
    os.environ[_SWITCH] = "0"
    cause = f"{type(error).__name__}: {error}".splitlines()[0][:200]
    print(f"eqf_relnav: numba does not work ({cause}); running without it", file=sys.stderr)


def _announce_compiling(events: Any) -> None:
    class CompileNotice(events.Listener):
        def on_start(self, event: Any) -> None:
            compiling = event.data["dispatcher"]
            if compiling.py_func.__module__.startswith("eqf_relnav") and compiling.stats.cache_path:
                name = compiling.py_func.__name__
                print(f"eqf_relnav: compiling {name} with numba (first use only)", file=sys.stderr)

        def on_end(self, event: Any) -> None:
            """Nothing to add."""

    events.register("numba:compile", CompileNotice())


def _import_numba() -> Any:
    try:
        if os.environ.get(_SWITCH) == "0" or importlib.util.find_spec("numba") is None:
            return None
        import numba
        import numba.core.event
        import numba.extending

        if numba.config.DISABLE_JIT:
            return None
        if numba.version_info.short < (0, 59):
            raise ImportError(f"version {numba.__version__} is older than 0.59")
        numba.extending.register_jitable(**INNER)(lambda: None)
        numba.extending.overload(lambda: None, INNER, strict=False)
        _announce_compiling(numba.core.event)
    except Exception as error:  # an accelerator must never be why the filter does not run
        _give_up(error)
        return None
    return numba


numba = _import_numba()
COMPILED = numba is not None


def maths(function: F) -> F:
    """Mark a function that kernels may call. Called from Python, it stays plain Python."""
    if COMPILED:
        numba.extending.register_jitable(**INNER)(function)
    return function


def kernel(function: F) -> F:
    """Mark an entry point from Python into compiled code, cached on disk."""
    if not COMPILED or _failures:
        return function
    try:
        compiled = _compiled(function)
    except Exception as error:
        _give_up(error)
        return function

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not _failures:
            try:
                return compiled(*arguments)
            except Exception as error:
                if compiled.signatures:
                    raise  # it has compiled, so this comes from the maths
                _give_up(error)
        return function(*arguments)

    call.dispatcher = compiled  # type: ignore[attr-defined]
    return cast(F, call)


def _compiled(function: Callable[..., Any]) -> Any:
    hosts_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
    try:
        return numba.njit(cache=True)(function)
    finally:
        numba.config.CACHE_DIR = hosts_folder


@functools.cache
def _cache_folder() -> str:
    # numba notices edits to a kernel's own file only, so the folder is named after all the maths.
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"common.jit import" in source or b"error_models.kind import" in source:
            digest.update(source)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("NUMBA_CACHE_DIR") or home
    folder = os.path.join(root, "eqf_relnav", digest.hexdigest()[:16])
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError:
        return tempfile.mkdtemp(prefix="eqf_relnav-")
    return folder
