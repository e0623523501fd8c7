"""Run the maths as compiled code where the cache has it, and otherwise as the Python that it is.

Nothing compiles unasked, since that takes minutes: only `eqf-relnav compile` fills the cache.
"""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

from eqf_relnav.common import kernel_cache

F = TypeVar("F", bound=Callable[..., Any])

# Functions that only kernels call need no wrappers, which take most of the time to compile.
INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
KERNELS: dict[str, Any] = {}  # numba's dispatcher for each kernel imported so far, by name
_MAY_COMPILE = os.environ.get(kernel_cache.SWITCH) == kernel_cache.COMPILE
_failures: list[Exception] = []


class _NotCached(Exception):
    """As when the cache was filled on another kind of processor."""


def _give_up(error: Exception) -> None:
    """Say so once. Child processes then start on the plain path, without a word."""
    if _MAY_COMPILE:
        raise error
    _failures.append(error)
    os.environ[kernel_cache.SWITCH] = kernel_cache.OFF
    cause = f"{type(error).__name__}: {error}".splitlines()[0][:200]
    problem = str(error) if isinstance(error, _NotCached) else f"numba does not work ({cause})"
    print(f"eqf_relnav: {problem}; running without it", file=sys.stderr)


def _forbid_compiling(events: Any) -> None:
    class Guard(events.Listener):
        def on_start(self, event: Any) -> None:
            if event.data["dispatcher"] in KERNELS.values():
                raise _NotCached(
                    "the compiled code is not whole, until 'eqf-relnav compile' is run"
                )

        def on_end(self, event: Any) -> None:
            """Nothing to add."""

    events.register("numba:compile", Guard())


def _import_numba() -> Any:
    try:
        if not (kernel_cache.has_numba() and (_MAY_COMPILE or kernel_cache.is_complete())):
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
        if not _MAY_COMPILE:
            _forbid_compiling(numba.core.event)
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


def compiled_form_of(plain: Callable[..., Any]) -> Callable[[F], F]:
    """Mark what kernels are to call in the place of `plain`, whose way is slow or barred there."""

    def register(function: F) -> F:
        if COMPILED:
            numba.extending.overload(plain, INNER, strict=False)(lambda *_: function)
        return function

    return register


def kernel(function: F) -> F:
    """Mark an entry point from Python into compiled code, cached on disk."""
    if not COMPILED or _failures:
        return function
    try:
        compiled = KERNELS[function.__name__] = _cached(function)
    except Exception as error:
        _give_up(error)
        return function

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not _failures:
            try:
                return compiled(*arguments)
            except Exception as error:
                if compiled.signatures and not isinstance(error, _NotCached):
                    raise  # it has been loaded, so this comes from the maths
                _give_up(error)
        return function(*arguments)

    call.dispatcher = compiled  # type: ignore[attr-defined]
    return cast(F, call)


def _cached(function: Callable[..., Any]) -> Any:
    hosts_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(kernel_cache.folder())
    try:
        return numba.njit(cache=True)(function)
    finally:
        numba.config.CACHE_DIR = hosts_folder
