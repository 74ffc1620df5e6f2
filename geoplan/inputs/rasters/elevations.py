"""Find the tiles of an input of elevations, rasters or point clouds, and account for them."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyproj

from geoplan.city.frame import Grid
from geoplan.errors import InputError
from geoplan.inputs.accounts import FAR
from geoplan.inputs.files import limits
from geoplan.inputs.rasters import las
from geoplan.inputs.rasters.clouds import CloudTile, cloud_paths, cloud_tiles
from geoplan.inputs.rasters.grids import Sampling
from geoplan.inputs.rasters.tiles import (
    Layer,
    Tile,
    cells_in,
    find_tiles,
    raster_paths,
    rasters_name_a_crs,
    read_tiles,
    tiles_in,
)
from geoplan.inputs.rasters.xyz import is_xyz
from geoplan.inputs.sources import Source, Window


def is_tiled(source: Source) -> bool:
    """Return whether an input is rasters or point clouds, as against spot heights."""
    if cloud_paths(source):
        return True
    rasters = raster_paths(source)
    if rasters and all(map(is_xyz, rasters)):  # If one is no grid, all are read as points.
        return set(filter(is_xyz, source.files())) <= set(rasters)
    return bool(rasters)


def names_a_crs(source: Source) -> bool:
    """Return whether every file of an input names its CRS."""
    headers = (las.read_header(source, path) for path in cloud_paths(source))
    return all(header.crs or not header.points for header in headers) and rasters_name_a_crs(source)


def elevation_tiles(source: Source, crs: pyproj.CRS | None) -> list[Tile]:
    """Return the tiles of one input. `crs` overrides what they name."""
    clouds = cloud_paths(source)
    if clouds and source.setting not in ("dtm", "dsm"):
        raise InputError(
            f"{source} is a point cloud. Give it as --dsm, which takes both its buildings and "
            "its trees."
        )
    tiles = cloud_tiles(source, crs) if clouds else find_tiles(source, crs)
    paths = {tile.path for tile in tiles}
    others = raster_paths(source) if clouds else []
    others += [path for path in source.files() if path not in paths and is_xyz(path)]
    if others:
        raise InputError(
            f"{source} holds files of different kinds, such as {tiles[0].path.name} and "
            f"{others[0].name}. Keep each kind in a folder of its own, or name one file."
        )
    return tiles


def has_clouds(tiles: list[Tile]) -> bool:
    """Return whether any tile is a point cloud."""
    return any(isinstance(tile, CloudTile) for tile in tiles)


def by_input(tiles: list[Tile]) -> list[list[Tile]]:
    """Group tiles by the input that they belong to."""
    groups: dict[str, list[Tile]] = {}
    for tile in tiles:
        groups.setdefault(str(tile.source), []).append(tile)
    return list(groups.values())


def subject_of(tiles: list[Tile]) -> str:
    """Return what a message calls some tiles: their input or, of several, the option."""
    return str(tiles[0].source) if len(by_input(tiles)) == 1 else tiles[0].source.option


def read_layer_of(tiles: list[Tile], window: Window, layer: Layer, sampling: Sampling) -> Grid:
    """Return one layer of the tiles in a window, in meters. All layers get the same pixels."""
    if clouds := [tile for tile in tiles if isinstance(tile, CloudTile)]:
        cells, most = cells_in([*clouds], window), limits.MAX_CLOUD_PIXELS
        remedy = "Give a smaller --area, or make rasters of the cloud"
        limits.check_limit(subject_of(tiles), cells, most, "cells around the area", remedy)
    return read_tiles(tiles, window, sampling, lambda tile, pixels: tile.read_layer(pixels, layer))


@contextmanager
def accounted(tiles: list[Tile], window: Window) -> Iterator[None]:
    """Keep the accounts of tiles whose window is read inside the block."""
    near = set(tiles_in(tiles, window))
    for own in by_input(tiles):
        account = own[0].source.account
        account.open(own[0].item)
        account.saw(sum(tile.count for tile in own))
        account.leave_out(sum(tile.count for tile in own if tile not in near), FAR)
    yield
    for own in by_input(tiles):
        source = own[0].source
        source.account.close(sum(tile.kept for tile in own if tile in near))
        if near.isdisjoint(own):
            source.warn(
                f"{source} lies far from the area, and adds nothing. If it should, check "
                f"{source.crs_option}."
            )
