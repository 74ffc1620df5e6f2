"""Spread calls of kernels over the cores.

Kernels release the interpreter lock and run on a thread pool, a slice of work per call. Unlike
numba's own parallel loops this balances uneven slices, lets Ctrl-C through between them, and is
safe inside a caller's threads. Slices never depend on the thread count, so neither do results.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numba

from geoplan._runtime.feedback import progress

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_thread = threading.local()


class _StoppedError(Exception):
    """Unwinds a thread's share of the work after another share has failed."""


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the helper threads of a process; a fork has none of its parent's."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "geoplan")


def slices(count: int, size: int) -> list[slice]:
    """Cut ``range(count)`` into slices of at most `size`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def even_slices(count: int, size: int) -> list[slice]:
    """Cut ``range(count)`` into one slice, or an even number of equal ones, of at most `size`."""
    parts = 1 if 2 * count <= size else 2 * -(-count // (2 * size))
    return [slice(*ends) for ends in pairwise(count * n // parts for n in range(parts + 1))]


def heed_stop() -> None:
    """Leave a long item of `in_parallel` if another has failed, or Ctrl-C was pressed."""
    if (stop := getattr(_thread, "stop", None)) and stop.is_set():
        raise _StoppedError


def in_parallel(
    work: Callable[[Item], Answer], items: Sequence[Item], task: str | None = None
) -> list[Answer]:
    """Return ``work(item)`` for each item, in order, on ``NUMBA_NUM_THREADS`` threads."""
    nested = getattr(_thread, "stop", None) is not None
    threads = 1 if nested or len(items) < 2 else min(len(items), numba.get_num_threads())
    answers: list[Any] = [None] * len(items)
    turns, stop = iter(range(len(items))), threading.Event()

    def take_turns(reported: str | None) -> None:
        for turn in turns:
            heed_stop()
            answers[turn] = work(items[turn])
            if reported:
                progress(reported, (turn + 1) / len(items))

    if threads == 1:
        take_turns(task)
        return answers
    pool = _pool(os.getpid())
    helpers = [pool.submit(_share, take_turns, None, stop) for _ in range(threads - 1)]
    try:
        _share(take_turns, task, stop)
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    except BaseException:
        stop.set()
        wait([helper for helper in helpers if not helper.cancel()])
        raise
    return answers


def _share(
    take_turns: Callable[[str | None], None], task: str | None, stop: threading.Event
) -> None:
    """Do one thread's share. Calls nested in it stay on that thread, and heed the same stop."""
    _thread.stop = stop
    try:
        take_turns(task)
    except _StoppedError:
        pass  # The share that failed raises the cause.
    except BaseException:
        stop.set()
        raise
    finally:
        _thread.stop = None
