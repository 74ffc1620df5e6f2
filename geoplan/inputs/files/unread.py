"""Name the formats that geoplan does not read, each with the way to convert it.

Messages are written to follow the name of the input.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from geoplan.errors import InputError

_HEAD_BYTES = 2048
_TO_GIS = "Export the footprints with their heights as a GeoPackage"
_FROM_MESH = "Get the same city as CityGML, CityJSON or a point cloud, or make a --dsm raster of it"
_UNPACK = "Unpack it, and give the files inside"


class Unread(NamedTuple):
    """A format, by the ends of its files' names and by their first bytes."""

    name: str
    remedy: str
    suffixes: str = ""
    start: bytes = rb"(?!)"
    holds_data: bool = True
    """If not, it is ordinary company for data in a folder."""


_FORMATS = (
    Unread(
        "a Git LFS pointer, which only stands for the real file",
        "Run git lfs pull, or download the file from its page",
        start=rb"version https://git-lfs",
    ),
    Unread(
        "a server's error message",
        "Read it in a text editor, and download the data again",
        start=rb'(?s)\s*\{\s*"error"\s*:|\s*<.{0,400}<(\w+:)?(Service)?ExceptionReport',
    ),
    Unread(
        "a web page",
        "The link led to a page and not to the data: download the file from that page",
        start=rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)",
        holds_data=False,
    ),
    Unread("an AutoCAD drawing", f"Import it into QGIS. {_TO_GIS}", ".dwg", rb"AC10\d\d\0"),
    Unread(
        "an IFC building model",
        "Convert it to CityJSON with IfcOpenShell or FME",
        ".ifc .ifczip .ifcxml",
        rb"ISO-10303-21",
    ),
    Unread("a Revit or SketchUp model", _TO_GIS, ".rvt .skp"),
    Unread(
        "a part of a 3D Tiles or I3S scene, which is made for display",
        _FROM_MESH,
        ".b3dm .i3dm .pnts .cmpt .3tz .slpk",
        rb'(?s)b3dm|\s*\{(?=.*"asset")(?=.*"geometricError")',
    ),
    Unread(
        "a 3D mesh, which has no place on the Earth",
        _FROM_MESH,
        ".obj .gltf .glb .fbx .dae .stl .3ds .blend",
        rb"glTF",
    ),
    Unread(
        "a point cloud in another format than LAS",
        "Convert it with pdal translate IN OUT.laz",
        ".e57 .ply .pcd .pts .ptx .zlas",
        rb"ASTM-E57|ply\r?\n",
    ),
    Unread("a 7-Zip archive", _UNPACK, ".7z", rb"7z\xbc\xaf"),
    Unread("a RAR archive", _UNPACK, ".rar", rb"Rar!\x1a"),
    Unread("packed with bzip2", _UNPACK, ".bz2", rb"BZh\d1AY"),
    Unread("packed with xz or Zstandard", _UNPACK, ".xz .zst", rb"\xfd7zXZ|\x28\xb5\x2f\xfd"),
    Unread("an OSM file in o5m", "Convert it with osmium cat IN -o OUT.osm.pbf", ".o5m"),
    Unread("an Access database", "Open it in QGIS, and export a GeoPackage", ".mdb .accdb"),
    Unread("an ECW or MrSID raster", "Open it in QGIS, and export a GeoTIFF", ".ecw .sid"),
    Unread(
        "a project or layer file of QGIS or ArcGIS, which only points to data",
        "Open it there, and export the layer as a GeoPackage",
        ".qgz .qgs .qlr .mxd .aprx .lyr .lyrx .lpk .lpkx .mpk .mpkx .ppkx",
        holds_data=False,
    ),
    Unread(
        "a document",
        "Type its positions into a table, or draw its outlines in QGIS",
        ".pdf .doc .docx .odt .rtf .pptx",
        rb"%PDF-",
        holds_data=False,
    ),
)


def unread_format(path: Path) -> Unread | None:
    """Return a file's format, if it is one that geoplan does not read."""
    if not path.is_file() or path.suffix.lower() == ".xls":  # That may be a web page's table.
        return None
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    by_name = (each for each in _FORMATS if path.suffix.lower() in each.suffixes.split())
    return next((each for each in _FORMATS if re.match(each.start, head)), next(by_name, None))


def without_unread(files: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """Return the files that may be read, and a remark on each kind of data among the others.

    An input that has nothing else is refused.
    """
    formats = {file: unread_format(file) for file in files}
    unread = {kind: file for file, kind in reversed(formats.items()) if kind}
    if unread and all(formats.values()):
        kind = max(unread, key=lambda kind: kind.holds_data)
        which = f"holds {unread[kind].name}, which is" if len(files) > 1 else "is"
        raise InputError(f"{which} {kind.name}. geoplan does not read that. {kind.remedy}.")
    remarks = [
        f"also holds {file.name}, which is {kind.name}. That is left unread. {kind.remedy}."
        for kind, file in unread.items()
        if kind.holds_data
    ]
    return [file for file, kind in formats.items() if kind is None], remarks
