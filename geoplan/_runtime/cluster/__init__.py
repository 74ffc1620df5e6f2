"""Run pieces of work on this machine's cores, or on a Dask cluster.

Dask is imported only once a scheduler is named.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, TypeVar

from geoplan._runtime.feedback import progress
from geoplan._runtime.threads import in_parallel, slices
from geoplan.errors import InputError

if TYPE_CHECKING:
    from geoplan._runtime.cluster.client import Cluster

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Answer = TypeVar("Answer")

# A task costs the scheduler about a millisecond, and an item takes tens of them.
_MAX_BATCH = 32
_BATCHES_PER_THREAD = 4
_ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?(?:[\w.-]+|\[[0-9a-fA-F:.]+\]):([0-9]{1,5})")
_current: ContextVar["Cluster | None"] = ContextVar("cluster", default=None)


@contextmanager
def running_on(scheduler: str | None) -> Iterator["Cluster | None"]:
    """Send the block's `spread` calls to a scheduler's workers, or with None keep them here."""
    if scheduler is None:
        yield None
        return
    found = _ADDRESS.fullmatch(scheduler) if isinstance(scheduler, str) else None
    if not found or not 0 < int(found[1]) < 2**16:
        raise InputError(
            f"--scheduler is {scheduler!r}, which is not an address. Give the one that "
            "`dask scheduler` prints, as in tcp://10.0.0.5:8786."
        )
    try:
        import_module("distributed")
    except ImportError:
        raise InputError(
            '--scheduler needs Dask, which is not installed. Run: pip install ".[cluster]"'
        ) from None
    from geoplan._runtime.cluster.client import connected

    progress("Connecting")
    with connected(scheduler) as cluster:
        token = _current.set(cluster)
        try:
            yield cluster
        finally:
            _current.reset(token)


def spread(
    work: Callable[[Shared, Item], Answer], shared: Shared, items: Sequence[Item], task: str
) -> list[Answer]:
    """Return ``work(shared, item)`` for each item, in order.

    For a cluster, `work` must be a module's function, and everything must pickle.
    """
    cluster = _current.get()
    if cluster is None or len(items) < 2:
        return _here(work, task, shared, items)
    size = min(math.ceil(len(items) / (_BATCHES_PER_THREAD * cluster.threads)), _MAX_BATCH)
    batches = slices(len(items), size)
    jobs = ((number, shared, items[batch]) for number, batch in enumerate(batches))
    answers: dict[int, list[Answer]] = {}
    progress(task)
    for number, answer in cluster.run(partial(_here, work, task), jobs, all_at_once=True):
        answers[number] = answer
        progress(task, len(answers) / len(batches))
    return [answer for number in range(len(batches)) for answer in answers[number]]


def _here(
    work: Callable[[Shared, Item], Answer], task: str, shared: Shared, items: Sequence[Item]
) -> list[Answer]:
    return in_parallel(partial(work, shared), items, task)
