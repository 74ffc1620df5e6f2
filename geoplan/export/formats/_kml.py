"""The elements of KML 2.2 that a plan needs. Every text that passes through here stays text."""

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import shapely

from geoplan.export.files.columns import plain
from geoplan.export.style.wording import NOT_XML

ABSOLUTE, RELATIVE = "absolute", "relativeToGround"
ICON = "files/dot.png"
Position = tuple[float, float, float]
"""Longitude, latitude and height."""

# Viewers take a name for HTML or for plain text as they please, so no escape suits them all.
_NO_TAGS = str.maketrans("<>", "\u2039\u203a")


def add(parent: Element, tag: str, **children: Any) -> Element:
    """Append an element, with a child of text for each keyword that is not None."""
    element = SubElement(parent, tag)
    for name, value in children.items():
        if value is not None:
            text = NOT_XML.sub(lambda found: ascii(found[0])[1:-1], str(value))
            SubElement(element, name).text = text.translate(_NO_TAGS) if name == "name" else text
    return element


def balloon(
    title: str, rows: Iterable[tuple[str, str | None]] = (), notes: Iterable[str] = ()
) -> str:
    """Return the HTML of a balloon: a title, paragraphs, and the rows that have a value."""

    def inert(text: str) -> str:
        return html.escape(text).replace("$", "&#36;")  # Google Earth expands $[name].

    cells = (f"<tr><td>{inert(k)}</td><td>{inert(v)}</td></tr>" for k, v in rows if v is not None)
    paragraphs = "".join(f"<p>{inert(note)}</p>" for note in notes)
    return f"<h3>{inert(title)}</h3>{paragraphs}<table>{''.join(cells)}</table>"


def style(
    document: Element, name: str, color: str, width: float = 2, fill: float = 0, dot: float = 1
) -> str:
    """Define a style, and return its URL. A dot smaller than 1 has no label."""
    element = SubElement(document, "Style", id=name)
    add(add(element, "IconStyle", color=_abgr(color), scale=dot), "Icon", href=ICON)
    add(element, "LabelStyle", scale=int(dot >= 1))
    add(element, "LineStyle", color=_abgr(color), width=width)
    add(element, "PolyStyle", color=_abgr(color, fill))
    add(element, "BalloonStyle", text="$[description]")
    return f"#{name}"


def placemark(
    folder: Element, name: str, description: str, style_url: str, fields: Mapping[str, Any]
) -> Element:
    """Append a feature with no geometry yet, as visible as its folder."""
    feature = add(
        folder,
        "Placemark",
        name=name,
        visibility=folder.findtext("visibility"),
        Snippet="",
        description=description,
        styleUrl=style_url,
    )
    data = SubElement(feature, "ExtendedData")
    for key, value in fields.items():
        if key != "geometry" and (value := plain(value)) is not None:
            text = str(value).lower() if isinstance(value, bool) else value
            add(data, "Data", value=text).set("name", key)
    return feature


def point(feature: Element, position: Position, mode: str | None = None) -> None:
    """Give a feature a point: on the ground, or with a `mode` in the air on a plumb line."""
    add(feature, "Point", extrude=mode and 1, altitudeMode=mode, coordinates=_tuples([position]))


def line(feature: Element, ends: Sequence[Position], mode: str) -> None:
    """Give a feature a straight line through the air."""
    add(feature, "LineString", altitudeMode=mode, coordinates=_tuples(ends))


def polygons(
    parts: Element, outline: Any, height_m: float = 0, mode: str | None = None, walls: bool = False
) -> None:
    """Add polygons to a MultiGeometry: on the ground, or with a `mode` at a height."""
    for part in shapely.get_parts(shapely.get_parts(shapely.orient_polygons(outline))):
        if isinstance(part, shapely.Polygon) and not part.is_empty:
            shape = add(parts, "Polygon", extrude=int(walls), altitudeMode=mode)
            for index, ring in enumerate(shapely.get_rings(part)):
                xyz = np.insert(shapely.get_coordinates(ring), 2, height_m, axis=1)
                boundary = add(shape, "innerBoundaryIs" if index else "outerBoundaryIs")
                add(boundary, "LinearRing", coordinates=_tuples(xyz.tolist()))


def _tuples(positions: Iterable[Sequence[float]]) -> str:
    return " ".join(f"{x:.8f},{y:.8f},{z:.3f}" for x, y, z in positions)


def _abgr(color: str, opacity: float = 1) -> str:
    return f"{round(255 * opacity):02x}{color[5:7]}{color[3:5]}{color[1:3]}"
