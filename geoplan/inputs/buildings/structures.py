"""Towers, masts and the like, as OpenStreetMap tags them: often a point, often with no height."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._arrays import Bools, Floats
from geoplan.city.frame import LONLAT
from geoplan.inputs.buildings.columns import find, words
from geoplan.inputs.tables.lengths import parse_lengths


class _Size(NamedTuple):
    height_m: float
    width_m: float


_TURBINE = _Size(200, 6)
# Assumed where none is stated. The heights are round figures on the tall side of what is common.
_SIZES = {
    "man_made": {
        "antenna": _Size(20, 1),
        "chimney": _Size(80, 5),
        "communications_tower": _Size(200, 15),
        "cooling_tower": _Size(120, 50),
        "crane": _Size(70, 5),
        "flagpole": _Size(15, 1),
        "flare": _Size(60, 3),
        "gasometer": _Size(50, 30),
        "lighthouse": _Size(40, 6),
        "mast": _Size(50, 2),
        "obelisk": _Size(25, 3),
        "silo": _Size(30, 8),
        "storage_tank": _Size(15, 10),
        "tower": _Size(50, 6),
        "water_tower": _Size(45, 10),
        "windmill": _Size(30, 8),
        "wind_turbine": _TURBINE,
    },
    "power": {"tower": _Size(50, 6), "portal": _Size(25, 3), "pole": _Size(15, 1)},
    "generator:source": {"wind": _TURBINE},
    "generator:method": {"wind_turbine": _TURBINE},
    "aerialway": {"pylon": _Size(30, 3)},
    "attraction": {"big_wheel": _Size(60, 10)},
    "building": {"chimney": _Size(80, 5), "tower": _Size(50, 6), "water_tower": _Size(45, 10)},
}
STRUCTURES: dict[str, tuple[str, ...]] = {tag: tuple(sizes) for tag, sizes in _SIZES.items()}
"""The values of each OSM key that mean a tall structure."""
_WIDTHS = ("diameter", "width")
TAGS = (*STRUCTURES, *_WIDTHS, "height:hub", "rotor:diameter")
"""The tags that say what a structure is, and its size."""

_WIDEST_M = 150.0
_DEGREE_M = 111_320.0
_OVER_ROOF_M = 10.0
_SAME_HEIGHT_M = 0.5


def typical_height_m(table: pd.DataFrame) -> Floats:
    """Return the height to assume for each structure, and NaN for other features."""
    return np.asarray(_sizes(table)[0])


def is_structure(table: pd.DataFrame) -> Bools:
    """Return which features are tagged as structures."""
    return np.isfinite(typical_height_m(table))


def has_structure_tag(tags: Mapping[str, Any]) -> bool:
    """Return whether the tags of one OSM element make it a structure."""
    return any(_values(str(tags.get(tag, ""))) & known.keys() for tag, known in _SIZES.items())


def blade_tip_m(table: pd.DataFrame, heights_m: Floats) -> Floats:
    """Return heights that are no lower than a wind turbine's hub and rotor say."""
    hub_m, rotor_m = _length_m(table, "height:hub"), _length_m(table, "rotor:diameter")
    # Blades are commonly up to half as long as the hub is high.
    guess_m = np.where(heights_m > hub_m, np.nan, 1.5 * hub_m)
    return np.asarray(np.fmax(heights_m, np.where(np.isnan(rotor_m), guess_m, hub_m + rotor_m / 2)))


def footprints_of(features: gpd.GeoDataFrame) -> gpd.GeoSeries:
    """Return polygons around structures that are drawn as points or lines."""
    stated_m = _length_m(features, *_WIDTHS)
    width_m = np.where(stated_m <= _WIDEST_M, np.maximum(stated_m, 1), _sizes(features)[1])
    shapes = shapely.force_2d(features.geometry.to_crs(LONLAT).to_numpy())
    shapes = np.where(shapely.is_closed(shapes), shapely.convex_hull(shapes), shapes)
    bounds = shapely.bounds(shapes)
    shapes[~np.isfinite(bounds).all(axis=1)] = shapely.Polygon()
    scales = np.cos(np.radians(np.nan_to_num(bounds[:, 1]).clip(-89, 89)))
    grown = shapely.buffer(_stretched(shapes, scales), width_m / 2 / _DEGREE_M, quad_segs=3)
    return gpd.GeoSeries(_stretched(grown, 1 / scales), features.index, LONLAT).to_crs(features.crs)


def raise_onto_roofs(rows: gpd.GeoDataFrame) -> Floats:
    """Return the heights, with those of points inside a footprint counted from its roof.

    That is so if they are tagged as on the roof, or would else end below it.
    """
    heights_m, is_point = rows["height_m"].to_numpy(float), rows["is_point"].to_numpy(bool)
    shapes, points = rows.geometry.to_numpy(), np.flatnonzero(is_point)
    inner, around = shapely.STRtree(shapes[~is_point]).query(
        shapely.centroid(shapes[points]), "intersects"
    )
    roof_m = np.zeros(len(rows))
    np.maximum.at(roof_m, points[inner], heights_m[~is_point][around])
    on_top = rows["on_roof"].to_numpy(bool) | (heights_m < roof_m - _SAME_HEIGHT_M)
    stated_m = np.where(on_top, roof_m + heights_m, heights_m)
    assumed_m = np.where(roof_m > 0, np.maximum(heights_m, roof_m + _OVER_ROOF_M), heights_m)
    return np.asarray(np.where(rows["height_assumed"], assumed_m, stated_m))


def _sizes(table: pd.DataFrame) -> Floats:
    sizes = np.full((2, len(table)), np.nan)
    for tag, known in _SIZES.items():
        # Cut to ten letters, a generator's source and its method have the same name.
        for column in find(table, [tag]):
            values = words(table[[column]], column)
            for value in values.unique():
                for each in known.keys() & _values(value):
                    rows = (values == value).to_numpy(bool)
                    sizes[:, rows] = np.fmax(sizes[:, rows], np.array(known[each])[:, None])
    return sizes


def _values(text: str) -> set[str]:
    return {word.strip() for word in text.split(";")}


def _length_m(table: pd.DataFrame, *names: str) -> Floats:
    lengths = [parse_lengths(table[name])[0] for name in find(table, names)]
    greatest = np.fmax.reduce([np.full(len(table), np.nan), *lengths])
    return np.where((greatest > 0) & (greatest < 500), greatest, np.nan)


def _stretched(shapes: Any, scales: Floats) -> Any:
    xy, rows = shapely.get_coordinates(shapes, return_index=True)
    xy[:, 0] *= scales[rows]
    return np.asarray(shapely.set_coordinates(shapes.copy(), xy))
