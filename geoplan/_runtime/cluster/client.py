"""Run jobs on the workers of a Dask scheduler, and notice when the cluster cannot do them.

Dask chooses the workers and moves the data. Tasks name only functions of the standard library and
carry bytes, so the scheduler needs no geoplan.
"""

import io
import logging
import operator
import pickle
import pkgutil
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, Self, TypeVar

import numba
import numpy as np
import shapely
from distributed import Client, KilledWorker, Reschedule, as_completed, get_worker

from geoplan._runtime.feedback import NOTICE, counted, listening, log
from geoplan._version import __version__
from geoplan.errors import GeoplanError

SAME_PACKAGES = f"Install geoplan {__version__} on every worker, with the same packages as here."
_NOTHING = object()
_thread = threading.local()
Shared = TypeVar("Shared")
Item = TypeVar("Item")
Answer = TypeVar("Answer")
_CONNECT_S = 3.0
"""How long a scheduler has to answer at first, and then to show a worker."""
_SILENCE_S = 30.0
"""How long a cluster may be mute, or without workers, once it has been seen to work."""
_CHECK_EVERY_S, _NAP_S, _CLOSE_S = 0.25, 0.005, 1.0
_DASK_LOGGERS = (
    "asyncio",
    "distributed",
    "distributed.client",
    "distributed.gc",
    "tornado",
    "tornado.application",
)
_KILLED = (
    "Several workers in turn died on the same work, most likely for lack of memory. Give each "
    "more, with `dask worker --memory-limit`, or fewer threads."
)


class ClusterError(GeoplanError):
    """The cluster cannot do the work. No `InputError`, which would pass for one plan's fault."""


def pack(
    value: Any, shared: Any = _NOTHING, aside: Callable[[pickle.PickleBuffer], None] | None = None
) -> bytes:
    """Pickle a value without the object `shared`. `aside` is given the memory of its arrays."""

    class Pickler(pickle.Pickler):
        def persistent_id(self, each: Any) -> str | None:
            return "shared" if each is shared else None

        def reducer_override(self, each: Any) -> Any:
            # A plain pickle drops the index that makes tests against an outline fast.
            if isinstance(each, shapely.Geometry) and shapely.is_prepared(each):
                return _prepared, (each.wkb,)
            return NotImplemented

    file = io.BytesIO()
    Pickler(file, protocol=5, buffer_callback=aside).dump(value)
    return file.getvalue()


def unpack(data: bytes, shared: Any = None, arrays: Iterable[Any] = ()) -> Any:
    """Undo `pack`."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, _: Any) -> Any:
            return shared

    return Unpickler(io.BytesIO(data), buffers=arrays).load()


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


class Cluster:
    """The workers of one scheduler. Making one waits until there is a worker that is fit."""

    def __init__(self, client: Client, address: str) -> None:
        self._client, self._address = client, address
        self._workers: dict[str, int] = {}
        """The threads of each worker that has the right geoplan."""
        self._manned_at = self._next_check = time.monotonic()
        self._patience_s = _CONNECT_S
        self._wait_until(lambda: bool(self._workers))
        workers, threads = counted(len(self._workers), "worker"), counted(self.threads, "thread")
        log.info("%s has %s with %s.", address, workers, threads)

    @property
    def threads(self) -> int:
        """How many jobs can run at once just now, and at least one."""
        return max(sum(self._workers.values()), 1)

    def run(
        self,
        work: Callable[[Shared, Item], Answer],
        jobs: Iterable[tuple[int, Shared, Item]],
        all_at_once: bool = False,
        if_killed: Callable[[str], Answer] | None = None,
    ) -> Iterator[tuple[int, Answer]]:
        """Yield ``(number, work(shared, item))`` for each job, as they end.

        Unless `all_at_once`, a job is drawn only when a thread is free for it. Jobs in a row with
        the same `shared` object send it once, also where their items refer to it. `if_killed` turns
        the reason into the answer of a job that kills its workers, which is otherwise an error.
        """
        ended = as_completed(loop=self._client.loop, with_results=True, raise_errors=False)
        unsent = self._submitted(work, jobs)
        numbers: dict[Any, int] = {}

        def send_and_look() -> bool:
            while (all_at_once or len(numbers) < self.threads) and (sent := next(unsent, None)):
                task, numbers[task] = sent
                ended.add(task)
            return not numbers or bool(ended.has_ready())

        try:
            while True:
                self._wait_until(send_and_look)
                if not numbers:
                    return
                task, outcome = next(ended)
                yield numbers.pop(task), self._answer(outcome, if_killed)
                task.release()
        finally:
            for task in numbers:
                task.release()

    def _submitted(
        self, work: Callable[[Shared, Item], Any], jobs: Iterable[tuple[int, Shared, Item]]
    ) -> Iterator[tuple[Any, int]]:
        last_shared, runner = None, None
        for number, shared, item in jobs:
            if runner is None or shared is not last_shared:
                # Not `scatter`: what it sends dies with its worker, whereas Dask repeats a task.
                last_shared, runner = shared, self._submit(pickle.loads, pack(Runner.of(shared)))
            job = pack((work, item, log.getEffectiveLevel()), shared)
            yield self._submit(operator.call, runner, job), number

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                return self._client.submit(function, *arguments, pure=False)
        except CancelledError as error:
            raise self._lost() from error
        except Exception:
            self._check()
            raise

    def _answer(self, outcome: Any, if_killed: Callable[[str], Any] | None) -> Any:
        if isinstance(outcome, CancelledError):
            raise self._lost() from outcome
        if isinstance(outcome, tuple):
            _, error, traceback = outcome
            if not isinstance(error, KilledWorker):
                self._check()  # A fault of the cluster explains more than its symptom.
                raise error.with_traceback(traceback)
            if if_killed is None:
                raise ClusterError(_KILLED) from error
            return if_killed(_KILLED)
        reply: Reply = unpack(outcome)
        if reply.version != __version__:  # One that has just joined may get work unchecked.
            raise ClusterError(f"A worker has geoplan {reply.version}. {SAME_PACKAGES}")
        for level, message in reply.said:
            log.log(level, "%s", f"On a worker: {message}" if level == NOTICE else message)
        return reply.answer

    def _wait_until(self, is_done: Callable[[], bool]) -> None:
        """Wait with an eye on the cluster. Dask alone would wait forever for a worker."""
        while not is_done():
            if time.monotonic() >= self._next_check:
                self._check()
                self._next_check = time.monotonic() + _CHECK_EVERY_S
            time.sleep(_NAP_S)

    def _check(self) -> None:
        """Note which workers there are, and raise whatever has gone wrong with the cluster."""
        if self._client.status != "running":
            raise self._lost()
        try:
            listed = self._client.nthreads(callback_timeout=_SILENCE_S)
        except Exception as error:  # Dask has many ways to say so.
            raise self._lost() from error
        self._workers = {w: listed[w] for w in listed if w in self._workers or self._answers(w)}
        if listed:
            self._patience_s = _SILENCE_S
        if self._workers:
            self._manned_at = time.monotonic()
        elif time.monotonic() - self._manned_at > self._patience_s:
            workers = "workers that answer" if listed else "workers"
            raise ClusterError(
                f"The scheduler at {self._address} has no {workers}. "
                f"Start some with: dask worker {self._address}"
            )

    def _answers(self, worker: str) -> bool:
        """Return whether a worker answers, and refuse one that has the wrong geoplan."""
        try:
            # A function of the standard library runs on any worker, whatever it lacks.
            asked = pkgutil.resolve_name, "geoplan:__version__"
            version = self._client.run(*asked, workers=[worker], callback_timeout=_CONNECT_S)[
                worker
            ]
        except (ImportError, AttributeError):
            raise ClusterError(f"The worker at {worker} has no geoplan. {SAME_PACKAGES}") from None
        except Exception:  # It is busy or has just died. The next round will tell.
            return False
        if version != __version__:
            raise ClusterError(f"The worker at {worker} has geoplan {version}. {SAME_PACKAGES}")
        return True

    def _lost(self) -> ClusterError:
        return ClusterError(
            f"Lost the scheduler at {self._address} before the work was done. Check that it still "
            "runs and try again, or leave out --scheduler."
        )


class _DaskClient(Client):  # type: ignore[misc]
    def __del__(self) -> None:
        """Do nothing: `connected` closes it, and closing one that never connected stalls exit."""


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    """Connect to a cluster that is fit for work. Leaving cancels all that was started on it."""
    with _hushed():
        client = _client(address)
        try:
            yield Cluster(client, address)
        finally:
            with suppress(Exception):  # A scheduler that is gone cannot say goodbye.
                client.close(timeout=_CLOSE_S)


def _client(address: str) -> Client:
    made: Future[Client] = Future()

    def connect() -> None:
        try:
            client = _DaskClient(address, timeout=_CONNECT_S, set_as_default=False, name="geoplan")
            made.set_result(client)
        except Exception as error:
            made.set_exception(error)

    try:
        with warnings.catch_warnings():
            if not log.isEnabledFor(logging.INFO):
                warnings.filterwarnings("ignore", module="distributed")
            # Dask's timeout leaves out the handshake, so a mute listener would hold it forever.
            threading.Thread(target=connect, daemon=True).start()
            return made.result(1.2 * _CONNECT_S)
    except Exception as error:  # What answers at a wrong address can cause any error at all.
        log.info("Dask says: %r", error)
        is_tls = address.startswith("tls:")
        tls = ", and the certificates in Dask's configuration" if is_tls else ""
        raise ClusterError(
            f"No Dask scheduler answers at {address}. Check that `dask scheduler` runs there, and "
            f"the address that it prints{tls}. Without --scheduler, the work runs on this machine."
        ) from error


@contextmanager
def _hushed() -> Iterator[None]:
    """Keep Dask's own log off the terminal, unless every step is to be told."""
    loggers = [] if log.isEnabledFor(logging.INFO) else map(logging.getLogger, _DASK_LOGGERS)
    levels = {logger: logger.level for logger in loggers}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
