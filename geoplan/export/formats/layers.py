"""A plan's vector layers, as every format takes them."""

from collections.abc import Iterable

import geopandas as gpd

from geoplan.export.columns import finite
from geoplan.results.result import Result

LAYERS = (
    "uavs",
    "sectors",
    "users",
    "backhaul",
    "stations",
    "coverage",
    "airspace",
    "area",
    "buildings",
)


def plain_layers(result: Result, names: Iterable[str]) -> dict[str, gpd.GeoDataFrame]:
    """Return those of the layers that the plan has: one type a column, and no infinity."""
    return {name: finite(frame) for name in names if (frame := getattr(result, name)) is not None}
