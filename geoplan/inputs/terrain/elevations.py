"""Read rasters of elevations or heights in meters, whatever their unit and void markers."""

from typing import NamedTuple

import numpy as np
import pyproj
import rasterio.windows

from geoplan._arrays import Floats
from geoplan._runtime.feedback import Warnings
from geoplan.city.grid import Grid
from geoplan.errors import InputError
from geoplan.inputs.rasters.mosaic import Sampling
from geoplan.inputs.rasters.tiles import Tile, read_tiles
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.numerals import FOOT_M, UNITS_M
from geoplan.inputs.window import Window
from geoplan.settings import Inputs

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


class ElevationRaster(NamedTuple):
    """One input as it was read: a grid in meters with NaN in voids, and its files."""

    grid: Grid
    tiles: list[Tile]


def read_meters(
    tiles: list[Tile], settings: Inputs, window: Window, sampling: Sampling, warnings: Warnings
) -> ElevationRaster:
    """Read the part of some tiles that lies in a window."""

    def read(tile: Tile, pixels: rasterio.windows.Window) -> Floats:
        if tile.band_count > 1:
            warnings.add(f"{tile.source} has {tile.band_count} bands; band {tile.band} is read.")
        factor = meters_per_unit(tile.source, tile.crs, tile.unit, settings, warnings)
        return in_meters(tile.read(pixels), factor, tile.source)

    return ElevationRaster(read_tiles(tiles, window, sampling, read), tiles)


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


def meters_per_unit(
    source: Source, crs: pyproj.CRS, stated: str, settings: Inputs, warnings: Warnings
) -> float:
    """Return the size of an input's vertical unit: by the option, the band, or the CRS."""
    option = _unit_option(source)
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
        return _borrowed(source, settings.height_unit, "--height-unit", warnings)
    if settings.dtm_unit and (source.setting == "dsm" or mapped_in_feet):
        return _borrowed(source, settings.dtm_unit, "--dtm-unit", warnings)
    if mapped_in_feet:
        raise InputError(
            f"{source} is mapped in feet and does not state the unit of its heights. "
            f"Give {option} ft or {option} m."
        )
    if name:
        warnings.add(f"{source} has the unknown unit {stated!r}, read as meters. See {option}.")
    return 1.0


def _borrowed(source: Source, unit: str, option: str, warnings: Warnings) -> float:
    if unit != "m":
        warnings.add(
            f"{source} states no unit, so {option} {unit} is used for it. "
            "If that is wrong, give --surface-unit."
        )
    return _METERS_PER_UNIT[unit]


def _unit_option(source: Source) -> str:
    return "--dtm-unit" if source.setting == "dtm" else "--surface-unit"
