"""Work out a zone's outline, floor and top. Wherever there is doubt, the zone grows."""

import math
import re
from functools import cache, lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyproj
import shapely

from geoplan.city.airspace import Reference
from geoplan.city.frame import LONLAT, project, transformer
from geoplan.inputs.arcs import GEOD, MAX_RADIUS_M, circle
from geoplan.inputs.sources import Window
from geoplan.inputs.tables.numbers import tidy
from geoplan.inputs.tables.spellings import key
from geoplan.inputs.vector import reprojected
from geoplan.inputs.zones.records import Attrs, Record, bad_outline, first
from geoplan.settings.units import FOOT_M, NAUTICAL_MILE_M, UNITS_M

_RADIUS_UNITS_M = {
    **UNITS_M,
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0),
    **dict.fromkeys(("nm", "nmi", "nauticalmile", "nauticalmiles"), NAUTICAL_MILE_M),
    **dict.fromkeys(("mi", "sm", "mile", "miles"), 1609.344),
    **dict.fromkeys(("yd", "yard", "yards"), 3 * FOOT_M),
}
# Each column that may hold a circle's size, with its stem and the unit that it names.
_SIZES = {
    stem + joint + unit: (stem, unit)
    for stem in ("radius", "diameter")
    for unit in (*_RADIUS_UNITS_M, "")
    for joint in ("", "in")
}
_CLIP_MARGIN_M = 100.0
_QUARTER_SEGMENTS = 16

Limit = tuple[float, Reference]
GROUND: Limit = (-math.inf, "AGL")
SKY: Limit = (math.inf, "AGL")

_FLOORS = ("floor", "lower", "lowerlimit", "lowerval", "loweralt", "bottom")
_TOPS = ("upper", "upperlimit", "upperval", "upperalt", "top")
_CEILINGS = ("ceiling",)
_PERMITTED = ("permittedheight",)
# Each of these may as well bound the heights that are allowed as those that are not.
_UNCLEAR = re.compile(r"(min|max)(imum)?(height|alt|altitude|agl)?(m|ft)?|height|altitude")
_FACILITY_MAP_KEYS = ("apt1faaid", "mapeff", "arptcount")
_UNITS_M = UNITS_M | {"f": FOOT_M}
_REFERENCES = {
    **dict.fromkeys(("agl", "sfc", "asfc", "gnd", "ground", "surface"), "AGL"),
    **dict.fromkeys(("amsl", "msl", "asl", "alt", "qnh"), "AMSL"),
    **dict.fromkeys(("wgs84", "w84", "hae", "ellipsoid"), "WGS84"),
    **dict.fromkeys(("std", "fl"), "FL"),
}
_OPEN_WORDS = ("sfc", "gnd", "ground", "surface", "unl", "unltd", "unlim", "unlimited", "inf")
_UNKNOWN_MARKERS = (9999, 99999, 999999)
_TEXT = re.compile(
    r"(fl)? ?([-+]?[0-9][0-9,. ]*?) ?(meters?|metres?|feet|foot|ft|m|f)?\.? ?\(?([a-z]\w\w+)?\)?"
)
# The geoid lies between 107 m below the ellipsoid and 86 m above it (EGM96, rounded outward).
_GEOID_M = (-107.0, 86.0)
# A flight level moves with the weather: 8.3 m for each hPa, and 4% for each 10 °C.
_PRESSURE_M, _TEMPERATURE_SHARE = 600.0, 0.15

_OPENED = "so the zone reaches the ground or has no top on that side"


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
            if keep or has_radius(record.fields)
        ]
    return kept


def local_outline(
    record: Record, window: Window, remarks: list[str]
) -> tuple[shapely.Geometry, shapely.Geometry]:
    """Return the ground near a window that a zone covers, and its points and lines if none."""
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
    return shapely.union_all(covered), shapely.GeometryCollection(marks)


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
    """Return the greatest radius that a zone states."""
    return max((_size_m(record, column, remarks) for column in _sizes(record.fields)), default=None)


def has_radius(fields: Attrs) -> bool:
    """Return whether a zone's fields state a radius or a diameter."""
    return bool(_sizes(fields))


def _sizes(fields: Attrs) -> list[str]:
    return [column for column in fields if column in _SIZES and fields[column] is not None]


def _size_m(record: Record, column: str, remarks: list[str]) -> float:
    fields, (stem, named) = record.fields, _SIZES[column]
    text = tidy(str(fields[column])).lower().replace("'", "ft")[:40]
    number = text.rstrip("abcdefghijklmnopqrstuvwxyz. ")
    beside = key(first(fields, stem + "unit", stem + "units", stem + "uom") or "")
    if named and beside and _RADIUS_UNITS_M.get(beside) != _RADIUS_UNITS_M[named]:
        raise bad_outline(record.name, f"its {stem} is in both {named} and {beside}")
    unit = key(text[len(number) :]) or named or beside
    # A unit for the whole row may be that of the limits, unless no limit is given in such a one.
    shared = key(first(fields, "unit", "units", "uom") or "")
    if not unit and _RADIUS_UNITS_M.get(shared, 0) > 1:
        unit = shared
    if not unit:
        remarks.append(f"a {stem} names no unit, and is read as meters. Name the column {stem}_m.")
    if re.fullmatch(r"[1-9]\d?\.\d00", number) and _RADIUS_UNITS_M.get(unit, 1) <= 1:
        raise bad_outline(record.name, f"its {stem}, {text}, may have a point between thousands")
    try:
        size_m = _parse_number(number) * _RADIUS_UNITS_M[unit or "m"]
    except (ValueError, KeyError):
        size_m = math.nan
    if not 1e-3 < size_m <= MAX_RADIUS_M:
        stated = f"{text} {beside}".strip()
        cause = f"its {stem}, {stated}, is not a length above 0 and up to {MAX_RADIUS_M // 1000} km"
        raise bad_outline(record.name, cause)
    return size_m / 2 if stem == "diameter" else size_m


@lru_cache(maxsize=256)
def quantity_of(column: str) -> str | None:
    """Return the stem of a column that holds a size or a limit, such as radius or floor."""
    if column in _SIZES:
        return _SIZES[column][0]
    stems = _FLOORS + _TOPS + _CEILINGS + _PERMITTED
    return next((s for s in stems for name, *_ in _spellings((s,)) if name == column), None)


def _around(
    part: shapely.Geometry, radius_m: float, crs: pyproj.CRS, window: Window
) -> shapely.Geometry:
    """Return all within a distance of a point or a line."""
    if part.geom_type != "Point":
        reach_m = radius_m / math.cos(math.pi / (2 * _QUARTER_SEGMENTS))
        return _near(part, crs, window, radius_m).buffer(reach_m, quad_segs=_QUARTER_SEGMENTS)
    lon, lat = transformer(crs, LONLAT).transform(part.x, part.y)
    middle = transformer(window.crs, LONLAT).transform(*window.box.centroid.coords[0])
    if not GEOD.inv(lon, lat, *middle)[2] <= radius_m + window.box.length / 2:
        return shapely.Polygon()
    return shapely.Polygon(project(circle((lon, lat), radius_m), LONLAT, window.crs))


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


class _RawLimit(NamedTuple):
    """A limit with whatever its text, its column's name and the columns beside it say."""

    value: float
    unit_m: float | None
    reference: str | None


def vertical_limits(fields: Attrs, has_terrain: bool, remarks: list[str]) -> tuple[Limit, Limit]:
    """Return the floor and top of the closed volume, and add to `remarks` what was in doubt."""
    if _column(fields, _PERMITTED):
        if _column(fields, _FLOORS + _TOPS + _CEILINGS):
            remarks.append(
                "a permitted height stands beside a floor or a top, so the zone is closed at "
                "every height. Make them two zones."
            )
            return GROUND, SKY
        return _limit(fields, _PERMITTED, GROUND, has_terrain, remarks), SKY
    if _column(fields, _CEILINGS) and not _column(fields, _FLOORS):
        if is_facility_map(fields):
            remarks.append(
                "read as an FAA facility map, where UAVs stay at or below CEILING. "
                "The map shows what can be authorized, and grants nothing."
            )
            cell = {"floor": fields["ceiling"], "unit": fields.get("unit") or "ft", "ref": "AGL"}
            return _limit(cell, _FLOORS, GROUND, has_terrain, remarks), SKY
        if not _has_floor_column(fields) or key(fields.get("unit")) == "feet":
            remarks.append(
                "a ceiling with no floor may be the zone's top or the greatest height allowed, "
                "so the zone is closed at every height. Add floor_m = 0 for a top, or name the "
                "column permitted_height_m."
            )
            return GROUND, SKY
    floor = _limit(fields, _FLOORS, GROUND, has_terrain, remarks)
    top = _limit(fields, _TOPS + _CEILINGS, SKY, has_terrain, remarks)
    if floor[1] == top[1] and floor[0] >= top[0]:
        remarks.append("the floor is not below the top, so the zone is closed at every height.")
        return GROUND, SKY
    if not has_limits(fields) and any(_UNCLEAR.fullmatch(k) and fields[k] for k in fields):
        remarks.append(
            "a column of heights does not say whether they are closed or allowed, so the zone is "
            "closed at every height. Name it floor_m, ceiling_m or permitted_height_m."
        )
    return floor, top


def has_limits(fields: Attrs) -> bool:
    """Return whether a zone's fields state any limit."""
    return _column(fields, _FLOORS + _TOPS + _CEILINGS + _PERMITTED) is not None


def is_facility_map(fields: Attrs) -> bool:
    """Return whether fields are those of a cell of an FAA UAS Facility Map."""
    if fields.get("ceiling") is None:
        return False
    return first(fields, *_FACILITY_MAP_KEYS) is not None or (
        key(fields.get("unit")) == "feet" and not _has_floor_column(fields)
    )


def _parse_number(text: str) -> float:
    """Read ``1,500``, ``1 500`` and ``12,5``, or raise ValueError."""
    if re.fullmatch(r"[1-9]\d{0,2}([, ]\d{3})+(\.\d+)?", text):
        return float(re.sub("[, ]", "", text))
    return float(text.replace(",", "."))


@cache
def _spellings(stems: tuple[str, ...]) -> list[tuple[str, str, str]]:
    """Return each name that a column may have, with the unit and reference that it states."""
    return [
        (column, unit, reference)
        for stem in stems
        for unit in ("m", "ft", "meters", "metres", "feet", "")
        for reference in ("agl", "amsl", "msl", "")
        for column in dict.fromkeys((stem + unit + reference, stem + reference + unit))
    ]


def _has_floor_column(fields: Attrs) -> bool:
    return any(column in fields for column, *_ in _spellings(_FLOORS))


def _column(fields: Attrs, stems: tuple[str, ...]) -> tuple[str, str, str] | None:
    return next((found for found in _spellings(stems) if fields.get(found[0]) is not None), None)


def _limit(
    fields: Attrs, stems: tuple[str, ...], side: Limit, has_terrain: bool, remarks: list[str]
) -> Limit:
    """Return a floor if `side` is GROUND, and a top if it is SKY."""
    column = _column(fields, stems)
    if column is None or key(fields[column[0]]) in _OPEN_WORDS:
        return side
    try:
        stated = _stated_limit(fields, stems, *column)
    except (ValueError, OverflowError):
        remarks.append(
            f"a limit, its unit or its reference cannot be read, {_OPENED}. "
            "Write limits as in 60 m AGL or 1500 ft AMSL."
        )
        return side
    if stated.value <= 0:
        if side == SKY:
            remarks.append("a top of 0 or less is taken for unknown, so the zone has no top.")
        return side
    if stated.reference not in ("AGL", None) and not has_terrain:
        remarks.append(
            f"a limit above sea level cannot be placed without terrain, {_OPENED}. Add --dtm."
        )
        return side
    if stated.reference is None and column[0] not in ("floorm", "ceilingm", "permittedheightm"):
        remarks.append(
            "a limit names no reference, and is taken above the ground. "
            "If it is above sea level, add a column named reference that holds AMSL."
        )
    return _in_meters(stated, side == SKY, remarks)


def _stated_limit(
    fields: Attrs, stems: tuple[str, ...], column: str, unit: str, datum: str
) -> _RawLimit:
    def beside(*suffixes: str) -> str:
        own = [stem + suffix for stem in stems for suffix in suffixes]
        return key(first(fields, *own, *suffixes) or "")

    value, level = fields[column], None
    unit = unit or beside("unit", "units", "uom", "uomdimensions")
    datum = datum or beside("reference", "verticalreference", "ref", "datum")
    # The FAA's airspace layers have LOWER_CODE and UPPER_CODE.
    datum = datum or key(first(fields, *(stem + "code" for stem in stems)) or "")
    if isinstance(value, bool) or not isinstance(value, int | float):
        text = " ".join(str(value).lower().replace("'", " ft ").split())[:60]
        if not (found := _TEXT.fullmatch(text)):
            raise ValueError(text)
        level, unit, datum = found[1], found[3] or unit, found[4] or datum
        if _UNITS_M.get(unit) == FOOT_M and re.fullmatch(r"\d+\.\d\d0", found[2]):
            raise ValueError(f"{text} may have a point between its thousands")
        value = _parse_number(found[2])
    if not math.isfinite(value) or value in _UNKNOWN_MARKERS:
        raise ValueError(value)
    if level or "fl" in (unit, datum):
        return _RawLimit(float(value), 100 * FOOT_M, "FL")
    if value != 0 and ((unit and unit not in _UNITS_M) or (datum and datum not in _REFERENCES)):
        raise ValueError(unit, datum)
    return _RawLimit(float(value), _UNITS_M.get(unit), _REFERENCES.get(datum))


def _in_meters(stated: _RawLimit, is_top: bool, remarks: list[str]) -> Limit:
    if stated.unit_m is None:
        remarks.append(
            "a limit names no unit, so a floor is read as feet and a top as meters, which closes "
            "the most. End the column's name in _m or _ft, or add a column named unit."
        )
    height_m = stated.value * (stated.unit_m or (1.0 if is_top else FOOT_M))
    if stated.reference == "WGS84":
        remarks.append(
            "limits count from the WGS 84 ellipsoid, so floors are lowered by 86 m and tops "
            "raised by 107 m, the most that sea level differs from it. Convert them to AMSL."
        )
        return height_m - _GEOID_M[0 if is_top else 1], "AMSL"
    if stated.reference == "FL":
        remarks.append(
            "flight levels move with the weather, so floors are lowered and tops raised by "
            f"{_PRESSURE_M:g} m and {_TEMPERATURE_SHARE:.0%}."
        )
        slack_m = _PRESSURE_M + _TEMPERATURE_SHARE * height_m
        return height_m + (slack_m if is_top else -slack_m), "AMSL"
    if stated.reference == "AMSL":
        remarks.append(
            "limits above sea level are compared with the terrain's elevations. "
            "Check that those count from sea level too."
        )
        return height_m, "AMSL"
    return height_m, "AGL"
