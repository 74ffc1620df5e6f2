"""The terminal: results go to stdout; progress, warnings and errors to stderr; Ctrl-C ends all."""

import codecs
import io
import json
import logging
import os
import re
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import typer
from typer.core import TyperGroup

from geoplan._runtime.feedback import listening, log
from geoplan.errors import GeoplanError

Columns = dict[str, tuple[str, str]]
"""By title: a figure's key and its format."""
BAD_INPUT, TARGET_MISSED = 2, 3
_SPELLED = {
    "²": "2",
    "×": "x",
    "°": " deg",
    "–": "-",
    "−": "-",
    "±": "+/-",
    "©": "(c)",
    "α": "alpha",
    "β": "beta",
    "γ": "gamma",
}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_GRACE_S = 1.5
_INTERRUPTED = 130
_SHOW_CURSOR = b"\x1b[?25h\n"


def plain(text: object) -> str:
    """Spell out control characters, so that text from a file cannot steer or forge a line."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def say(text: str = "") -> None:
    """Print a line of the result."""
    print(plain(text))


def complain(text: str) -> None:
    """Print a line to stderr."""
    print(plain(text), file=sys.stderr)


def say_json(value: Any) -> None:
    """Print a result as strict JSON."""
    print(json.dumps(value, indent=2, allow_nan=False))


def say_table(header: Sequence[str] | None, rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns: under a header all but the first to the right, else to the left."""
    from rich.cells import cell_len  # An ideograph takes two columns, and an accent none.

    def pad(cell: str, width: int, right: bool) -> str:
        gap = " " * (width - cell_len(cell))
        return gap + cell if right else cell + gap

    lines = [[plain(cell) for cell in row] for row in ([header] if header else []) + list(rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        padded = (pad(cell, widths[n], bool(header and n)) for n, cell in enumerate(line))
        print("  ".join(padded).rstrip())


def cells(row: Mapping[str, Any], columns: Columns) -> list[str]:
    """Write a row's figures, with a dash for those that it lacks."""
    return ["-" if row.get(key) is None else f"{row[key]:{form}}" for key, form in columns.values()]


class PlainGroup(TyperGroup):
    """Keeps usage errors plain too: they quote arguments, which may be names of files."""

    def invoke(self, ctx: Any) -> Any:
        """Parse and run a command."""
        try:
            return super().invoke(ctx)
        except Exception as error:  # Releases of Typer differ in whose error classes they raise.
            if hasattr(error, "format_message") and hasattr(error, "message"):
                error.message = plain(error.message)
            raise


def _spell(error: UnicodeError) -> tuple[str, int]:
    """Stand in for a character that the terminal's encoding lacks."""
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    return _SPELLED.get(sign) or sign.encode("ascii", "backslashreplace").decode(), error.start + 1


codecs.register_error("geoplan-spelled", _spell)


@contextmanager
def session(quiet: bool, verbose: bool) -> Iterator[None]:
    """Show the library's warnings and progress, and turn its errors into exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="geoplan-spelled")
    handler, level = _Handler(), log.level
    log.addHandler(handler)
    log.setLevel(logging.ERROR if quiet else logging.INFO if verbose else logging.WARNING)
    try:
        yield
    except GeoplanError as error:
        complain(f"Error: {error}")
        raise typer.Exit(BAD_INPUT) from None
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show what the library is doing, if stderr is a terminal and -q was not given."""
    if not (sys.stderr.isatty() and log.isEnabledFor(logging.WARNING)):
        yield
        return
    from rich import progress
    from rich.console import Console

    bars = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description:<14}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    # A total just over 1 keeps the clock running from one task to the next.
    bar = bars.add_task("Starting", total=1.0001)
    with bars, listening(lambda task, at: bars.update(bar, description=plain(task), completed=at)):
        yield


class _Handler(logging.Handler):
    """Prints each message once, however many plans of a study raise it."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            complain(("Warning: " if record.levelno >= logging.WARNING else "") + message)


def watch_for_interrupt() -> None:
    """Make Ctrl-C end the command soon, whatever it is doing, for the rest of the process.

    Python raises KeyboardInterrupt only between its own steps, and a solver, a compiler or a large
    union of polygons can stay in one step for many seconds. Saving survives a kill, so if the
    command has not ended by itself after a moment, the process just exits.
    """
    if threading.current_thread() is threading.main_thread():
        heard, told = socket.socketpair()
        told.setblocking(False)
        signal.set_wakeup_fd(told.detach(), warn_on_full_buffer=False)
        threading.Thread(target=_watch, args=[heard], name="geoplan-ctrl-c", daemon=True).start()


def _watch(heard: socket.socket) -> None:
    while signal.SIGINT not in heard.recv(64):
        pass
    time.sleep(_GRACE_S)
    if sys.stderr.isatty():  # The progress bar hides it.
        os.write(sys.stderr.fileno(), _SHOW_CURSOR)
    os._exit(_INTERRUPTED)
