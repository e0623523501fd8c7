"""Map a function over seeds, on local processes or a Dask cluster.

Results come in the order of the seeds, so sums over them do not depend on the workers, and only
a few are under way at once, so memory does not depend on their number.
"""

from __future__ import annotations

import contextlib
import itertools
import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any, TypeVar

from eqf_relnav.common.errors import InputError, require

S = TypeVar("S")  # a seed, or whatever else tells one run from another
T = TypeVar("T")
_PER_WORKER = 3
_CONNECT_TIMEOUT = 10  # s


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_order(submit: Callable[[S], Any], seeds: Iterable[S], ahead: int) -> Iterator[Any]:
    seeds = iter(seeds)
    futures = deque(map(submit, itertools.islice(seeds, ahead)))
    while futures:
        result = futures.popleft().result()
        futures.extend(map(submit, itertools.islice(seeds, 1)))
        yield result


@contextlib.contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """No process starts until it is given work."""
    pool = ProcessPoolExecutor(
        workers,
        multiprocessing.get_context("spawn"),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),  # the parent decides when to stop
    )
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def on_processes(work: Callable[[S], T], seeds: Iterable[S], workers: int) -> Iterator[T]:
    if workers == 1:
        yield from map(work, seeds)
        return
    with process_pool(workers) as pool:
        yield from _in_order(lambda seed: pool.submit(work, seed), seeds, _PER_WORKER * workers)


def on_cluster(work: Callable[[int], T], seeds: Iterable[int], address: str) -> Iterator[T]:
    require("distributed", "--scheduler")
    from distributed import Client

    try:
        client: Any = Client(address, timeout=_CONNECT_TIMEOUT)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler at {address}: {error}") from None
    with contextlib.closing(client):
        ahead = _PER_WORKER * max(sum(client.nthreads().values()), 4)
        yield from _in_order(lambda seed: client.submit(work, seed, pure=False), seeds, ahead)
