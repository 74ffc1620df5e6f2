"""Catch surface rasters in the wrong place, role, unit or datum."""

import numpy as np
import shapely

from geoplan._arrays import Floats
from geoplan._runtime.feedback import Warnings
from geoplan.city.grid import Grid
from geoplan.errors import InputError
from geoplan.inputs import voids
from geoplan.inputs.raster import elsewhere, outline_of
from geoplan.inputs.sources import Source
from geoplan.inputs.tiles import Tile
from geoplan.inputs.window import Window

MIN_RISE_M = 2.0
"""What rises less than this above the ground is no obstacle, and people stand there."""
_COARSE_M = 10.0
_TALLEST_M = {"dsm": 1000.0, "building_heights": 1000.0, "canopy": 150.0}
_SAME_DATUM = "that both share a vertical datum, and --dtm-unit and --surface-unit"


def check_extent(
    grid: Grid, tiles: list[Tile], window: Window, area: shapely.Geometry, warnings: Warnings
) -> None:
    """Refuse a raster that misses the area, and warn of one that is partial or coarse."""
    source = tiles[0].source
    read = voids.outline(np.ones(grid.values.shape, bool), grid)
    spanned = outline_of(tiles, window.crs) if len(tiles) > 1 else read
    share = area.intersection(spanned).area / area.area
    if share == 0:
        raise elsewhere(tiles, area, window.crs)
    if share < 0.995:
        warnings.add(f"{source} misses {1 - share:.1%} of the area, and adds no obstacles there.")
    if grid.pixel_m > _COARSE_M and source.setting != "canopy":
        warnings.add(
            f"{source} has pixels of {grid.pixel_m:.0f} m or more, too coarse to show streets "
            "and towers. Do not rely on it for clearance."
        )


def check_elevations(rise_m: Floats, source: Source, warnings: Warnings) -> None:
    """Check how far a DSM lies above the terrain: open ground should be at about 0 m."""
    known = _plausible(rise_m, source, warnings)
    if known.size == 0:
        return
    if (median_m := np.median(known)) < -MIN_RISE_M:
        raise InputError(
            f"{source} lies {-median_m:.0f} m below the terrain. If it holds heights above the "
            f"ground, give it as --building-heights or --canopy; else check {_SAME_DATUM}."
        )
    if (below := (known < -MIN_RISE_M).mean()) > 0.1:
        warnings.add(f"{source} lies below the terrain in {below:.0%} of it. Check {_SAME_DATUM}.")
    if known.max() < MIN_RISE_M:
        warnings.add(f"{source} nowhere rises {MIN_RISE_M:g} m above the ground. Is it a DTM?")
    if (rise_m >= MIN_RISE_M).mean() > 0.99:
        raise InputError(
            f"{source} lies above the terrain everywhere, by {median_m:.0f} m at the median, "
            f"which leaves no open ground. Check {_SAME_DATUM}."
        )


def check_heights(height_m: Floats, ground_m: Floats, source: Source, warnings: Warnings) -> None:
    """Check that a raster of heights above the ground does not hold elevations."""
    _plausible(height_m, source, warnings)
    is_raised = height_m >= MIN_RISE_M
    on_ground = is_raised & (np.abs(height_m - ground_m) < 1)
    # Elevations are never far below the ground, whereas heights are 0 wherever it is open.
    follows = on_ground.mean() > 0.2 and (height_m > ground_m - MIN_RISE_M).mean() > 0.95
    if follows and np.ptp(ground_m[on_ground]) > 2 * MIN_RISE_M:
        raise InputError(f"{source} follows the terrain, so it holds elevations. Give it as --dsm.")
    if is_raised.mean() > 0.99:
        warnings.add(f"{source} leaves no open ground. If it holds elevations, give it as --dsm.")


def _plausible(rise_m: Floats, source: Source, warnings: Warnings) -> Floats:
    """Return the known values, with a warning if there are none or some are absurd."""
    known = rise_m[~np.isnan(rise_m)]
    if known.size == 0:
        warnings.add(f"{source} has only nodata around the area, and adds no obstacles.")
    elif known.max() > _TALLEST_M[source.setting]:
        warnings.add(
            f"{source} rises {known.max():,.0f} m above the ground, which is not plausible. "
            "Check its nodata value, and --surface-unit."
        )
    return known
