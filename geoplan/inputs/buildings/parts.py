"""Let the parts of a building replace its outline."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._arrays import Ints
from geoplan.inputs.vector import polygon_parts

_INSIDE_SHARE = 0.8
_SLIVER_M = 0.2
_SAME_HEIGHT_M = 0.5


def resolve_parts(rows: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Cut parts out of their outlines, and give them their building's index value.

    `rows` has `height_m` (NaN if unknown), `height_source`, `typical_m` and `is_part`. An outline
    carries the height of its tallest part, so extruding it would turn a podium into a tower. What
    no part covers keeps the outline's height, and one taller than all its parts stays whole.
    """
    rows = rows.copy()
    shapes, index = rows.geometry.to_numpy().copy(), rows.index.to_numpy().copy()
    heights, routes = rows["height_m"].to_numpy().copy(), rows["height_source"].to_numpy().copy()
    typical = rows["typical_m"].to_numpy().copy()
    for outline, parts in _families(rows).items():
        index[parts] = index[outline]
        unknown = parts[np.isnan(heights[parts])]
        heights[unknown], routes[unknown] = heights[outline], routes[outline]
        typical[parts] = np.fmax(typical[parts], typical[outline])
        if heights[outline] > np.fmax.reduce(heights[parts]) + _SAME_HEIGHT_M:
            continue
        rest = shapely.get_parts(shapes[outline].difference(shapely.union_all(shapes[parts])))
        wide = rest[~shapely.is_empty(shapely.buffer(rest, -_SLIVER_M))]
        shapes[outline] = shapely.MultiPolygon(list(wide))
    rows["height_m"], rows["height_source"], rows.index = heights, routes, index
    rows["typical_m"] = typical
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
