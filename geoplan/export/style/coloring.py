"""Which color each UAV, building and pixel gets. Cells that meet never share one."""

import colorsys
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import geopandas as gpd
import numpy as np
from numpy.typing import NDArray

from geoplan._arrays import Bools, Floats
from geoplan.city.frame import Grid
from geoplan.export.style import palette
from geoplan.export.style.wording import text
from geoplan.results.result import Result

HEIGHT_EDGES_M = [6, 12, 20, 40, 80]
MOST_IN_LEGEND = 24
"""With more UAVs than this, a legend lists their colors and not each one."""
MOST_SECTORS_SHOWN = 12
"""More would hide the coverage under them."""
_ROUND_RATES_MBPS = [digit * 10.0**power for power in range(-2, 6) for digit in (1, 2, 5)]
_ACROSS_M = 60.0
"""Cells with no more than this much building or water between them are seen as meeting."""
# Shadows cut cells into shreds, so no small number of colors always suffices. With the holes',
# the donor's and the clear one, these fill a PNG's palette.
_SPARE = [
    "#{:02x}{:02x}{:02x}".format(*(round(255 * part) for part in rgb))
    for rgb in (colorsys.hls_to_rgb(0.382 * n % 1, 0.4 + n % 3 / 6, 0.55) for n in range(236))
]
_COLORS = list(dict.fromkeys([*palette.UAVS, *palette.MORE_UAVS, *_SPARE]))
_known: WeakKeyDictionary[Result, list[str]] = WeakKeyDictionary()


def classify(values: Floats, edges: Sequence[float]) -> NDArray[np.uint8]:
    """Return each value's class from 1, or 0 for NaN. A class includes its lower edge."""
    return np.where(np.isnan(values), 0, np.digitize(values, edges) + 1).astype(np.uint8)


def obstacle_classes(obstacles: Grid) -> NDArray[np.uint8]:
    """Return each pixel's class in `palette.OBSTACLES`, or 0 on open ground."""
    return classify(np.where(obstacles.values > 0, obstacles.values, np.nan), HEIGHT_EDGES_M)


def building_classes(buildings: gpd.GeoDataFrame) -> NDArray[np.intp]:
    """Return each building's place in `palette.BUILDINGS`, or one more if its height is assumed."""
    shade = np.digitize(buildings["height_m"].to_numpy(float), HEIGHT_EDGES_M)
    return np.where(buildings["height_assumed"].to_numpy(bool), len(palette.BUILDINGS), shade)


def hillshade_classes(terrain: Grid) -> NDArray[np.uint8]:
    """Return each pixel's class in `palette.GRAYS`, lit from the northwest and 45° up."""
    southward, eastward = np.gradient(terrain.values, terrain.pixel_m)
    light = (0.5 * (eastward + southward) + np.sqrt(0.5)) / np.sqrt(1 + eastward**2 + southward**2)
    return classify(light, np.linspace(0.05, 0.82, len(palette.GRAYS) - 1).tolist())


def sinr_edges_db(result: Result) -> list[float]:
    """Return the radio's threshold, and then multiples of 5 dB."""
    threshold_db = result.scenario.radio.sinr_threshold_db
    return [threshold_db, *(5.0 * (threshold_db // 5 + step) for step in range(2, 7))]


def rate_edges_mbps(result: Result) -> list[float]:
    """Return the round rates just below the highest, so that any radio spans the colors."""
    count, highest_mbps = len(palette.VIRIDIS) - 1, np.nanmax(result.bands["rate_mbps"].values)
    end = max(int(np.searchsorted(_ROUND_RATES_MBPS, 0.9 * float(highest_mbps))), count)
    return _ROUND_RATES_MBPS[end - count : end]


def ticks(edges: Sequence[float]) -> list[str]:
    """Write the edges for a legend."""
    return [f"{edge:,g}".replace("-", "−") for edge in edges]


def plan_colors(result: Result) -> list[str]:
    """Return the color of each row of `result.uavs`, with as few beyond eight as it finds."""
    uavs = len(result.uavs)
    if uavs <= len(palette.UAVS):
        return palette.UAVS[:uavs]
    if result not in _known:  # Every output asks, and the answer takes a pass over the raster.
        xy = result.uavs.geometry.to_crs(result.crs).get_coordinates().to_numpy()
        _known[result] = [_COLORS[n] for n in _color(xy, _meeting(result.bands["server"], uavs))]
    return list(_known[result])


def colors_by_id(result: Result) -> dict[str | None, str]:
    """Return each UAV's color by its id as text."""
    return dict(zip(map(text, result.uavs["id"]), plan_colors(result), strict=True))


def server_classes(result: Result) -> tuple[NDArray[np.uint8], list[str]]:
    """Return who serves each pixel, as classes from 1, and the classes' colors."""
    colors = plan_colors(result)
    shades = [palette.HOLE, *dict.fromkeys(colors), palette.DONOR]
    own = (shades.index(color, 1) + 1 for color in colors)
    lookup = np.array([0, 1, *own, len(shades)], np.uint8)
    server = np.nan_to_num(result.bands["server"].values, nan=-1).astype(np.int32)
    return lookup.take(server + 1, mode="clip"), shades


def _meeting(server: Grid, uavs: int) -> Bools:
    """Return which cells touch, at a corner too, or face each other across unmapped ground."""
    cells = np.nan_to_num(server.values, nan=-1).astype(np.int32).clip(max=uavs + 1)
    meets = np.zeros((uavs + 3, uavs + 3), bool)  # With holes, a donor and, at -1, no value.
    meets[cells[:-1, :-1], cells[1:, 1:]] = meets[cells[:-1, 1:], cells[1:, :-1]] = True
    for lines in (cells, cells.T):
        line, along = np.nonzero(lines >= 0)
        near = (np.diff(line) == 0) & ((np.diff(along) - 1) * server.pixel_m <= _ACROSS_M)
        met = lines[line, along]
        meets[met[:-1][near], met[1:][near]] = True
    return np.asarray((meets | meets.T)[1:-2, 1:-2] & ~np.eye(uavs, dtype=bool))


def _color(xy: Floats, meets: Bools) -> list[int]:
    """Color the most hemmed-in cell first, as DSATUR does, with its farthest free color."""
    chosen, degree = np.full(len(xy), -1), meets.sum(axis=1)
    barred = np.zeros((len(xy), len(_COLORS)), bool)
    nearest_m = np.full(barred.shape, np.inf)
    for _ in xy:
        uav = np.where(chosen < 0, barred.sum(axis=1) * len(xy) + degree, -1).argmax()
        basic = np.flatnonzero(~barred[uav, : len(palette.UAVS)])
        color = basic[nearest_m[uav, basic].argmax()] if len(basic) else barred[uav].argmin()
        chosen[uav] = color
        barred[meets[uav], color] = True
        nearest_m[:, color] = np.minimum(nearest_m[:, color], np.hypot(*(xy - xy[uav]).T))
    return list(chosen.tolist())
