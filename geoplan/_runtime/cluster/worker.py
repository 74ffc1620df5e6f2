"""What runs on a Dask worker, and how work is packed to behave there as it does here."""

import io
import logging
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import numba
import numpy as np
import shapely
from distributed import Reschedule, get_worker

from geoplan._runtime.feedback import listening, log
from geoplan._version import __version__
from geoplan.errors import GeoplanError

SAME_PACKAGES = f"Install geoplan {__version__} on every worker, with the same packages as here."
_NOTHING = object()


class ClusterError(GeoplanError):
    """The cluster cannot do the work. No `InputError`, which would pass for one plan's fault."""


def pack(
    value: Any, shared: Any = _NOTHING, aside: Callable[[pickle.PickleBuffer], None] | None = None
) -> bytes:
    """Pickle a value without the object `shared`. `aside` is given the memory of its arrays."""

    class Packer(pickle.Pickler):
        def persistent_id(self, each: Any) -> str | None:
            return "shared" if each is shared else None

        def reducer_override(self, each: Any) -> Any:
            # A plain pickle drops the index that makes tests against an outline fast.
            if isinstance(each, shapely.Geometry) and shapely.is_prepared(each):
                return _prepared, (each.wkb,)
            return NotImplemented

    file = io.BytesIO()
    Packer(file, protocol=5, buffer_callback=aside).dump(value)
    return file.getvalue()


def unpack(data: bytes, shared: Any = None, arrays: Iterable[Any] = ()) -> Any:
    """Undo `pack`."""

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, _: Any) -> Any:
            return shared

    return Unpacker(io.BytesIO(data), buffers=arrays).load()


def _prepared(wkb: bytes) -> shapely.Geometry:
    geometry = shapely.from_wkb(wkb)
    shapely.prepare(geometry)
    return geometry


class Reply(NamedTuple):
    """What a job sends back."""

    answer: Any
    said: list[tuple[int, str]]
    """The level and text of all that it logged."""
    version: str


class Runner:
    """Holds what many jobs share, and runs them. Dask moves, keeps and frees it like any result.

    A worker's threads share the arrays, and each unpacks the rest for itself, because prepared
    geometries are not safe to share.
    """

    def __init__(self, data: bytes, arrays: Sequence[Any]) -> None:
        self._data, self._own = data, threading.local()
        # Memory off the wire may be read-only or misaligned, and numba would compile anew for it.
        self._arrays = [np.frombuffer(array, np.uint8).copy() for array in arrays]

    @classmethod
    def of(cls, shared: Any) -> Self:
        """Pack an object for the journey."""
        arrays: list[pickle.PickleBuffer] = []
        data = pack(shared, aside=arrays.append)
        return cls(data, [array.raw() for array in arrays])

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, (self._data, self._arrays)

    def __sizeof__(self) -> int:
        return len(self._data) + sum(array.nbytes for array in self._arrays)

    def __call__(self, job: bytes) -> bytes:
        """Run a packed ``(work, item, log level)``, and return a packed `Reply`."""
        try:
            if not hasattr(self._own, "shared"):
                self._own.shared = unpack(self._data, arrays=self._arrays)
            work, item, level = unpack(job, self._own.shared)
        except (ImportError, AttributeError, TypeError) as error:
            raise ClusterError(
                f"The worker at {get_worker().address} cannot load its work: {error}. "
                + SAME_PACKAGES
            ) from error
        with _overheard(level) as said, _as_one_task():
            answer = work(self._own.shared, item)
        return pack(Reply(answer, said, __version__))


@contextmanager
def _as_one_task() -> Iterator[None]:
    """Keep to the one thread that Dask has granted, and stop once the task is canceled."""
    worker, threads = get_worker(), numba.get_num_threads()
    task = worker.state.tasks[worker.get_current_task()]

    def stop_if_canceled(_name: str, _done_share: float) -> None:
        # Dask cannot interrupt a thread. It only marks the task, and drops it if it asks to move.
        if task.state == "cancelled":
            raise Reschedule

    numba.set_num_threads(1)  # For this thread only.
    try:
        with listening(stop_if_canceled):
            yield
    finally:
        numba.set_num_threads(threads)


_thread = threading.local()


@contextmanager
def _overheard(level: int) -> Iterator[list[tuple[int, str]]]:
    """Collect what this thread logs, for the client to say."""
    log.addFilter(_divert)
    if not log.isEnabledFor(level):
        log.setLevel(level)
    _thread.said = []
    try:
        yield _thread.said
    finally:
        del _thread.said


def _divert(record: logging.LogRecord) -> bool:
    if not hasattr(_thread, "said"):
        return True
    _thread.said.append((record.levelno, record.getMessage()))
    return False
