"""`eqf-relnav compile`, and when another command's job is long enough to repay it."""

from __future__ import annotations

import contextlib
import os
import selectors
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from typing import IO

from tqdm import tqdm

from eqf_relnav.common import kernel_cache
from eqf_relnav.common.errors import InputError, require

# Compiling takes as long as plain Python loses on about this many measurements.
REPAYING_MEASUREMENTS = 150_000
_PARTS = 4  # of compile_worker.py
# Loops here are a few entries long. Vectorising them doubles the time to compile, for no gain.
_OPTIMISATION = {"NUMBA_OPT": "2", "NUMBA_LOOP_VECTORIZE": "0"}


class WorthCompiling(Exception):
    """The command has written nothing yet, and is to run again on compiled code."""


def check_length(arguments: Namespace, measurements: float) -> None:
    """Raises WorthCompiling before a job of so many measurements for each process."""
    is_long = arguments.may_restart and measurements > REPAYING_MEASUREMENTS
    if is_long and kernel_cache.has_numba() and not kernel_cache.is_complete():
        raise WorthCompiling


@contextlib.contextmanager
def _worker(part: int, errors: IO[bytes]) -> Iterator[subprocess.Popen[bytes]]:
    """A process of its own, since numba answers no signal while it compiles."""
    with subprocess.Popen(
        [sys.executable, "-m", "eqf_relnav.cli.compile_worker", str(part)],
        env={**_OPTIMISATION, **os.environ, kernel_cache.SWITCH: kernel_cache.COMPILE},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=errors,
        bufsize=0,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def _show_progress(workers: list[subprocess.Popen[bytes]]) -> None:
    """A bar on a terminal, and a line for each kernel in a log."""
    with (
        selectors.DefaultSelector() as selector,
        tqdm(desc="compiling", unit="kernel", disable=None, leave=False) as bar,
    ):
        for worker in workers:
            assert worker.stdout is not None
            selector.register(worker.stdout, selectors.EVENT_READ, worker.stdout)
        done: set[str] = set()  # two workers may need the same small kernel
        while selector.get_map():
            for key, _ in selector.select():
                if not (line := key.data.readline().decode()):
                    selector.unregister(key.data)
                    continue
                name, total = line.split()
                if name in done:
                    continue
                done.add(name)
                bar.total = int(total)
                bar.update()
                if bar.disable:
                    print(f"compiled {name} ({len(done)} of {total})", file=sys.stderr)


def fill_cache() -> None:
    """Compile what the cache lacks. Raises InputError if that cannot be done."""
    folder = kernel_cache.folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"cannot keep compiled code in {folder} ({error.strerror}); "
            "set NUMBA_CACHE_DIR to a folder that you can write to"
        ) from None
    with contextlib.ExitStack() as stack:
        errors = stack.enter_context(tempfile.TemporaryFile())
        workers = [stack.enter_context(_worker(part, errors)) for part in range(_PARTS)]
        _show_progress(workers)
        if failed := [worker.returncode for worker in workers if worker.wait()]:
            errors.seek(0)
            lines = errors.read().decode(errors="replace").split("\n")
            cause = next(filter(None, reversed(lines)), f"it ended with status {failed[0]}")
            raise InputError(f"numba does not work ({cause[:200]})")
    kernel_cache.mark_complete()


def compile_for_long_job() -> None:
    """A job goes on whether or not this succeeds."""
    print(
        "eqf-relnav: this job is long enough to repay compiling the filter first, which takes "
        f"about a minute, once. {kernel_cache.SWITCH}=0 does without",
        file=sys.stderr,
    )
    try:
        fill_cache()
    except InputError as error:
        print(f"warning: {error}; running without it", file=sys.stderr)
        os.environ[kernel_cache.SWITCH] = kernel_cache.OFF


def compile(_: Namespace) -> None:
    require("numba", "compiling")
    if not kernel_cache.has_numba():
        raise InputError(f"numba is turned off, by {kernel_cache.SWITCH} or NUMBA_DISABLE_JIT")
    if not kernel_cache.is_complete():
        print("compiling the filter with numba, which takes about a minute", file=sys.stderr)
    fill_cache()
    print(f"the compiled code is in {kernel_cache.folder()}")
