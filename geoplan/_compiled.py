"""Compile kernels with numba and spread their calls over the cores.

Kernels release the interpreter lock and run on a thread pool, a slice of work per call. Unlike
numba's own parallel loops this balances uneven slices, lets Ctrl-C through between them, and is
safe inside a caller's threads. Slices never depend on the thread count, so neither do results.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba

from geoplan.feedback import progress

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Answer = TypeVar("Answer")
_WORKER = "geoplan-worker"


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Nowhere to write a cache: compile in every run instead.
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function on first use and cache it on disk."""
    return _compile(function, _nrt=True)  # Said outright, or a leaf that calls it would decide.


def leaf(function: Function) -> Function:
    """Compile a function that allocates no array and is called once per ray or move.

    It skips reference counting, whose atomic updates would make threads wait for each other.
    """
    return _compile(function, _nrt=False, forceinline=True)


def slices(count: int, size: int) -> list[slice]:
    """Cut ``range(count)`` into slices of at most `size`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def in_parallel(
    work: Callable[[Item], Answer], items: Sequence[Item], task: str | None = None
) -> list[Answer]:
    """Return ``work(item)`` for each item, in order, on ``NUMBA_NUM_THREADS`` threads."""
    nested = threading.current_thread().name.startswith(_WORKER)
    threads = 1 if nested else min(len(items), numba.get_num_threads())
    pool = ThreadPoolExecutor(threads, _WORKER) if threads > 1 else None
    answers = []
    try:
        for answer in pool.map(work, items) if pool else map(work, items):
            answers.append(answer)
            if task:
                progress(task, len(answers) / len(items))
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
    return answers
