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
from geoplan.inputs.tables.spellings import key
from geoplan.inputs.vector import TILE

# Heights above the ground, by who publishes them.
CITYGML_HEIGHTS = ("measuredHeight", "bldg:measuredHeight", "citygml_measured_height")
_ORDNANCE_SURVEY = ("relhmax", "height_relativemax_m", "relativeheightmaximum")
NYC_HEIGHTS = ("height_roof", "heightroof")
_WITH_UNITS = ("height_ft", "height_feet", "height_meters", "height_metres")
_OTHER_ENGLISH = ("bldg_height", "bldg_ht", "render_height")
_TRANSLATED = ("hoehe", "höhe", "hoogte", "altura", "altezza")
_CADASTRES = ("heightAboveGround", "heightAboveGround_value", "objekthoehe", "gebaeudehoehe")
EAVES_HEIGHTS = ("hauteur", "relh2", "height_relativeroofbase_m", "relativeheightroofbase")
_TRUSTED = (
    "height_m",
    "height",
    "building:height",
    *CITYGML_HEIGHTS,
    *_ORDNANCE_SURVEY,
    *NYC_HEIGHTS,
)
_OTHERS = (*_WITH_UNITS, *_OTHER_ENGLISH, *_TRANSLATED, *_CADASTRES)
HEIGHTS = (*_TRUSTED, *_OTHERS, *EAVES_HEIGHTS, "est_height")
"""Heights above the ground, the most trusted first."""

# 3DBAG has renamed its columns twice.
_BAG_NEW = ("b3_h_dak_max", "b3_h_dak_70p", "b3_h_dak_50p", "b3_h_max", "b3_h_70p", "b3_h_50p")
_BAG_OLD = ("h_dak_max", "h_dak_70p", "h_dak_50p", "roof-0.99", "roof-0.95", "roof-0.75")
BAG_ROOFS = (*_BAG_NEW, "b3_h_nok", *_BAG_OLD)
BAG_GROUND = ("b3_h_maaiveld", "h_maaiveld", "ground-0.00")
_BRITISH_ROOFS = ("abshmax", "absoluteheightmaximum", "height_absolutemax_m", "absh2")
_FRENCH_ROOFS = ("altitude_maximale_toit", "z_max_toit")
ROOF_ELEVATIONS = (*BAG_ROOFS, *_BRITISH_ROOFS, *_FRENCH_ROOFS, "roof_elevation", "roof_elev")

_BRITISH_GROUND = ("abshmin", "absoluteheightminimum", "height_absolutemin_m")
_NATIONAL_GROUND = (*BAG_GROUND, *_BRITISH_GROUND, "altitude_minimale_sol", "z_min_sol")
NYC_GROUND = ("ground_elevation", "ground_elev", "groundelev")
GROUND_ELEVATIONS = (*_NATIONAL_GROUND, *NYC_GROUND, "ground_height", "base_elevation")

OSM_STOREYS = ("building:levels", "num_floors")
_STANDARD_STOREYS = ("storeysAboveGround", "bldg:storeysAboveGround", "numberOfFloorsAboveGround")
_GERMAN_STOREYS = (
    "anzahlDerOberirdischenGeschosse",
    "aog",
    "anzahlgs",
    "geschosszahl",
    "geschosse",
)
_FRENCH_STOREYS = ("nombre_d_etages", "nb_etages", "etages", "nb_niveaux")
_DUTCH_STOREYS = ("b3_bouwlagen", "bouwlagen", "aantal_bouwlagen")
_SOUTHERN_STOREYS = ("plantas", "num_plantas", "pisos", "num_pisos", "numero_piani", "num_piani")
_REGISTERS_STOREYS = ("gastw", "liczbaKondygnacji", "kerrosluku", "pocetPodlazi")
_PLAIN_STOREYS = ("levels", "floors", "storeys", "stories", "floor_count", "floors_above_ground")
_COUNTED = ("numberOfFloors", "number_of_floors", "num_stories", "num_storeys", "no_of_floors")
STOREYS = (
    *OSM_STOREYS,
    *_STANDARD_STOREYS,
    *_GERMAN_STOREYS,
    *_FRENCH_STOREYS,
    *_DUTCH_STOREYS,
    *_SOUTHERN_STOREYS,
    *_REGISTERS_STOREYS,
    *_PLAIN_STOREYS,
    *_COUNTED,
)
SKIPPED_STOREYS = ("building:min_level", "min_floor", "min_level")
UNDERSIDES = ("min_height", "render_min_height")

MODEL_TOP, MODEL_HEIGHT, MODEL_ROLE = "model:top_m", "model:height_m", "model:role"
"""What the reader of a 3D model adds: a roof's elevation, its height, and one of these roles."""
BUILDING, CONSTRUCTION, FURNITURE = "building", "construction", "furniture"
IS_POINT = "model:point"
"""Marks a footprint that was made for a structure without one."""

_TAG_COLUMNS = ("tags", "all_tags", "other_tags", "source_tags", "properties", "attributes")
_HSTORE_PAIR = re.compile(r'"((?:[^"\\]|\\.)*)"\s*=>\s*"((?:[^"\\]|\\.)*)"')
_SHAPEFILE_CHARACTERS = 10
# Cut short, the roof and ground elevations of BD TOPO, and of Ordnance Survey, have the same name.
_CUT_ALIKE = ("altitude_m", "absolutehe", "height_abs")
_NO = ("no", "false", "0", "0.0")
_YES = ("yes", "true", "1", "1.0")
# Common values of OSM's `building`, by which a table is known to have its tags.
_HOMES = ("house", "residential", "apartments", "detached", "garage")
_WORKPLACES = ("commercial", "industrial", "retail", "office", "school", "church")
_OSM_BUILDINGS = ("yes", "no", "roof", *_HOMES, *_WORKPLACES)
# OSM's keys for what is no building, even with a height.
_LAND_KEYS = ("landuse", "natural", "leisure", "waterway", "boundary", "place")
_GROUND_KEYS = (*_LAND_KEYS, "highway", "barrier", "amenity")
_PART_TAGS = (*UNDERSIDES, *SKIPPED_STOREYS, "roof:levels")
TAGS = ("building", "building:part", "location", "roof:height", *_PART_TAGS, *_GROUND_KEYS)
_ADDED = (MODEL_TOP, MODEL_HEIGHT, MODEL_ROLE, IS_POINT, TILE)
KNOWN = (*HEIGHTS, *ROOF_ELEVATIONS, *GROUND_ELEVATIONS, *STOREYS, *_PART_TAGS, *_ADDED)
"""The columns whose meaning is known, whether or not a building needs them."""


def find(table: pd.DataFrame, names: Iterable[str]) -> list[str]:
    """Return the columns with these names, in any case or punctuation, or cut to ten letters."""
    columns = [name for name in table.columns if isinstance(name, str) and name != "geometry"]
    cut = {name for name in columns if len(name) == _SHAPEFILE_CHARACTERS}
    cut = {name for name in cut if name.lower() not in _CUT_ALIKE}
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


def words(table: pd.DataFrame, *names: str) -> pd.Series:
    """Return the first of these columns as lower-case text, empty where it has no value."""
    found = find(table, names)
    if not found:
        return pd.Series("", index=table.index, dtype=str)
    column = table[found[0]]
    return column.astype(str).str.strip().str.lower().where(column.notna().to_numpy(), "")


def listed(table: pd.DataFrame) -> str:
    """Return the names of a table's columns, for a message."""
    names = [str(name) for name in table.columns if name not in ("geometry", *_ADDED)]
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


def is_building(table: pd.DataFrame, named: Iterable[str]) -> Bools:
    """Return which features are buildings: all of them, unless the table has OSM's tags.

    An untagged polygon with a height, such as a chimney, is an obstacle and is kept. `named`
    are the columns that the user gave for heights and storeys.
    """
    building = words(table, "building")
    from_osm = "osm_way_id" in table and "all_tags" in table
    if MODEL_TOP in table or not (from_osm or building.isin(_OSM_BUILDINGS).any()):
        return np.ones(len(table), bool)
    stands = np.zeros(len(table), bool)
    for column in find(table, [*HEIGHTS, *STOREYS, *named]):
        stands |= (words(table, column) != "").to_numpy(bool)
    for name in _GROUND_KEYS:
        stands &= (words(table, name) == "").to_numpy(bool)
    tagged = (building != "").to_numpy(bool)
    return np.asarray(np.where(tagged, ~building.isin(_NO), stands) | is_part(table), bool)
