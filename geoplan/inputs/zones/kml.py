"""Read zones from KML: every placemark of every folder, whether it is shown or not.

GDAL's plain KML driver drops ExtendedData, where the limits are, and makes each folder a layer.
"""

import re
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import shapely

from geoplan.inputs.zones.record import (
    Attrs,
    Record,
    ZoneError,
    as_fields,
    bad_outline,
    line,
    name_of,
    polygon,
)

_DESCRIBED_LIMIT = re.compile(r"\b(AGL|A?MSL|SFC|GND|FL ?\d+|ceiling|floor)\b", re.IGNORECASE)
_DESCRIBED = (
    "limits in a description are not read, so the zone is closed at every height unless its "
    "ExtendedData has floor_m and ceiling_m."
)


def read_kml(text: str) -> tuple[list[Record], int]:
    """Return the zones of a KML text, and how many links and overlays it has besides."""
    root = _parse(text)
    records = []
    for number, placemark in enumerate(root.iter("Placemark"), 1):
        fields = _fields(placemark)
        name = name_of(fields, number)
        try:
            shapes = list(_shapes(placemark))
        except ValueError as error:
            raise bad_outline(name, error) from None
        described = _DESCRIBED_LIMIT.search(placemark.findtext("description") or "")
        remarks = (_DESCRIBED,) if described else ()
        records.append(Record(name, shapely.GeometryCollection(shapes), fields, remarks=remarks))
    return records, sum(part.tag in ("NetworkLink", "GroundOverlay") for part in root.iter())


def _parse(text: str) -> Element:
    if "<!ENTITY" in text:
        raise ZoneError("declares XML entities, which KML has no use for. Save it again as KML.")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise ZoneError(f"is not valid KML: {error}. Mend it or save it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _fields(placemark: Element) -> Attrs:
    values = {"name": placemark.findtext("name")}
    values |= {data.get("name", ""): data.findtext("value") for data in placemark.iter("Data")}
    values |= {data.get("name", ""): data.text for data in placemark.iter("SimpleData")}
    if placemark.find("TimeSpan") is not None:
        values["timespan"] = "yes"
    return as_fields(values)


def _shapes(placemark: Element) -> Iterator[shapely.Geometry]:
    boundaries = set()
    for element in placemark.iter():
        if element.tag == "Polygon":
            boundaries |= set(element.iter("LinearRing"))
            holes = element.findall("innerBoundaryIs/LinearRing")
            shells = [ring for ring in element.iter("LinearRing") if ring not in holes]
            if not shells:
                raise ValueError("a polygon has no outer boundary")
            for shell in shells:
                yield _with_heights(polygon([_positions(ring) for ring in (shell, *holes)]), shell)
        elif element.tag == "LinearRing" and element not in boundaries:
            yield _with_heights(polygon([_positions(element)]), element)
        elif element.tag in ("LineString", "Point"):
            yield line(_positions(element))


def _positions(element: Element) -> list[list[str]]:
    text = ",".join(part.strip() for part in (element.findtext("coordinates") or "").split(","))
    found = [position.split(",") for position in text.split()]
    if any(len(position) > 3 for position in found):
        raise ValueError("a position has more than three numbers")
    return found


def _with_heights(shape: shapely.Polygon, ring: Element) -> shapely.Polygon:
    """Mark a shape that is drawn above the ground by giving it a Z, as other formats do."""
    raised = any(position[2:] and position[2].strip("0.-") for position in _positions(ring))
    return shapely.force_3d(shape, 1.0) if raised else shape
