"""Read XML as a stream, with no entity expanded and nothing fetched.

Messages are written to follow the name of the input.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NoReturn
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

from geoplan.errors import InputError

_BLOCK_BYTES = 2**16
_START = re.compile(rb"[\s\0\xef\xbb\xbf\xff\xfe]*<")


class _RootReachedError(Exception):
    """Declarations come before the root, so the rest of a file needs no look."""


def is_xml(head: bytes) -> bool:
    """Return whether a file's first bytes are those of XML."""
    return _START.match(head) is not None


def local_name(tag: str) -> str:
    """Return the name of an element or attribute without its namespace."""
    return tag.rpartition("}")[2]


def refuse_entities(path: Path) -> None:
    """Refuse XML that declares entities, by which a small file can fill memory or read another."""

    def declared(*_: object) -> NoReturn:
        raise InputError(
            "declares XML entities, which geoplan does not expand. Save it again without its "
            "DOCTYPE."
        )

    def reached(*_: object) -> NoReturn:
        raise _RootReachedError

    parser = expat.ParserCreate()
    parser.EntityDeclHandler, parser.StartElementHandler = declared, reached
    with path.open("rb") as file:
        if not is_xml(head := file.read(_BLOCK_BYTES)):
            return
        try:
            parser.Parse(head)
            while block := file.read(_BLOCK_BYTES):
                parser.Parse(block)
        except _RootReachedError:
            return
        except InputError:
            raise
        except (expat.ExpatError, ValueError, LookupError):
            # Other parsers forgive more, such as a blank first line or a code page of Japan.
            if b"<!ENTITY" in head.replace(b"\0", b""):
                declared()


def events(path: Path) -> Iterator[tuple[Literal["start", "end"], Element]]:
    """Yield the start and end of each element. Clear or remove those that are done with."""
    refuse_entities(path)
    try:
        with path.open("rb") as file:
            head = file.read(_BLOCK_BYTES)  # Editors leave blank lines before the declaration.
            file.seek(len(head) - len(head.lstrip(b" \t\r\n")))
            yield from ElementTree.iterparse(file, ("start", "end"))  # type: ignore[misc]
    except ElementTree.ParseError as error:
        raise InputError(
            f"is not valid XML ({error}). It may be cut short: save or download it again."
        ) from None
    except (ValueError, LookupError) as error:
        raise InputError(f"cannot be read as XML ({error}). Save it as UTF-8.") from None
