"""Flatten the buildings of CityJSON and CityJSONSeq into footprints with heights."""

from collections.abc import Iterator
from typing import Any

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from geoplan._arrays import Floats
from geoplan.inputs.formats import LayerRequest

_KINDS = ("Building", "BuildingPart")
Face = list[Floats]
"""Rings of x, y, z, the outer one first."""


def city_buildings(documents: list[Any], request: LayerRequest) -> gpd.GeoDataFrame:
    """Return a row for each building or part. The parts of a building share its index value.

    `height` runs from the building's lowest vertex to the row's highest.
    """
    crs = request.crs or _named_crs(documents[0])
    transform = documents[0].get("transform", {})
    rows, outlines, index, count = [], [], [], 0
    for document in documents:
        vertices = np.array(document.get("vertices", []), float).reshape(-1, 3)
        vertices = vertices * transform.get("scale", 1) + transform.get("translate", 0)
        for family in _families(document.get("CityObjects", {})):
            count += 1
            request.check_count(count)
            for attributes, outline, extent in _bodies(family, vertices):
                height = {"height": f"{extent * _z_unit_m(crs):.3f} m"} if extent > 0 else {}
                rows.append(attributes | height)
                outlines.append(outline)
                index.append(count)
    return gpd.GeoDataFrame(rows, index=index, geometry=gpd.GeoSeries(outlines, index), crs=crs)


def _named_crs(head: dict[str, Any]) -> pyproj.CRS | None:
    name = head.get("metadata", {}).get("referenceSystem", "")
    try:
        return pyproj.CRS(name.replace("https://", "http://"))
    except pyproj.exceptions.CRSError:
        return None


def _z_unit_m(crs: pyproj.CRS | None) -> float:
    """Return the unit of the vertical axis, or else that of a projection."""
    if crs is None or (crs.is_geographic and len(crs.axis_info) < 3):
        return 1.0
    return crs.axis_info[-1].unit_conversion_factor


def _families(objects: dict[str, Any]) -> list[list[dict[str, Any]]]:
    """Group each building with its parts, the building first."""
    members = {key: item for key, item in objects.items() if item.get("type") in _KINDS}
    families: dict[str, list[dict[str, Any]]] = {}
    for key, item in members.items():
        root, seen = key, {key}
        while (parent := (members[root].get("parents") or [root])[0]) in members:
            if parent in seen:
                break
            root = parent
            seen.add(root)
        family = families.setdefault(root, [])
        family.insert(0 if root == key else len(family), item)
    return list(families.values())


def _bodies(
    family: list[dict[str, Any]], vertices: Floats
) -> Iterator[tuple[dict[str, Any], shapely.Geometry | None, float]]:
    """Yield the attributes, outline and vertical extent of each member that has a shape."""
    shaped = [(item, faces) for item in family if (faces := _surfaces(item, vertices))]
    if not shaped:
        yield {}, None, 0.0
        return
    levels = [np.concatenate([face[0][:, 2] for face in faces]) for _, faces in shaped]
    base = min(z.min() for z in levels)
    solid = [
        bool(np.ptp(z) > 0) and _detail(item) > 0
        for (item, _), z in zip(shaped, levels, strict=True)
    ]
    for (item, faces), z, is_solid in zip(shaped, levels, solid, strict=True):
        if item is family[0] and not is_solid and any(solid):
            continue  # A flat outline of parts that have bodies of their own.
        flat = [
            shapely.Polygon(face[0][:, :2], [ring[:, :2] for ring in face[1:]]) for face in faces
        ]
        outline = shapely.union_all(
            shapely.make_valid(flat, method="structure", keep_collapsed=False)
        )
        attributes = {**(family[0].get("attributes") or {}), **(item.get("attributes") or {})}
        attributes.pop("geometry", None)
        yield attributes, outline, float(z.max() - base) if is_solid else 0.0


def _detail(item: dict[str, Any]) -> int:
    """Return an object's highest level of detail. Level 0 is a footprint, which may slope."""
    return int(max(float(geometry.get("lod", 1)) for geometry in item["geometry"]))


def _surfaces(item: dict[str, Any], vertices: Floats) -> list[Face]:
    """Return the surfaces of an object's most detailed geometries."""
    shapes = [
        g for g in item.get("geometry") or [] if "Surface" in g["type"] or "Solid" in g["type"]
    ]
    finest = max((float(shape.get("lod", 1)) for shape in shapes), default=0)
    return [
        [vertices[ring] for ring in rings if len(ring) >= 3]
        for shape in shapes
        if float(shape.get("lod", 1)) == finest
        for rings in _ring_lists(shape["boundaries"])
        if len(rings[0]) >= 3
    ]


def _ring_lists(boundaries: list[Any]) -> Iterator[list[list[int]]]:
    if boundaries and boundaries[0] and isinstance(boundaries[0][0], int):
        yield boundaries
    else:
        for inner in boundaries:
            yield from _ring_lists(inner)
