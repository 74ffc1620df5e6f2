"""Unpack ZIP, tar and gzip files into a scratch folder, within limits.

Messages are written to follow the name of the input.
"""

import gzip
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from geoplan.errors import InputError
from geoplan.inputs.files import limits

_TARS = (".tar", ".tgz", ".tar.gz")
_ARCHIVES = (".zip", ".kmz", ".gz", *_TARS)
_MAX_DEPTH = 2
_BLOCK_BYTES = 2**20
# Real data deflates to between a half and a hundredth; a thousandth is a file of one value.
_SUSPECT_RATIO, _SUSPECT_BYTES = 500, 500_000_000
_REMEDY = "Unpack it yourself, and give only the files that you need"

Entry = tuple[str, int, Callable[[], IO[bytes] | Any]]


def is_archive(path: Path) -> bool:
    """Return whether a path names an archive."""
    return path.name.lower().endswith(_ARCHIVES) and path.is_file()


def contents(path: Path, depth: int = 0) -> list[Path]:
    """Return a file, or else the files in a folder or an archive, in order of name."""
    if is_archive(path) and depth < _MAX_DEPTH:
        return contents(_unpacked(path), depth + 1)
    if not path.is_dir():
        return [path]
    found: list[Path] = []
    for child in sorted(path.iterdir()):
        # Reading a named pipe would wait for ever.
        if not (child.name.startswith((".", "__MACOSX")) or child.is_fifo()):
            found += contents(child, depth)
            _check_size(len(found), 0)
    return found


def member(path: Path) -> Path | None:
    """Return the unpacked file for a path that leads into an archive, or None if it does not."""
    archive = next((parent for parent in path.parents if is_archive(parent)), None)
    if archive is None:
        return None
    folder, inner = _unpacked(archive), path.relative_to(archive)
    if (folder / inner).exists():
        return folder / inner
    files = contents(folder, 1)
    if len(named := [file for file in files if file.name == inner.name]) == 1:
        return named[0]
    names = ", ".join(file.name for file in files[:20])
    raise InputError(f"is not in that archive, which holds {names}. Name one of those.")


def _unpacked(path: Path) -> Path:
    status = path.stat()
    return Path(_unpack(path.resolve(), status.st_mtime_ns, status.st_size).name)


@cache
def _unpack(path: Path, changed_ns: int, size: int) -> tempfile.TemporaryDirectory[str]:
    """Unpack one state of a file once. The folder is removed when Python exits."""
    scratch = tempfile.TemporaryDirectory(prefix="geoplan-", ignore_cleanup_errors=True)
    try:
        with _entries(path) as entries:
            _extract(entries, Path(scratch.name), size)
    except (zipfile.BadZipFile, tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError) as error:
        scratch.cleanup()
        raise InputError(f"is a damaged archive ({error}). Download or pack it again.") from None
    except RuntimeError as error:  # A password, or a compression method that Python lacks.
        scratch.cleanup()
        raise InputError(f"cannot be unpacked ({error}). {_REMEDY}.") from None
    except BaseException:
        scratch.cleanup()
        raise
    return scratch


@contextmanager
def _entries(path: Path) -> Iterator[Iterator[Entry]]:
    """Yield each regular file's name, declared size, and a function that opens it."""
    name = path.name.lower()
    if name.endswith(_TARS):
        with tarfile.open(path) as tar:
            yield ((m.name, m.size, partial(tar.extractfile, m)) for m in tar if m.isfile())
    elif name.endswith(".gz"):
        yield iter([(path.stem, 0, partial(gzip.open, path))])
    else:
        with zipfile.ZipFile(path) as zipped:
            files = [info for info in zipped.infolist() if not info.is_dir()]
            _check_size(len(files), sum(info.file_size for info in files))
            yield ((i.filename, i.file_size, partial(zipped.open, i)) for i in files)


def _extract(entries: Iterator[Entry], folder: Path, packed_bytes: int) -> None:
    written = 0
    for count, (name, size, opener) in enumerate(entries, 1):
        _check_size(count, written + size)
        # Only plain names are kept, so that no entry lands outside the folder.
        parts = PurePosixPath(name.replace("\\", "/")).parts
        target = folder.joinpath(*(p.replace(":", "_") for p in parts if p.strip("./")))
        if target == folder:
            continue
        target.parent.mkdir(parents=True, exist_ok=True)
        with opener() as packed, target.open("wb") as unpacked:
            if size:
                shutil.copyfileobj(packed, unpacked, _BLOCK_BYTES)
                written += size
            # A gzip file does not declare its size, so it is measured as it is unpacked.
            while block := packed.read(_BLOCK_BYTES):
                written += unpacked.write(block)
                _check_size(count, written)
                if written > max(_SUSPECT_BYTES, _SUSPECT_RATIO * packed_bytes):
                    raise InputError(f"unpacks to over {_SUSPECT_RATIO} times its size. {_REMEDY}.")


def _check_size(files: int, size: int) -> None:
    subject = "is too large: it"
    limits.check_limit(subject, files, limits.MAX_ARCHIVE_FILES, "files", _REMEDY)
    limits.check_limit(subject, size, limits.MAX_UNPACKED_BYTES, "bytes when unpacked", _REMEDY)
