"""What lies flat on the map: terrain, buildings, coverage and airspace."""

import geopandas as gpd
import numpy as np
import shapely
from PIL import Image, ImageColor, ImageDraw

from geoplan.city.grid import Grid
from geoplan.export.picture.canvas import PAPER, Canvas, Key
from geoplan.export.style import palette
from geoplan.export.style.coloring import (
    HEIGHT_EDGES_M,
    hillshade_classes,
    obstacle_classes,
    server_classes,
)
from geoplan.results.result import Result

_WALL = "#a9adb3"
_OPACITY = 0.72
_HOLE_OPACITY = 0.88  # Keeps holes apart from the gray of tall buildings.
# In coarser pixels a footprint spills over the street, and would hide the coverage there.
_CRISP_PIXEL_M = 1.0


def draw_ground(canvas: Canvas, result: Result, colors: list[str]) -> list[Key]:
    """Draw everything under the markers, and return its part of the legend."""
    if result.terrain is not None and min(result.terrain.values.shape) > 1:
        shades = hillshade_classes(result.terrain)
        canvas.paint(canvas.resampled(shades, result.terrain), palette.GRAYS)
    city = _draw_obstacles(canvas, result.obstacles) if result.obstacles is not None else []
    if canvas.pixel_m <= _CRISP_PIXEL_M:
        coverage = _draw_coverage(canvas, result, colors)
        city += _draw_buildings(canvas, result.buildings)
    else:
        city += _draw_buildings(canvas, result.buildings)
        coverage = _draw_coverage(canvas, result, colors)
    return coverage + city + _draw_airspace(canvas, result)


def _draw_obstacles(canvas: Canvas, obstacles: Grid) -> list[Key]:
    canvas.paint(canvas.resampled(obstacle_classes(obstacles), obstacles), palette.OBSTACLES)
    return [Key("Other obstacles, low to tall", "patch", palette.OBSTACLES)]


def _draw_coverage(canvas: Canvas, result: Result, colors: list[str]) -> list[Key]:
    classes, shades = server_classes(result, colors)
    opacities = [_HOLE_OPACITY, *[_OPACITY] * (len(shades) - 1)]
    canvas.paint(canvas.resampled(classes, result.bands["server"]), shades, opacities)
    worn = [_on_paper(color) for color in dict.fromkeys(colors)][: len(palette.UAVS)]
    keys = [Key("Covered, in its UAV's color", "patch", worn)]
    if (classes == len(shades)).any():
        keys.append(Key("Covered by the station", "patch", [_on_paper(palette.DONOR)]))
    return [*keys, Key("Not covered", "patch", [_on_paper(palette.HOLE, _HOLE_OPACITY)])]


def _on_paper(color: str, opacity: float = _OPACITY) -> str:
    mixed = np.average(
        [ImageColor.getrgb(color), ImageColor.getrgb(PAPER)], 0, [opacity, 1 - opacity]
    )
    return "#" + bytes(mixed.round().astype(np.uint8)).hex()


def _draw_buildings(canvas: Canvas, buildings: gpd.GeoDataFrame) -> list[Key]:
    # Largest first, so that a courtyard does not erase the house that stands in it.
    parts, owner = shapely.get_parts(buildings.geometry.to_numpy(), return_index=True)
    order = np.argsort(-shapely.area(shapely.envelope(parts)), kind="stable")
    rings, part = shapely.get_rings(parts[order], return_index=True)
    if not len(rings):
        return []
    colors = [*palette.BUILDINGS, palette.ASSUMED, _WALL]
    assumed = buildings["height_assumed"].to_numpy(bool)
    shade = np.digitize(buildings["height_m"].to_numpy(float), HEIGHT_EDGES_M) + 1
    fills = np.where(assumed, len(colors) - 1, shade)[owner[order]][part]
    fills[1:][part[1:] == part[:-1]] = 0
    flat = canvas.vertices(rings).ravel().tolist()
    ends = (2 * shapely.get_num_coordinates(rings).cumsum()).tolist()
    classes = Image.new("L", canvas.image.size)
    draw, wall = ImageDraw.Draw(classes), len(colors) if canvas.pixel_m <= _CRISP_PIXEL_M else None
    for start, end, fill in zip([0, *ends], ends, fills.tolist(), strict=False):
        draw.polygon(flat[start:end], fill, wall)
    canvas.paint(classes, colors)
    keys = [Key("Buildings, low to tall", "patch", palette.BUILDINGS)] * (not assumed.all())
    return keys + [Key("Building of assumed height", "patch", [palette.ASSUMED])] * bool(
        assumed.any()
    )


def _draw_airspace(canvas: Canvas, result: Result) -> list[Key]:
    area = canvas.polygons(result.area.geometry)
    flight_area, zones = (
        canvas.polygons(result.airspace.geometry[result.airspace["kind"] == kind])
        for kind in ("flight-area", "no-fly")
    )
    if shapely.union_all(area).symmetric_difference(shapely.union_all(flight_area)).area < 1:
        flight_area = []
    if zones:
        _tint(canvas, zones)
    keys = []
    for polygons, key in (
        (area, Key("Area", "line", [palette.INK])),
        (flight_area, Key("Flight area", "dashes", [palette.UAVS[0]])),
        (zones, Key("No-fly zone", "dashes", [palette.NO_FLY])),
    ):
        dashed = key.shape == "dashes"
        for ring in shapely.get_rings(np.array(polygons, object)):
            canvas.pen.line(
                shapely.get_coordinates(ring), key.colors[0], 1.2 + 1.3 * dashed, dashed
            )
        keys += [key] * bool(polygons)
    return keys


def _tint(canvas: Canvas, zones: list[shapely.Polygon]) -> None:
    inside = Image.new("L", canvas.image.size)
    draw, merged = ImageDraw.Draw(inside), shapely.get_parts(shapely.union_all(zones))
    for zone in sorted(merged, key=lambda zone: -zone.envelope.area):
        for n, ring in enumerate(shapely.get_rings(zone)):
            draw.polygon(shapely.get_coordinates(ring).ravel().tolist(), int(n == 0))
    canvas.paint(inside, [palette.NO_FLY], [0.25])
