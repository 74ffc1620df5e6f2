"""The columns and tags in which publishers give heights, and say what is a building."""

import json
import re
from collections.abc import Iterable
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan._arrays import Bools
from geoplan._runtime.feedback import first_few
from geoplan.inputs.tables.fields import key

# Heights above the ground, by who publishes them.
_CITYGML = ("measuredHeight", "bldg:measuredHeight", "citygml_measured_height")
_ORDNANCE_SURVEY = ("relhmax", "height_relativemax_m")
NYC_HEIGHTS = ("height_roof", "heightroof")
_WITH_UNITS = ("height_ft", "height_feet", "height_meters", "height_metres")
_OTHER_ENGLISH = ("bldg_height", "bldg_ht", "render_height")
_TRANSLATED = ("hoehe", "höhe", "hoogte", "altura", "altezza")
EAVES_HEIGHTS = ("hauteur", "relh2", "height_relativeroofbase_m")
_TRUSTED = ("height_m", "height", "building:height", *_CITYGML, *_ORDNANCE_SURVEY, *NYC_HEIGHTS)
HEIGHTS = (*_TRUSTED, *_WITH_UNITS, *_OTHER_ENGLISH, *_TRANSLATED, *EAVES_HEIGHTS, "est_height")
"""Heights above the ground, the most trusted first."""

_3DBAG_ROOFS = ("b3_h_dak_max", "b3_h_dak_70p", "b3_h_dak_50p", "b3_h_max", "b3_h_70p", "b3_h_50p")
_NATIONAL_ROOFS = ("abshmax", "absh2", "altitude_maximale_toit", "z_max_toit")
ROOF_ELEVATIONS = (*_3DBAG_ROOFS, *_NATIONAL_ROOFS, "roof_elevation", "roof_elev")

_NATIONAL_GROUND = ("b3_h_maaiveld", "abshmin", "altitude_minimale_sol", "z_min_sol")
NYC_GROUND = ("ground_elevation", "ground_elev", "groundelev")
GROUND_ELEVATIONS = (*_NATIONAL_GROUND, *NYC_GROUND, "ground_height", "base_elevation")

_CITYGML_STOREYS = ("storeysAboveGround", "bldg:storeysAboveGround")
_NATIONAL_STOREYS = ("nombre_d_etages", "nb_etages", "b3_bouwlagen")
_PLAIN_STOREYS = ("levels", "floors", "storeys", "stories", "num_stories", "number_of_floors")
STOREYS = ("building:levels", "num_floors", *_CITYGML_STOREYS, *_NATIONAL_STOREYS, *_PLAIN_STOREYS)

_TAG_COLUMNS = ("tags", "all_tags", "other_tags", "properties", "attributes")
_HSTORE_PAIR = re.compile(r'"((?:[^"\\]|\\.)*)"\s*=>\s*"((?:[^"\\]|\\.)*)"')
_HEIGHT = re.compile(r"heigh|hgt|h(oe|ö)he|hauteur|hoogte|altura|altezza", re.IGNORECASE)
_OTHER_HEIGHT = re.compile(r"ground|base|bottom|abs|elev|date|year|source|cm$", re.IGNORECASE)
_SHAPEFILE_CHARACTERS = 10
_NO = ("no", "false", "0", "0.0")
_YES = ("yes", "true", "1", "1.0")
# Common values of OSM's `building`, by which a table is known to have its tags.
_HOMES = ("house", "residential", "apartments", "detached", "garage")
_WORKPLACES = ("commercial", "industrial", "retail", "office", "school", "church")
_OSM_BUILDINGS = ("yes", "no", "roof", *_HOMES, *_WORKPLACES)
# OSM's keys for what is no building, even with a height.
_LAND_KEYS = ("landuse", "natural", "leisure", "waterway", "boundary", "place")
_GROUND_KEYS = (*_LAND_KEYS, "highway", "barrier", "amenity")
TAGS = ("building", "building:part", "location", "min_height", "roof:levels", *_GROUND_KEYS)


def find(table: pd.DataFrame, names: Iterable[str]) -> list[str]:
    """Return the columns with these names, in any case or punctuation, or cut to ten letters."""
    columns = [name for name in table.columns if isinstance(name, str) and name != "geometry"]
    # Cut short, BD TOPO's roof and ground elevations have the same name.
    cut = {name for name in columns if len(name) == _SHAPEFILE_CHARACTERS}
    cut = {name for name in cut if name.lower() != "altitude_m"}
    found = [
        column
        for name in names
        for column in columns
        if key(column) == key(name) or (column in cut and key(column) == key(name[: len(column)]))
    ]
    return list(dict.fromkeys(found))


def namesakes(table: pd.DataFrame, column: str) -> list[str]:
    """Return the columns that a Shapefile numbered, perhaps for want of this one's cut name."""
    if len(column) != _SHAPEFILE_CHARACTERS:
        return []
    numbered = re.compile(re.escape(column[:-2]) + r"[_\d]\d")
    return [name for name in table.columns if name != column and numbered.fullmatch(str(name))]


def unread_heights(table: pd.DataFrame) -> list[str]:
    """Return the columns that sound like a building's height, but are not among the usual ones."""
    usual = find(table, (*HEIGHTS, *ROOF_ELEVATIONS, *GROUND_ELEVATIONS))
    return [
        name
        for name in table.columns
        if name not in usual and _HEIGHT.search(str(name)) and not _OTHER_HEIGHT.search(str(name))
    ]


def words(table: pd.DataFrame, *names: str) -> pd.Series:
    """Return the first of these columns as lower-case text, empty where it has no value."""
    found = find(table, names)
    if not found:
        return pd.Series("", index=table.index, dtype=str)
    column = table[found[0]]
    return column.astype(str).str.strip().str.lower().where(column.notna().to_numpy(), "")


def listed(table: pd.DataFrame) -> str:
    """Return the names of a table's columns, for a message."""
    names = [str(name) for name in table.columns if name != "geometry"]
    return first_few(names, 30) or "it has none"


def with_nested_tags(table: gpd.GeoDataFrame, wanted: Iterable[str]) -> gpd.GeoDataFrame:
    """Give the wanted tags their own columns, where they sit in an object, JSON text or hstore."""
    keys = {key(name) for name in wanted}
    for nest in find(table, _TAG_COLUMNS):
        tags = [_tags(value) for value in table[nest]]
        table = table.copy()
        for name in sorted({name for row in tags for name in row}, key=str):
            if key(name) in keys and name != "geometry":
                values = pd.Series([row.get(name) for row in tags], table.index, object).to_numpy()
                own = table[name].to_numpy(object) if name in table else values
                table[name] = np.where(pd.isna(own), values, own)
    return table


def _tags(value: Any) -> dict[str, Any]:
    try:
        if not isinstance(value, str):
            return dict(value)
        is_json = value.lstrip().startswith("{")
        return dict(json.loads(value) if is_json else _HSTORE_PAIR.findall(value))
    except (TypeError, ValueError, RecursionError):
        return {}


def is_part(table: pd.DataFrame) -> Bools:
    """Return which features are parts of a building, and not its outline."""
    untagged = ("", *_NO)
    part = ~words(table, "building:part").isin(untagged) & words(table, "building").isin(untagged)
    if find(table, ["has_parts"]):  # Overture's parts name their building.
        part |= words(table, "building_id") != ""
    return np.asarray(part, bool)


def is_underground(table: pd.DataFrame) -> Bools:
    """Return which features lie wholly below the ground."""
    below = words(table, "is_underground").isin(_YES) | (words(table, "location") == "underground")
    return np.asarray(below, bool)


def is_building(table: pd.DataFrame, height_column: str | None) -> Bools:
    """Return which features are buildings: all of them, unless the table has OSM's tags.

    An untagged polygon with a height, such as a chimney, is an obstacle and is kept.
    """
    building = words(table, "building")
    from_osm = "osm_way_id" in table and "all_tags" in table
    if not from_osm and not building.isin(_OSM_BUILDINGS).any():
        return np.ones(len(table), bool)
    stands = np.zeros(len(table), bool)
    for column in find(table, [*HEIGHTS, *STOREYS, height_column or "height"]):
        stands |= (words(table, column) != "").to_numpy(bool)
    for name in _GROUND_KEYS:
        stands &= (words(table, name) == "").to_numpy(bool)
    tagged = (building != "").to_numpy(bool)
    return np.asarray(np.where(tagged, ~building.isin(_NO), stands) | is_part(table), bool)
