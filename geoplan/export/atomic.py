"""Write one file all or nothing, and turn failures to write into errors with a remedy."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from geoplan.errors import OutputError

_REMEDIES = {
    errno.ENOSPC: "Free some space or choose another place with -o.",
    errno.EDQUOT: "Free some space or choose another place with -o.",
    errno.EACCES: "Close any program that has it open, or choose another place with -o.",
}


@contextmanager
def explaining(path: Path) -> Iterator[None]:
    """Raise an `OutputError` about `path` for whatever the system refuses inside the block."""
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        cause = str(error.strerror or error).rstrip(".")
        remedy = _REMEDIES.get(
            error.errno or 0, "Check the disk's free space, or choose another place with -o."
        )
        raise OutputError(f"Cannot write {path}: {cause}. {remedy}") from error


def check_writable(folder: Path) -> None:
    """Raise unless `folder` takes new files or can be made. Leave nothing behind."""
    with explaining(folder):
        nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir():
            raise OutputError(f"{nearest} is not a folder. Choose another place with -o.")
        # Permission bits mislead on network shares and read-only mounts, so try it.
        tempfile.TemporaryFile(dir=nearest).close()


def check_file(path: Path, overwrite: bool) -> None:
    """Raise unless a file may be written at `path`."""
    check_writable(path.parent)
    with explaining(path):
        if path.exists() and not path.is_file():
            kind = "a folder" if path.is_dir() else "not a regular file"
            raise OutputError(f"{path} is {kind}. Give the name of a file with -o.")
        if os.path.lexists(path) and not overwrite:
            raise OutputError(
                f"{path} exists. Add --overwrite to replace it, or choose another name with -o."
            )


def flush(path: Path) -> None:
    """Put a file on the disk, so that a power cut after its renaming cannot leave it empty."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def replacing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path, whose file takes the place of `path` if the block succeeds."""
    check_file(path, overwrite)
    with explaining(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        # In a folder of its own the draft keeps its name and gets the usual permissions.
        with tempfile.TemporaryDirectory(prefix=".geoplan-", dir=path.parent) as scratch:
            draft = Path(scratch, path.name)
            yield draft
            flush(draft)
            check_file(path, overwrite)
            draft.replace(path)
