"""How the library tells its caller about warnings and progress."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypedDict

log = logging.getLogger("geoplan")
# Worth knowing, but neither a fault nor a result: shown wherever warnings are, and not called one.
NOTICE = logging.WARNING + 1

Listener = Callable[[str, float], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


class AccountRow(TypedDict):
    """What became of the features, rows, tiles or points of one input."""

    input: str
    file: str
    item: str
    seen: int
    kept: int
    left_out: dict[str, int]
    """By reason, in words that follow the count."""
    unexplained: int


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


def losses_words(account: AccountRow) -> str:
    """Say why an input's items are not all kept: ``3 far from the area; 1 drawn twice``."""
    reasons = account["left_out"] | {"for no known reason": account["unexplained"]}
    return "; ".join(f"{count:,} {reason}" for reason, count in reasons.items() if count)


def rough_percent(share: float) -> str:
    """Write a share in whole percent, but never round it to none or to all."""
    percent = 100 * share
    if 0 < percent < 1 or 99 < percent < 100:
        return f"{min(max(percent, 0.1), 99.9):.1f}%"
    return f"{percent:.0f}%"


def service_words(summary: Mapping[str, Any]) -> str | None:
    """Lead with who is served: ``Serves 57% of 217 active users at 1 Mbit/s; covers 100%``.

    A plan with no rates has no such words.
    """
    if summary["sum_rate_mbps"] is None:
        return None
    active, rate_mbps = summary.get("active_users"), summary.get("required_rate_mbps")
    who = "the users" if active is None else counted(active, "active user")
    rate = "their required rates" if rate_mbps is None else f"{rate_mbps:,g} Mbit/s"
    if uplink_mbps := summary.get("required_uplink_mbps"):
        rate += f" down and {uplink_mbps:,g} Mbit/s up"
    served, covered = (rough_percent(summary[f"{name}_share"]) for name in ("served", "covered"))
    return f"Serves {served} of {who} at {rate}; covers {covered}"


def fleet_words(summary: Mapping[str, Any]) -> str:
    """Say what serves in a plan: ``3 UAVs and 1 existing site``."""
    fixed = summary.get("fixed_sites", 0)
    words = counted(summary["uavs"] - fixed, "UAV")
    if fixed:
        words += f" and {counted(fixed, 'existing site')}"
    if summary.get("in_band"):
        words += " and a station"
    return words
