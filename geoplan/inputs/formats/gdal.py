"""Read a layer through GDAL, within the limits and the window."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import geopandas as gpd
import pyogrio
import pyproj
from pyogrio.util import vsi_path

from geoplan.errors import InputError
from geoplan.inputs.accounts import FAR
from geoplan.inputs.files.markup import is_xml
from geoplan.inputs.files.text import first_bytes
from geoplan.inputs.formats import Extent, LayerRequest, VectorFormat, VectorLayer
from geoplan.inputs.sources import Source

_TEXT_SUFFIXES = {".xml", ".gml", ".gpx", ".csv"}
_INDEXED_SUFFIXES = (".gpkg", ".shp", ".fgb", ".gdb")
_SUFFIXES = (*_INDEXED_SUFFIXES, ".gml", ".gpx", ".tab", ".mif", ".sqlite")
_OPEN_OPTIONS = {
    ".csv": {"GEOM_POSSIBLE_NAMES": "geometry,geom,the_geom,wkt", "KEEP_GEOM_COLUMNS": "NO"},
}
_URL_MARKS = {"\n": "a line break", "\r": "a line break", "\t": "a tab", "!": "a !", ";": "a ;"}


def _layers(path: Path, source: Source) -> list[VectorLayer]:
    """Return a file's layers that have geometry."""
    check_path(path, source)
    if path.suffix.lower() == ".csv":
        return [VectorLayer(path)]
    with _apart(path) as alone:
        return [VectorLayer(path, name, kind) for name, kind in pyogrio.list_layers(alone) if kind]


@contextmanager
def _apart(path: Path) -> Iterator[Path]:
    """Yield a path to a file from which GDAL neither leaves notes beside it nor finds old ones.

    It caches the fields of GML in a .gfs file, and trusts that even when the file has changed.
    """
    if not is_xml(first_bytes(path, 64)) and path.suffix.lower() != ".vfk":
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="geoplan-") as scratch:
        for own in filter(Path.exists, {path, path.with_suffix(".xsd")}):
            try:
                Path(scratch, own.name).symlink_to(own.absolute())
            except OSError:  # Windows allows links only to some.
                shutil.copyfile(own, Path(scratch, own.name))
        yield Path(scratch, path.name)


def read_gdal(layer: VectorLayer, request: LayerRequest, **options: str) -> gpd.GeoDataFrame:
    """Return a layer's features near the window."""
    path, suffix = layer.path, layer.path.suffix.lower()
    check_path(path, request.source)
    if suffix in _TEXT_SUFFIXES:
        request.check_text_size(path)
    with _apart(path) as alone:
        return _read(alone, layer.name, request, options or _OPEN_OPTIONS.get(suffix, {}))


def _extent(layer: VectorLayer) -> Extent:
    if layer.path.suffix.lower() not in _INDEXED_SUFFIXES:
        return None, None
    info = pyogrio.read_info(layer.path, layer=layer.name)
    crs = pyproj.CRS(info["crs"]) if info["crs"] else None
    return info["total_bounds"] if info["features"] else None, crs


def _read(
    path: Path, layer: str | None, request: LayerRequest, options: dict[str, str]
) -> gpd.GeoDataFrame:
    keywords: dict[str, Any] = {"layer": layer, **options}
    if request.encoding and path.suffix.lower() in (".shp", ".csv"):
        keywords["encoding"] = request.encoding
    try:
        return _windowed(path, request, keywords)
    except UnicodeDecodeError:
        request.source.warn(
            f"{request.source} is not in the encoding that it declares, so its text was read as "
            "Latin-1. If names look wrong, give --encoding."
        )
        return _windowed(path, request, keywords | {"encoding": "ISO-8859-1"})


def _windowed(path: Path, request: LayerRequest, keywords: dict[str, Any]) -> gpd.GeoDataFrame:
    info = pyogrio.read_info(path, **keywords)
    bounds, most = request.bounds(info["crs"]), request.max_features
    if bounds is None:
        request.check_count(info["features"])
    elif info["features"] > most:
        inside = pyogrio.read_bounds(path, keywords["layer"], bbox=bounds, max_features=most + 1)
        request.check_count(len(inside[0]))
    if info["features"] < 0 and info["driver"] != "OSM":
        keywords = keywords | {"max_features": most + 1}
    frame = pyogrio.read_dataframe(path, bbox=bounds, on_invalid="fix", **keywords)
    request.check_count(len(frame))
    if not isinstance(frame, gpd.GeoDataFrame):
        raise InputError(
            f"{request.source} has no geometry. Give a GeoJSON, GeoPackage or Shapefile."
        )
    # The count that a file states shows whether all of it could be read.
    request.source.account.saw(max(info["features"], len(frame)))
    if bounds is not None:
        request.source.account.leave_out(max(info["features"] - len(frame), 0), FAR)
    # A GeoPackage saved without a CRS names a placeholder.
    if frame.crs is not None and frame.crs.name.lower().startswith("undefined"):
        return frame.set_crs(None, allow_override=True)
    return frame


def check_path(path: Path, source: Source) -> None:
    """Refuse a path that pyogrio would cut up like a URL, and so open another file or none."""
    for character, name in _URL_MARKS.items():
        if character in str(path) and vsi_path(path) != str(path):
            raise InputError(
                f"{source} has {name} in its path, with which this format cannot be opened. "
                "Rename the file or its folder."
            )


# It claims no file, and so gets those that are left.
FORMAT = VectorFormat(_SUFFIXES, read_gdal, lambda _: False, _layers, _extent, via_gdal=True)
