"""A deployment's coverage, and the ground under it, on a north-up grid."""

import math
from typing import Any

import geopandas as gpd
import numpy as np
import rasterio.features
import shapely
from affine import Affine

from geoplan._arrays import Floats
from geoplan.city.demand import Sample
from geoplan.city.grid import Grid
from geoplan.city.model import City
from geoplan.network.access.los import sees_any
from geoplan.network.deployment import Deployment
from geoplan.network.problem import Problem
from geoplan.network.scorer import access_of
from geoplan.results.layers import in_lonlat, server_ids
from geoplan.results.result import BANDS
from geoplan.settings.effort import EFFORTS

_FINEST_M = 2.0
_MAX_PIXELS = EFFORTS["normal"].map_pixels
_BACKDROP_MARGIN_M = 100.0


def blank_grid(
    bounds: tuple[float, ...], finest_m: float = _FINEST_M, pixels: int = _MAX_PIXELS
) -> Grid:
    """Return a grid of NaN over a box, coarser than `finest_m` only if the box is large."""
    west, south, east, north = bounds
    pixel_m = max(finest_m, math.ceil(2 * math.sqrt((east - west) * (north - south) / pixels)) / 2)
    shape = (math.ceil((north - south) / pixel_m), math.ceil((east - west) / pixel_m))
    return Grid(np.full(shape, np.nan, np.float32), Affine(pixel_m, 0, west, 0, -pixel_m, north))


def coverage_bands(problem: Problem, deployment: Deployment) -> dict[str, Grid]:
    """Evaluate the center of every outdoor pixel of the area."""
    city = problem.city
    blank = blank_grid(city.area.bounds, pixels=problem.effort.map_pixels)
    xy = blank.centers()
    pixel = np.flatnonzero(shapely.contains_xy(city.area, *xy.T))
    pixel = pixel[np.isneginf(city.elevations(xy[pixel]).structure_m)]
    sample = Sample.on_ground(city, xy[pixel], problem.scenario.demand.height_m)
    service = access_of(problem).serve(deployment, sample)
    values = (
        service.server + 1,
        sees_any(city, deployment.xyz, sample),
        service.rx_power_dbm,
        service.sinr_db,
        service.peak_rate_mbps,
    )
    bands = {}
    for name, value in zip(BANDS, values, strict=True):
        bands[name] = Grid(blank.values.copy(), blank.transform)
        bands[name].values.flat[pixel] = value
    return bands


def coverage_layer(city: City, server: Grid, ids: list[Any]) -> gpd.GeoDataFrame:
    """Return the pixels of each UAV, and the holes, as multipolygons."""
    known = np.isfinite(server.values)
    parts: dict[int, list[shapely.Polygon]] = {}
    for shape, value in rasterio.features.shapes(
        np.nan_to_num(server.values).astype(np.int32), known, transform=server.transform
    ):
        shell, *holes = (np.array(ring) for ring in shape["coordinates"])
        parts.setdefault(int(value), []).append(shapely.Polygon(shell, holes))
    servers = sorted(parts, key=lambda value: (value == 0, value))
    outlines = [shapely.MultiPolygon(parts[value]) for value in servers]
    columns = {
        "uav": server_ids(ids, np.array(servers, np.int64) - 1),
        "covered": [value > 0 for value in servers],
        "area_m2": [round(outline.area, 1) for outline in outlines],
    }
    return in_lonlat(city, columns, outlines)


def backdrop(city: City, pixels: int = _MAX_PIXELS) -> tuple[Grid | None, Grid | None]:
    """Return the ground's elevation, and the height of raster obstacles, around the area."""
    sources = [grid for grid in (city.structures, city.canopy) if grid is not None]
    if city.terrain is None and not sources:
        return None, None
    blank = blank_grid(city.area.buffer(_BACKDROP_MARGIN_M).bounds, pixels=pixels)
    xy = blank.centers()
    ground_m = city.ground_m(xy)

    def grid(values: Floats) -> Grid:
        return Grid(values.reshape(blank.values.shape).astype(np.float32), blank.transform)

    terrain = obstacles = None
    if city.terrain is not None:
        terrain = grid(np.where(np.isnan(city.terrain.pixel_values(xy)), np.nan, ground_m))
    if sources:
        obstacles = grid(np.fmax.reduce([top.pixel_values(xy) for top in sources]) - ground_m)
    return terrain, obstacles
