"""Read vector layers, and bring them into the local frame."""

from collections.abc import Iterator
from contextlib import contextmanager

import geopandas as gpd
import numpy as np
import pyogrio
import pyproj
import shapely

from geoplan.city.frame import LONLAT
from geoplan.errors import InputError
from geoplan.feedback import Warnings
from geoplan.inputs.sources import Source
from geoplan.inputs.window import Window

# Edges are straight in their own CRS. Cut this short, they stay within 2 cm of that in ours.
_EDGE_DEG, _EDGE_UNITS = 0.005, 500.0


def parse_crs(text: str | None, option: str) -> pyproj.CRS | None:
    """Return the CRS that an option names."""
    try:
        return None if text is None else pyproj.CRS(text)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{option} {text} is not a CRS. Give a code such as EPSG:32610.") from None


def read_layer(
    source: Source, layer: str | None = None, crs: pyproj.CRS | None = None,
    window: Window | None = None, warnings: Warnings | None = None,
) -> gpd.GeoDataFrame:  # fmt: skip
    """Return the features of an input, or those near a window, in the input's own CRS."""
    if isinstance(source.value, tuple):
        return gpd.GeoDataFrame(geometry=[shapely.box(*source.value)], crs=LONLAT)
    with _reading(source):
        if isinstance(source.value, gpd.GeoDataFrame):
            frame = source.value
        elif (path := source.existing_path()).suffix.lower() == ".parquet":
            frame = gpd.read_parquet(path)
        else:
            own = crs or pyogrio.read_info(path, layer=layer)["crs"]
            bbox = window.bounds_in(pyproj.CRS(own)) if window and own else None
            frame = gpd.read_file(path, layer=layer, bbox=bbox)
    if not isinstance(frame, gpd.GeoDataFrame):
        raise InputError(f"{source} has no geometry. Give a GeoJSON, GeoPackage or Shapefile.")
    frame = frame.set_crs(crs, allow_override=True) if crs else frame
    if frame.crs is None or (frame.crs.is_geographic and (np.abs(frame.total_bounds) > 360).any()):
        remedy = (
            "Name it with --buildings-crs" if source.setting == "buildings" else "Save it with one"
        )
        raise InputError(f"{source} has coordinates in a CRS that it does not name. {remedy}.")
    if window is not None:
        west, south, east, north = window.bounds_in(frame.crs)
        frame = frame.cx[west:east, south:north]
    return frame[~(frame.geometry.isna() | frame.geometry.is_empty)]


def polygon_parts(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return the features as valid, flat, single polygons; points and lines are left out."""
    mended = frame.geometry.force_2d().make_valid(method="structure", keep_collapsed=False)
    parts = frame.set_geometry(mended).explode(index_parts=False).explode(index_parts=False)
    return parts[(parts.geom_type == "Polygon") & ~parts.geometry.is_empty]


def to_frame(outlines: gpd.GeoDataFrame, crs: pyproj.CRS) -> gpd.GeoDataFrame:
    """Reproject polygons whose edges may be long."""
    edge = _EDGE_DEG if outlines.crs.is_geographic else _EDGE_UNITS
    return outlines.set_geometry(outlines.segmentize(edge)).to_crs(crs)


def read_outline(
    source: Source, crs: pyproj.CRS, fallback_crs: pyproj.CRS | None = None
) -> shapely.Geometry:
    """Return the union of an input's polygons."""
    polygons = polygon_parts(read_layer(source))
    if polygons.empty:
        raise InputError(f"{source} holds no polygon. Draw the outline as a polygon.")
    return to_frame(polygons, crs).make_valid().union_all()


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(
            f"{source} cannot be read: {error} Give a GeoJSON, GeoPackage, Shapefile or GeoParquet."
        ) from None
