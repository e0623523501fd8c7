"""Compile the maths with numba where it is installed; otherwise run the same source as it is."""

from __future__ import annotations

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def _import_numba() -> Any:
    if os.environ.get("EQF_RELNAV_NUMBA") == "0":
        return None
    try:
        import numba
        import numba.core.event
        import numba.extending
    except ImportError:
        return None
    usable = numba.version_info.short >= (0, 59) and not numba.config.DISABLE_JIT
    return numba if usable else None


numba = _import_numba()
COMPILED = numba is not None
# Functions that only kernels call need no wrappers, which take most of the time to compile.
INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def maths(function: F) -> F:
    """Mark a function that kernels may call. Called from Python, it stays plain Python."""
    if COMPILED:
        numba.extending.register_jitable(**INNER)(function)
    return function


def kernel(function: F) -> F:
    """Mark an entry point from Python into compiled code, cached on disk."""
    if not COMPILED:
        return function
    hosts_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
    try:
        return cast(F, numba.njit(cache=True)(function))
    finally:
        numba.config.CACHE_DIR = hosts_folder


@functools.cache
def _cache_folder() -> str:
    # numba notices edits to a kernel's own file only, so the folder is named after all the maths.
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].glob("*/*.py")):
        source = path.read_bytes()
        if b"common.jit import" in source:
            digest.update(source)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("NUMBA_CACHE_DIR") or home
    folder = os.path.join(root, "eqf_relnav", digest.hexdigest()[:16])
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError:
        return tempfile.mkdtemp(prefix="eqf_relnav-")
    return folder


def compiled_as(plain: F, compiled: Callable[..., Any]) -> F:
    """Have kernels call `compiled` where they name `plain`."""
    if COMPILED:
        numba.extending.overload(plain, INNER, strict=False)(lambda *_: compiled)
    return plain


def tuple_reader(count: int) -> Callable[[Any], tuple[float, ...]]:
    """A function that gives the first `count` entries of an array as a tuple, compiled or not."""
    if COMPILED:
        from numba.np.unsafe.ndarray import to_fixed_tuple
    return compiled_as(
        lambda array: tuple(array[:count].tolist()), lambda array: to_fixed_tuple(array, count)
    )


def not_inlined() -> None:
    """Keep the calling function out of line. Copies of its loops would treble the compile time."""


if COMPILED:

    @numba.extending.intrinsic  # type: ignore[untyped-decorator]
    def not_inlined(_: Any) -> Any:
        def mark(context: Any, builder: Any, *_: Any) -> Any:
            builder.function.attributes.add("noinline")
            return context.get_dummy_value()

        return numba.types.none(), mark

    class _CompileNotice(numba.core.event.Listener):  # type: ignore[name-defined]
        """Explains the one-off pause."""

        def on_start(self, event: Any) -> None:
            compiling = event.data["dispatcher"]
            if compiling.py_func.__module__.startswith("eqf_relnav") and compiling.stats.cache_path:
                name = compiling.py_func.__name__
                print(f"eqf_relnav: compiling {name} with numba (first use only)", file=sys.stderr)

        def on_end(self, event: Any) -> None:
            """Nothing to add."""

    numba.core.event.register("numba:compile", _CompileNotice())
