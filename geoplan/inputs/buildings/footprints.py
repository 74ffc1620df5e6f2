"""Read building footprints and their parts, and give each a height."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoplan._arrays import Floats
from geoplan._runtime.feedback import counted
from geoplan.errors import InputError
from geoplan.inputs.buildings import columns, elevations, structures
from geoplan.inputs.buildings.heights import StatedHeights
from geoplan.inputs.buildings.parts import resolve_parts
from geoplan.inputs.sources import Source, Window
from geoplan.inputs.tables.lengths import parse_lengths
from geoplan.inputs.vector import TILE, layer_request, lost, polygon_parts, read_layer
from geoplan.settings.inputs import listed

_NEIGHBORS = 9
_TALL_M = 10.0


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
        features = features.assign(z=elevations.z_range(features.geometry.to_numpy())[1])
    footprints = polygon_parts(features := elevations.with_solids_measured(features))
    source.leave_out(lost(features, footprints), "polygon", "without an area")
    is_model = columns.MODEL_TOP in features  # The faces of a solid always overlap on the map.
    mended = int((~features.is_valid & features.index.isin(footprints.index)).sum())
    if mended and not is_model:
        source.warn(f"{source}: mended {counted(mended, 'invalid polygon')}.")
    in_feet = "foot" in features.crs.axis_info[0].unit_name.lower()
    is_bare = source.settings.height_unit is None and not is_model
    if in_feet and is_bare and columns.find(features, ["height"]):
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
    polygons, what is typical of a structure, the default height, and the buildings nearby.
    `ground_m` gives the terrain at xy. `is_building` is false for masts, bridges and the like.
    """
    tables, first = [], 0
    for number, (source, footprints) in enumerate(inputs):
        parts = [
            _stated(part, _with_own_options(source, part, inputs), ground_m)
            for part in _by_named_columns(footprints, source)
        ]
        own = pd.concat(parts).assign(input=number)
        tables.append(own.set_axis(own.index + first))
        first += max(own.index, default=0) + 1
    stated = pd.concat(tables)
    rows = _without_duplicates(stated)
    for number, (source, _) in enumerate(inputs):
        _close_account(source, stated[stated["input"] == number], rows[rows["input"] == number])
    if rows["is_part"].any():
        rows = resolve_parts(rows)
    if raster_height_m is not None:
        _fill(rows, "raster", lambda unknown: _by_raster_m(rows[unknown], raster_height_m))
    _assume(rows, inputs)
    for number, (source, _) in enumerate(inputs):
        _report_routes(rows[rows["input"] == number], source)
    rows["is_building"] &= ~rows["is_point"]
    return rows[["height_m", "height_source", "height_assumed", "is_building", "geometry"]]


def _by_named_columns(table: gpd.GeoDataFrame, source: Source) -> list[gpd.GeoDataFrame]:
    """Part the tiles that have a column which an option names from those that lack it."""
    settings = source.settings
    named = filter(None, (settings.height_column, settings.storeys_column))
    if TILE not in table or not (found := columns.find(table, named)):
        return [table]
    has = table[found].notna().any(axis=1).groupby(table[TILE].to_numpy()).transform("any")
    parts = table[has.to_numpy()], table[~has.to_numpy()].drop(columns=found)
    return [part for part in parts if len(part)] if has.any() else [table]


def _with_own_options(
    source: Source, table: gpd.GeoDataFrame, inputs: Sequence[Footprints]
) -> Source:
    """Return an input without the options that name a column of the other inputs only."""
    settings, dropped = source.settings, list[str]()
    some_are_far = len(listed(settings.buildings)) > len(inputs)
    for setting in ("height_column", "storeys_column", "ground_column"):
        name = getattr(settings, setting)
        if name is None or setting in dropped or table.empty or columns.find(table, [name]):
            continue
        if some_are_far or any(columns.find(other, [name]) for _, other in inputs):
            # The unit, the reference and the ground describe the named column.
            described = ["height_unit", "height_reference", "ground_column"]
            unused = [setting, *(described if setting == "height_column" else [])]
            given = [each for each in unused if getattr(settings, each) is not None]
            options = ", ".join("--" + each.replace("_", "-") for each in given)
            source.warn(
                f"{source} has no column {name!r}, so it was read by its usual columns, "
                f"without {options}."
            )
            dropped += unused
    return replace(source, settings=settings.model_copy(update=dict.fromkeys(dropped)))


def _stated(
    footprints: gpd.GeoDataFrame, source: Source, ground_m: elevations.Terrain | None
) -> gpd.GeoDataFrame:
    """Return one input's polygons with the heights that it states, and NaN for the others."""
    heights_m: Floats = np.empty(0)
    by_storeys_m = least_m = heights_m
    if len(footprints):
        stated = StatedHeights(footprints, source, ground_m)
        heights_m = stated.heights_m()
        by_storeys_m, least_m = stated.storeys.heights_m, stated.storeys.least_m
    rows = footprints[["geometry"]].assign(
        height_m=heights_m,
        height_source="height",
        least_m=least_m,
        typical_m=structures.typical_height_m(footprints),
        is_part=columns.is_part(footprints),
        is_building=np.isin(columns.words(footprints, columns.MODEL_ROLE), ("", columns.BUILDING)),
        is_minor=elevations.is_minor(footprints),
        is_point=(columns.words(footprints, columns.IS_POINT) == "true").to_numpy(bool),
        on_roof=columns.words(footprints, "location").isin(("roof", "rooftop")).to_numpy(bool),
    )
    _fill(rows, "storeys", lambda unknown: by_storeys_m[unknown])
    rows["is_stated"] = rows["height_m"].notna()
    tall = rows[~(rows["is_minor"] & (rows["height_m"] < elevations.TALL_M)).to_numpy()]
    source.leave_out(lost(rows, tall), "object", f"lower than {elevations.TALL_M:g} m")
    # Reprojection can make a ring that nearly touched itself cross.
    mended = polygon_parts(tall)
    source.leave_out(lost(tall, mended), "polygon", "without an area")
    return mended


def _by_raster_m(rows: gpd.GeoDataFrame, raster_height_m: Callable[[Any], Floats]) -> Floats:
    """Return the raster's heights. It misses what is thin, so there it counts only if high."""
    heights_m = raster_height_m(rows.geometry.to_numpy())
    return np.where(rows["is_point"] & (heights_m < rows["typical_m"]), np.nan, heights_m)


def _assume(rows: gpd.GeoDataFrame, inputs: Sequence[Footprints]) -> None:
    """Give a height to every row that still has none, and mark those."""
    source, footprints = inputs[0]
    default_m = source.settings.default_height_m
    known = rows["height_m"].notna().to_numpy()
    is_structure = rows["typical_m"].notna().to_numpy()
    rows["is_typical"] = is_structure & ~known
    _fill(rows, "estimate", lambda unknown: np.maximum(rows["typical_m"], default_m or 0)[unknown])
    if default_m is not None:
        _fill(rows, "default", lambda _: default_m)
    # A chimney says nothing of the houses around it.
    guides = known & ~is_structure & ~rows["is_minor"].to_numpy(bool)
    guides = guides if guides.any() else known & ~rows["is_point"].to_numpy(bool)
    if (unknown := rows["height_m"].isna()).any() and not guides.any():
        source, footprints = inputs[rows["input"][unknown].iloc[0]]
        raise InputError(
            f"{source}: {counted(rows.index[unknown].nunique(), 'building')} without a height or "
            "storeys. Give --default-height or a --dsm, or name a column: with --storeys-column if "
            "it counts floors, with --height-column if it measures heights "
            f"({columns.listed(footprints)})."
        )
    _fill(rows, "estimate", lambda unknown: _neighbors_median_m(rows, unknown, guides))
    rows["height_assumed"] = rows["height_source"].isin(("default", "estimate"))
    rows["height_m"] = np.maximum(rows["height_m"], np.where(rows["is_stated"], 0, rows["least_m"]))
    if rows["is_point"].any():
        rows["height_m"] = structures.raise_onto_roofs(rows)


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
    named = [name for name in (settings.height_column, settings.storeys_column) if name]
    wanted = [*columns.HEIGHTS, *columns.STOREYS, *columns.TAGS, *structures.TAGS, *named]
    features = columns.with_nested_tags(features, [*wanted, settings.ground_column or "height"])
    features = _with_footprints(features, source)
    building = columns.is_building(features, named) | structures.is_structure(features)
    if TILE in features:  # One tile's tags say nothing of a tile that has none.
        tags = features[columns.find(features, [*columns.TAGS, *structures.TAGS, "all_tags"])]
        tagged = tags.notna().any(axis=1).groupby(features[TILE].to_numpy()).transform("any")
        building = building | ~tagged.to_numpy(bool)
    _warn_of_tall_others(features[~building], source)
    buried = building & columns.is_underground(features)
    source.leave_out(lost(features, features[building]), "polygon", "not tagged as a building")
    if buried.any():
        source.account.leave_out(lost(features[building], features[building & ~buried]), "buried")
        source.warn(f"{source}: left out {counted(int(buried.sum()), 'underground building')}.")
    return features[building & ~buried]


def _warn_of_tall_others(others: gpd.GeoDataFrame, source: Source) -> None:
    """Point out a stadium or the like, which as a prism would put its crowd indoors."""
    for column in columns.find(others, ["height"]):
        heights_m = parse_lengths(others[column])[0]
        if count := int((heights_m >= _TALL_M).sum()):
            source.warn(
                f"{source} has {counted(count, 'polygon')} with a height, up to "
                f"{np.nanmax(heights_m):.0f} m, tagged as something else than a building, and so "
                "no obstacle. Tag any that is one building=yes, or keep clear of it with --no-fly."
            )


def _with_footprints(features: gpd.GeoDataFrame, source: Source) -> gpd.GeoDataFrame:
    """Give structures that are points or lines a footprint, and leave out other such features."""
    shapes = features.geometry.to_numpy().copy()
    thin = shapely.get_dimensions(shapes) < 2
    if not thin.any():
        return features
    standing = thin & structures.is_structure(features)
    kept = ~thin | standing
    if not kept.any() and not source.settings.area:
        raise InputError(
            f"{source} holds no polygon, only {counted(len(features), 'feature')} of points or "
            "lines. Give footprints as polygons, and check --layer. For masts and towers, add a "
            "column man_made that says mast or tower."
        )
    reason = "of points or lines, which are not buildings"
    source.leave_out(lost(features, features[kept]), "feature", reason)
    if standing.any():
        shapes[standing] = structures.footprints_of(features[standing]).to_numpy()
        features = features.set_geometry(gpd.array.from_shapely(shapes, features.crs))
        features = features.assign(**{columns.IS_POINT: standing})
    return features[kept]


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


def _neighbors_median_m(rows: gpd.GeoDataFrame, unknown: Any, guides: Any) -> Floats:
    """Return the median height of the nearest of the guiding footprints."""
    centers = shapely.get_coordinates(rows.centroid.to_numpy())
    ranks = list(range(1, min(_NEIGHBORS, int(guides.sum())) + 1))
    nearest = KDTree(centers[guides]).query(centers[unknown], ranks)[1]
    return np.asarray(np.median(rows["height_m"].to_numpy()[guides][nearest], axis=1))


def _report_routes(rows: gpd.GeoDataFrame, source: Source) -> None:
    if points := rows.index[rows["is_point"]].nunique():
        source.warn(
            f"{source}: gave a narrow footprint to {counted(points, 'structure')} without one, "
            "such as a mast. Guy wires, lines, jibs and blades reach farther: keep clear of them "
            "with --no-fly."
        )
    if len(typical := rows[rows["is_typical"]]):
        count, top_m = counted(typical.index.nunique(), "structure"), typical["height_m"].max()
        source.warn(
            f"{source}: assumed a height typical of its kind, up to {top_m:.0f} m, for {count} "
            "without one, such as a tower. Some are far taller: add their heights to the file."
        )
    rows = rows[~rows["is_typical"]]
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
