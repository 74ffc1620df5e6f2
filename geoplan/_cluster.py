"""Run pieces of work on this machine's cores."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from geoplan._threads import in_parallel

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Answer = TypeVar("Answer")


def spread(
    work: Callable[[Shared, Item], Answer], shared: Shared, items: Sequence[Item], task: str
) -> list[Answer]:
    """Return ``work(shared, item)`` for each item, in order."""
    return in_parallel(partial(work, shared), items, task)
