"""Small hand-made cities, in memory and on disk."""

import json

import geopandas as gpd
import numpy as np
import pyproj
import rasterio
import shapely
from affine import Affine

from geoplan.city.frame import Grid
from geoplan.city.model import City

# Meters east and north of 10°E 50°N, so that a test's own numbers are its coordinates.
METERS = pyproj.CRS("+proj=tmerc +lon_0=10 +lat_0=50 +k=1 +datum=WGS84 +units=m")


def layer(geometry, **columns):
    return gpd.GeoDataFrame(columns, geometry=list(geometry), crs=METERS)


def lonlat(x, y):
    return pyproj.Transformer.from_crs(METERS, 4326, always_xy=True).transform(x, y)


def city(buildings=(), area=(-200, -200, 200, 200), **grids):
    """Return a city of (polygon, height) pairs."""
    table = layer([b[0] for b in buildings], height_m=[float(b[1]) for b in buildings])
    return City(METERS, shapely.box(*area), table, **grids)


def grid(height_at, half_m=300, pixel_m=10):
    """Return a raster with pixel centers on multiples of `pixel_m`."""
    x, y = np.meshgrid(*(np.arange(-half_m, half_m + 1, pixel_m) * s for s in (1, -1)))
    corner = half_m + pixel_m / 2
    transform = Affine(pixel_m, 0, -corner, 0, -pixel_m, corner)
    return Grid(np.asarray(height_at(x, y) + 0 * x, np.float32), transform)


def write_raster(path, raster, crs=METERS, **profile):
    rows, columns = raster.values.shape
    profile = {"driver": "GTiff", "dtype": raster.values.dtype, **profile}
    with rasterio.open(
        path,
        "w",
        width=columns,
        height=rows,
        count=1,
        crs=crs,
        transform=raster.transform,
        **profile,
    ) as file:
        file.write(raster.values, 1)
    return path


def random_blocks(seed, count=40, half_m=150):
    """Return turned, overlapping blocks, some with a courtyard."""
    rng = np.random.default_rng(seed)
    blocks = []
    for _ in range(count):
        (x, y), (w, d) = rng.uniform(-half_m, half_m, 2), rng.uniform(2, 20, 2)
        block = shapely.box(x - w, y - d, x + w, y + d)
        if rng.random() < 0.3:
            block = block.difference(shapely.box(x - w / 2, y - d / 2, x + w / 2, y + d / 2))
        blocks.append((shapely.affinity.rotate(block, rng.uniform(0, 180)), rng.uniform(3, 60)))
    return blocks


def town(seed=1):
    """Return the library's keywords for a small town in memory."""
    blocks = random_blocks(seed)
    return {
        "buildings": layer([b[0] for b in blocks], height=[b[1] for b in blocks]),
        "area": layer([shapely.box(-150, -150, 150, 150)]),
    }


def write_text(folder, content, name, encoding="utf-8"):
    """Save text as it is, and anything else as JSON."""
    text = content if isinstance(content, str) else json.dumps(content)
    (folder / name).write_text(text, encoding)
    return folder / name
