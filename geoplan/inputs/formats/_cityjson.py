"""Read CityJSON, its sequences, and the replies of 3DBAG's API."""

from collections.abc import Iterator
from typing import Any

import geopandas as gpd
import numpy as np

from geoplan._arrays import Floats
from geoplan.errors import InputError
from geoplan.inputs.formats import LayerRequest
from geoplan.inputs.formats._city import GROUP, NO_OBSTACLES, Body, CityTable, Template, is_own_body
from geoplan.inputs.formats._faces import Face, as_face


def is_cityjson(documents: list[Any]) -> bool:
    """Return whether JSON values are a city model, alone or wrapped by a web service."""
    try:
        first = next(_unwrapped(documents), {})
    except TypeError:
        return False
    return first.get("type") in ("CityJSON", "CityJSONFeature") or "CityObjects" in first


def read_cityjson(documents: list[Any], request: LayerRequest) -> gpd.GeoDataFrame:
    """Return the obstacles. Each header holds for the features that follow it."""
    table, head, crs_name = CityTable(request), None, ""
    for document in _unwrapped(documents):
        if document.get("type") != "CityJSONFeature":
            head, crs_name = document, _crs_name(document)
        if head is None:
            raise InputError(
                f"{request.source} lacks the first line of a CityJSON sequence, which places its "
                "coordinates. Download it again, with its metadata."
            )
        transform = head.get("transform") or {}
        vertices = np.array(document.get("vertices", []), float).reshape(-1, 3)
        vertices = vertices * transform.get("scale", 1) + transform.get("translate", 0)
        for family in _families(document.get("CityObjects", {})):
            if (kind := family[0]["type"]) in NO_OBSTACLES:
                table.skip(kind)
            else:
                table.add(_bodies(family, vertices, head), crs_name)
    return table.frame(crs_name)


def _unwrapped(documents: list[Any]) -> Iterator[dict[str, Any]]:
    for document in documents:
        if isinstance(document, list):
            yield from _unwrapped(document)
        elif not isinstance(document, dict):
            raise TypeError("a value is no object")
        elif "CityObjects" in document or not {"feature", "features"} & document.keys():
            yield document
        else:
            head = document.get("metadata")
            if isinstance(head, dict) and "transform" in head:
                yield head | {"type": "CityJSON"}
            yield from _unwrapped([document.get("feature") or document.get("features") or []])


def _crs_name(head: dict[str, Any]) -> str:
    metadata = head.get("metadata") or {}
    if code := (metadata.get("crs") or {}).get("epsg"):  # Before version 0.8.
        return f"EPSG:{code}"
    return str(metadata.get("referenceSystem") or "")


def _families(objects: dict[str, Any]) -> list[list[dict[str, Any]]]:
    """Group each object with its descendants, itself first. A group's members stand alone."""
    links = [(child, key) for key, item in objects.items() for child in item.get("children") or []]
    links += [(key, up) for key, item in objects.items() for up in item.get("parents") or []]
    parents = {child: up for child, up in links if objects.get(up, {}).get("type", GROUP) != GROUP}
    families: dict[str, list[dict[str, Any]]] = {}
    for key, item in objects.items():
        root, seen = key, {key}
        while root in parents and parents[root] not in seen:
            # A mast beside a road is an obstacle, though the road is none.
            if objects[parents[root]]["type"] in NO_OBSTACLES:
                break
            seen.add(root := parents[root])
        root = key if item["type"] in NO_OBSTACLES else root
        family = families.setdefault(root, [])
        family.insert(0 if root == key else len(family), item)
    return list(families.values())


def _bodies(family: list[dict[str, Any]], vertices: Floats, head: dict[str, Any]) -> list[Body]:
    bodies: list[Body] = []
    for item in family:
        is_own = not bodies or is_own_body(item["type"])
        if is_own:
            bodies.append(Body(item["type"], dict(item.get("attributes") or {})))
        body = bodies[-1 if is_own else 0]
        for geometry in item.get("geometry") or []:
            if geometry["type"] == "GeometryInstance":
                body.templates.append(_instance(geometry, vertices, head["geometry-templates"]))
            elif float(geometry.get("lod", 1)) >= 1:
                body.faces += _faces(geometry, vertices)
            else:
                body.plan += _faces(geometry, vertices)
    return bodies


def _instance(geometry: dict[str, Any], vertices: Floats, library: dict[str, Any]) -> Template:
    matrix = np.array(geometry["transformationMatrix"], float).reshape(4, 4)
    own = np.array(library["vertices-templates"], float).reshape(-1, 3)
    moved = own @ matrix[:3, :3].T + matrix[:3, 3]
    faces = _faces(library["templates"][geometry["template"]], moved)
    return Template(faces, vertices[int(geometry["boundaries"][0])])


def _faces(geometry: dict[str, Any], vertices: Floats) -> list[Face]:
    boundaries = geometry["boundaries"]
    if geometry["type"] == "MultiPoint":
        return [[vertices[[int(point)]]] for point in boundaries]
    if geometry["type"] == "MultiLineString":
        return [as_face(vertices[line].reshape(-1, 3)) for line in boundaries if line]
    return [
        [vertices[ring].reshape(-1, 3) for ring in rings if ring]
        for rings in _ring_lists(boundaries)
    ]


def _ring_lists(boundaries: list[Any]) -> Iterator[list[list[int]]]:
    if not isinstance(boundaries, list):
        raise TypeError("boundaries are not nested lists")
    if boundaries and boundaries[0] and isinstance(boundaries[0][0], int):
        yield boundaries
    else:
        for inner in boundaries:
            yield from _ring_lists(inner)
