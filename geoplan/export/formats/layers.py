"""A plan's vector layers, as every format takes them."""

from collections.abc import Collection, Iterable
from pathlib import Path

import geopandas as gpd

from geoplan._runtime.feedback import log
from geoplan.export.files.columns import finite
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


def warn_of_leftovers(folder: Path, written: Collection[str], ending: str) -> None:
    """Name the files that look like layers of this export and are not. They may be the user's."""
    for name in (layer + ending for layer in LAYERS):
        if name not in written and (folder / name).exists():
            log.warning("%s is not from this plan, and was left as it is.", folder / name)
