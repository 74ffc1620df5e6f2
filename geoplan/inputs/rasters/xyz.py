"""Know and read text that is nothing but lines of x, y and z."""

import re
from pathlib import Path

import numpy as np

from geoplan._arrays import Floats
from geoplan.errors import InputError
from geoplan.inputs.files import limits
from geoplan.inputs.files.text import as_ascii, decode, first_bytes
from geoplan.inputs.sources import Source

_HEAD_BYTES = 4096
_NUMBER = rb"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_LINE = re.compile(_NUMBER + rb"(?:[ \t,]+" + _NUMBER + rb"){2}[ \t,]*")
_WITH_COMMAS = re.compile(r"[-+]?\d+,\d+[ \t]+[-+]?\d+,\d+[ \t]")


def is_xyz(path: Path) -> bool:
    """Return whether a file is named .xyz, or starts with lines of three numbers and no header."""
    if path.suffix.lower() == ".xyz":
        return True
    lines = [_plain(line.decode("latin-1")).strip() for line in _first_lines(path)]
    return len(lines) > 2 and all(_LINE.fullmatch(line.encode("latin-1")) for line in lines[:3])


def line_count(path: Path) -> float:
    """Estimate how many lines a file has."""
    size = path.stat().st_size
    return len(_first_lines(path)) * max(size / _HEAD_BYTES, 1)


def _first_lines(path: Path) -> list[bytes]:
    head = as_ascii(first_bytes(path, _HEAD_BYTES))
    return [line for line in head.splitlines() if line.strip()]


def _plain(text: str) -> str:
    """Return text with decimal points, and with spaces between its numbers."""
    # Where semicolons or spaces part the columns, a comma is a decimal mark.
    has_decimal_commas = ";" in text or _WITH_COMMAS.search(text[:_HEAD_BYTES])
    return text.replace(",", "." if has_decimal_commas else " ").replace(";", " ").replace('"', "")


def read_xyz(source: Source, path: Path) -> Floats:
    """Return the rows of x, y and z."""
    size = path.stat().st_size
    limits.check_limit(source, size, limits.MAX_TEXT_BYTES, "bytes", "Make a raster of it")
    with source.explaining():
        lines = _plain(decode(path.read_bytes()).text).strip("\x1a \t\r\n").splitlines()
    try:
        has_header = lines[0].lstrip()[0].isalpha() and len(lines) > 1
        return np.loadtxt(lines[1:] if has_header else lines, usecols=(0, 1, 2), ndmin=2)
    except (ValueError, IndexError):
        raise InputError(
            f"{source}: {path.name} cannot be read. Give lines of x, y and z."
        ) from None
