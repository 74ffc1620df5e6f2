"""Check that a surface raster holds what its option says: elevations, or heights."""

import numpy as np
from scipy import ndimage

from geoplan._arrays import Bools, Floats
from geoplan.errors import InputError
from geoplan.inputs.sources import Source

MIN_RISE_M = 2.0
"""What rises less than this above the ground is no obstacle, and people stand there."""
_TALLEST_M = {"dsm": 1000.0, "building_heights": 1000.0, "canopy": 150.0}
_SAME_DATUM = "that both share a vertical datum, and --dtm-unit and --surface-unit"
# Ground below the first is too low to tell elevations from heights, and it hardly matters there.
_LOW_GROUND_M, _HIGH_GROUND_M = 10.0, 100.0
# A town or a wood has something lower than the first, and few single things reach the second.
_ALL_TALL_M = {"building_heights": (50.0, 250.0), "canopy": (40.0, 70.0)}
_MANY, _LOW_ROOF_M = 10, 15.0


def check_elevations(rise_m: Floats, source: Source, is_alone: bool, is_cloud: bool) -> None:
    """Check how far a DSM lies above the terrain: open ground should be at about 0 m."""
    known = _plausible(rise_m, source)
    if known.size == 0:
        return
    if (median_m := np.median(known)) < -MIN_RISE_M:
        instead = "leave out --dtm" if is_cloud else "give it as --building-heights or --canopy"
        raise InputError(
            f"{source} lies {-median_m:.0f} m below the terrain. If it holds heights above the "
            f"ground, {instead}; else check {_SAME_DATUM}."
        )
    if (below := (known < -MIN_RISE_M).mean()) > 0.1:
        source.warn(f"{source} lies below the terrain in {below:.0%} of it. Check {_SAME_DATUM}.")
    if known.max() < MIN_RISE_M:
        source.warn(f"{source} nowhere rises {MIN_RISE_M:g} m above the ground. Is it a DTM?")
    if (rise_m >= MIN_RISE_M).mean() > 0.99:
        message = (
            f"{source} lies above the terrain everywhere, by {median_m:.0f} m at the median, "
            f"which leaves no open ground. Check {_SAME_DATUM}."
        )
        if is_alone:
            raise InputError(message)
        source.warn(message)  # One of several may be a patch that holds a single roof.


def zeros_for_open_ground(top_m: Floats, ground_m: Floats) -> Bools:
    """Return where a raster of the elevations of roofs or trees alone has 0 between them."""
    zero: Bools = (top_m == 0) & (ground_m > _LOW_GROUND_M)
    rest = (top_m != 0) & ~np.isnan(top_m)
    return zero & bool(zero.any() and rest.any() and _are_above(top_m[rest], ground_m[rest]))


def check_heights(height_m: Floats, ground_m: Floats, source: Source) -> None:
    """Check that a raster of heights above the ground does not hold elevations."""
    _plausible(height_m, source)
    is_raised = height_m >= MIN_RISE_M
    on_ground = is_raised & (np.abs(height_m - ground_m) < 1)
    # Elevations are never far below the ground, whereas heights are 0 wherever it is open.
    follows = on_ground.mean() > 0.2 and _are_above(height_m, ground_m)
    if follows and np.ptp(ground_m[on_ground]) > 2 * MIN_RISE_M:
        raise InputError(f"{source} follows the terrain, so it holds elevations. Give it as --dsm.")
    if is_raised.any() and _are_above(height_m[is_raised], ground_m[is_raised]):
        is_many = ndimage.label(is_raised)[1] >= _MANY
        _check_tops(height_m[is_raised], ground_m[is_raised], is_many, source)
    if is_raised.mean() > 0.99:
        source.warn(f"{source} leaves no open ground. If it holds elevations, give it as --dsm.")


def _are_above(values_m: Floats, ground_m: Floats) -> bool:
    return bool((values_m > ground_m - MIN_RISE_M).mean() > 0.95)


def _check_tops(values_m: Floats, ground_m: Floats, is_many: bool, source: Source) -> None:
    """Tell the elevations of roofs or crowns from heights that exceed the ground's elevation."""
    tall_m, rare_m = _ALL_TALL_M[source.setting]
    level_m, rise_m = np.median(ground_m), values_m - ground_m
    lowest_m, least_rise_m = np.quantile(values_m, 0.05), np.quantile(rise_m, 0.05)
    is_certain = (level_m >= _HIGH_GROUND_M and least_rise_m < level_m / 3) or level_m > rare_m
    if is_many:
        climbs = np.ptp(ground_m) > _LOW_GROUND_M and rise_m.std() < 0.7 * values_m.std()
        hugs = lowest_m > tall_m and least_rise_m < _LOW_ROOF_M
        is_certain = is_certain or climbs or hugs or lowest_m > rare_m
    found = f"{source} has values from about {lowest_m:.0f} m up, on ground at {level_m:.0f} m"
    if is_certain:
        raise InputError(
            f"{found}, so it holds elevations and not heights above the ground. Give it as --dsm."
        )
    if level_m >= _LOW_GROUND_M or lowest_m > (tall_m if is_many else rare_m):
        source.warn(
            f"{found}. They are read as heights above the ground. If they are elevations, give "
            "it as --dsm."
        )


def _plausible(rise_m: Floats, source: Source) -> Floats:
    """Return the known values, with a warning if there are none or some are absurd."""
    known = rise_m[~np.isnan(rise_m)]
    if known.size == 0:
        source.warn(f"{source} has only nodata around the area, and adds no obstacles.")
    elif known.max() > _TALLEST_M[source.setting]:
        source.warn(
            f"{source} rises {known.max():,.0f} m above the ground, which is not plausible. "
            "Check its nodata value, and --surface-unit."
        )
    return known
