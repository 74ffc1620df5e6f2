"""Read no-fly zones and local ceilings. Wherever a file leaves doubt, more is closed, not less."""

import shapely

from geoplan._runtime.feedback import Warnings, counted
from geoplan.city.airspace import Zone
from geoplan.city.frame import extent_text
from geoplan.errors import InputError
from geoplan.inputs.scene import ReadScene
from geoplan.inputs.sources import Source, Sources
from geoplan.inputs.vector import parse_crs
from geoplan.inputs.zones.files import read_records
from geoplan.inputs.zones.outline import local_outline, within_reach
from geoplan.inputs.zones.record import Fields, Record, Remarks, ZoneError, first, key
from geoplan.inputs.zones.vertical import has_limits, vertical_limits

_WITH_PERMISSION = ("reqauthorisation", "reqauthorization", "conditional", "uspace")
_TIME_KEYS = (
    "limitedapplicability",
    "timespan",
    "startdatetime",
    "enddatetime",
    "validfrom",
    "validto",
    "schedule",
)


def read_zones(sources: Sources, scene: ReadScene, warnings: Warnings) -> list[Zone]:
    """Return the zones of every no-fly input that meet the scene."""
    zones, settings = [], sources.settings
    for source in sources.each("no_fly"):
        crs = parse_crs(settings.area_crs, "--area-crs")
        try:
            records = read_records(source, crs, settings.encoding, warnings)
            zones += _zones(source, records, scene, warnings)
        except ZoneError as error:
            raise InputError(f"{source} {error}") from None
    return zones


def _zones(
    source: Source, records: list[Record], scene: ReadScene, warnings: Warnings
) -> list[Zone]:
    zones, marks, remarks, box, near = [], [], Remarks(), scene.window.box, 0
    for record in within_reach(records, scene.window):
        if record.geometry.is_empty:
            remarks.add(record.name, "left out for having no shape. Draw any that is a zone.")
            continue
        notes = list(record.remarks)
        outline = local_outline(record, scene.window, notes)
        if not (outline.closed.intersects(box) or outline.marks.intersects(box)):
            continue
        near += 1
        if _restriction(record.fields) == "norestriction":
            remarks.add(record.name, "marked NO_RESTRICTION, and left open.")
        elif outline.closed.is_empty:
            marks.append((record.name, outline.marks.intersection(box)))
        else:
            floor, top = vertical_limits(record.fields, scene.city.terrain is not None, notes)
            zones.append(Zone(record.name, outline.closed, *floor, *top))
            remarks.add(record.name, *notes, *_conditions(record))
    _check_marks(marks, zones, remarks)
    remarks.report(source, warnings)
    if not near:
        warnings.add(f"{source} has no zone near the area. {_whereabouts(records)}")
    return zones


def _restriction(fields: Fields) -> str:
    return key(first(fields, "restriction", "restrictio", "type") or "")


def _conditions(record: Record) -> list[str]:
    """Return what a zone says beyond its shape and limits, and what is made of that."""
    fields, remarks = record.fields, []
    kind = _restriction(fields)
    # `type` names the restriction in ED-318; elsewhere it may be anything.
    is_restriction = first(fields, "restriction", "restrictio", "variant") is not None
    if kind in _WITH_PERMISSION:
        remarks.append(
            "open only with an authorization or on conditions, and kept closed. "
            "Remove from the file any that you may enter."
        )
    elif is_restriction and kind != "prohibited":
        remarks.append("the kind of restriction is not known, so the zone is kept closed.")
    if _is_timed(fields):
        remarks.append(
            "in force only at certain times, and kept closed at all times. "
            "Remove from the file any that will not apply."
        )
    if record.geometry.has_z and not has_limits(fields):
        heights = shapely.get_coordinates(record.geometry, include_z=True)[:, 2]
        if (abs(heights) > 0).any():
            remarks.append(
                "the altitude at which a shape is drawn may be its floor or its top, so the zone "
                "is closed at every height. Give limits as floor_m and ceiling_m."
            )
    return remarks


def _is_timed(fields: Fields) -> bool:
    periods = fields.get("applicability") or []
    return any(fields.get(name) for name in _TIME_KEYS) or any(
        not isinstance(period, dict) or key(period.get("permanent")) not in ("yes", "true")
        for period in (periods if isinstance(periods, list) else [periods])
    )


def _check_marks(
    marks: list[tuple[str, shapely.Geometry]], zones: list[Zone], remarks: Remarks
) -> None:
    """Pass points and lines that label a zone, and refuse those that may stand for one."""
    if not marks:
        return
    closed = shapely.union_all([zone.outline for zone in zones]).buffer(1.0)
    for name, shape in marks:
        if not closed.covers(shape):
            raise ZoneError(
                f"has a point or line near the area, {name}, which encloses nothing. "
                "Give it a radius_m, draw it as a polygon, or remove it."
            )
        remarks.add(
            name, "a point or line with no radius inside another zone is taken for a label."
        )


def _whereabouts(records: list[Record]) -> str:
    drawn = [r.geometry for r in records if not r.geometry.is_empty and r.crs is records[0].crs]
    if not drawn:
        return "It holds none at all: check that it is the right file."
    extent = extent_text(tuple(shapely.total_bounds(drawn)), records[0].crs)
    return (
        f"It has {counted(len(records), 'zone')} within {extent} (west,south,east,north). "
        "Check that it is the right file, and that longitudes come first."
    )
