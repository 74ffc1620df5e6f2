"""Read the positions and faces of GML geometry."""

from collections.abc import Iterator
from functools import lru_cache
from xml.etree.ElementTree import Element

import numpy as np

from geoplan._arrays import Floats
from geoplan.inputs.files.markup import local_name
from geoplan.inputs.formats._faces import Face, as_face

HREF = "{http://www.w3.org/1999/xlink}href"
_IDS = ("{http://www.opengis.net/gml}id", "{http://www.opengis.net/gml/3.2}id")
_SURFACES = {"Polygon", "PolygonPatch", "Triangle", "Rectangle"}
_RINGS = {"exterior": 0, "outerBoundaryIs": 0, "interior": 1, "innerBoundaryIs": 1}
_LINES = {"LineString", "LineStringSegment", "Point"}

name_of = lru_cache(maxsize=4096)(local_name)


def id_of(element: Element) -> str | None:
    """Return an element's gml:id."""
    return element.get(_IDS[0]) or element.get(_IDS[1])


def link_of(element: Element) -> str | None:
    """Return the id that an element links to, with the name of any other file before it."""
    href = element.get(HREF)
    return None if href is None or len(element) else href.strip().removeprefix("#")


def shapes(element: Element, dimension: int | None = None) -> Iterator[Face | str]:
    """Yield the faces under an element, and the ids of those that it only links to."""
    name = name_of(element.tag)
    dimension = _dimension(element) or dimension
    if name in _SURFACES:
        borders = [child for child in element if name_of(child.tag) in _RINGS]
        borders.sort(key=lambda child: _RINGS[name_of(child.tag)])
        rings = [positions(child, dimension, is_ring=True) for child in borders]
        if rings and len(rings[0]):
            yield [ring for ring in rings if len(ring)]
    elif name in _LINES:
        if len(line := positions(element, dimension)):
            yield as_face(line)
    elif link := link_of(element):
        yield link
    else:
        for child in element:
            yield from shapes(child, dimension)


def positions(element: Element, dimension: int | None = None, *, is_ring: bool = False) -> Floats:
    """Return the x, y, z of every position under an element, with z = 0 where there is none."""
    found = []
    for node in element.iter():
        name = name_of(node.tag)
        dimension = _dimension(node) or dimension
        if name == "posList":
            numbers = np.array((node.text or "").split(), float)
            found.append(numbers.reshape(-1, _size(numbers, dimension, is_ring)))
        elif name == "pos":
            found.append(np.array([(node.text or "").split()], float))
        elif name == "coord":
            found.append(np.array([[axis.text for axis in node]], float))
        elif name == "coordinates":
            found.append(_tuples(node, dimension, is_ring))
    found = [each if each.shape[1] == 3 else _with_z(each) for each in found if each.size]
    return found[0] if len(found) == 1 else np.concatenate([*found, np.empty((0, 3))])


def _dimension(element: Element) -> int | None:
    text = element.get("srsDimension") or element.get("dimension")
    return int(text) if text in ("2", "3") else None


def _size(numbers: Floats, dimension: int | None, is_ring: bool) -> int:
    """Return how many numbers a position has. A ring shows it by ending where it began."""
    sizes = [size for size in (dimension or 3, 3, 2) if len(numbers) % size == 0]
    if is_ring and len(set(sizes)) > 1:
        sizes = [size for size in sizes if (numbers[:size] == numbers[-size:]).all()] or sizes
    if not sizes or (sizes[0] == 2 != dimension and (numbers[:2] != numbers[-2:]).any()):
        raise ValueError("a list of positions is incomplete")
    return sizes[0]


def _tuples(node: Element, dimension: int | None, is_ring: bool) -> Floats:
    text = node.text or ""
    tuples = text.split((node.get("ts") or " ").strip() or None)
    for mark in (node.get("cs", ","), node.get("ts", " ")):
        text = text.replace(mark or " ", " ")
    numbers = np.array(text.replace(node.get("decimal") or ".", ".").split(), float)
    size = len(tuples[0].split(node.get("cs", ",").strip() or None)) if tuples else 0
    is_even = size in (2, 3) and size * len(tuples) == len(numbers)
    return numbers.reshape(-1, size if is_even else _size(numbers, dimension, is_ring))


def _with_z(xy: Floats) -> Floats:
    if xy.shape[1] != 2:
        raise ValueError("a position has neither two numbers nor three")
    return np.column_stack([xy, np.zeros(len(xy))])
