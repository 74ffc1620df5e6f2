"""How the library tells its caller about warnings and progress."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

log = logging.getLogger("geoplan")
# Worth knowing, but neither a fault nor a result: shown wherever warnings are, and not called one.
NOTICE = logging.WARNING + 1

Listener = Callable[[str, float], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


class Warnings(list[str]):
    """Warnings that are logged as they arise and kept for the summary."""

    def add(self, message: str) -> None:
        """Log and keep a warning, once."""
        if message not in self:
            self.append(message)
            log.warning("%s", message)


class SilentWarnings(Warnings):
    """Takes the warnings of work that is only tried, and logs none."""

    def add(self, message: str) -> None:
        """Keep a warning."""
        self.append(message)


def progress(task: str, done_share: float = 0.0) -> None:
    """Tell the listener, if there is one, how far a task has come."""
    listener = _listener.get()
    if listener is not None:
        listener(task, done_share)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send progress to `listener` inside the block."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def prefixed(text: str) -> Iterator[None]:
    """Put `text` before the name of every task reported inside the block."""
    outer = _listener.get()
    with listening(lambda task, done: outer(text + task, done) if outer else None):
        yield


def counted(count: int, noun: str) -> str:
    """Write a count with its noun: ``1 building``, ``2,479 buildings``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(names: Sequence[str], most: int = 10) -> str:
    """List names for a message, cut short if there are many: ``1, 2, 3 and 40 more``."""
    listed = ", ".join(names[:most])
    return f"{listed} and {len(names) - most:,} more" if len(names) > most else listed


def fleet_words(summary: Mapping[str, Any]) -> str:
    """Say what serves in a plan: ``3 UAVs and 1 existing site``."""
    fixed = summary.get("fixed_sites", 0)
    words = counted(summary["uavs"] - fixed, "UAV")
    if fixed:
        words += f" and {counted(fixed, 'existing site')}"
    if summary.get("in_band"):
        words += " and a station"
    return words
