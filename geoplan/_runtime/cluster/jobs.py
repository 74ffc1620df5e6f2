"""Hand jobs to a cluster's workers as they fall free, and collect the answers.

Tasks name only functions of the standard library and carry bytes, so the scheduler needs no
geoplan. It keeps those bytes, which lets it repeat whatever a dead worker held.
"""

import operator
import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import Any, NamedTuple, TypeVar
from uuid import uuid4

from distributed import KilledWorker

from geoplan._runtime.cluster.link import POLL_S, SAME_PACKAGES, ClusterError, Link
from geoplan._runtime.cluster.packing import pack, unpack
from geoplan._runtime.cluster.worker import Reply, Runner
from geoplan._runtime.feedback import NOTICE, log
from geoplan._runtime.threads import slices
from geoplan._version import __version__

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Answer = TypeVar("Answer")

_PIECE_BYTES = 4 * 2**20  # Dask warns of messages over 10 MB, which stall the scheduler.
_KILLED = (
    "Several workers in turn died on the same work, most likely for lack of memory. Give each "
    "more, with `dask worker --memory-limit`, or fewer threads."
)


class _Sent(NamedTuple):
    number: int
    worker: str
    task: Any


class Cluster:
    """The workers of one scheduler."""

    def __init__(self, link: Link) -> None:
        self._link = link

    @property
    def threads(self) -> int:
        """How many jobs can run at once just now, and at least one."""
        return max(sum(self._link.workers.values()), 1)

    def run(
        self,
        work: Callable[[Shared, Item], Answer],
        jobs: Iterable[tuple[int, Shared, Item]],
        per_thread: int = 1,
        if_killed: Callable[[str], Answer] | None = None,
    ) -> Iterator[tuple[int, Answer]]:
        """Yield ``(number, work(shared, item))`` for each job, as they end.

        A job is drawn only when a worker has room for it. Jobs in a row with the same `shared`
        object send it once, also where their items refer to it. `if_killed` turns the reason
        into the answer of a job that kills its workers, which is otherwise an error.
        """
        running: dict[Future[bytes], _Sent] = {}
        waiting, more = iter(jobs), True
        last_shared, runner = None, None
        try:
            while more or running:
                self._link.check()
                worker = self._free_worker(running.values(), per_thread) if more else None
                if worker and (job := next(waiting, None)):
                    number, shared, item = job
                    if runner is None or shared is not last_shared:
                        data = self._carried(pack(Runner.of(shared)), worker)
                        last_shared, runner = shared, self._submit(worker, pickle.loads, data)
                        del data
                    packed = pack((work, item, log.getEffectiveLevel()), shared)
                    task = self._submit(
                        worker, operator.call, runner, self._carried(packed, worker)
                    )
                    running[self._link.start(task)] = _Sent(number, worker, task)
                elif worker:
                    more = False
                else:
                    wait([*running, self._link.watch], POLL_S, FIRST_COMPLETED)
                for ended in [each for each in running if each.done()]:
                    sent = running.pop(ended)
                    yield sent.number, self._answer(ended, if_killed)
                    sent.task.release()
        finally:
            for awaited, sent in running.items():
                awaited.cancel()
                sent.task.release()

    def _free_worker(self, running: Iterable[_Sent], per_thread: int) -> str | None:
        """Choose the least busy. Left to itself, Dask favors those that hold the shared object."""
        busy = Counter(sent.worker for sent in running)
        loads = [(busy[worker] / threads, worker) for worker, threads in self._link.workers.items()]
        load, worker = min(loads, default=(per_thread, ""))
        return worker if load < per_thread else None

    def _carried(self, data: bytes, worker: str) -> Any:
        """Return bytes as a task's argument: themselves, or a task that joins them from pieces."""
        if len(data) <= _PIECE_BYTES:
            return data
        pieces = [self._submit(worker, bytes, data[cut]) for cut in slices(len(data), _PIECE_BYTES)]
        return self._submit(worker, bytes.join, b"", pieces)

    def _submit(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Any:
        key = f"geoplan_{function.__name__}-{uuid4().hex}"
        try:
            return self._link.client.submit(
                function, *arguments, key=key, workers=[worker], allow_other_workers=True
            )
        except CancelledError as error:
            raise self._link.lost() from error
        except Exception:
            self._link.check()
            raise

    def _answer(self, ended: Future[bytes], if_killed: Callable[[str], Any] | None) -> Any:
        try:
            reply: Reply = unpack(ended.result())
        except KilledWorker as error:
            if if_killed is None:
                raise ClusterError(_KILLED) from error
            return if_killed(_KILLED)
        except CancelledError as error:
            raise self._link.lost() from error
        except Exception:
            # A fault of the cluster explains more than its symptom, so give the watch a round.
            wait([self._link.watch], 4 * POLL_S)
            self._link.check()
            raise
        if reply.version != __version__:  # One that has just joined may get work unchecked.
            raise ClusterError(f"A worker has geoplan {reply.version}. {SAME_PACKAGES}")
        for level, message in reply.said:
            log.log(level, "%s%s", "On a worker: " * (level == NOTICE), message)
        return reply.answer
