"""Read CityGML 1, 2 and 3 as a stream, one city object at a time."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import geopandas as gpd

from geoplan._runtime.feedback import counted
from geoplan.inputs.accounts import FAR
from geoplan.inputs.files import limits, markup
from geoplan.inputs.formats import LayerRequest, VectorFormat, VectorLayer
from geoplan.inputs.formats._city import NO_OBSTACLES, CityTable
from geoplan.inputs.formats._citygml_objects import Member, Shapes, links_of
from geoplan.inputs.formats._gml import id_of, link_of, name_of, shapes
from geoplan.inputs.sources import Source

_LOOK_BYTES = 2**18
_NAMESPACE = re.compile(
    rb"""xmlns:?([\w.-]*)\s*=\s*["']https?://www\.(?:opengis\.net|citygml\.org)/citygml/"""
)
_MEMBERS = {"cityObjectMember", "featureMember", "featureMembers", "member", "groupMember"}
_WRAPPERS = {"CityModel", "FeatureCollection", "SimpleFeatureCollection", "Appearance", "Role"}
_MAX_PASSES = 3


def _is_citygml(path: Path) -> bool:
    """Return whether XML uses CityGML's elements. Schemas and code lists only name them."""
    with path.open("rb") as file:
        head = file.read(_LOOK_BYTES).replace(b"\0", b"")
    if re.search(rb"<([\w.-]+:)?(schema|Dictionary)\s", head):
        return False
    prefixes = {prefix + b":" if prefix else b"" for prefix in _NAMESPACE.findall(head)}
    return any(re.search(b"<" + re.escape(prefix) + rb"[A-Z]\w+[\s>]", head) for prefix in prefixes)


def _layers(path: Path, source: Source) -> list[VectorLayer]:
    # GIS programs show the buildings as a layer of this name.
    is_named = (source.settings.layer or "").lower() == "building"
    return [VectorLayer(path, "Building" if is_named else None)]


def _read(layer: VectorLayer, request: LayerRequest) -> gpd.GeoDataFrame:
    source, table = request.source, CityTable(request)
    size, remedy = layer.path.stat().st_size, "Split it into tiles, and give their folder"
    limits.check_limit(source, size, limits.MAX_TEXT_BYTES, "bytes", remedy)
    stream, waiting = _Objects(table), []
    for element in _subtrees(layer.path, source, stream.wants):
        try:
            member = Member(element, stream.crs_name)
        except (ValueError, LookupError, TypeError):
            source.account.saw(1)
            stream.broken += 1
            continue
        stream.crs_name = stream.crs_name or member.crs_name
        if not member.links():
            _add(member, {}, table)
        elif table.is_far(member.own_positions(), member.crs_name, member.official_order):
            source.account.saw(1)
            source.account.leave_out(1, FAR)
        else:
            waiting.append(member)
    source.leave_out(stream.broken, "object", "with coordinates that cannot be read")
    source.account.saw(stream.elsewhere)
    source.leave_out(stream.elsewhere, "object", "kept in other files")
    known = _linked(layer.path, source, {link for member in waiting for link in member.links()})
    if unfinished := sum(not _add(member, known, table) for member in waiting):
        source.warn(
            f"{source}: the file lacks geometry that is linked from {counted(unfinished, 'object')}"
            ", which may be too low or missing. Export it again with its links resolved."
        )
    return table.frame(stream.crs_name)


def _add(member: Member, known: dict[str, Shapes], table: CityTable) -> bool:
    is_whole = member.resolve(known)
    table.add(member.bodies, member.crs_name, member.official_order)
    return is_whole


class _Objects:
    """Picks the obstacles among the elements of a stream, and books the other objects."""

    def __init__(self, table: CityTable) -> None:
        self._table = table
        self.crs_name = ""
        self.broken = self.elsewhere = 0

    def wants(self, element: Element, parent: Element | None) -> bool:
        name = name_of(element.tag)
        if name == "Envelope" and not self.crs_name:
            self.crs_name = element.get("srsName", "")
        if name == "cityObjectMember" and "#" in (link_of(element) or ""):
            self.elsewhere += 1
        is_member = "citygml" in element.tag if parent is None else name_of(parent.tag) in _MEMBERS
        if not is_member or name in _WRAPPERS:
            return False
        if name in NO_OBSTACLES:
            self._table.skip(name)
        return name not in NO_OBSTACLES


def _subtrees(
    path: Path, source: Source, wants: Callable[[Element, Element | None], bool]
) -> Iterator[Element]:
    """Yield the wanted elements whole, and hold nothing else in memory."""
    trail: list[Element] = []
    wanted = None
    with source.explaining():
        for event, element in markup.events(path):
            if wanted is not None and element is not wanted:
                continue
            if event == "start":
                if wants(element, trail[-1] if trail else None):
                    wanted = element
                trail.append(element)
                continue
            if element is wanted:
                wanted = None
                yield element
            trail.pop()
            if trail:
                trail[-1].remove(element)


def _linked(path: Path, source: Source, ids: set[str]) -> dict[str, Shapes]:
    """Read the file again for geometry that objects share, such as walls and templates."""
    known: dict[str, Shapes] = {}
    sought: set[str] = set()
    for _ in range(_MAX_PASSES):
        wanted = {key for key in ids | links_of(known) if not re.search("[#/]", key)} - sought
        if not wanted:
            break
        sought.update(wanted)
        for element in _subtrees(path, source, lambda each, _: id_of(each) in sought):
            for each in element.iter():
                if (key := id_of(each)) and key in wanted:
                    known[key] = list(shapes(each))
    return known


FORMAT = VectorFormat((".citygml",), _read, markup.is_xml, _layers, looks_inside=_is_citygml)
