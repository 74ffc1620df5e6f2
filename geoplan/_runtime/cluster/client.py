"""Connect to a Dask scheduler, submit jobs, and notice when the cluster cannot do them.

Dask chooses the workers and moves the data. Tasks name only functions of the standard library and
carry bytes, so the scheduler needs no geoplan.
"""

import logging
import operator
import pickle
import pkgutil
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from distributed import Client, KilledWorker, as_completed

from geoplan._runtime.cluster.worker import SAME_PACKAGES, ClusterError, Reply, Runner, pack, unpack
from geoplan._runtime.feedback import NOTICE, counted, log
from geoplan._version import __version__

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


class _Client(Client):  # type: ignore[misc]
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
            client = _Client(address, timeout=_CONNECT_S, set_as_default=False, name="geoplan")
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
