"""Turn the bytes of a text file into text, however it was saved."""

import codecs
import re
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from geoplan.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_OTHER_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874"]
_DOUBLE_BYTE_PAGES = ["cp932", "gb18030", "cp949", "cp950"]
_SAMPLE_BYTES = 65_536


class Decoded(NamedTuple):
    """A file's text."""

    text: str
    assumed: str | None
    """The code page, where the file marks none and it had to be assumed."""


def decode(data: bytes, encoding: str | None = None) -> Decoded:
    """Return the text of a file, and the code page if one was assumed.

    `encoding` serves where the file marks none and is not UTF-8. A wrong code page garbles
    accented letters, but never digits or delimiters.
    """
    if encoding is not None:
        _check_name(encoding)
    if marked := _marked_encoding(data):
        return Decoded(data.decode(marked, errors="replace").lstrip("\ufeff"), None)
    try:
        return Decoded(data.decode("utf-8"), None)
    except UnicodeDecodeError:
        pass
    if encoding is None:
        return _mostly_utf8(data) or _legacy(data)
    try:
        return Decoded(data.decode(encoding), None)
    except UnicodeError:
        raise InputError(
            f"The text is not in {encoding}. Correct --encoding, or save the file as UTF-8."
        ) from None


def first_bytes(path: Path, count: int) -> bytes:
    """Return a file's start; nothing for a folder, or for a fault that reading explains."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(count)
    return b""


def as_ascii(head: bytes) -> bytes:
    """Return the start of a text so that ASCII patterns match it, also if it is UTF-16."""
    return head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")


def _check_name(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding {encoding} is not a text encoding. Give a name such as cp1252."
        ) from None


def _marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_SAMPLE_BYTES]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 8, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _mostly_utf8(data: bytes) -> Decoded | None:
    """Decode UTF-8 into which another editor has put a few Western European bytes."""
    text = data.decode("utf-8", errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    strays = len(stray.findall(text))
    if len(text) - len(text.encode("ascii", errors="ignore")) < 4 * strays:
        return None
    mended = stray.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode(_WESTERN, "replace"), text)
    return Decoded(mended, f"UTF-8 mixed with {_WESTERN}")


def _legacy(data: bytes) -> Decoded:
    """Decode as Western European, unless runs of high bytes betray another script."""
    lines = b"\n".join(line for line in data[: 16 * _SAMPLE_BYTES].split() if not line.isascii())
    sample = lines[:_SAMPLE_BYTES].rpartition(b"\n")[0] if len(lines) > _SAMPLE_BYTES else lines
    high = [byte > 127 for byte in sample]
    pages = [_WESTERN]
    # Accents stand singly among plain letters; other scripts fill whole words.
    if 3 * sum(a and b for a, b in pairwise(high)) > sum(high):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_OTHER_CODE_PAGES + _DOUBLE_BYTE_PAGES).best()
        pages = [best.encoding, _WESTERN] if best else pages
    for page in pages:
        try:
            return Decoded(data.decode(page), page)
        except UnicodeDecodeError:
            continue
    return Decoded(data.decode("latin-1"), "latin-1")
