"""A cache of arrays that forgets the least recently used, to stay within a size."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Arrays = TypeVar("Arrays", bound=tuple[Any, ...])


class Recent:
    """Tuples of arrays by key. Threads may share it, and a copy of it starts empty."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes, self._bytes, self._lock = most_bytes, 0, threading.Lock()
        self._kept: OrderedDict[Hashable, Any] = OrderedDict()
        self._making: dict[Hashable, threading.Lock] = {}

    def __reduce__(self) -> tuple[type["Recent"], tuple[int]]:
        return Recent, (self._most_bytes,)

    def get(self, key: Hashable, make: Callable[[], Arrays]) -> Arrays:
        """Return what is kept under a key, or else make it and keep it."""
        with self._lock:
            making = self._making.setdefault(key, threading.Lock())
        with making:  # Other threads that want the same wait for it.
            with self._lock:
                found = self._kept.get(key)
            made: Arrays = make() if found is None else found
            with self._lock:
                self._making.pop(key, None)
                self._bytes += 0 if key in self._kept else _size(made)
                self._kept[key] = made
                self._kept.move_to_end(key)
                while self._bytes > self._most_bytes and len(self._kept) > 1:
                    self._bytes -= _size(self._kept.popitem(last=False)[1])
        return made


def _size(arrays: tuple[Any, ...]) -> int:
    return sum(getattr(each, "nbytes", 0) for each in arrays)
