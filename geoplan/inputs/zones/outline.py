"""Bring a zone's shape into the local frame, never smaller than it is."""

import math
import re
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyproj
import shapely

from geoplan._arrays import Floats
from geoplan.city.frame import LONLAT, project, transformer
from geoplan.inputs.tables.fields import key
from geoplan.inputs.tables.numerals import FOOT_M
from geoplan.inputs.vector import reprojected
from geoplan.inputs.window import Window
from geoplan.inputs.zones.record import Attrs, Record, bad_outline, first
from geoplan.inputs.zones.vertical import parse_number

_GEOD = pyproj.Geod(ellps="WGS84")
_RADIUS_UNITS_M = {"m": 1.0, "ft": FOOT_M, "km": 1000.0, "nm": 1852.0, "mi": 1609.344}
_MAX_RADIUS_M = 1_000_000
_CIRCLE_EXCESS_M = 0.1
_CLIP_MARGIN_M = 100.0
_QUARTER_SEGMENTS = 16


class Outline(NamedTuple):
    """What a zone has near the window."""

    closed: shapely.Geometry
    """The ground that it covers, which may be empty."""
    marks: shapely.Geometry
    """Its points and lines, if it has no radius and no polygon."""


def within_reach(records: list[Record], window: Window) -> list[Record]:
    """Return, cheaply, the zones that may meet a window, and those that have no shape."""
    kept = []
    for _, run in groupby(records, lambda record: id(record.crs)):
        same = list(run)
        shapes = np.array([record.geometry for record in same], object)
        near = shapely.intersects(shapely.envelope(shapes), _clip_box(window, same[0].crs, 0.0))
        kept += [
            record
            for record, keep in zip(same, near | shapely.is_empty(shapes), strict=True)
            if keep or _stated_radius(record.fields)[0] is not None
        ]
    return kept


def local_outline(record: Record, window: Window, remarks: list[str]) -> Outline:
    """Return the part of a zone that is near a window."""
    parts = [_filled(part, remarks) for part in _parts(record.geometry)]
    solids = [part for part in parts if part.geom_type == "Polygon"]
    thin = [part for part in parts if part.geom_type != "Polygon"]
    mended = shapely.make_valid(np.array(solids, object), method="structure")
    thin += [part for shape in mended for part in _parts(shape) if part.area == 0]
    covered = [_near(shape, record.crs, window, 0.0) for shape in mended if shape.area > 0]
    radius_m = _radius_m(record, remarks) if thin else None
    if radius_m is not None:
        covered += [_around(part, radius_m, record.crs, window) for part in thin]
    elif covered and thin:
        remarks.append("points and lines beside the zone's polygons are taken for labels.")
    marks = [] if covered else [_near(part, record.crs, window, 0.0) for part in thin]
    return Outline(shapely.union_all(covered), shapely.GeometryCollection(marks))


def circle_lonlat(lon_deg: float, lat_deg: float, radius_m: float) -> Floats:
    """Return the corners of a polygon that contains a circle on the ellipsoid.

    A regular polygon of n sides touches the circle if its corners are at r / cos(π / n).
    """
    sides = max(math.ceil(math.pi / math.acos(radius_m / (radius_m + _CIRCLE_EXCESS_M))), 16)
    reach_m = radius_m / math.cos(math.pi / sides) + 0.01
    same, azimuth_deg = np.ones(sides), np.linspace(0, 360, sides, endpoint=False)
    lon, lat, _ = _GEOD.fwd(lon_deg * same, lat_deg * same, azimuth_deg, reach_m * same)
    return np.column_stack([lon, lat])


def _parts(geometry: shapely.Geometry) -> list[shapely.Geometry]:
    if not hasattr(geometry, "geoms"):
        return [] if geometry.is_empty else [shapely.force_2d(geometry)]
    return [part for member in geometry.geoms for part in _parts(member)]


def _filled(part: shapely.Geometry, remarks: list[str]) -> shapely.Geometry:
    if part.geom_type in ("LineString", "LinearRing") and part.is_closed and len(part.coords) > 3:
        remarks.append("a closed line is taken for the outline of all that it encloses.")
        return shapely.Polygon(part.coords)
    return part


def _radius_m(record: Record, remarks: list[str]) -> float | None:
    value, unit = _stated_radius(record.fields)
    if value is None:
        return None
    text = str(value).strip().lower()[:40]
    number = text.rstrip("abcdefghijklmnopqrstuvwxyz ")
    unit = re.sub(r"^met(er|re)s?$", "m", text[len(number) :].strip() or unit).replace("feet", "ft")
    if not unit:
        remarks.append("a radius names no unit, and is read as meters. Name the column radius_m.")
    try:
        radius_m = parse_number(number) * _RADIUS_UNITS_M[unit or "m"]
    except (ValueError, KeyError):
        radius_m = math.nan
    if not 0 < radius_m <= _MAX_RADIUS_M:
        cause = f"its radius, {text}, is not a length above 0 and up to {_MAX_RADIUS_M // 1000} km"
        raise bad_outline(record.name, cause)
    return radius_m


def _stated_radius(fields: Attrs) -> tuple[object, str]:
    for unit in _RADIUS_UNITS_M:
        if (value := fields.get("radius" + unit)) is not None:
            return value, unit
    return fields.get("radius"), key(first(fields, "radiusunit", "radiusuom") or "")


def _around(
    part: shapely.Geometry, radius_m: float, crs: pyproj.CRS, window: Window
) -> shapely.Geometry:
    """Return all within a distance of a point or a line."""
    if part.geom_type != "Point":
        reach_m = radius_m / math.cos(math.pi / (2 * _QUARTER_SEGMENTS))
        return _near(part, crs, window, radius_m).buffer(reach_m, quad_segs=_QUARTER_SEGMENTS)
    lon, lat = transformer(crs, LONLAT).transform(part.x, part.y)
    middle = transformer(window.crs, LONLAT).transform(*window.box.centroid.coords[0])
    if not _GEOD.inv(lon, lat, *middle)[2] <= radius_m + window.box.length / 2:
        return shapely.Polygon()
    return shapely.Polygon(project(circle_lonlat(lon, lat, radius_m), LONLAT, window.crs))


def _near(
    shape: shapely.Geometry, crs: pyproj.CRS, window: Window, reach_m: float
) -> shapely.Geometry:
    """Clip, then reproject: a zone may span a country, and the local frame does not."""
    clipped = shape.intersection(_clip_box(window, crs, reach_m))
    return shapely.make_valid(reprojected(clipped, crs, window.crs))


@lru_cache(maxsize=16)
def _clip_box(window: Window, crs: pyproj.CRS, reach_m: float) -> shapely.Geometry:
    wider = Window.around(window.box, window.crs, reach_m + _CLIP_MARGIN_M)
    west, south, east, north = transformer(window.crs, crs).transform_bounds(*wider.bounds)
    if not np.isfinite([west, south, east, north]).all():
        return shapely.Polygon()
    if west > east:  # Across the antimeridian.
        return shapely.box(west, south, 180, north) | shapely.box(-180, south, east, north)
    return shapely.box(west, south, east, north)
