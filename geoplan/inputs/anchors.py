"""Read ground stations and launch sites."""

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan._runtime.feedback import Warnings
from geoplan.city.model import City
from geoplan.errors import InputError
from geoplan.inputs.points import positions, read_points
from geoplan.inputs.sites import height_quantity, site_ids, within
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.fields import LENGTH_UNITS, Fields, Quantity
from geoplan.network.problem import GroundSites
from geoplan.settings import Inputs

_MAST = Quantity("max_height_agl_m", ("maxheightagl", "maxheight", "maxmastheight"), LENGTH_UNITS)
_MAX_HEIGHT_M = 1000
_DRUM_HEIGHT_M = 0.5


def read_anchor_points(source: Source, settings: Inputs, warnings: Warnings) -> gpd.GeoDataFrame:
    """Return points with an `id`, a `height_agl_m` and a `max_height_agl_m`."""
    points = read_points(source, settings, warnings)
    fields = Fields(source, points, settings.decimal)
    height_m = within(fields, height_quantity(fields, warnings), 0, _MAX_HEIGHT_M)
    if source.setting == "launch_sites":
        height_m = np.nan_to_num(height_m, nan=_DRUM_HEIGHT_M)
    ids = pd.Series(site_ids(fields), points.index, dtype=object)
    if np.isnan(height_m).any():
        raise InputError(
            f"{source}: station {ids[np.isnan(height_m)].iloc[0]} has no height. Give "
            "height_agl_m, the height of its antenna above the ground."
        )
    highest_m = np.fmax(within(fields, _MAST, 0, _MAX_HEIGHT_M), height_m)
    return points.assign(id=ids, height_agl_m=height_m, max_height_agl_m=highest_m)


def place_anchors(points: gpd.GeoDataFrame, source: Source, city: City) -> GroundSites:
    """Return the points in the city's frame, refusing one that is inside a building."""
    xy = positions(points, city)
    ground_m, roof_m, _ = city.elevations(xy)
    altitude_m = ground_m + points["height_agl_m"].to_numpy(float)
    if (inside := altitude_m < roof_m).any():
        n, noun = inside.argmax(), source.point_noun
        raise InputError(
            f"{source}: {noun} {points['id'].iloc[n]} is inside a building, whose roof is "
            f"{roof_m[n] - ground_m[n]:.1f} m above the ground there. Move it outdoors or, if it "
            "is on the roof, give a greater height_agl_m."
        )
    highest_m = ground_m + points["max_height_agl_m"].to_numpy(float)
    return GroundSites(points["id"].tolist(), np.column_stack([xy, altitude_m]), highest_m)
