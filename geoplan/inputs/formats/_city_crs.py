"""The CRS that a city model names, and how its coordinates sit in it."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyproj
import shapely

from geoplan._arrays import Floats
from geoplan.city.frame import LONLAT, project
from geoplan.errors import InputError
from geoplan.inputs.formats import LayerRequest
from geoplan.inputs.sources import is_on_the_map
from geoplan.settings.inputs import listed

# The German surveying authorities' names, to which the zone is added.
_ADV_ZONED = {"ETRS89_UTM": 25800, "DE_DHDN_3GK": 31464, "DE_PD-83_3GK": 3393, "DE_RD-83_3GK": 3394}
_ADV = {
    "DE_42-83_3GK3": 5673,
    "DE_42-83_3GK4": 5674,
    "DE_42-83_3GK5": 5675,
    "DE_DHDN_SOLDNER-BE": 3068,
    "ETRS89_LAT-LON": 4258,
}
_EPSG = re.compile(r"epsg(?:\.xml#|/[\d.]+/|:[\d.]*:|:)(\d{4,5})\b", re.IGNORECASE)
_DEGREE_M = 111_320.0
_ZONE_M = 1_000_000
# A CRS is used somewhat beyond the area that its definition gives.
_BEYOND_DEG = 0.5
_TILE_M = 5_000.0


def named_crs(name: str) -> pyproj.CRS | None:
    """Return the CRS of an EPSG code, a URN or URL, a compound of those, or a German name."""
    candidates = [name.replace("https://", "http://")]
    if codes := _EPSG.findall(name):
        candidates += ["EPSG:" + "+".join(codes[:2]), *(f"EPSG:{code}" for code in codes)]
    for stem, first in _ADV_ZONED.items():
        if zone := re.search(rf"{stem}(\d+)", name.upper()):
            candidates = [f"EPSG:{first + int(zone[1][:2])}"]
    candidates += [f"EPSG:{code}" for stem, code in _ADV.items() if stem in name.upper()]
    for candidate in candidates:
        with suppress(pyproj.exceptions.CRSError, UnicodeError):
            if is_on_the_map(crs := pyproj.CRS(candidate)):
                return crs
    return None


@dataclass(frozen=True)
class Axes:
    """Turns a model's coordinates into easting, northing and elevation in meters."""

    crs: pyproj.CRS | None
    north_first: bool = False
    prefix: float = 0.0
    """What a zone's number adds to the eastings."""
    doubt: str = ""
    """A warning, if the order of the axes is a guess."""

    @cached_property
    def in_degrees(self) -> bool:
        """Whether the coordinates are longitudes and latitudes."""
        return self.crs is not None and self.crs.is_geographic

    @cached_property
    def unit_m(self) -> float:
        """The length of one horizontal unit, roughly if that is a degree."""
        if self.crs is None:
            return 1.0
        return _DEGREE_M if self.in_degrees else self.crs.axis_info[0].unit_conversion_factor

    @cached_property
    def z_unit_m(self) -> float:
        """The unit of the vertical axis, or else that of a projection."""
        if self.crs is None or (self.in_degrees and len(self.crs.axis_info) < 3):
            return 1.0
        return self.crs.axis_info[-1].unit_conversion_factor

    def oriented(self, xyz: Floats) -> Floats:
        """Return positions of the file with the easting first."""
        ordered = xyz[:, [1, 0, 2]] if self.north_first else xyz
        return ordered * (1, 1, self.z_unit_m) - (self.prefix, 0, 0)

    def placed(self, offsets: Floats, anchor: Floats) -> Floats:
        """Return a template's positions in the file's coordinates. It is never in degrees."""
        if not self.in_degrees:
            return offsets + anchor
        latitude = np.radians(anchor[0 if self.north_first else 1])
        degrees = offsets / (_DEGREE_M * np.cos(latitude), _DEGREE_M, 1)
        return (degrees[:, [1, 0, 2]] if self.north_first else degrees) + anchor


def find_axes(name: str, sample: Floats, request: LayerRequest, *, official_order: bool) -> Axes:
    """Return the reading of a CRS's coordinates that puts a sample where that CRS is used.

    Publishers disagree on the order of axes, and on a zone's number before the easting.
    `official_order` says whether to follow the CRS's definition where either order fits.
    """
    crs = request.crs or named_crs(name) or request.fallback_crs
    if crs is None:
        if name:
            raise InputError(
                f"{request.source} names the CRS {name[:100]!r}, which geoplan does not know. "
                f"Give its EPSG code with {request.source.crs_option}."
            )
        return Axes(None)
    flat = crs.to_2d()
    first, second = (axis.direction for axis in flat.axis_info[:2])
    may_swap = (first, second) == ("north", "east")
    orders = [official_order, not official_order] if may_swap else [False]
    readings = [Axes(crs, order, prefix) for prefix in _prefixes(flat) for order in orders]
    places = np.vstack([each.oriented(sample[None])[:, :2] for each in readings])
    apart_deg = _beyond_deg(places, flat)
    fits = [i for i, each in enumerate(apart_deg) if each <= apart_deg.min() + _BEYOND_DEG]
    usual = readings[fits[0]]
    other = next((i for i in fits if readings[i].north_first != usual.north_first), None)
    if other is None or not np.isfinite(apart_deg.min()):
        return usual
    usual_m, other_m = _from_window(places[[fits[0], other]], flat, request) * usual.unit_m
    if usual_m < min(_TILE_M, other_m):
        return usual
    remedy = "Check the place that geoplan inspect prints. An --area settles it for a single file"
    if other_m < min(_TILE_M, usual_m / 3) and _is_alone(request):
        usual, remedy = readings[other], "Only that order puts it near the area"
    words = ("latitude", "longitude") if flat.is_geographic else ("northing", "easting")
    return replace(
        usual,
        doubt=f"{request.source}: its coordinates fit {flat.name} in either order, and were read "
        f"with the {words[not usual.north_first]} first. {remedy}.",
    )


def _prefixes(crs: pyproj.CRS) -> list[float]:
    """Return no shift, and that between a UTM zone's eastings with and without its number."""
    zone = re.search(r"UTM zone (\d+)", crs.name)
    if zone is None:
        return [0.0]
    return [0.0, int(zone[1]) * _ZONE_M * (-1.0 if "zE" in crs.name else 1.0)]


def _beyond_deg(places: Floats, crs: pyproj.CRS) -> Floats:
    """Return how far each place lies outside the area in which a CRS is used."""
    use = crs.area_of_use or pyproj.CRS(crs.to_epsg() or 4326).area_of_use
    west, south, east, north = use.bounds if use else (-180, -90, 180, 90)
    if west > east:
        west, east = -180, 180
    lonlat = places if crs.is_geographic else project(places, crs, LONLAT)
    on_earth = (np.abs(lonlat[:, 0]) <= 360) & (np.abs(lonlat[:, 1]) <= 90)
    points = shapely.points(np.where(on_earth[:, None], lonlat, 0))
    return np.where(
        on_earth, shapely.distance(points, shapely.box(west, south, east, north)), np.inf
    )


def _from_window(places: Floats, crs: pyproj.CRS, request: LayerRequest) -> Floats:
    bounds = request.bounds(crs)
    if bounds is None:
        return np.full(len(places), np.inf)
    return np.asarray(shapely.distance(shapely.points(places), shapely.box(*bounds)))


def _is_alone(request: LayerRequest) -> bool:
    """Return whether a model has no other tiles, of which one could mirror onto the area."""
    source = request.source
    return len(listed(source.settings.buildings)) <= 1 and len(source.files()) == 1
