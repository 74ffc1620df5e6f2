"""Make tiles of point clouds: pixels that hold the ground, and the tops of each kind of thing."""

import math
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import rasterio.windows
from affine import Affine
from scipy import ndimage

from geoplan._arrays import Floats
from geoplan._runtime.feedback import progress
from geoplan.city.frame import Grid
from geoplan.errors import InputError
from geoplan.inputs.accounts import FAR
from geoplan.inputs.rasters import grids, las
from geoplan.inputs.rasters.tiles import Layer, Tile, checked_crs, in_meters, meters_per_unit
from geoplan.inputs.sources import Source

_GROUND, _BUILT, _PLANT, _OTHER, _NOISE = range(5)
_BUILDING = 6
# The ASPRS classes. Countries give the other numbers meanings of their own.
_KINDS = np.full(256, _OTHER)
_KINDS[[2, 8, 9]] = _GROUND  # With its key points, and water.
_KINDS[[_BUILDING, 13, 14, 15, 16, 17, 19]] = _BUILT  # With wires, towers, bridges and gantries.
_KINDS[[3, 4, 5]] = _PLANT
_KINDS[[7, 18]] = _NOISE
# At three pulses a pixel, chance leaves one pixel in twenty empty.
_PULSES_PER_PIXEL, _PIXELS_M = 3, (1, 2, 4, 8, 16, 32)
_DEGREE_M = 111_320.0


class _Binned(NamedTuple):
    """Part of a cloud on pixels, in meters."""

    layers: dict[Layer, Floats]
    kept: int


@dataclass(frozen=True, eq=False)
class CloudTile(Tile):
    """One LAS or LAZ file. A single pass over its points gives every layer."""

    points: int = 0
    pixel_m: float = 1.0
    _binned: dict[Any, _Binned] = field(default_factory=dict)

    item = "point"

    @property
    def count(self) -> int:
        """How many points the header states."""
        return self.points

    @property
    def kept(self) -> int:
        """How many points have gone into pixels."""
        return sum(part.kept for part in self._binned.values())

    def read_layer(self, pixels: rasterio.windows.Window, layer: Layer) -> Floats:
        """Return one layer of some pixels, in meters."""
        if (part := pixels.flatten()) not in self._binned:
            self._binned[part] = _binned(self, pixels)
        return self._binned[part].layers[layer]


def cloud_paths(source: Source) -> list[Path]:
    """Return those of an input's files that are point clouds."""
    return list(filter(las.is_cloud, source.files())) if isinstance(source.value, Path) else []


def cloud_tiles(source: Source, crs: pyproj.CRS | None) -> list[Tile]:
    """Return the tiles of a cloud, on one lattice. `crs` overrides what they name."""
    headers = {path: las.read_header(source, path) for path in cloud_paths(source)}
    headers = {path: header for path, header in headers.items() if header.points}
    if not headers:
        raise InputError(f"{source} holds no points. Download or export it again.")
    crss = {
        path: checked_crs(source, crs or header.crs, np.reshape(header.bounds, (2, 2)))
        for path, header in headers.items()
    }
    fullest = max(headers, key=lambda path: headers[path].points)
    lat_deg = headers[fullest].bounds[1]
    pixel_m = _pixel_m(source, fullest, headers[fullest], _unit_m(crss[fullest], lat_deg))
    tiles: list[Tile] = []
    for path, header in headers.items():
        step = pixel_m / _unit_m(crss[path], lat_deg)
        left, bottom = np.floor(header.bounds[:2] / step)
        right, top = np.maximum(np.ceil(header.bounds[2:] / step), [left + 1, bottom + 1])
        transform = Affine(step[0], 0, left * step[0], 0, -step[1], top * step[1])
        place = crss[path], transform, (int(top - bottom), int(right - left))
        tiles.append(CloudTile(source, path, *place, 1, 1, header.unit, "", header.points, pixel_m))
    return tiles


def _unit_m(crs: pyproj.CRS, lat_deg: float) -> Floats:
    """Return the length of one unit of x and one of y."""
    if crs.is_geographic:
        return np.array([_DEGREE_M * max(math.cos(math.radians(round(lat_deg))), 0.01), _DEGREE_M])
    return np.full(2, crs.axis_info[0].unit_conversion_factor)


def _pixel_m(source: Source, path: Path, header: las.Header, unit_m: Floats) -> float:
    """Return the finest pixel that the pulses fill."""
    area_m2 = np.prod(np.subtract(header.bounds[2:], header.bounds[:2]) * unit_m)
    fitting = (m for m in _PIXELS_M if header.pulses * m**2 >= _PULSES_PER_PIXEL * area_m2)
    by_bounds = next(fitting, _PIXELS_M[-1])
    if by_bounds == _PIXELS_M[0]:
        return by_bounds
    # A coast, a corridor or one stray point leaves most of the bounds empty.
    with closing(las.chunks(source, path)) as chunks:
        sample = next(chunks)
    pulses = len(sample.x) * header.pulses / header.points
    for pixel_m in _PIXELS_M[: _PIXELS_M.index(by_bounds)]:
        with np.errstate(all="ignore"):
            column, row = np.floor(np.array([sample.x, sample.y]).T * unit_m / (4 * pixel_m)).T
            if pulses >= 16 * _PULSES_PER_PIXEL * len(np.unique(column + 1j * row)):
                return pixel_m
    return by_bounds


def _binned(tile: CloudTile, pixels: rasterio.windows.Window) -> _Binned:
    """Put the points that fall on some pixels into them, and book the others."""
    source, shape = tile.source, (pixels.height, pixels.width)
    factor, cells = meters_per_unit(source, tile.crs, tile.unit), pixels.height * pixels.width
    tops, lowest = np.full(_NOISE * cells, -np.inf, np.float32), np.full(cells, np.inf, np.float32)
    ground_sum, ground_count = np.zeros(cells), np.zeros(cells, np.float32)
    in_file, used = np.zeros(len(_KINDS), int), np.zeros(_NOISE, int)
    for points in las.chunks(source, tile.path):
        in_file += np.bincount(points.classes, minlength=len(_KINDS))
        progress("Reading points", in_file.sum() / tile.points)
        cell, kind, z = _usable(tile, points, pixels)
        used += np.bincount(kind, minlength=_NOISE)
        np.maximum.at(tops, kind * cells + cell, z)
        np.minimum.at(lowest, cell[kind == _OTHER], z[kind == _OTHER])
        ground = kind == _GROUND
        np.add.at(ground_sum, cell[ground], z[ground].astype(float))
        np.add.at(ground_count, cell[ground], np.float32(1))

    def meters(values: Floats) -> Floats:
        known = np.where(np.isfinite(values), values, np.nan).astype(np.float32)
        return in_meters(known.reshape(shape), factor, source)

    by_kind = tops.reshape(_NOISE, cells)
    with np.errstate(invalid="ignore"):
        ground_m = meters(ground_sum / ground_count)
    # Water alone is classed in some clouds that are otherwise raw.
    is_raw = not in_file[[2, 8]].any() and bool(used[_OTHER])
    if is_raw:
        estimate_m = _estimated_ground(meters(lowest), tile.pixel_m)
        ground_m = np.where(np.isnan(ground_m), estimate_m, ground_m)
    # Where buildings have a class, what has none is mostly trees.
    unsorted = np.full(cells, np.nan) if in_file[_BUILDING] else by_kind[_OTHER]
    layers: dict[Layer, Floats] = {
        "ground": ground_m,
        "top": meters(by_kind.max(axis=0)),
        "built": meters(by_kind[_BUILT]),
        "unsorted": meters(unsorted),
    }
    if source.setting == "dsm":
        kept = used.sum()
    else:
        kept = used[_GROUND] + is_raw * used[_OTHER]
        source.account.leave_out(used[[_BUILT, _PLANT]].sum(), "not ground")
        source.account.leave_out(0 if is_raw else used[_OTHER], "not ground")
    _warn_of_classes(source, is_raw, bool(used[[_BUILT, _PLANT, _OTHER]].any()))
    return _Binned(layers, int(kept))


def _usable(
    tile: CloudTile, points: las.Points, pixels: rasterio.windows.Window
) -> tuple[np.ndarray, np.ndarray, Floats]:
    """Return the pixel, kind and elevation of the points that count."""
    account, (rows, columns), kind = tile.source.account, tile.shape, _KINDS[points.classes]
    account.leave_out(points.withheld.sum(), "withheld")
    account.leave_out((~points.withheld & (kind == _NOISE)).sum(), "classed as noise")
    sound = ~points.withheld & (kind != _NOISE)
    with np.errstate(all="ignore"):
        column, row = ~tile.transform @ (points.x[sound], points.y[sound])
    if not ((column > -1) & (column < columns + 1) & (row > -1) & (row < rows + 1)).all():
        raise InputError(
            f"{tile.source}: {tile.path.name} has points beyond the bounds that its header "
            "states. Write it again, as with pdal translate."
        )
    column = np.clip(column.astype(int), 0, columns - 1) - pixels.col_off
    row = np.clip(row.astype(int), 0, rows - 1) - pixels.row_off
    near = (column >= 0) & (column < pixels.width) & (row >= 0) & (row < pixels.height)
    account.leave_out((~near).sum(), FAR)
    z: Floats = points.z[sound][near].astype(np.float32)
    return (row * pixels.width + column)[near], kind[sound][near], z


def _estimated_ground(lowest_m: Floats, pixel_m: float) -> Floats:
    if np.isnan(lowest_m).all():
        return lowest_m
    # An echo from below the ground would dig a pit, which no opening removes.
    smooth_m = ndimage.median_filter(grids.filled_from_nearest(lowest_m), 3, mode="nearest")
    ground = grids.bare_earth(Grid(smooth_m, Affine.scale(pixel_m)))
    return np.where(np.isnan(lowest_m), np.nan, ground.values)


def _warn_of_classes(source: Source, is_raw: bool, has_more_than_ground: bool) -> None:
    settings = source.settings
    if is_raw and (source.setting == "dtm" or not settings.dtm):
        source.warn(
            f"{source} has no ground class, in all or some of its files, so the ground there is "
            f"estimated from the lowest points. {grids.BARE_EARTH_DOUBTS} Classify it, or give "
            "a terrain raster as --dtm."
        )
    if source.setting == "dtm" and has_more_than_ground and not settings.dsm:
        source.warn(
            f"{source} gives only the ground. Give it as --dsm to add its buildings and trees."
        )
