"""A plan in the formats of other programs."""

from pathlib import Path

from geoplan.errors import InputError, OutputError
from geoplan.export.files.atomic import check_file, replacing
from geoplan.export.files.bundle import check_not_input, write_bundle
from geoplan.export.files.zipping import zipped
from geoplan.export.formats.csv import csv_files
from geoplan.export.formats.kmz import kmz_bytes
from geoplan.export.formats.layers import warn_of_leftovers
from geoplan.export.formats.shapefile import shapefiles
from geoplan.results.result import Result

DEFAULT_NAMES = {"kmz": "plan.kmz", "csv": "csv", "shapefile": "shapefile", "png": "plan.png"}
_ENDINGS = {"kmz": ".kmz", "csv": ".csv", "shapefile": ".shp", "png": ".png"}
_OTHER_ENDINGS = {".kml", ".gpkg", ".geojson", ".json", ".xlsx", ".html", ".jpg", ".pdf", ".tif"}
_PICTURE_WIDTH_PX = 2000


def format_named(name: str) -> str:
    """Return a format's key in `DEFAULT_NAMES`."""
    if (key := str(name).lower()) not in DEFAULT_NAMES:
        raise InputError(
            f"There is no format {name}. Choose kmz, csv, shapefile or png. "
            "A saved plan already holds GeoJSON, a GeoPackage and a GeoTIFF."
        )
    return key


def export(result: Result, name: str, path: Path, overwrite: bool) -> list[Path]:
    """Write a plan in the format `name`, all or nothing, and return the files.

    Tables and shapefiles go into a folder or a ZIP archive, or the UAVs alone into one file.
    """
    name, ending = format_named(name), path.suffix.lower()
    if name in ("kmz", "png"):
        if ending != _ENDINGS[name]:
            raise OutputError(f"{path} does not end in .{name}. Give a name that does with -o.")
        check_file(path, overwrite)
        content = kmz_bytes(result) if name == "kmz" else _picture(result)
        return _write_file(result, content, path, overwrite)
    if ending in {*_ENDINGS.values(), *_OTHER_ENDINGS} - {_ENDINGS[name]} and not path.is_dir():
        raise OutputError(
            f"{path} is named like another format. With -o, give a folder, a .zip file, "
            f"or a {_ENDINGS[name]} file for the UAVs alone."
        )
    make = csv_files if name == "csv" else shapefiles
    if ending == ".zip":
        check_file(path, overwrite)
        return _write_file(result, zipped(make(result)), path, overwrite)
    if ending == _ENDINGS[name]:
        files = {
            path.name if file.endswith(ending) else path.stem + Path(file).suffix: content
            for file, content in make(result, only="uavs").items()
        }
        return write_bundle(result, files, path.parent, overwrite)
    files = make(result)
    written = write_bundle(result, files, path, overwrite)
    warn_of_leftovers(path, files, _ENDINGS[name])
    return written


def _picture(result: Result) -> bytes:
    from geoplan.export.picture import picture_png

    return picture_png(result, width_px=_PICTURE_WIDTH_PX, titled=True)


def _write_file(result: Result, content: bytes, path: Path, overwrite: bool) -> list[Path]:
    check_not_input(result, path)
    with replacing(path, overwrite) as draft:
        draft.write_bytes(content)
    return [path]
