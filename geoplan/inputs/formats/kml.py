"""Read KML: every placemark of every folder, shown or not, with its ExtendedData and its Z.

GDAL drops all but one ring of an innerBoundaryIs, and passes over what it cannot draw.
"""

import codecs
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._arrays import Floats
from geoplan._runtime.feedback import counted
from geoplan.city.frame import LONLAT
from geoplan.errors import InputError
from geoplan.inputs.files import limits
from geoplan.inputs.files.text import as_ascii, decode
from geoplan.inputs.formats import LayerRequest, VectorFormat, VectorLayer
from geoplan.inputs.sources import Source

_ROOT = re.compile(
    rb"(?s)(<\?.*?\?>|<!--.*?-->|<![^>]*>|[\s\]>])*+<(\w+:)?(kml|Folder|Placemark)\b"
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w-]+)""")
_LINKS = ("NetworkLink", "GroundOverlay", "PhotoOverlay")
_UNDRAWN = {"Model": "3D model", "Track": "track"}
_NUMBERS = dict.fromkeys(("int", "uint", "short", "ushort"), int) | {
    "float": float,
    "double": float,
}
_MULTI = {
    "Point": shapely.MultiPoint,
    "LineString": shapely.MultiLineString,
    "Polygon": shapely.MultiPolygon,
}
# A plan's own KMZ holds everything at once, and each of these inputs wants one folder of it.
_PLAN_FOLDERS = {"sites": "UAVs", "fixed_sites": "UAVs", "area": "Area", "flight_area": "Area"}


class Placemark(NamedTuple):
    """A feature. Its geometry is empty if it has none, or if that has a `fault`."""

    fields: dict[str, Any]
    geometry: shapely.Geometry
    fault: str | None
    folder: str | None


class Kml(NamedTuple):
    """What a file holds."""

    placemarks: list[Placemark]
    links: int
    """Network links and overlays, which are not read."""
    is_plan: bool


def is_kml(head: bytes) -> bool:
    """Return whether a file starts as KML does."""
    text = as_ascii(head)
    return bool(_ROOT.match(text) or re.match(rb"(?s)<.*<Document\b.*<Placemark\b", text))


def read_kml(path: Path, source: Source) -> Kml:
    """Return a file's placemarks. All that it holds is counted, and what is not read is booked."""
    remedy = "Cut it to the area, or convert it to GeoPackage"
    limits.check_limit(source, path.stat().st_size, limits.MAX_TEXT_BYTES, "bytes", remedy)
    placemarks, types, links, is_plan = [], {}, 0, False
    undrawn: Counter[str] = Counter()
    with source.explaining():
        for element, folder in _elements(_text(path, source)):
            if element.tag == "SimpleField":
                types[element.get("name")] = element.get("type", "")
                continue
            source.account.saw(1)
            if element.tag in _LINKS:
                links += 1
                is_plan |= (folder, element.findtext("name")) == ("Coverage", "Serving UAV")
                continue
            mark = _placemark(element, types, folder)
            others = [_UNDRAWN[part.tag] for part in element.iter() if part.tag in _UNDRAWN]
            undrawn.update(others)
            if others and mark.geometry.is_empty and not mark.fault:
                source.account.leave_out(1, "with only a 3D model or a track")
            else:
                placemarks.append(mark)
    limits.check_limit(source, len(placemarks), limits.MAX_FEATURES, "placemarks", remedy)
    source.account.leave_out(links, "with only a link or an image")
    if links > is_plan:
        source.warn(
            f"{source} has links or images, {links:,} in all, which are not read. Save what they "
            "show to a file as placemarks."
        )
    for noun, count in undrawn.items():
        source.warn(f"{source}: left out {counted(count, noun)}. Draw any that matters as a shape.")
    return Kml(placemarks, links, is_plan)


def _text(path: Path, source: Source) -> str:
    data = path.read_bytes()
    if declared := _DECLARED.match(data):
        with suppress(LookupError, ValueError):
            if not codecs.lookup(encoding := declared[1].decode()).name.startswith("utf"):
                return decode(data, source.settings.encoding or encoding).text
    return decode(data, source.settings.encoding).text


def _elements(text: str) -> Iterator[tuple[Element, str | None]]:
    """Yield each placemark, link, overlay and field of a schema, with its folder's name."""
    builder, stack, done = TreeBuilder(), list[Element](), []

    # Prefixes are dropped unresolved, since many programs never declare gx: or xsi:.
    def start(tag: str, attributes: dict[str, str]) -> None:
        stack.append(builder.start(tag.rpartition(":")[2], attributes))

    def end(_: str) -> None:
        element = builder.end(stack.pop().tag)
        if element.tag in ("Placemark", "SimpleField", *_LINKS):
            done.append((element, stack[-1].findtext("name") if stack else None))
            if stack:
                del stack[-1][-1]

    def declared(*_: object) -> NoReturn:
        raise InputError("declares XML entities, which KML has no use for. Save it again as KML.")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, declared
    text, step = text.strip("\x1a\0 \t\r\n"), 2**20
    try:
        for at in range(0, len(text) + 1, step):
            parser.Parse(text[at : at + step], at + step > len(text))
            yield from done
            done.clear()
    except (expat.ExpatError, UnicodeError) as error:
        raise InputError(f"is not valid KML: {error}. Mend it or save it again.") from None


def _placemark(element: Element, types: dict[str | None, str], folder: str | None) -> Placemark:
    data: dict[str, Any] = {d.get("name", ""): d.findtext("value") for d in element.iter("Data")}
    for each in element.iter("SimpleData"):
        name = each.get("name", "")
        data[name] = each.text
        with suppress(KeyError, ValueError):
            data[name] = _NUMBERS[types[name]](each.text or "")
    data = {
        name: value.strip() if isinstance(value, str) else value for name, value in data.items()
    }
    data = {name: None if value == "" else value for name, value in data.items()}
    own = {
        "id": element.get("id"),
        "Name": element.findtext("name"),
        "description": element.findtext("description"),
        "timespan": None if element.find("TimeSpan") is None else "yes",
    }
    taken = {name.lower() for name, value in data.items() if value is not None}
    fields = data | {n: v.strip() for n, v in own.items() if v and n.lower() not in taken}
    fields.pop("geometry", None)
    try:
        shapes = list(_shapes(element))
    except ValueError as error:
        return Placemark(fields, shapely.GeometryCollection(), str(error), folder)
    kinds = {shape.geom_type for shape in shapes}
    join = _MULTI[kinds.pop()] if len(kinds) == 1 else shapely.GeometryCollection
    return Placemark(fields, shapes[0] if len(shapes) == 1 else join(shapes), None, folder)


def _shapes(placemark: Element) -> Iterator[shapely.Geometry]:
    boundaries = set()
    for element in placemark.iter():
        if element.tag == "Polygon":
            boundaries |= set(element.iter("LinearRing"))
            yield from _polygons(element)
        elif element.tag == "LinearRing" and element not in boundaries:
            yield shapely.Polygon(_ring(element))
        elif element.tag in ("LineString", "Point"):
            line = _positions(element)
            yield shapely.LineString(line) if len(line) > 1 else shapely.Point(line[0])


def _polygons(polygon: Element) -> Iterator[shapely.Polygon]:
    inner = polygon.findall("innerBoundaryIs/LinearRing")
    shells = [_ring(ring) for ring in polygon.iter("LinearRing") if ring not in inner]
    if not shells:
        raise ValueError("a polygon has no outer boundary")
    drawn = (ring for ring in inner if (ring.findtext("coordinates") or "").strip())
    holes = [hole for hole in map(_positions, drawn) if len(hole) >= 3]
    for shell in shells:
        whole = shapely.Polygon(shell)
        own = [h for h in holes if len(shells) == 1 or shapely.intersects_xy(whole, *h[0, :2])]
        yield shapely.Polygon(shell, [_with_width(hole, shell.shape[1]) for hole in own])


def _with_width(positions: Floats, width: int) -> Floats:
    return np.pad(positions, ((0, 0), (0, 1)))[:, :width]


def _ring(element: Element) -> Floats:
    if len(corners := _positions(element)) < 3:
        raise ValueError("a ring has fewer than three corners")
    return corners


def _positions(element: Element) -> Floats:
    """Return longitude, latitude and, if any position has one, altitude; or raise ValueError."""
    text = ",".join(part.strip() for part in (element.findtext("coordinates") or "").split(","))
    found = [position.rstrip(",").split(",") for position in text.split()]
    if len(found) == 1 and len(found[0]) % 3 == 0 and "." in text:  # Commas all the way.
        found = [found[0][at : at + 3] for at in range(0, len(found[0]), 3)]
    if not found:
        raise ValueError("coordinates are missing")
    if not all(2 <= len(position) <= 3 for position in found):
        raise ValueError("a position is not two or three numbers")
    width = max(map(len, found))
    try:
        values = np.array([[*position, "0"][:width] for position in found], float)
    except ValueError:
        raise ValueError("a coordinate is not a number") from None
    if not (np.abs(values) < 1e9).all():
        raise ValueError("a coordinate is out of range")
    return values


def _read(layer: VectorLayer, request: LayerRequest) -> gpd.GeoDataFrame:
    source = request.source
    marks, _, is_plan = read_kml(layer.path, source)
    if is_plan and (folder := _PLAN_FOLDERS.get(source.setting)):
        others = sum(mark.folder != folder for mark in marks)
        source.leave_out(others, "placemark", f"outside the plan's folder {folder}")
        marks = [mark for mark in marks if mark.folder == folder]
    table = pd.DataFrame([mark.fields for mark in marks], range(len(marks)), dtype=object)
    shapes = [None if mark.geometry.is_empty else mark.geometry for mark in marks]
    return gpd.GeoDataFrame(table.infer_objects(), geometry=gpd.GeoSeries(shapes), crs=LONLAT)


FORMAT = VectorFormat((".kml",), _read, is_kml)
