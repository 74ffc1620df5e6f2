"""Get terrain from Terrarium tiles: PNG images in Web Mercator whose colors are elevations."""

import io
import math

import numpy as np
import pyproj
from affine import Affine
from PIL import Image

from geoplan._arrays import Floats
from geoplan._runtime.feedback import Warnings, progress
from geoplan.city.grid import Grid
from geoplan.errors import InputError
from geoplan.inputs.fetch.client import Client, Query, ReplyError
from geoplan.settings import Box

WEB_MERCATOR = pyproj.CRS("EPSG:3857")
MAX_TILES = 100
# Pixels of 9.6 m at the equator: as fine as nearly all of the data behind the tiles.
_FINEST_ZOOM = 14
_HALF_WORLD_M = math.pi * 6_378_137
_TILE_SIZES = (256, 512)
_REAL_M = (-11_000, 9_000)
# With more of the buildings than this below sea level, the land itself is: they are not piers.
_LOWLAND_SHARE = 0.1


def decode_tile(body: bytes) -> Floats:
    """Return a tile's elevations, 256 R + G + B / 256 − 32768 m, with NaN where it has none."""
    try:
        with Image.open(io.BytesIO(body), formats=["PNG"]) as image:
            if image.width != image.height or image.width not in _TILE_SIZES:
                raise ReplyError(f"sent a tile of {image.width} × {image.height} pixels")
            image.verify()
        with Image.open(io.BytesIO(body), formats=["PNG"]) as image:
            red, green, blue, alpha = np.asarray(image.convert("RGBA"), float).transpose(2, 0, 1)
    except (OSError, SyntaxError, ValueError, IndexError, Image.DecompressionBombError):
        raise ReplyError("sent something else than a complete PNG tile") from None
    elevation_m = 256 * red + green + blue / 256 - 32768
    real = (alpha > 0) & (elevation_m > _REAL_M[0]) & (elevation_m < _REAL_M[1])
    return np.where(real, elevation_m, np.nan)


def fetch_terrain(client: Client, box: Box) -> Grid:
    """Return the tiles' own pixels over a box, in Web Mercator."""
    west, south, east, north = box
    # How far east and south the edges lie on the Web Mercator square, from 0 to 1.
    across = (np.array([west, east]) + 180) / 360
    down = (1 - np.arcsinh(np.tan(np.radians([north, south]))) / np.pi) / 2
    shares = np.array([across, down]).clip(0, 1 - 1e-12)
    for zoom in range(_FINEST_ZOOM, -1, -1):
        columns, rows = (range(low, high + 1) for low, high in (shares * 2**zoom).astype(int))
        if len(columns) * len(rows) <= MAX_TILES:
            break
    tiles = []
    for row in rows:
        progress("Terrain", (row - rows[0]) / len(rows))
        tiles.append([_tile(client, zoom, column, row) for column in columns])
    size = len(tiles[0][0])
    if any(len(tile) != size for strip in tiles for tile in strip):
        raise InputError("fetch.terrain_url gives tiles of several sizes. Name another server.")
    (left, right), (top, bottom) = (shares * 2**zoom * size).astype(int).tolist()
    skipped_u, skipped_v = left - columns[0] * size, top - rows[0] * size
    values = np.block(tiles)[skipped_v:, skipped_u:][: bottom - top + 1, : right - left + 1]
    if np.isnan(values).all():
        raise InputError(
            "fetch.terrain_url gives no elevation here. Check that its tiles are Terrarium tiles."
        )
    pixel_m = 2 * _HALF_WORLD_M / (2**zoom * size)
    west_m, north_m = left * pixel_m - _HALF_WORLD_M, _HALF_WORLD_M - top * pixel_m
    return Grid(values.astype(np.float32), Affine(pixel_m, 0, west_m, 0, -pixel_m, north_m))


def without_sea_floor(terrain: Grid, buildings_xy: Floats, warnings: Warnings) -> Grid:
    """Raise depths to sea level, or to the lowest built ground where a town lies below that."""
    built_m = terrain.pixel_values(buildings_xy)
    built_m = built_m[np.isfinite(built_m)]
    is_lowland = (built_m < 0).sum() > _LOWLAND_SHARE * len(built_m)
    level_m = float(np.percentile(built_m, 1, method="lower")) if is_lowland else 0.0
    if is_lowland:
        warnings.add(
            f"{(built_m < 0).mean():.0%} of the buildings stand below sea level, so terrain down "
            f"to {level_m:.1f} m is kept as land. Check that against a map."
        )
    if (sunk := terrain.values < level_m).any():
        warnings.add(
            f"{sunk.sum():,} terrain pixels ({sunk.mean():.1%}), down to "
            f"{np.nanmin(terrain.values):.1f} m, are taken for sea floor and raised to "
            f"{level_m:.1f} m. Take water out of the area with --exclude."
        )
    return Grid(np.maximum(terrain.values, np.float32(level_m)), terrain.transform)


def _tile(client: Client, zoom: int, column: int, row: int) -> Floats:
    url = client.settings.terrain_url
    for name, value in (("{z}", zoom), ("{x}", column), ("{y}", row)):
        url = url.replace(name, str(value))
    return client.get(Query("terrain_url", url), decode_tile)
