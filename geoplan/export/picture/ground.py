"""What lies flat on the map: terrain, buildings, coverage and airspace."""

from collections.abc import Iterable, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from numpy.typing import NDArray
from PIL import Image

from geoplan.city.grid import Grid
from geoplan.export.style import coloring, palette
from geoplan.export.style.features import own_flight_area
from geoplan.results.result import Result

Keys = dict[str, Any]
"""The legend's symbols by their labels. A list stands side by side, and a tuple is overlaid."""
PAPER = "#f6f6f4"
_WALL = "#a9adb3"
_OPACITY = 0.72
_HOLE_OPACITY = 0.88  # Keeps holes apart from the gray of tall buildings.
# In coarser pixels a footprint spills over the street, and would hide the coverage there.
_CRISP_PIXEL_M = 2.0


def draw_ground(axes: Axes, result: Result, pixel_m: float) -> Keys:
    """Draw everything under the markers, and return its part of the legend."""

    def paint(grid: Grid, classes: NDArray[Any], colors: Sequence[Any], zorder: float = 0) -> None:
        """Paint class 1 in the first color and so on, leaving class 0 clear."""
        image, shades = Image.fromarray(classes), 255 * to_rgba_array(["none", *colors])
        image.putpalette(shades.round().astype(np.uint8).tobytes(), "RGBA")
        # Pixels finer than the picture's are averaged, or streets would show as moiré.
        size = np.ceil(np.array(image.size) * min(grid.pixel_m / pixel_m, 1)).astype(int)
        rgba = image.convert("RGBA").resize(tuple(size), Image.Resampling.BOX)
        (left, top), (right, bottom) = grid.transform @ (0, 0), grid.transform @ image.size
        extent = (left, right, bottom, top)
        axes.imshow(rgba, extent=extent, aspect="auto", interpolation="nearest", zorder=zorder)

    classes, (hole, *served) = coloring.server_classes(result)
    shades = [to_rgba(hole, _HOLE_OPACITY), *(to_rgba(color, _OPACITY) for color in served)]
    keys: Keys = {"Covered, in its UAV's color": _swatches(shades[1:-1][: len(palette.UAVS)])}
    if (classes == len(shades)).any():
        keys["Covered by the station"] = _swatches(shades[-1:])
    keys["Not covered"] = _swatches(shades[:1])
    if result.terrain is not None and min(result.terrain.values.shape) > 1:
        paint(result.terrain, coloring.hillshade_classes(result.terrain), palette.GRAYS)
    if result.obstacles is not None:
        paint(result.obstacles, coloring.obstacle_classes(result.obstacles), palette.OBSTACLES)
        keys["Other obstacles, low to tall"] = _swatches(palette.OBSTACLES)
    is_crisp = pixel_m <= _CRISP_PIXEL_M
    paint(result.bands["server"], classes, shades, zorder=0 if is_crisp else 1.5)
    keys |= _draw_buildings(axes, result.buildings.to_crs(result.crs), is_crisp)
    return keys | _draw_airspace(axes, result)


def _swatches(colors: Iterable[Any]) -> list[Patch]:
    return [Patch(facecolor=color) for color in colors]


def _draw_buildings(axes: Axes, buildings: gpd.GeoDataFrame, outlined: bool) -> Keys:
    classes, keys = coloring.building_classes(buildings), {}
    for n, color in enumerate([*palette.BUILDINGS, palette.ASSUMED]):
        path = _path(buildings.geometry.to_numpy()[classes == n])
        axes.add_artist(PathPatch(path, fc=color, ec=_WALL, lw=0.35 if outlined else 0))
    if not buildings["height_assumed"].all():
        keys["Buildings, low to tall"] = _swatches(palette.BUILDINGS)
    if buildings["height_assumed"].any():
        keys["Building of assumed height"] = _swatches([palette.ASSUMED])
    return keys


def _draw_airspace(axes: Axes, result: Result) -> Keys:
    keys = {}
    flight_area = own_flight_area(result.airspace, result.area)
    zones = result.airspace[result.airspace["kind"] == "no-fly"]
    for label, layer, color, width, style, fill in (
        ("Area", result.area, palette.INK, 1.2, "-", "none"),
        ("Flight area", flight_area, palette.UAVS[0], 2.5, "--", "none"),
        ("No-fly zone", zones, palette.NO_FLY, 2.5, "--", (palette.NO_FLY, 0.25)),
    ):
        if len(layer):
            path = _path(layer.geometry.to_crs(result.crs).to_numpy())
            edge: dict[str, Any] = {"lw": width, "ls": style, "zorder": 2}
            axes.add_artist(PathPatch(path, fc=fill, ec=color, **edge))
            keys[label] = Line2D([], [], color=color, **edge)
    return keys


def _path(polygons: Any) -> Path:
    """Return many polygons as one path, which draws far faster than a patch for each."""
    # A courtyard stays open only if it winds against its outline.
    parts = shapely.get_parts(shapely.get_parts(shapely.orient_polygons(polygons)))
    xy, ring = shapely.get_coordinates(shapely.get_rings(parts), return_index=True)
    codes = np.where(np.diff(ring, prepend=-1), Path.MOVETO, Path.LINETO)
    codes[np.diff(ring, append=-1) != 0] = Path.CLOSEPOLY
    return Path(xy, codes)
