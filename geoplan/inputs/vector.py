"""Read a vector input of one file or of tiles, and bring it into the local frame."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geoplan._runtime.feedback import counted, first_few
from geoplan.city.frame import LONLAT, project
from geoplan.errors import InputError
from geoplan.inputs.accounts import FAR
from geoplan.inputs.files import limits
from geoplan.inputs.files.offline import offline
from geoplan.inputs.formats import LayerRequest, VectorLayer, format_of, near
from geoplan.inputs.layers import Choice, choose_layers
from geoplan.inputs.sources import Source, Window, is_on_the_map
from geoplan.settings import Box

TILE = "model:tile"
"""The column that tells the tiles of a buildings input apart."""
_RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".hgt", ".img", ".jp2", ".las", ".laz")


def layer_request(source: Source, window: Window | None = None) -> LayerRequest:
    """Return the request for an input with the layer, CRS and encoding that its options name."""
    settings = source.settings
    layer = {"buildings": settings.layer, "users": settings.users_layer}.get(source.setting)
    crs = source.given_crs()
    overriding, fallback = (None, crs) if source.is_one_of_several else (crs, None)
    return LayerRequest(source, layer, overriding, fallback, window, settings.encoding)


def tile_sources(source: Source) -> list[Source]:
    """Return each file of tiles as an input of its own, to be read by its own columns."""
    if not isinstance(source.value, Path) or len(source.files()) == 1:
        return [source]
    with _reading(source):
        choice = choose_layers(layer_request(source))
        if len(paths := dict.fromkeys(layer.path for layer in choice.layers)) == 1:
            return [source]
        if choice.if_stacked:
            _tiles(choice, layer_request(source.on_trial()))
    return list(map(source.member, paths))


def read_layer(request: LayerRequest) -> gpd.GeoDataFrame:
    """Return the features of an input, or those near a window, in the input's own CRS.

    Rows that share an index value are one feature. What is seen and left out goes into the
    input's account, which the caller opens and closes.
    """
    source = request.source
    if isinstance(source.value, tuple):
        source.account.saw(1)
        return gpd.GeoDataFrame(geometry=[box_outline(source, source.value)], crs=LONLAT)
    with _reading(source):
        frame = _features(request)
        missing = ~np.isfinite(shapely.bounds(frame.geometry.to_numpy())).all(axis=1)
    if missing.any():
        count = counted(int(missing.sum()), "feature")
        if missing.all() and request.window is None:
            raise InputError(f"{source} has {count} and no usable geometry. Export it again.")
    if frame.attrs.get(TILE):  # Tiles are in one CRS by now, which no option may relabel.
        request = replace(request, crs=None)
    shaped = _with_crs(frame[~missing], request)
    source.leave_out(lost(frame, shaped), "feature", "with missing or broken geometry")
    frame = near(shaped, request.bounds(shaped.crs))
    source.account.leave_out(lost(shaped, frame), FAR)
    request.check_count(len(frame))
    return frame


def lost(before: pd.DataFrame, after: pd.DataFrame) -> int:
    """Return how many features have no row left."""
    return int(before.index.nunique() - after.index.nunique())


def read_attributes(request: LayerRequest) -> pd.DataFrame:
    """Return the fields of all an input's features, with or without geometry."""
    with _reading(request.source):
        frame = pd.DataFrame(_features(request).drop(columns="geometry"))
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="feature"))


def stated_extent(source: Source) -> gpd.GeoDataFrame | None:
    """Return the box around a layer as one feature, if its format tells that without a scan."""
    if not isinstance(source.value, Path):
        return None
    request = layer_request(source)
    with _reading(source):
        layer, *others = choose_layers(request).layers
        bounds, named = (None, None) if others else format_of(layer.path).extent(layer)
    if bounds is None or not np.isfinite(bounds).all():
        return None
    return _with_crs(gpd.GeoDataFrame(geometry=[shapely.box(*bounds)], crs=named), request)


def box_outline(source: Source, box: Box) -> shapely.Polygon:
    """Return a box in degrees. As in RFC 7946, west > east crosses the antimeridian."""
    west, south, east, north = box
    if 0 < west - east < 180:
        raise InputError(f"{source} has its west edge east of its east edge. Swap the two.")
    if east < west:
        east += 360
    if east - west > 180:
        raise InputError(
            f"{source} spans half the world, and the limit is {limits.MAX_SPAN_KM} km. "
            f"Give a smaller {source.option}, as west,south,east,north in degrees."
        )
    return shapely.box(west, south, east, north)


def polygon_parts(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return the features as valid, flat, single polygons; points and lines are left out."""
    shapes, rows = shapely.force_2d(frame.geometry.to_numpy()), np.arange(len(frame))
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    while (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON).any():
        shapes, parents = shapely.get_parts(shapes, return_index=True)
        rows = rows[parents]
    keep = shapely.area(shapes) > 0
    return frame.iloc[rows[keep]].set_geometry(gpd.array.from_shapely(shapes[keep], frame.crs))


def reprojected(shapes: Any, crs: pyproj.CRS, target: pyproj.CRS) -> Any:
    """Reproject one shape or an array, with long edges cut so that none bends by over 2 cm."""
    shapes = shapely.segmentize(shapes, 0.005 if crs.is_geographic else 500.0)
    return shapely.transform(shapes, lambda xy: project(xy, crs, target))


def read_outline(source: Source, crs: pyproj.CRS) -> shapely.Geometry:
    """Return the union of an input's polygons."""
    source.account.open()
    features = read_layer(LayerRequest(source, fallback_crs=source.given_crs()))
    polygons = polygon_parts(features)
    if polygons.empty:
        raise InputError(f"{source} holds no polygon. Draw the outline as a polygon.")
    source.leave_out(lost(features, polygons), "feature", "without an area")
    source.account.close(polygons.index.nunique())
    moved = reprojected(polygons.geometry.to_numpy(), polygons.crs, crs)
    return shapely.union_all(shapely.make_valid(moved))


def _features(request: LayerRequest) -> gpd.GeoDataFrame:
    if isinstance(frame := request.source.value, gpd.GeoDataFrame):
        if frame.active_geometry_name is None:
            raise InputError(f"{request.source} has no geometry column. Call set_geometry on it.")
        request.source.account.saw(len(frame))
        return _with_geometry_named(frame.reset_index(drop=True))
    choice = choose_layers(request)
    if len(choice.layers) == 1:
        return _read(choice.layers[0], request)
    return _tiles(choice, request)


def _read(layer: VectorLayer, request: LayerRequest) -> gpd.GeoDataFrame:
    account, seen = request.source.account, request.source.account.seen
    frame = format_of(layer.path).read(layer, request)
    if account.seen == seen:  # The format has no count of its own.
        account.saw(frame.index.nunique())
    return _with_geometry_named(frame)


def _with_geometry_named(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    if frame.active_geometry_name == "geometry":
        return frame
    return frame.drop(columns="geometry", errors="ignore").rename_geometry("geometry")


def _tiles(choice: Choice, request: LayerRequest) -> gpd.GeoDataFrame:
    """Return the features of several files in the CRS of the first, with only the window kept."""
    source, tiles, first = request.source, list[gpd.GeoDataFrame](), 0
    paths = dict.fromkeys(layer.path for layer in choice.layers)
    for layer in choice.layers:
        own = request
        if len(paths) > 1:
            fallback = request.crs or request.fallback_crs
            own = replace(own, source=source.member(layer.path), crs=None, fallback_crs=fallback)
        with _reading(own.source):
            whole = _read(layer, own)
        whole = _with_crs(whole, own) if whole.geometry.notna().any() else whole
        tile = near(whole, own.bounds(whole.crs))
        source.account.leave_out(lost(whole, tile), FAR)
        numbers, features = pd.factorize(tile.index)
        tile = tile.assign(**{TILE: len(tiles)}) if source.setting == "buildings" else tile
        tiles.append(tile.set_axis(first + numbers))
        first += len(features)
        request.check_count(first)
    filled = [tile for tile in tiles if len(tile)] or tiles[:1]
    crs = next((tile.crs for tile in filled if tile.crs), LONLAT)
    filled = [tile.to_crs(crs) if tile.crs else tile.set_crs(crs) for tile in filled]
    if choice.if_stacked:
        if are_stacked(shapely.box(*np.array([tile.total_bounds for tile in filled]).T)):
            raise choice.if_stacked
        names = first_few([path.name for path in paths])
        source.warn(f"{source}: {names} were added up, as tiles of one layer.")
    whole = pd.concat(filled)
    whole.attrs = {TILE: True}
    return whole


def are_stacked(outlines: Any) -> bool:
    """Return whether any two outlines overlap by more than the margins that tiles share."""
    first, second = shapely.STRtree(outlines).query(outlines)
    one, other = outlines[first[first < second]], outlines[second[first < second]]
    smaller = np.minimum(shapely.area(one), shapely.area(other))
    return bool((shapely.area(shapely.intersection(one, other)) > smaller / 2).any())


def _with_crs(frame: gpd.GeoDataFrame, request: LayerRequest) -> gpd.GeoDataFrame:
    """Settle the CRS, and check that the coordinates can be in it."""
    source, option = request.source, request.source.crs_option
    x, y = np.abs(frame.total_bounds).reshape(2, 2).max(axis=0) if len(frame) else (0, 0)
    for crs in [request.crs] if request.crs else [frame.crs, request.fallback_crs]:
        if crs is None or not is_on_the_map(crs) or (crs.is_geographic and max(x, y) > 360):
            continue
        # Readers of points know the area, so they can tell swapped coordinates better.
        if crs.is_geographic and y > 90 and (frame.geom_type != "Point").any():
            raise InputError(
                f"{source} has latitudes up to {y:g}°. Put longitude before latitude or, if "
                f"the coordinates are not degrees, name their CRS with {option}."
            )
        given = request.fallback_crs
        # --area-crs never overrides, so nobody expects it to.
        if given and option != "--area-crs" and not given.equals(crs, ignore_axis_order=True):
            source.warn(
                f"{source} is read in its own CRS, {crs.name}: among several files, {option} is "
                "for those that name none."
            )
        return frame.set_crs(crs, allow_override=True)
    if request.crs:
        raise InputError(
            f"{source} has coordinates up to {max(x, y):,.0f}, which cannot be degrees of "
            f"{request.crs.name}. Name their CRS with {option}."
        )
    raise InputError(
        f"{source} has coordinates in a CRS that it does not name. Name it with {option}."
    )


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    try:
        # GDAL remarks on each ring that it mends; what is lost is counted and reported here.
        with offline(), warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except (RuntimeError, ValueError, LookupError, OSError, shapely.errors.ShapelyError) as error:
        cause = str(error).split("; It might help")[0].rstrip(". ")
        remedy = "Give a whole GeoJSON, GeoPackage, Shapefile, GeoParquet, FlatGeobuf or OSM file"
        if ".shx" in cause:
            cause, remedy = "its .shx file is missing", "Keep a Shapefile's files together"
        elif "Geometry type is not supported" in cause:
            cause = "it holds 3D solids"
            remedy = "Give it as CityGML or CityJSON, or export its footprints with their heights"
        elif str(source).lower().endswith(_RASTER_SUFFIXES):
            cause = "it is a raster or a point cloud, and has no outlines"
            remedy = "Give elevations with --dtm or --dsm, and heights with --building-heights"
        raise InputError(f"{source} cannot be read: {cause}. {remedy}.") from None
