"""Read no-fly zones and local ceilings. Wherever a file leaves doubt, more is closed, not less."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import shapely

from geoplan._runtime.feedback import counted, first_few
from geoplan.city.airspace import Zone
from geoplan.city.frame import extent_text, project
from geoplan.errors import InputError
from geoplan.inputs.accounts import FAR
from geoplan.inputs.files import limits
from geoplan.inputs.files.offline import offline
from geoplan.inputs.files.text import decode
from geoplan.inputs.formats import FORMATS, LayerRequest, format_of, has_own_reader, is_vector_file
from geoplan.inputs.formats.geojson import JSON_SUFFIXES
from geoplan.inputs.formats.kml import is_kml, read_kml
from geoplan.inputs.formats.other_airspace import refuse_other_airspace
from geoplan.inputs.scene import ReadScene
from geoplan.inputs.sources import Source, Sources, Window
from geoplan.inputs.tables.spellings import key
from geoplan.inputs.tables.spreadsheet import table_file
from geoplan.inputs.vector import read_layer
from geoplan.inputs.zones import volume
from geoplan.inputs.zones.records import (
    Attrs,
    Record,
    ZoneError,
    as_fields,
    first,
    kml_record,
    name_of,
    read_json,
)
from geoplan.inputs.zones.table import read_table

_WITH_PERMISSION = ("reqauthorisation", "reqauthorization", "conditional", "uspace")
_CLASSES = ("airspaceclass", "airspacetype")
_PERIODS = ("limitedapplicability", "timespan", "schedule")
_DATES = ("startdatetime", "enddatetime", "validfrom", "validto")
_TEXT = (*JSON_SUFFIXES, ".json")
# Maps and tracks that lie beside zones would close all that they show.
_NOT_ZONES = (".osm", ".pbf", ".gpx", ".gdb")
_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg", ".qix", ".sbn", ".sbx")
_MAPINFO_PARTS = (".dat", ".map", ".id", ".mid")
_STYLES_AND_SCHEMAS = (".qmd", ".qml", ".png", ".jpg", ".gif", ".xsd", ".gfs")
_SIDECARS = _SHAPEFILE_PARTS + _MAPINFO_PARTS + _STYLES_AND_SCHEMAS
_FACILITY_MAP_PAGE = 2000
_NAMES_SHOWN = 3


class _Remarks:
    """Collects remarks on single zones into one warning for each kind."""

    def __init__(self) -> None:
        self._names: dict[str, list[str]] = defaultdict(list)

    def add(self, name: str, *remarks: str) -> None:
        """Note remarks about a zone."""
        for remark in dict.fromkeys(remarks):
            self._names[remark].append(name)

    def report(self, source: Source) -> None:
        """Warn of each remark, with a count and the first names."""
        for remark, names in self._names.items():
            shown = first_few(list(dict.fromkeys(names)), _NAMES_SHOWN)
            source.warn(f"{source}, {counted(len(names), 'zone')} ({shown}): {remark}")


def read_zones(sources: Sources, scene: ReadScene) -> list[Zone]:
    """Return the zones of every no-fly input that meet the scene."""
    zones = []
    for source in sources.each("no_fly"):
        source.account.open("zone")
        try:
            own = _zones(source, read_records(source), scene)
        except ZoneError as error:
            raise InputError(f"{source} {error}") from None
        source.account.close(len(own))
        zones += own
    return zones


def _zones(source: Source, records: list[Record], scene: ReadScene) -> list[Zone]:
    zones, marks, remarks = [], [], _Remarks()
    box, near, account = scene.window.box, 0, source.account
    for record in records:
        if record.is_typed and not volume.has_radius(record.fields):
            raise ZoneError(f"has a point, {record.name}, with no radius. Give it a radius_m.")
    within_reach = volume.within_reach(records, scene.window)
    account.leave_out(len(records) - len(within_reach), FAR)
    for record in within_reach:
        if record.geometry.is_empty:
            remarks.add(record.name, "left out for having no shape. Draw any that is a zone.")
            account.leave_out(1, "with no shape")
            continue
        notes = list(record.remarks)
        closed, thin = volume.local_outline(record, scene.window, notes)
        if not (closed.intersects(box) or thin.intersects(box)):
            account.leave_out(1, FAR)
            if record.is_typed:
                _check_order(record, scene.window)
                remarks.add(record.name, f"{FAR}. Check the signs of any that should be near.")
            continue
        near += 1
        if _restriction(record.fields) == "norestriction":
            remarks.add(record.name, "marked NO_RESTRICTION, and left open.")
            account.leave_out(1, "marked NO_RESTRICTION")
        elif closed.is_empty:
            marks.append((record.name, thin.intersection(box)))
        else:
            has_terrain = scene.city.terrain is not None
            floor, top = volume.vertical_limits(record.fields, has_terrain, notes)
            zones.append(Zone(record.name, closed, *floor, *top))
            remarks.add(record.name, *notes, *_conditions(record))
    _check_marks(marks, zones, remarks)
    account.leave_out(len(marks), "taken for labels")
    remarks.report(source)
    if not near:
        source.warn(f"{source} has no zone near the area. {_whereabouts(records)}")
    return zones


def _check_order(record: Record, window: Window) -> None:
    """Refuse a far circle that is near with its coordinates the other way round."""
    turned = shapely.Point(record.geometry.y, record.geometry.x)
    if np.isfinite(project(shapely.get_coordinates(turned), record.crs, window.crs)).all():
        closed, _ = volume.local_outline(replace(record, geometry=turned), window, [])
        if closed.intersects(window.box):
            raise ZoneError(
                f"has a zone, {record.name}, that lies by the area only with its latitude and "
                "longitude swapped. Swap them."
            )


def _restriction(fields: Attrs) -> str:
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
    if fields.get("airspaceclass") is not None or fields.get("airspacetype") is not None:
        kinds = [str(fields[name])[:20] for name in _CLASSES if fields.get(name)]
        if not {"P", "PROHIBITED"} & {each.upper() for each in kinds}:
            remarks.append(
                f"airspace{' of class ' if kinds else ''}{', '.join(kinds)} is kept closed, as "
                "every class is. Remove from the file any that you may enter."
            )
        if record.geometry.geom_type == "LineString" and fields.get("radiusm"):
            reach = str(fields["radiusm"]).removesuffix(".0")
            remarks.append(f"drawn as a line, so {reach} m on each side is closed.")
    if _is_timed(fields):
        remarks.append(
            "in force only at certain times, and kept closed at all times. "
            "Remove from the file any that will not apply."
        )
    if record.geometry.has_z and not volume.has_limits(fields):
        heights = shapely.get_coordinates(record.geometry, include_z=True)[:, 2]
        if (abs(heights) > 0).any():
            remarks.append(
                "the altitude at which a shape is drawn may be its floor or its top, so the zone "
                "is closed at every height. Give limits as floor_m and ceiling_m."
            )
    return remarks


def _is_timed(fields: Attrs) -> bool:
    periods = fields.get("applicability") or []
    return any(fields.get(name) for name in _PERIODS + _DATES) or any(
        not isinstance(period, dict) or key(period.get("permanent")) not in ("yes", "true")
        for period in (periods if isinstance(periods, list) else [periods])
    )


def _check_marks(
    marks: list[tuple[str, shapely.Geometry]], zones: list[Zone], remarks: _Remarks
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


def read_records(source: Source) -> list[Record]:
    """Return all zones of an input. --area-crs serves where a file names no CRS."""
    if not isinstance(source.value, Path):
        return _layer(source, None)
    records: list[Record] = []
    files, links, unread = source.files(), 0, []
    for file in files:
        refuse_other_airspace(file, source)
        own = source if len(files) == 1 else replace(source, value=file)
        if _is_kml(file, start := _start(source, file)):
            marks, count, _ = read_kml(file, source)
            found = [kml_record(mark, number) for number, mark in enumerate(marks, 1)]
            records, links = records + _as_table(found, source), links + count
        elif (held := _file(own, file, start, len(files) == 1)) is not None:
            records += held
        elif file.suffix.lower() not in _SIDECARS:
            unread.append(file.name)
    if unread:
        source.warn(
            f"{source}: {counted(len(unread), 'file')} of other kinds left unread "
            f"({', '.join(unread[:5])}). Name any that holds zones by itself."
        )
    if len(unread) + sum(file.suffix.lower() in _SIDECARS for file in files) == len(files) != 1:
        raise ZoneError("holds no file of zones. Give GeoJSON, KML, GeoPackage or a Shapefile.")
    if links and not records:
        raise ZoneError(
            "holds only links or images, and geoplan follows no link. Save the zones themselves "
            "to a file."
        )
    if len(records) == _FACILITY_MAP_PAGE and volume.is_facility_map(records[0].fields):
        source.warn(
            f"{source} has exactly {_FACILITY_MAP_PAGE:,} cells, which is where the FAA's server "
            "stops a reply. Cells may be missing: download a smaller extent."
        )
    return records


def _start(source: Source, file: Path) -> bytes:
    with source.explaining(), file.open("rb") as stream:
        return stream.read(4096).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe\x1e \t\r\n")


def _is_kml(file: Path, start: bytes) -> bool:
    return is_kml(start) or (start.startswith(b"<") and file.suffix.lower() in (".kml", *_TEXT))


def _file(source: Source, file: Path, start: bytes, is_alone: bool) -> list[Record] | None:
    """Return the zones of a file, or None if it lies among others and is of another kind."""
    suffix = file.suffix.lower()
    is_json = suffix in _TEXT or (is_alone and start.startswith((b"{", b"[")))
    if not start and (is_json or suffix == ".kml"):
        raise ZoneError("is empty. Download or save it again.")
    if is_json and not has_own_reader(file) and (found := _json_file(source, file)) is not None:
        return found
    if not is_json and table_file(replace(source, value=file)):
        return read_table(source) if is_alone or _has_places(source, start) else None
    is_zones = is_alone or is_json or (is_vector_file(file) and suffix not in _NOT_ZONES)
    return _vector_file(source, file) if is_zones else None


def _has_places(source: Source, start: bytes) -> bool:
    """Return whether a table has columns of coordinates, unlike a note or an index of files."""
    try:
        return bool(start and read_table(source.on_trial()))
    except InputError as error:
        return "no columns of coordinates" not in str(error)


def _json_file(source: Source, file: Path) -> list[Record] | None:
    """Return the zones of a JSON file, or None if it is of a kind that GDAL reads."""
    remedy = "Cut it to the area"
    limits.check_limit(source, file.stat().st_size, limits.MAX_TEXT_BYTES, "bytes", remedy)
    with source.explaining():
        text = decode(file.read_bytes(), source.settings.encoding).text
    if (records := read_json(text)) is None:
        return None
    limits.check_limit(source, len(records), limits.MAX_FEATURES, "zones", remedy)
    source.account.saw(len(records))
    return _as_table(records, source)


def _as_table(records: list[Record], source: Source) -> list[Record]:
    """Return records of which each has an empty cell for any field that only others have."""
    columns = dict.fromkeys(column for record in records for column in record.fields)
    records = [replace(record, fields=columns | record.fields) for record in records]
    return _placed(records, source.given_crs())


def _placed(records: list[Record], crs: pyproj.CRS | None) -> list[Record]:
    """Give `crs` to a file that should be in degrees and is not."""
    xy = shapely.get_coordinates([r.geometry for r in records if r.crs.is_geographic])
    if (np.abs(xy) <= (180, 90)).all():
        return records
    if crs is None or crs.is_geographic:
        raise ZoneError(
            "has coordinates that are not longitude, latitude. Check their order, or name "
            "their CRS with --area-crs."
        )
    return [replace(record, crs=crs) for record in records]


def _vector_file(source: Source, file: Path) -> list[Record]:
    own = replace(source, value=file)
    try:
        with offline():
            if (known := format_of(file)) is FORMATS["osm"]:
                # Its reader offers only some layers, and zones are read whole or else refused.
                layers = [name for name, kind in pyogrio.list_layers(file) if kind is not None]
            else:
                layers = [layer.name for layer in known.layers(file, own)]
    except (RuntimeError, ValueError, LookupError, OSError):
        layers = []  # A fault that `read_layer` explains.
    return [record for name in layers or [None] for record in _layer(own, name)]


def _layer(source: Source, layer: str | None) -> list[Record]:
    frame = read_layer(LayerRequest(source, layer, fallback_crs=source.given_crs()))
    source.account.saw(len(frame) - frame.index.nunique())  # Each part of a feature is a zone.
    records, shape_column, own_crs = [], frame.geometry.name, frame.crs
    for number, row in enumerate(frame.to_dict("records"), 1):
        geometry = row.pop(shape_column)
        fields = as_fields({column: _plain(value) for column, value in row.items()})
        records.append(Record(name_of(fields, number), geometry, fields, own_crs))
    return records


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.tolist()
    return None if value is pd.NaT or value is pd.NA else value
