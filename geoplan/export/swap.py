"""Replace a set of files in a folder, all or nothing.

The folder itself cannot be swapped: it may be the working directory and hold the user's files.
So new files are drafted in a hidden folder inside it. A journal is written, the earlier files are
moved aside, the new ones are moved in, and removing the journal makes it final. Earlier and new
files never stand side by side, and while the journal exists every step can be undone.
"""

import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from geoplan.export.atomic import flush

_WORK = ".geoplan-writing"


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Keep other geoplan processes out of `folder`, and first undo a swap that was cut short."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # Some network file systems have no locks.
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        _undo(folder)
        yield


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """Yield an empty folder for the files that `swap` will move in. Call it while `holding`."""
    work = folder / _WORK
    shutil.rmtree(work, ignore_errors=True)
    try:
        (work / "new").mkdir(parents=True)
        (work / "earlier").mkdir()
        yield work / "new"
    finally:
        _undo(folder)  # If this fails too, the journal and the earlier files stay for next time.
        shutil.rmtree(work, ignore_errors=True)


def swap(folder: Path, leaving: Sequence[str], arriving: Sequence[str]) -> None:
    """Take `leaving` out of `folder`, then move the drafts `arriving` in, each in its order."""
    work = folder / _WORK
    journal = work / "journal.draft"
    journal.write_text("\n".join(arriving), encoding="utf-8")
    for path in (journal, *(work / "new" / name for name in arriving)):
        flush(path)
    journal = journal.replace(work / "journal")
    for name in leaving:
        (folder / name).replace(work / "earlier" / name)
    for name in arriving:
        (work / "new" / name).replace(folder / name)
    journal.unlink()


def _undo(folder: Path) -> None:
    """Run a swap backward. This too may be cut short and run again."""
    work = folder / _WORK
    journal = work / "journal"
    # A plan may come from someone else: never move files through a link in it.
    if not journal.exists() or any(p.is_symlink() for p in (work, work / "new", work / "earlier")):
        return
    (work / "new").mkdir(exist_ok=True)
    arriving = [Path(line).name for line in journal.read_text("utf-8", "replace").splitlines()]
    for name in reversed(arriving):
        if (folder / name).is_file() and not (work / "new" / name).exists():
            (folder / name).replace(work / "new" / name)
    for path in sorted((work / "earlier").glob("*"), key=lambda path: [path.name] == arriving[-1:]):
        path.replace(folder / path.name)
    journal.unlink()
