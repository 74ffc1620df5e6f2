"""Read the UAV positions that a user brings."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._arrays import Floats
from geoplan.city.model import City
from geoplan.errors import InputError
from geoplan.inputs.sources import Source
from geoplan.inputs.vector import read_layer
from geoplan.planning.chain import DEFAULT_TYPE
from geoplan.planning.problem import Sites


def read_site_points(source: Source) -> gpd.GeoDataFrame:
    """Return the sites as points, with an `id` each."""
    points = read_layer(source).reset_index(drop=True)
    if points.empty or (points.geom_type != "Point").any():
        raise InputError(f"{source} must hold one point for each UAV, and nothing else.")
    if "id" not in points:
        points["id"] = points.index + 1
    if points["id"].isna().any() or points["id"].duplicated().any():
        raise InputError(f"{source} has a missing or repeated id. Give every site its own.")
    return points


def place_sites(points: gpd.GeoDataFrame, source: Source, city: City) -> Sites:
    """Return the sites in the city's frame, at their absolute altitudes."""
    xy = shapely.get_coordinates(points.to_crs(city.crs).geometry.to_numpy())
    altitude_m = city.ground_m(xy) + _numbers(points, "height_agl_m", source)
    if city.terrain is not None:
        given_m = _numbers(points, "altitude_amsl_m", source)
        altitude_m = np.where(np.isnan(altitude_m), given_m, altitude_m)
    if np.isnan(altitude_m).any():
        raise InputError(
            f"{source}: site {points['id'][np.isnan(altitude_m)].iloc[0]} has no height. Give "
            "height_agl_m or, with --dtm, altitude_amsl_m."
        )
    types = points["type"].fillna(DEFAULT_TYPE) if "type" in points else [DEFAULT_TYPE] * len(xy)
    return Sites(
        points["id"].tolist(),
        [str(name) for name in types],
        np.column_stack([xy, altitude_m]),
        _numbers(points, "max_tx_power_dbm", source),
        _numbers(points, "tx_power_dbm", source),
    )


def _numbers(points: gpd.GeoDataFrame, column: str, source: Source) -> Floats:
    if column not in points:
        return np.full(len(points), np.nan)
    numbers = pd.to_numeric(points[column], errors="coerce").to_numpy(float)
    if (bad := ~np.isfinite(numbers) & points[column].notna()).any():
        site = points[bad].iloc[0]
        raise InputError(
            f"{source}: site {site['id']} has {column} {site[column]!r}. Give a number."
        )
    return np.asarray(numbers)
