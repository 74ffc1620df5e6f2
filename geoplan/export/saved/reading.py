"""Read the files of a saved plan."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import cast

import pyproj
from pyarrow import ArrowException
from pyproj.exceptions import CRSError
from rasterio.errors import RasterioError
from shapely.errors import ShapelyError

from geoplan._version import FORMAT_VERSION
from geoplan.city.grid import Grid
from geoplan.errors import InputError
from geoplan.export.files.geopackage import GDAL_ERRORS, read_layer, read_notes, read_package
from geoplan.export.files.rasters import read_raster
from geoplan.export.saved import layout
from geoplan.export.saved.deployment import read_deployment
from geoplan.inputs.scenario_file import read_settings
from geoplan.results.result import BANDS, Result, Summary
from geoplan.settings.options import resolve

_DAMAGE = (
    *GDAL_ERRORS,
    *(ArrowException, CRSError, RasterioError, ShapelyError),
    *(OSError, KeyError, TypeError, ValueError),
)


def read_files(folder: Path) -> Result:
    """Return the plan in `folder`, or raise an `InputError` that names the file at fault."""
    summary = _read_summary(folder)
    with _reading(folder / layout.PACKAGE) as path:
        package = read_package(path)
        notes = read_notes(package)
        files, crs = set(notes["files"]), pyproj.CRS.from_wkt(notes["crs"])
        attached_files = {name: layout.ATTACHED[name] for name in notes["attached"]}
        names: tuple[str, ...] = ("uavs", "sectors", "coverage", "area", "buildings", "airspace")
        if layout.BACKHAUL in files:
            names += ("backhaul", "stations")
        layers = {name: read_layer(package, name) for name in names}
        users = read_layer(package, "users") if layout.USERS in files else None
        deployment = read_deployment(notes["deployment"]) if notes.get("deployment") else None
    with _reading(folder / layout.COVERAGE) as path:
        bands = read_raster(path)
        if missing := set(BANDS) - bands.keys():
            raise KeyError(missing)
    attached = {}
    for name, file in attached_files.items():
        with _reading(folder / file) as path:
            attached[name] = read_layer(read_package(path))
    with _reading(folder / layout.SCENARIO) as path:
        settings = read_settings(path)
        if "format_version" not in settings:  # An emptied file would pass for the defaults.
            raise KeyError("format_version")
        for name in attached:  # They are in memory again, and go wherever the plan is saved next.
            settings.pop(f"inputs.{name}", None)
        scenario = resolve(settings, {})
    return Result(
        scenario=scenario,
        summary=summary,
        users=users,
        crs=crs,
        bands=bands,
        terrain=_read_grid(folder / layout.TERRAIN) if layout.TERRAIN in files else None,
        obstacles=_read_grid(folder / layout.OBSTACLES) if layout.OBSTACLES in files else None,
        deployment=deployment,
        attached=attached,
        **layers,
    )


def _read_summary(folder: Path) -> Summary:
    if not any((folder / name).exists() for name in (layout.SUMMARY, layout.PACKAGE)):
        raise InputError(
            f"{folder} is not a saved plan: it has no {layout.SUMMARY}. "
            "Give the folder that `geoplan plan -o` wrote."
        )
    with _reading(folder / layout.SUMMARY) as path:
        summary = dict(json.loads(path.read_bytes()))
        version = int(summary["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"The plan in {folder} has format version {version}, and this geoplan reads up to "
            f"{FORMAT_VERSION}. Upgrade geoplan."
        )
    return cast(Summary, summary)


def _read_grid(path: Path) -> Grid:
    with _reading(path):
        (grid,) = read_raster(path).values()
    return grid


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    damaged = f"The plan in {path.parent} is damaged: {path.name}"
    remedy = "Copy the whole folder again, or plan again."
    if not path.exists():
        raise InputError(f"{damaged} is missing. {remedy}")
    try:
        yield path
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    except _DAMAGE as error:
        cause = f" {error}" if isinstance(error, InputError) else ""
        raise InputError(f"{damaged} is not as geoplan wrote it.{cause} {remedy}") from error
