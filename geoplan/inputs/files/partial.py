"""Refuse a download that is not whole: cut off on its way, or one page of a service's reply.

Mostly only a file's two ends are read. Messages are written to follow the name of the input.
"""

import json
import mmap
import re
import struct
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from geoplan.errors import InputError
from geoplan.inputs.files.markup import is_xml

_END_BYTES = 2**17
_UNFINISHED = (".crdownload", ".part", ".partial", ".download")
_LIST = re.compile(r'"(features|elements)"\s*:')
_COMMENTS = re.compile(r"<!--.*?-->|<\?.*?\?>", re.DOTALL)
_ROOT = re.compile(r"<([\w:.-]+)([^>]*)>")
_DATA_ROOTS = re.compile(r"osm|kml|gpx|CityModel|\w*Collection|\w*Message")
_ATTRIBUTE = re.compile(r"""([\w.-]+)\s*=\s*["']([^"']*)["']""")
_TURNS = ("next", "prev", "previous")
_MOST_TRIES = 200


class _Fault(NamedTuple):
    """Why a file is not whole, and for one page of a reply, its share of the features."""

    cause: str
    remedy: str = "Download it again"
    returned: int = 0
    matched: int = 0


def refuse_partial(files: Sequence[Path], beside: Sequence[Path] = ()) -> None:
    """Refuse an input's files if any is partial.

    Pages are whole if they, and those that are given `beside` them, hold all of their reply.
    """
    faults = {file: fault for file in files if (fault := _fault(file) or _orphan(file, files))}
    pages = faults | {file: fault for file in beside if faults and (fault := _fault(file))}
    for file, fault in faults.items():
        # A page that was downloaded twice counts once.
        own = {_ends(f): x.returned for f, x in pages.items() if x.matched == fault.matched > 0}
        if not 0 < fault.matched <= sum(own.values()):
            which = f"holds {file.name}, which is" if len(files) > 1 else "is"
            raise InputError(f"{which} a partial download: {fault.cause}. {fault.remedy}.")


def _orphan(file: Path, files: Sequence[Path]) -> _Fault | None:
    main = file.with_suffix(".shp").name.lower() if file.suffix.lower() == ".shx" else None
    if main and len(files) > 1 and not any(each.name.lower() == main for each in files):
        return _Fault("it is part of a Shapefile whose .shp is missing")
    return None


def _ends(path: Path) -> tuple[bytes, bytes]:
    with path.open("rb") as file:
        head = file.read(_END_BYTES)
        file.seek(max(path.stat().st_size - _END_BYTES, 0))
        return head, file.read()


def _fault(path: Path) -> _Fault | None:
    if path.suffix.lower() in _UNFINISHED:
        return _Fault("its name marks it as unfinished", "Let the download end")
    if not path.is_file():
        return None
    size, (head, tail) = path.stat().st_size, _ends(path)
    if (stated := _stated_bytes(path, head)) > size:
        return _Fault(f"it is cut short, at {size:,} of {stated:,} bytes")
    if head.startswith(b"PAR1") and not tail.endswith(b"PAR1"):
        return _Fault("it is cut short, before its index")
    # The marks are plain letters in UTF-8, UTF-16 and every code page.
    start, end = (part.replace(b"\0", b"").decode("latin-1") for part in (head, tail))
    start = start.lstrip("\xef\xbb\xbf\xff\xfe \t\r\n")
    if start.startswith("{"):
        members = _json_members(start, end)
        if "numberReturned" not in members and {"numberMatched", "totalFeatures"} & members.keys():
            members["numberReturned"] = _feature_count(path)
        return _of_reply(members)
    return _of_xml(start, end) if is_xml(head) else None


def _stated_bytes(path: Path, head: bytes) -> int:
    """Return the size that a binary file's header states, or 0."""
    with suppress(struct.error):
        if head.startswith(b"\0\0\x27\x0a"):  # A Shapefile's .shp and .shx
            return 2 * int(struct.unpack_from(">I", head, 24)[0])
        if path.suffix.lower() == ".dbf":
            rows, first, each = struct.unpack_from("<IHH", head, 4)
            return int(first + rows * each)
        if head.startswith(b"SQLite format 3\0") and head[24:28] == head[92:96]:
            page, pages = struct.unpack_from(">H10xI", head, 16)
            return int(pages * (2**16 if page == 1 else page))
        if head[6:15] == b"OSMHeader":
            return _pbf_bytes(path)
        if head.startswith(b"LASF") and len(head) > 111 and head[104] < 128:  # LAZ states no size.
            first, each, points = struct.unpack_from("<I5xHI", head, 96)
            return int(
                first + each * (struct.unpack_from("<Q", head, 247)[0] if head[25] >= 4 else points)
            )
        if head.startswith(b"fgb\x03"):
            return _flatgeobuf_bytes(path, head)
    return 0


def _pbf_bytes(path: Path) -> int:
    """Return where the last block of an OSM PBF file ends, by the sizes in the blocks' headers."""
    end = 0
    with path.open("rb") as file:
        while length := file.read(4):
            header_bytes = int.from_bytes(length, "big")
            header = file.read(min(header_bytes, 2**16))
            # Its last field is the block's size, as a varint.
            size = re.search(rb"\x18([\x80-\xff]{0,4}[\x00-\x7f])\Z", header)
            end += 4 + header_bytes
            if size is None:
                return end
            end += sum((byte & 0x7F) << 7 * n for n, byte in enumerate(size[1]))
            file.seek(end)
    return end


def _flatgeobuf_bytes(path: Path, head: bytes) -> int:
    """Return where the last feature ends, by the last leaf of the index; or 0 with no index."""

    def number(form: str, at: int) -> int:
        return int(struct.unpack_from(f"<{form}", head, at)[0])

    def member(slot: int, form: str, default: int) -> int:
        """Read a field of the header, which is a FlatBuffers table."""
        table = 12 + number("I", 12)
        fields = table - number("i", table)
        at = number("H", fields + 4 + 2 * slot) if 4 + 2 * slot < number("H", fields) else 0
        return number(form, table + at) if at else default

    level, branching = member(8, "Q", 0), member(9, "H", 16)
    if not level or branching < 2:
        return 0
    nodes = level + (level := -(-level // branching))
    while level > 1:
        nodes += (level := -(-level // branching))
    end = 12 + number("I", 8) + 40 * nodes
    with path.open("rb") as file:
        for before, size in ((8, 8), (0, 4)):  # That leaf's offset, and then its feature's size.
            if end > path.stat().st_size:
                break
            file.seek(end - before)
            end += int.from_bytes(file.read(size), "little") + size - before
    return end


def _json_members(start: str, end: str) -> dict[str, Any]:
    """Return the members of a JSON object that stand before and after its list of features."""
    members: dict[str, Any] = {}
    if not (listed := _LIST.search(start)):
        return members
    after = [found.end() for found in re.finditer(r'\]\s*,(?=\s*")', end)][-_MOST_TRIES:]
    # Only a cut between two members of the outermost object leaves valid JSON.
    for text in (start[: listed.end()] + "0}", *("{" + end[at:] for at in after)):
        with suppress(ValueError, RecursionError):
            members |= json.loads(text, strict=False)
    return members


def _feature_count(path: Path) -> int | None:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return sum(1 for _ in re.finditer(rb'"type"\s*:\s*"Feature"', data)) or None


def _of_xml(start: str, end: str) -> _Fault | None:
    root = _ROOT.search(_COMMENTS.sub("", start))
    if root is None or not _DATA_ROOTS.fullmatch(root[1].rpartition(":")[2]):
        return None
    if not root[2].endswith("/") and not re.search(rf"</{re.escape(root[1])}\s*>", end):
        return _Fault("it is cut short, before its closing tag")
    if re.search(r"<(\w+:)?truncatedResponse", end):
        return _Fault("its server broke off the reply")
    remark = re.findall(r"<remark>\s*([^<]*?)\s*</remark>", start + end) if root[1] == "osm" else []
    return _of_reply(
        dict(_ATTRIBUTE.findall(root[2])) | {"remark": " ".join(dict.fromkeys(remark))}
    )


def _of_reply(members: dict[str, Any]) -> _Fault | None:
    """Read the marks of Overpass, ArcGIS, WFS and OGC API - Features."""
    smaller = "Download a smaller extent, or the whole dataset as a file"
    if re.search(r"\berror\b", remark := str(members.get("remark", ""))):
        return _Fault(f"Overpass says {remark.strip()[:200].rstrip('.')!r}", smaller)
    properties, links = members.get("properties"), members.get("links")
    marked = members | (properties if isinstance(properties, dict) else {})
    if marked.get("exceededTransferLimit"):
        return _Fault("it is cut short, and its server marked it exceededTransferLimit", smaller)
    returned = _count(members.get("numberReturned"))
    matched = _count(members.get("numberMatched")) or _count(members.get("totalFeatures")) or 0
    if returned is not None and returned < matched:
        remedy = f"{smaller}, or give a folder with every page"
        return _Fault(f"it has {returned:,} of {matched:,} features", remedy, returned, matched)
    pages = links if isinstance(links, list) else []
    has_more = any(isinstance(link, dict) and link.get("rel") in _TURNS for link in pages)
    if (has_more or members.get("next") or members.get("previous")) and not 0 < matched <= (
        returned or 0
    ):
        return _Fault("it is one page of a reply, and links to another", smaller)
    return None


def _count(value: object) -> int | None:
    return int(str(value)) if re.fullmatch(r"[0-9]{1,15}", str(value)) else None
