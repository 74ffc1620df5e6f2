"""Read building footprints and their parts, and give each a height."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoplan._arrays import Floats, Ints
from geoplan._runtime.feedback import counted
from geoplan.errors import InputError
from geoplan.inputs.buildings import columns
from geoplan.inputs.buildings.heights import StatedHeights
from geoplan.inputs.sources import Source, Window
from geoplan.inputs.vector import layer_request, lost, polygon_parts, read_layer

_NEIGHBORS = 9
_INSIDE_SHARE = 0.8
_SLIVER_M = 0.2
_SAME_HEIGHT_M = 0.5


class Footprints(NamedTuple):
    """The polygons of one input."""

    source: Source
    table: gpd.GeoDataFrame


def read_footprints(source: Source, window: Window | None) -> gpd.GeoDataFrame:
    """Return valid single polygons with their attributes, in the file's own CRS.

    The polygons of one building share an index value.
    """
    source.account.open()
    features = read_layer(layer_request(source, window))
    if isinstance(source.value, gpd.GeoDataFrame):
        features = features.loc[:, ~features.columns.duplicated()]
    features = _only_buildings(features, source)
    if (source.settings.height_column or "").lower() == "z" and not columns.find(features, ["z"]):
        features = features.assign(z=_top_z(features))
    footprints = polygon_parts(features)
    source.leave_out(lost(features, footprints), "polygon", "without an area")
    if mended := int((~features.is_valid & features.index.isin(footprints.index)).sum()):
        source.warn(f"{source}: mended {counted(mended, 'invalid polygon')}.")
    in_feet = "foot" in features.crs.axis_info[0].unit_name.lower()
    if in_feet and source.settings.height_unit is None and columns.find(features, ["height"]):
        source.warn(
            f"{source} has coordinates in feet, but heights without a unit are read as meters. "
            "Settle it with --height-unit ft or --height-unit m."
        )
    return footprints.set_crs(footprints.crs.to_2d(), allow_override=True)


def with_heights(
    inputs: Sequence[Footprints],
    ground_m: Callable[[Floats], Floats] | None = None,
    raster_height_m: Callable[[Any], Floats] | None = None,
) -> gpd.GeoDataFrame:
    """Return footprints in the local frame with `height_m`, `height_source` and `height_assumed`.

    A height comes from the first of: a height column, storeys, `raster_height_m` of an array of
    polygons, the default height, and the buildings nearby. `ground_m` gives the terrain at xy.
    """
    settings, tables, first = inputs[0].source.settings, [], 0
    for number, (source, footprints) in enumerate(inputs):
        own = _stated(footprints, source, ground_m).assign(input=number)
        tables.append(own.set_axis(own.index + first))
        first += max(own.index, default=0) + 1
    stated = pd.concat(tables)
    rows = _without_duplicates(stated)
    for number, (source, _) in enumerate(inputs):
        _close_account(source, stated[stated["input"] == number], rows[rows["input"] == number])
    if rows["is_part"].any():
        rows = _resolve_parts(rows)
    if raster_height_m is not None:
        _fill(rows, "raster", lambda unknown: raster_height_m(rows.geometry.to_numpy()[unknown]))
    if settings.default_height_m is not None:
        _fill(rows, "default", lambda _: settings.default_height_m)
    if len(rows) and rows["height_m"].isna().all():
        source, footprints = inputs[0]
        raise InputError(
            f"{source}: {counted(rows.index.nunique(), 'building')} without a height or storeys. "
            "Give --default-height, a --dsm, or --height-column with one of its columns "
            f"({columns.listed(footprints)})."
        )
    _fill(rows, "estimate", lambda unknown: _neighbors_median_m(rows, unknown))
    rows["height_assumed"] = rows["height_source"].isin(("default", "estimate"))
    for number, (source, _) in enumerate(inputs):
        _report_routes(rows[rows["input"] == number], source)
    return rows[["height_m", "height_source", "height_assumed", "geometry"]]


def _stated(
    footprints: gpd.GeoDataFrame, source: Source, ground_m: Callable[[Floats], Floats] | None
) -> gpd.GeoDataFrame:
    """Return one input's polygons with the heights that it states, and NaN for the others."""
    heights_m: Floats = np.empty(0)
    storeys: Floats = np.empty(0)
    if len(footprints):
        stated = StatedHeights(footprints, source, ground_m)
        heights_m, storeys = stated.heights_m(), stated.storeys
    rows = footprints[["geometry"]].assign(
        height_m=heights_m, height_source="height", is_part=columns.is_part(footprints)
    )
    _fill(rows, "storeys", lambda unknown: storeys[unknown] * source.settings.storey_height_m)
    # Reprojection can make a ring that nearly touched itself cross.
    mended = polygon_parts(rows)
    source.leave_out(lost(rows, mended), "polygon", "without an area")
    return mended


def _close_account(source: Source, stated: gpd.GeoDataFrame, kept: gpd.GeoDataFrame) -> None:
    if repeated := len(stated) - len(kept):
        count = counted(repeated, "duplicate footprint")
        source.warn(f"{source}: left out {count}, keeping the tallest of each.")
        source.account.leave_out(lost(stated, kept), "drawn twice")
    if parts := int(kept["is_part"].sum()):
        source.warn(
            f"{source}: read {counted(parts, 'building part')}, each solid from the ground "
            "to its own height."
        )
    source.account.close(kept.index.nunique())


def _only_buildings(features: gpd.GeoDataFrame, source: Source) -> gpd.GeoDataFrame:
    settings = source.settings
    thin = shapely.get_dimensions(features.geometry.to_numpy()) < 2
    if thin.any():
        count = counted(int(thin.sum()), "feature")
        if thin.all() and not settings.area:
            raise InputError(
                f"{source} holds no polygon, only {count} of points or lines. "
                "Give footprints as polygons, and check --layer."
            )
        reason = "of points or lines, which are not buildings"
        source.leave_out(lost(features, features[~thin]), "feature", reason)
    named = [name for name in (settings.height_column, settings.ground_column) if name]
    wanted = [*columns.HEIGHTS, *columns.STOREYS, *columns.TAGS, *named]
    features = columns.with_nested_tags(features[~thin], wanted)
    building = columns.is_building(features, settings.height_column)
    buried = building & columns.is_underground(features)
    source.leave_out(lost(features, features[building]), "polygon", "not tagged as a building")
    if buried.any():
        source.account.leave_out(lost(features[building], features[building & ~buried]), "buried")
        source.warn(f"{source}: left out {counted(int(buried.sum()), 'underground building')}.")
    return features[building & ~buried]


def _top_z(features: gpd.GeoDataFrame) -> Floats:
    xyz, rows = shapely.get_coordinates(features.geometry, include_z=True, return_index=True)
    tops = np.full(len(features), np.nan)
    np.fmax.at(tops, rows, xyz[:, 2])
    return tops


def _fill(rows: gpd.GeoDataFrame, route: str, heights_of: Callable[[Any], Any]) -> None:
    """Give the rows that have no height what `heights_of` returns for their mask, if positive."""
    unknown = rows["height_m"].isna().to_numpy()
    if unknown.any():
        offered = np.full(len(rows), np.nan)
        offered[unknown] = heights_of(unknown)
        rows["height_m"] = np.where(offered > 0, offered, rows["height_m"])
        rows["height_source"] = np.where(offered > 0, route, rows["height_source"])


def _without_duplicates(rows: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Keep the tallest of identical polygons."""
    keys = pd.DataFrame({"shape": rows.to_wkb()["geometry"], "part": rows["is_part"]})
    tallest_first = np.argsort(-rows["height_m"].to_numpy(), kind="stable")
    repeated = np.empty(len(rows), bool)
    repeated[tallest_first] = keys.iloc[tallest_first].duplicated()
    return rows[~repeated].copy()


def _neighbors_median_m(rows: gpd.GeoDataFrame, unknown: Any) -> Floats:
    """Return the median height of the nearest footprints that have one."""
    centers = shapely.get_coordinates(rows.centroid.to_numpy())
    ranks = list(range(1, min(_NEIGHBORS, int((~unknown).sum())) + 1))
    nearest = KDTree(centers[~unknown]).query(centers[unknown], ranks)[1]
    return np.asarray(np.median(rows["height_m"].to_numpy()[~unknown][nearest], axis=1))


def _report_routes(rows: gpd.GeoDataFrame, source: Source) -> None:
    routes = {
        "height": "from a height column",
        "storeys": f"from storeys of {source.settings.storey_height_m:g} m",
        "raster": "from the raster",
        "default": f"got the default of {source.settings.default_height_m or 0:g} m",
        "estimate": "got an estimate, the median of the nearest known heights",
    }
    # A building whose polygons took different routes counts under the least certain.
    rank = rows["height_source"].map({route: i for i, route in enumerate(routes)})
    counts = np.bincount(rank.groupby(level=0).max().to_numpy(int), minlength=len(routes))
    if counts[1:].any():
        told = [
            f"{counted(int(count), 'building')} {text}"
            for count, text in zip(counts, routes.values(), strict=True)
            if count
        ]
        remedy = " Set your own with --default-height." if counts[-1] else ""
        source.warn(f"{source}: heights: {'; '.join(told)}.{remedy}")


def _resolve_parts(rows: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Cut parts out of their outlines, and give them their building's index value.

    `rows` has `height_m` (NaN if unknown), `height_source` and `is_part`. An outline carries the
    height of its tallest part, so extruding it would turn a podium into a tower. What no part
    covers keeps the outline's height, and an outline taller than all its parts stays whole.
    """
    rows = rows.copy()
    shapes, index = rows.geometry.to_numpy().copy(), rows.index.to_numpy().copy()
    heights, routes = rows["height_m"].to_numpy().copy(), rows["height_source"].to_numpy().copy()
    for outline, parts in _families(rows).items():
        index[parts] = index[outline]
        unknown = parts[np.isnan(heights[parts])]
        heights[unknown], routes[unknown] = heights[outline], routes[outline]
        if heights[outline] > np.fmax.reduce(heights[parts]) + _SAME_HEIGHT_M:
            continue
        rest = shapely.get_parts(shapes[outline].difference(shapely.union_all(shapes[parts])))
        wide = rest[~shapely.is_empty(shapely.buffer(rest, -_SLIVER_M))]
        shapes[outline] = shapely.MultiPolygon(list(wide))
    rows["height_m"], rows["height_source"], rows.index = heights, routes, index
    return polygon_parts(rows.set_geometry(gpd.array.from_shapely(shapes, rows.crs)))


def _families(rows: gpd.GeoDataFrame) -> dict[int, Ints]:
    """Return the positions of each outline's parts. A part goes to the smallest that holds it."""
    shapes, is_part = rows.geometry.to_numpy(), rows["is_part"].to_numpy()
    parts, outlines = np.flatnonzero(is_part), np.flatnonzero(~is_part)
    pairs = shapely.STRtree(shapes[outlines]).query(shapes[parts], "intersects")
    part, outline = parts[pairs[0]], outlines[pairs[1]]
    shared_m2 = shapely.area(shapely.intersection(shapes[part], shapes[outline]))
    table = pd.DataFrame({"part": part, "outline": outline, "size": shapely.area(shapes[outline])})
    table = table[shared_m2 >= _INSIDE_SHARE * shapely.area(shapes[part])]
    table = table.sort_values("size", kind="stable").drop_duplicates("part")
    return {key: group.to_numpy() for key, group in table.groupby("outline")["part"]}
