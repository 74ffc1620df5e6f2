"""Read one CityGML object: its parts, their attributes, and the geometry that they hold or link."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from geoplan._arrays import Floats
from geoplan.inputs.formats._city import Body, Template, is_own_body
from geoplan.inputs.formats._faces import Face
from geoplan.inputs.formats._gml import id_of, link_of, name_of, positions, shapes
from geoplan.inputs.tables.lengths import parse_length

_GEOMETRY = re.compile(r"lod(\d)(?!Terrain|Network)[A-Z]")
_NO_GEOMETRY = {"appearance", "address", "externalReference", "Envelope", "generalizesTo"}
_FEET = re.compile(r"(?<![a-z])(ft|foot|feet)|900[23]$", re.IGNORECASE)
_METRIC = re.compile(r"(?<![a-z])([cm]?m)$")

Shapes = list[Face | str]
"""Faces, and the ids of others."""


class Use(NamedTuple):
    """Geometry of a body, which may link to more."""

    body: Body
    shapes: Shapes
    is_plan: bool = False
    matrix: Floats | None = None
    anchor: Floats | None = None
    """Where a template is placed, after the matrix."""


class Member:
    """A city object as the file has it."""

    def __init__(self, element: Element, crs_name: str) -> None:
        self.bodies: list[Body] = []
        self._uses: list[Use] = []
        self._add(element)
        self.crs_name = next(filter(None, (e.get("srsName") for e in element.iter())), crs_name)
        self._local: dict[str, Shapes] = {}
        if self.links():
            self._follow_within(element)

    @property
    def official_order(self) -> bool:
        """By custom, only a URN or a URL promises the axis order of a CRS's definition."""
        return not re.match(r"$|epsg:|.*epsg\.xml", self.crs_name, re.IGNORECASE)

    def links(self) -> set[str]:
        """Return the ids of geometry that lies outside this object."""
        found = {shape for use in self._uses for shape in use.shapes if isinstance(shape, str)}
        return found - self._local.keys()

    def own_positions(self) -> Floats:
        """Return where the object is known to be before its links are followed."""
        placed = [use.shapes for use in self._uses if use.anchor is None]
        rings = [face[0] for each in placed for face in each if not isinstance(face, str)]
        anchors = [use.anchor[None] for use in self._uses if use.anchor is not None]
        return np.concatenate([*rings, *anchors, np.empty((0, 3))])

    def resolve(self, known: Mapping[str, Shapes]) -> bool:
        """Give the bodies their faces, and return whether every link led to some."""
        missing: set[str] = set()
        for body, own, is_plan, matrix, anchor in self._uses:
            faces = list(_followed(own, [self._local, known], set(), missing))
            if matrix is not None and anchor is not None:
                turn, shift = matrix[:3, :3].T, matrix[:3, 3]
                moved: list[Face] = [[ring @ turn + shift for ring in face] for face in faces]
                body.templates.append(Template(moved, anchor))
            else:
                (body.plan if is_plan else body.faces).extend(faces)
        return not missing

    def _add(self, element: Element) -> None:
        body = Body(name_of(element.tag), dict(_attributes(element)))
        self.bodies.append(body)
        self._gather(element, body)

    def _gather(self, element: Element, body: Body) -> None:
        for child in element:
            name = name_of(child.tag)
            if not len(child) and not child.attrib:
                continue
            if level := _GEOMETRY.match(name):
                self._uses.append(_use(child, body, level[1] == "0"))
            elif name[0].isupper() and is_own_body(name):
                self._add(child)
            elif name not in _NO_GEOMETRY:
                self._gather(child, body)

    def _follow_within(self, element: Element) -> None:
        """Settle the links to this object's own geometry.

        A solid mostly links to boundary surfaces that were read already. Followed from a whole
        building into its parts, such links would give each part the height of the tallest.
        """
        targets = {id_of(each): each for each in element.iter()}
        shaped = {
            id(use.body)
            for use in self._uses
            if not use.is_plan and not all(isinstance(shape, str) for shape in use.shapes)
        }
        if len(self.bodies) > 1:
            shaped.add(id(self.bodies[0]))
        for use in self._uses:
            if id(use.body) in shaped and use.anchor is None:
                use.shapes[:] = [s for s in use.shapes if not (isinstance(s, str) and s in targets)]
        wanted = self.links() & targets.keys()
        while wanted:
            found = {key: list(shapes(targets[key])) for key in wanted if key}
            self._local |= found
            wanted = (links_of(found) & targets.keys()) - self._local.keys()
        self._uses.append(Use(Body(""), list(links_of(self._local) - self._local.keys())))


def links_of(known: Mapping[str, Shapes]) -> set[str]:
    """Return the ids to which linked geometry links in turn."""
    return {shape for each in known.values() for shape in each if isinstance(shape, str)}


def _followed(
    own: Shapes, stores: list[Mapping[str, Shapes]], seen: set[str], missing: set[str]
) -> Iterator[Face]:
    for shape in own:
        if not isinstance(shape, str):
            yield shape
        elif shape not in seen:
            seen.add(shape)
            found = next((store[shape] for store in stores if shape in store), None)
            if found is None:
                missing.add(shape)
            else:
                yield from _followed(found, stores, seen, missing)


def _use(element: Element, body: Body, is_plan: bool) -> Use:
    if not len(element) or name_of(element[0].tag) != "ImplicitGeometry":
        return Use(body, list(shapes(element)), is_plan)
    fields = {name_of(child.tag): child for child in element[0]}
    matrix = np.eye(4)
    if "transformationMatrix" in fields:
        matrix = np.array((fields["transformationMatrix"].text or "").split(), float).reshape(4, 4)
    relative = next((fields[name] for name in fields if name.startswith("relative")), None)
    # Without one, the shape is in a library's file, which is not read.
    own: Shapes = ["/library"] if relative is None else list(shapes(relative))
    return Use(body, own, False, matrix, positions(fields["referencePoint"])[0])


def _attributes(element: Element) -> Iterator[tuple[str, str]]:
    """Yield an object's plain and generic attributes, and its heights as `measuredHeight`."""
    heights = []
    for child in element:
        name = name_of(child.tag)
        if not len(child):
            if name == "measuredHeight":
                heights.append(child)
            elif child.text and child.text.strip() and link_of(child) is None:
                yield name, _text(child)
        elif name == "height":
            heights += child.iterfind("{*}Height/{*}value")
        elif name.endswith("Attribute"):
            label = child.get("name") or child.findtext("*/{*}name")
            value = next(child.iterfind(".//{*}value"), None)
            if label and value is not None:
                yield label, _text(value)
    if heights:
        yield "measuredHeight", max(map(_text, heights), key=_length)


def _length(text: str) -> float:
    return float(np.nan_to_num(parse_length(text)[0]))


def _text(element: Element) -> str:
    """Return a value, with its unit if that is one of length."""
    text, unit = (element.text or "").strip(), element.get("uom", "")
    if _FEET.search(unit):
        return f"{text} ft"
    return f"{text} {metric[1]}" if (metric := _METRIC.search(unit)) else text
