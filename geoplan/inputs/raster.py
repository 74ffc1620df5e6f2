"""Read the window of any raster into the local frame."""

from collections.abc import Callable, Sequence
from functools import partial

import pyproj
import shapely

from geoplan._arrays import Floats
from geoplan.city.frame import LONLAT
from geoplan.city.grid import Grid
from geoplan.errors import InputError
from geoplan.inputs.mosaic import Piece, Sampling, mosaic
from geoplan.inputs.sources import Source
from geoplan.inputs.tiles import Part, Tile, find_tiles, parts_in, raster_paths
from geoplan.inputs.window import Window, no_overlap


def is_raster(source: Source) -> bool:
    """Return whether an input is, or holds, a raster."""
    return bool(raster_paths(source))


def raster_outline(source: Source, crs: pyproj.CRS | None) -> shapely.Geometry:
    """Return the edge of a raster in degrees. `crs` overrides the one that it names."""
    return outline_of(find_tiles(source, crs))


def read_raster(source: Source, crs: pyproj.CRS | None, window: Window) -> Grid:
    """Return a raster's values in a window: scaled, NaN for nodata, and never interpolated."""
    return read_tiles(find_tiles(source, crs), window, window.box, "nearest")


def outline_of(tiles: Sequence[Tile], crs: pyproj.CRS = LONLAT) -> shapely.Geometry:
    """Return the outer edge of some tiles, without the slivers that rounding leaves between."""
    outlines = shapely.make_valid([tile.outline(crs) for tile in tiles])
    if len(tiles) == 1:
        return outlines[0]
    gap = 1e-4 * shapely.length(outlines).min()
    grown = shapely.union_all(shapely.buffer(outlines, gap, join_style="mitre"))
    return grown.buffer(-gap, join_style="mitre")


def read_tiles(
    tiles: Sequence[Tile],
    window: Window,
    area: shapely.Geometry,
    sampling: Sampling,
    read: Callable[[Part], Floats] = Part.read,
) -> Grid:
    """Return the tiles in a window as one grid."""
    pieces = [
        Piece(p.tile.crs.to_2d(), p.transform, (p.pixels.height, p.pixels.width), partial(read, p))
        for p in parts_in(tiles, window)
    ]
    if not pieces:
        raise elsewhere(tiles, area, window.crs)
    return mosaic(pieces, window.crs, sampling, tiles[0].source)


def elsewhere(tiles: Sequence[Tile], area: shapely.Geometry, crs: pyproj.CRS) -> InputError:
    """Return the error for tiles that do not reach the area."""
    source = tiles[0].source
    remedy = f"Check that both are of the same place, and {source.crs_option}"
    return no_overlap(source, outline_of(tiles).bounds, LONLAT, area, crs, remedy)
