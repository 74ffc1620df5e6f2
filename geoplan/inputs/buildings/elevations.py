"""Stand roofs whose elevations are stated on the terrain, so that none comes out too low."""

from collections.abc import Callable
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoplan._arrays import Bools, Floats
from geoplan.inputs.buildings import columns
from geoplan.inputs.sources import Source

Terrain = Callable[[Floats], Floats]
"""Gives the ground's elevation at each x, y."""

TALL_M = 2.0
"""From this height, what is no building is an obstacle."""
# Coarse terrain is off by less than this, and an ellipsoid is mostly farther from sea level.
_SAME_DATUM_M = 15.0
_NEARBY_M = 300.0
# Up to this far above the foot of the nearest building, a low thing is a bench on a slope.
_UPHILL_M = 10.0


def z_range(shapes: Any) -> tuple[Floats, Floats]:
    """Return the lowest and highest z of each shape, or NaN."""
    xyz, rows = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    low, high = np.full((2, len(shapes)), np.nan)
    np.fmin.at(low, rows, xyz[:, 2])
    np.fmax.at(high, rows, xyz[:, 2])
    return low, high


def with_solids_measured(features: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Treat multipolygons with upright faces as a city model, if no column gives their heights."""
    shapes = features.geometry.to_numpy()
    names = (*columns.HEIGHTS, *columns.ROOF_ELEVATIONS, columns.MODEL_TOP)
    if not shapely.has_z(shapes).any() or columns.find(features, names):
        return features
    faces, rows = shapely.get_parts(shapes, return_index=True)
    low, high = z_range(faces)
    is_wall = (high > low) & (shapely.area(faces) < 1e-3 * shapely.length(faces) ** 2 / 16)
    is_solid = np.isin(np.arange(len(shapes)), rows[is_wall]) & (
        shapely.get_num_geometries(shapes) > 3
    )
    if not is_solid.any():
        return features
    unit_m = (
        1.0 if features.crs.is_geographic else features.crs.axis_info[-1].unit_conversion_factor
    )
    low, high = np.where(is_solid, z_range(shapes), np.nan) * unit_m
    model = {columns.MODEL_TOP: high, columns.MODEL_HEIGHT: high - low}
    return features.assign(**model, **{columns.MODEL_ROLE: columns.BUILDING})


def is_minor(table: pd.DataFrame) -> Bools:
    """Return which rows are objects of a city model other than buildings."""
    return np.asarray(
        columns.words(table, columns.MODEL_ROLE).isin((columns.CONSTRUCTION, columns.FURNITURE))
    )


def model_heights_m(table: gpd.GeoDataFrame, source: Source, terrain_m: Terrain | None) -> Floats:
    """Return the heights of a city model's rows over the ground at their centroids, or NaN.

    A roof lies at its stated elevation or, if that is higher, its stated height above the lowest
    terrain under its building.
    """
    if columns.MODEL_TOP not in table:
        return np.full(len(table), np.nan)
    top_m: Floats = table[columns.MODEL_TOP].to_numpy(float)
    height_m: Floats = table[columns.MODEL_HEIGHT].to_numpy(float)
    minor = is_minor(table)
    centers = shapely.get_coordinates(table.centroid.to_numpy())
    # A flat deck has a top, and no height of its own.
    base_m = np.where(minor & np.isnan(height_m), top_m, top_m - height_m)
    if terrain_m is not None:
        lowest_m = _lowest_m(table, terrain_m)
        if shares_datum((base_m - lowest_m)[~minor], source):
            above_m = np.fmax(top_m, lowest_m + height_m) - terrain_m(centers)
            least_m = np.where(np.isnan(base_m), TALL_M, 0)
            height_m = np.where(np.isfinite(top_m) & (above_m > least_m), above_m, height_m)
            return np.where(minor & np.isfinite(top_m), np.nan_to_num(height_m), height_m)
    # A bridge's deck starts above the ground, which the nearest building shows.
    grounded = ~minor & np.isfinite(base_m)
    if grounded.any() and minor.any():
        apart_m, nearest = KDTree(centers[grounded]).query(centers)
        above_m = top_m - base_m[grounded][nearest]
        is_built = columns.words(table, columns.MODEL_ROLE) == columns.CONSTRUCTION
        may_float = is_built.to_numpy(bool) | (height_m >= TALL_M) | (above_m > _UPHILL_M)
        lifted = minor & may_float & (apart_m < _NEARBY_M)
        height_m = np.where(lifted, np.fmax(height_m, above_m), height_m)
    return np.where(minor & np.isfinite(top_m), np.nan_to_num(height_m), height_m)


def shares_datum(offsets_m: Floats, source: Source) -> bool:
    """Return whether buildings' feet, this far above the terrain, count from the same level."""
    offsets_m = offsets_m[np.isfinite(offsets_m)]
    if not len(offsets_m) or abs(offset_m := np.median(offsets_m)) <= _SAME_DATUM_M:
        return True
    source.warn(
        f"{source}: its buildings start about {abs(offset_m):.0f} m "
        f"{'above' if offset_m > 0 else 'below'} the terrain, so the two seem to count from "
        "different levels. Each keeps its height, and stands on the terrain."
    )
    return False


def _lowest_m(table: gpd.GeoDataFrame, terrain_m: Terrain) -> Floats:
    """Return the lowest terrain at the corners of each row's whole building."""
    xy, rows = shapely.get_coordinates(table.geometry.to_numpy(), return_index=True)
    lowest_m = pd.Series(terrain_m(xy)).groupby(table.index.to_numpy()[rows]).min()
    return np.asarray(lowest_m.reindex(table.index), float)
