"""Find the rasters of an input, and read a window of them, whatever their unit and voids."""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
import pyproj
import rasterio
import rasterio.windows
import shapely
from affine import Affine

from geoplan._arrays import Floats
from geoplan.city.frame import LONLAT, Grid, project
from geoplan.errors import InputError
from geoplan.inputs.files.offline import offline
from geoplan.inputs.formats import has_own_reader
from geoplan.inputs.rasters.grids import Piece, Sampling, mosaic, rim
from geoplan.inputs.rasters.xyz import is_xyz, line_count
from geoplan.inputs.sources import Source, Window, is_on_the_map
from geoplan.inputs.vector import are_stacked
from geoplan.settings.units import FOOT_M, UNITS_M

# Sidecars, and vector files and tables, some of which GDAL would take for a grid.
_NOT_RASTERS = re.compile(
    r"\.(ovr|msk|rrd|aux|xml|prj|hdr|tfw|wld|pdf|html?|shp|shx|dbf|cpg|qix|csv|tsv|xls\w?|ods|kml"
    r"|gml|\w*json\w*|(geo)?parquet|fgb|osm|pbf|dxf|la[sxz])$",
    re.IGNORECASE,
)
_PICTURES = (".png", ".jpg", ".jpeg", ".gif")
_HEIGHT_BAND = re.compile("height|elev", re.IGNORECASE)
_MARKERS = (-999, -9999, -32767, -32768)

_METERS_PER_UNIT = {
    **UNITS_M,
    "international foot": FOOT_M,
    **dict.fromkeys(("us survey foot", "us survey feet", "us ft", "ftus", "foot us"), 1200 / 3937),
    **dict.fromkeys(("dm", "decimeter", "decimeters", "decimetre", "decimetres"), 0.1),
    **dict.fromkeys(("cm", "centimeter", "centimeters", "centimetre", "centimetres"), 0.01),
    **dict.fromkeys(("mm", "millimeter", "millimeters", "millimetre", "millimetres"), 0.001),
}
# The Dead Sea's shore and Everest, with room to spare.
_LOWEST_M, _HIGHEST_M = -500.0, 9000.0
_HIGH_MARKERS = (9999, 32767, 65535, 99999, 999999)

Layer = Literal["ground", "top", "built", "unsorted"]
"""The bare ground, or the highest of: everything, known structures, things of unknown kind."""


@dataclass(frozen=True, eq=False)
class Tile:
    """One raster file, before its pixels are read."""

    source: Source
    path: Path
    crs: pyproj.CRS
    transform: Affine
    shape: tuple[int, int]
    band: int
    band_count: int
    unit: str
    """The unit that the band states, if any."""
    label: str
    """The file's name and metadata, which may tell what product it is."""

    item: ClassVar[str] = "tile"
    """What its input's account counts."""

    @property
    def count(self) -> int:
        """How many such items it holds."""
        return 1

    @property
    def kept(self) -> int:
        """How many of them are used, once it has been read."""
        return 1

    def outline(self, crs: pyproj.CRS = LONLAT) -> shapely.Polygon:
        """Return the raster's edge. Longitudes run on past 180° rather than wrap."""
        xy = project(rim(self.transform, self.shape), self.crs.to_2d(), crs)
        if not np.isfinite(xy).all():
            raise InputError(
                f"{self.source} lies outside the range of its CRS, {self.crs.name}. "
                f"Name the right one with {self.source.crs_option}."
            )
        if crs.is_geographic:
            xy[:, 0] = np.unwrap(xy[:, 0], period=360)
        return shapely.Polygon(xy)

    def read(self, pixels: rasterio.windows.Window) -> Floats:
        """Return some pixels' values, scaled, with NaN for every kind of nodata."""
        with _opened(self.source, self.path) as raster:
            raw = raster.read(self.band, window=pixels, masked=True)
            scale, offset = raster.scales[self.band - 1], raster.offsets[self.band - 1]
            untagged = raster.nodata is None
        void = np.ma.getmaskarray(raw) | ~np.isfinite(raw.data)
        if raw.dtype.kind == "f":
            void |= np.abs(raw.data) > 1e30
        if untagged or (scale, offset) == (1, 0):
            void |= np.isin(raw.data, _MARKERS)
        if untagged and raw.dtype.kind in "iu" and raw.dtype.itemsize > 1:
            void |= raw.data == np.iinfo(raw.dtype).max
        values: Floats = np.where(void, 0, raw.data).astype(np.float32)
        values *= scale
        values += offset
        values[void] = np.nan
        return values

    def read_layer(self, pixels: rasterio.windows.Window, layer: Layer) -> Floats:
        """Return some pixels' elevations or heights in meters. A raster knows no kinds."""
        source = self.source
        if layer == "built" or (layer == "ground" and source.setting != "dtm"):
            return np.full((pixels.height, pixels.width), np.nan, np.float32)
        if self.band_count > 1:
            source.warn(f"{source} has {self.band_count} bands; band {self.band} is read.")
        factor = meters_per_unit(source, self.crs, self.unit)
        return in_meters(self.read(pixels), factor, source)


def raster_paths(source: Source) -> list[Path]:
    """Return those of an input's files that GDAL opens as rasters."""
    return list(_rasters(source)) if isinstance(source.value, Path) else []


@lru_cache(maxsize=1)  # Several steps ask in a row, and each answer opens every tile.
def _rasters(source: Source) -> list[Path]:
    files = source.files()
    found, parts = [], set()
    for path in files:
        is_part_of_a_grid = path.suffix == ".adf" and path.stem != "hdr"
        is_text_grid = path.suffix.lower() == ".xyz" or (source.setting != "users" and is_xyz(path))
        is_other = _NOT_RASTERS.search(path.name) and not is_text_grid
        if is_other or is_part_of_a_grid or has_own_reader(path):
            continue
        try:
            with _opened(source, path) as raster:
                is_preview = path.suffix.lower() in _PICTURES and raster.transform.is_identity
                is_table = raster.driver == "XYZ" and (
                    not is_text_grid or _is_scattered(source, path, raster.shape)
                )
                if not is_table and not (is_preview and len(files) > 1):
                    found.append(path)
                    parts |= {Path(name).resolve() for name in raster.files} - {path.resolve()}
        except InputError:
            # A damaged tile must not pass for a gap, nor for a vector file.
            if path.suffix.lower() in (".tif", ".tiff", ".asc", ".hgt", ".img", ".jp2"):
                raise
    return [path for path in found if path.resolve() not in parts]


def _is_scattered(source: Source, path: Path, shape: tuple[int, int]) -> bool:
    """Return whether GDAL has made a grid, nearly all void, of spot heights at round places."""
    return source.setting == "dtm" and line_count(path) < shape[0] * shape[1] / 10


def rasters_name_a_crs(source: Source) -> bool:
    """Return whether every raster of an input names its CRS."""
    for path in raster_paths(source):
        with _opened(source, path) as raster:
            if not raster.crs:
                return False
    return True


def find_tiles(source: Source, crs: pyproj.CRS | None) -> list[Tile]:
    """Return the tiles of one raster. `crs` overrides what they name."""
    source.existing_path()
    tiles = [_tile(source, path, crs) for path in raster_paths(source)]
    if not tiles:
        raise InputError(f"{source} cannot be read as a raster. Give a GeoTIFF or an ASCII grid.")
    if len(tiles) > 1 and are_stacked(shapely.make_valid([tile.outline() for tile in tiles])):
        names = [tile.path.name for tile in tiles]
        raise InputError(
            f"{source} holds different rasters of the same place: {', '.join(names[:20])}. "
            f"Name one of them, as {source}/NAME."
        )
    return tiles


def read_tiles(
    tiles: list[Tile],
    window: Window,
    sampling: Sampling,
    read: Callable[[Tile, rasterio.windows.Window], Floats] = Tile.read,
) -> Grid:
    """Return the tiles in a window as one grid, with a pixel to spare for interpolation."""
    pieces = []
    for tile, transform, pixels in _parts(tiles, window):
        own = transform @ Affine.translation(pixels.col_off, pixels.row_off)
        shape = pixels.height, pixels.width
        pieces.append(Piece(tile.crs.to_2d(), own, shape, partial(read, tile, pixels)))
    if not pieces:
        raise window.misses(tiles[0].source, outline_of(tiles).bounds, LONLAT)
    return mosaic(pieces, window.crs, sampling, tiles[0].source)


def tiles_in(tiles: list[Tile], window: Window) -> list[Tile]:
    """Return the tiles of which `read_tiles` reads a part."""
    return list(dict.fromkeys(tile for tile, _, _ in _parts(tiles, window)))


def cells_in(tiles: list[Tile], window: Window) -> int:
    """Return how many pixels `read_tiles` reads."""
    return sum(pixels.width * pixels.height for _, _, pixels in _parts(tiles, window))


def _parts(
    tiles: list[Tile], window: Window
) -> Iterator[tuple[Tile, Affine, rasterio.windows.Window]]:
    """Yield each tile that meets a window, where it lies, and which of its pixels do."""
    rims = {crs: window.rim_in(crs) for crs in {tile.crs for tile in tiles}}
    for tile in tiles:
        xy, turns = rims[tile.crs], [0]
        if xy is None:
            continue
        if tile.crs.is_geographic:
            # Rasters count longitude from -180° or from 0°, and a window may straddle the seam.
            xy[:, 0], turns = np.unwrap(xy[:, 0], period=360), [0, -360, 360]
        for turn in turns:
            transform = Affine.translation(turn, 0) @ tile.transform
            column, row = ~transform @ tuple(xy.T)
            top, bottom = _span(row, tile.shape[0])
            left, right = _span(column, tile.shape[1])
            if left < right and top < bottom:
                yield (
                    tile,
                    transform,
                    rasterio.windows.Window(left, top, right - left, bottom - top),
                )


def _span(positions: Floats, size: int) -> tuple[int, int]:
    return max(math.floor(positions.min()) - 1, 0), min(math.ceil(positions.max()) + 1, size)


def _tile(source: Source, path: Path, crs: pyproj.CRS | None) -> Tile:
    with _opened(source, path) as raster:
        if raster.count == 0:
            names = ", ".join(name.rsplit(":", 1)[-1] for name in raster.subdatasets)
            raise InputError(f"{source} holds several rasters: {names}. Save one as a GeoTIFF.")
        if raster.count >= 3 and raster.dtypes[0] == "uint8":
            raise InputError(f"{source} is a color picture. Give a raster of values.")
        transform = raster.transform
        if transform.is_identity or not 0 < abs(transform.determinant) < math.inf:
            raise InputError(f"{source} is not georeferenced. Give a GeoTIFF, or its world file.")
        crs = crs or (pyproj.CRS(raster.crs.to_wkt()) if raster.crs else None)
        crs = checked_crs(source, crs, rim(transform, raster.shape))
        named = (i for i, text in enumerate(raster.descriptions) if _HEIGHT_BAND.search(text or ""))
        band = 1 if source.setting == "users" else next(named, 0) + 1
        tags = {key.lower(): text for key, text in (raster.tags() | raster.tags(band)).items()}
        unit = raster.units[band - 1] or tags.get("units") or tags.get("unit") or ""
        label = " ".join([path.name, raster.driver, *tags.values()])
        return Tile(source, path, crs, transform, raster.shape, band, raster.count, unit, label)


def checked_crs(source: Source, crs: pyproj.CRS | None, corners: Floats) -> pyproj.CRS:
    """Return a tile's CRS, if it has one that its corners can be in."""
    if crs is None or not is_on_the_map(crs):
        raise InputError(f"{source} names no CRS. Name it with {source.crs_option}.")
    if crs.is_geographic and (np.abs(corners) > [400, 100]).any():
        raise InputError(
            f"{source} has coordinates that cannot be degrees, as they are in {crs.name}. "
            f"Name its CRS with {source.crs_option}."
        )
    return crs


@contextmanager
def _opened(source: Source, path: Path) -> Iterator[rasterio.DatasetReader]:
    try:
        with offline(), warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path.absolute()) as raster:
                yield raster
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
        cause = str(error.__cause__ or error).replace(str(path.absolute()), path.name).rstrip(".")
        raise InputError(
            f"{source} cannot be read as a raster: {cause}. Download or export it again."
        ) from None


def outline_of(tiles: list[Tile], crs: pyproj.CRS = LONLAT) -> shapely.Geometry:
    """Return the outer edge of some tiles, without the slivers that rounding leaves between."""
    outlines = shapely.make_valid([tile.outline(crs) for tile in tiles])
    if len(tiles) == 1:
        return outlines[0]
    gap = 1e-4 * shapely.length(outlines).min()
    grown = shapely.union_all(shapely.buffer(outlines, gap, join_style="mitre"))
    return grown.buffer(-gap, join_style="mitre")


def in_meters(values: Floats, factor: float, source: Source) -> Floats:
    """Convert values, with NaN for those that can only mark a void."""
    meters = values * factor
    too_high = meters > _HIGHEST_M
    if (wrong := values[too_high & ~np.isin(values, _HIGH_MARKERS)]).size:
        raise InputError(
            f"{source} reaches {wrong.max() * factor:,.0f} m, higher than any land. If it is in "
            f"feet, give {_unit_option(source)} ft; if that marks a void, tag it as nodata."
        )
    meters[too_high | (meters < _LOWEST_M)] = np.nan
    return meters


def meters_per_unit(source: Source, crs: pyproj.CRS, stated: str) -> float:
    """Return the size of an input's vertical unit: by the option, the band, or the CRS."""
    option, settings = _unit_option(source), source.settings
    given = settings.dtm_unit if source.setting == "dtm" else settings.surface_unit
    if given:
        return _METERS_PER_UNIT[given]
    name = stated.strip().lower().replace("_", " ").replace("-", " ")
    if name in _METERS_PER_UNIT:
        return _METERS_PER_UNIT[name]
    for axis in crs.axis_info:
        if axis.direction == "up":
            return axis.unit_conversion_factor
    mapped_in_feet = crs.is_projected and abs(crs.axis_info[0].unit_conversion_factor - 0.3) < 0.01
    if settings.height_unit and source.setting == "building_heights":
        return _borrowed(source, settings.height_unit, "--height-unit")
    if settings.dtm_unit and (source.setting == "dsm" or mapped_in_feet):
        return _borrowed(source, settings.dtm_unit, "--dtm-unit")
    if mapped_in_feet:
        raise InputError(
            f"{source} is mapped in feet and does not state the unit of its heights. "
            f"Give {option} ft or {option} m."
        )
    if name:
        source.warn(f"{source} has the unknown unit {stated!r}, read as meters. See {option}.")
    return 1.0


def _borrowed(source: Source, unit: str, option: str) -> float:
    if unit != "m":
        source.warn(
            f"{source} states no unit, so {option} {unit} is used for it. "
            "If that is wrong, give --surface-unit."
        )
    return _METERS_PER_UNIT[unit]


def _unit_option(source: Source) -> str:
    return "--dtm-unit" if source.setting == "dtm" else "--surface-unit"
