"""Connect to a Dask scheduler, and keep watch on it and its workers."""

import asyncio
import logging
import pkgutil
import threading
import time
import warnings
from collections.abc import Awaitable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client

from geoplan._runtime.feedback import counted, log
from geoplan._version import __version__
from geoplan.errors import GeoplanError

CONNECT_S = 3.0
"""How long a scheduler has to answer at first, and then to show a worker."""
SILENCE_S = 30.0
"""How long a cluster may be mute, or without workers, once it has been seen to work."""
POLL_S = 0.25
SAME_PACKAGES = f"Install geoplan {__version__} on every worker, with the same packages as here."
_CLOSE_S = 1.0
_DASK_LOGGERS = (
    "asyncio",
    "distributed",
    "distributed.client",
    "distributed.gc",
    "tornado",
    "tornado.application",
)


class ClusterError(GeoplanError):
    """The cluster cannot do the work. No `InputError`, which would pass for one plan's fault."""


class _Client(Client):  # type: ignore[misc]
    def __del__(self) -> None:
        """Do nothing: `connected` closes it, and closing one that never connected stalls exit."""


class Link:
    """A client whose calls never block the caller, so that no fault of the cluster can hang it."""

    def __init__(self, client: Client, address: str) -> None:
        self.client, self.address = client, address
        self.workers: dict[str, int] = {}
        """The threads of each worker that has the right geoplan."""
        self.watch = self.start(self._watch())
        """Ends only with a fault."""

    def start(self, call: Awaitable[Any]) -> Future[Any]:
        """Await something on the client's own thread."""

        async def awaited() -> Any:
            return await call

        return asyncio.run_coroutine_threadsafe(awaited(), self.client.loop.asyncio_loop)

    def check(self) -> None:
        """Raise whatever has gone wrong with the cluster."""
        if self.client.status != "running":
            raise self.lost()
        if self.watch.done():
            self.watch.result()

    def lost(self) -> ClusterError:
        """Return the error for a scheduler that has gone away."""
        return ClusterError(
            f"Lost the scheduler at {self.address} before the work was done. Check that it still "
            "runs and try again, or leave out --scheduler."
        )

    async def _watch(self) -> None:
        manned_at, patience_s = time.monotonic(), CONNECT_S
        while True:
            try:
                listed = await asyncio.wait_for(self.client.nthreads(), SILENCE_S)
            except Exception as error:  # Dask has many ways to say so.
                raise self.lost() from error
            fit = {*self.workers, *await self._vet([w for w in listed if w not in self.workers])}
            self.workers = {worker: listed[worker] for worker in listed if worker in fit}
            if listed:
                patience_s = SILENCE_S
            if self.workers:
                manned_at = time.monotonic()
            elif time.monotonic() - manned_at > patience_s:
                raise ClusterError(
                    f"The scheduler at {self.address} has no workers{' that answer' * bool(listed)}"
                    f". Start some with: dask worker {self.address}"
                )
            await asyncio.sleep(POLL_S)

    async def _vet(self, workers: list[str]) -> list[str]:
        """Return those that answer, and refuse a cluster in which one has the wrong geoplan."""
        versions = await asyncio.gather(*map(self._version_at, workers))
        for worker, version in zip(workers, versions, strict=True):
            if version not in (None, __version__):
                has = "no geoplan" if isinstance(version, Exception) else f"geoplan {version}"
                raise ClusterError(f"The worker at {worker} has {has}. {SAME_PACKAGES}")
        return [worker for worker, version in zip(workers, versions, strict=True) if version]

    async def _version_at(self, worker: str) -> str | Exception | None:
        try:
            # A function of the standard library runs on any worker, whatever it lacks.
            asked = self.client.run(pkgutil.resolve_name, "geoplan:__version__", workers=[worker])
            return str((await asyncio.wait_for(asked, CONNECT_S))[worker])
        except (ImportError, AttributeError) as error:
            return error
        except Exception:  # It is busy or has just died. The next round will tell.
            return None


@contextmanager
def connected(address: str) -> Iterator[Link]:
    """Connect to a cluster that is fit for work. Leaving cancels all that was started on it."""
    with _hushed():
        link = Link(_client(address), address)
        try:
            while not link.workers:
                wait([link.watch], POLL_S / 10)
                link.check()
            threads = counted(sum(link.workers.values()), "thread")
            log.info("%s has %s with %s.", address, counted(len(link.workers), "worker"), threads)
            yield link
        finally:
            link.watch.cancel()
            with suppress(Exception):  # A scheduler that is gone cannot say goodbye.
                link.client.close(timeout=_CLOSE_S)


def _client(address: str) -> Client:
    made: Future[Client] = Future()

    def connect() -> None:
        try:
            made.set_result(
                _Client(address, timeout=CONNECT_S, set_as_default=False, name="geoplan")
            )
        except Exception as error:
            made.set_exception(error)

    try:
        with warnings.catch_warnings():
            if not log.isEnabledFor(logging.INFO):
                warnings.filterwarnings("ignore", module="distributed")
            # Dask's timeout leaves out the handshake, so a mute listener would hold it forever.
            threading.Thread(target=connect, daemon=True).start()
            return made.result(1.2 * CONNECT_S)
    except Exception as error:  # What answers at a wrong address can cause any error at all.
        log.info("Dask says: %r", error)
        tls = ", and the certificates in Dask's configuration" * address.startswith("tls:")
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
