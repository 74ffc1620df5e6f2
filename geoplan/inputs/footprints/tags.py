"""Tell buildings from the other polygons of an OpenStreetMap or Overture export."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoplan.inputs.footprints.columns import HEIGHTS, STOREYS, find, words

_NO = ("no", "false", "0", "0.0")
_YES = ("yes", "true", "1", "1.0")
_OSM_BUILDINGS = (
    "yes",
    "house",
    "residential",
    "apartments",
    "detached",
    "commercial",
    "industrial",
    "retail",
    "office",
    "garage",
    "school",
    "church",
    "roof",
    "no",
)
_GROUND_KEYS = (
    "landuse",
    "natural",
    "leisure",
    "highway",
    "barrier",
    "waterway",
    "boundary",
    "place",
    "amenity",
)
TAGS = ("building", "building:part", "location", "min_height", "roof:levels", *_GROUND_KEYS)


def is_part(table: pd.DataFrame) -> NDArray[np.bool_]:
    """Return which features are parts of a building, and not its outline."""
    part = ~words(table, "building:part").isin(("", *_NO)) & words(table, "building").isin(
        ("", *_NO)
    )
    if find(table, ["has_parts"]):  # Overture's parts name their building.
        part |= words(table, "building_id") != ""
    return np.asarray(part, bool)


def is_underground(table: pd.DataFrame) -> NDArray[np.bool_]:
    """Return which features lie wholly below the ground."""
    below = words(table, "is_underground").isin(_YES) | (words(table, "location") == "underground")
    return np.asarray(below, bool)


def is_building(
    table: pd.DataFrame, from_osm: bool, height_column: str | None
) -> NDArray[np.bool_]:
    """Return which features are buildings: all of them, unless the table has OSM's tags.

    An untagged polygon with a height, such as a chimney, is an obstacle and is kept.
    """
    building = words(table, "building")
    if not from_osm and not building.isin(_OSM_BUILDINGS).any():
        return np.ones(len(table), bool)
    stands = np.zeros(len(table), bool)
    for column in find(table, [*HEIGHTS, *STOREYS, height_column or "height"]):
        stands |= (words(table, column) != "").to_numpy(bool)
    for key in _GROUND_KEYS:
        stands &= (words(table, key) == "").to_numpy(bool)
    tagged = (building != "").to_numpy(bool)
    return np.asarray(np.where(tagged, ~building.isin(_NO), stands) | is_part(table), bool)
