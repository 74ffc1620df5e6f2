"""The city under every map: hillshade, buildings, the area and the airspace."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geoplan.city.grid import Grid
from geoplan.export.map import palette
from geoplan.export.map.images import classify, picture
from geoplan.export.map.page import Page, ramp, swatch
from geoplan.export.map.view import View
from geoplan.export.map.wording import number, text

_HEIGHT_EDGES_M = [6, 12, 20, 40, 80]
_HEIGHT_TICKS = [str(edge) for edge in _HEIGHT_EDGES_M]
NO_FLY_LABELS = ["No flight from", "Up to"]
_STEP_M = 0.1
_GRAYS = [f"#{level:02x}{level:02x}{level:02x}" for level in range(176, 256, 2)]


def base_page(
    *,
    area: gpd.GeoDataFrame,
    buildings: gpd.GeoDataFrame,
    airspace: gpd.GeoDataFrame,
    crs: pyproj.CRS,
    terrain: Grid | None = None,
    obstacles: Grid | None = None,
) -> Page:
    """Return a page with the city on it. Layers are in longitude and latitude, grids in `crs`."""
    view = View(crs, float(shapely.get_coordinates(area.geometry)[0, 0]))
    corners = np.array(view.positions(area.geometry))
    page = Page(view, [corners.min(axis=0).tolist(), corners.max(axis=0).tolist()])
    if terrain is not None and min(terrain.values.shape) > 1:
        _add_hillshade(page, terrain)
    if obstacles is not None:
        heights = np.where(obstacles.values > 0, obstacles.values, np.nan)
        image = picture(view, obstacles, classify(heights, _HEIGHT_EDGES_M), palette.OBSTACLES)
        legend = [ramp(palette.OBSTACLES, _HEIGHT_TICKS, "Height, m")]
        page.add_layer("image", "Other obstacles", legend, **image)
    _add_buildings(page, buildings)
    _add_outline(page, "Area", area, "line", palette.INK)
    flight_area = airspace[airspace["kind"] == "flight-area"]
    if not _same_ground(flight_area, area):
        _add_outline(page, "Flight area", flight_area, "dashes", palette.UAVS[0])
    _add_no_fly(page, airspace[airspace["kind"] == "no-fly"])
    return page


def _add_hillshade(page: Page, terrain: Grid) -> None:
    """Light the ground from the northwest, 45° up, on one scale for every city."""
    southward, eastward = np.gradient(terrain.values, terrain.pixel_m)
    light = (0.5 * (eastward + southward) + np.sqrt(0.5)) / np.sqrt(1 + eastward**2 + southward**2)
    shades = classify(light, np.linspace(0.05, 0.82, len(_GRAYS) - 1).tolist())
    image = picture(page.view, terrain, shades, _GRAYS, smooth=True)
    known_m = terrain.values[np.isfinite(terrain.values)]
    span = f"; {known_m.min():z,.0f} to {known_m.max():z,.0f} m" if known_m.size else ""
    legend = [ramp([], [], f"Lit from the northwest{span}")]
    page.add_layer("image", "Terrain shading", legend, opaque=True, **image)


def _add_buildings(page: Page, buildings: gpd.GeoDataFrame) -> None:
    """Pack outlines as whole steps from vertex to vertex, which is far smaller than GeoJSON."""
    parts, owner = shapely.get_parts(buildings.geometry.to_numpy(), return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    if not len(rings):
        return
    lon_lat, ring = shapely.get_coordinates(rings, return_index=True)
    is_open = np.append(ring[1:] == ring[:-1], False)  # The last vertex repeats the first.
    steps = np.round(page.view.mercator(lon_lat[is_open]) / _STEP_M).astype(np.int64)
    assumed = buildings["height_assumed"].to_numpy(bool)
    shade = np.digitize(buildings["height_m"].to_numpy(float), _HEIGHT_EDGES_M)
    legend = [ramp(palette.BUILDINGS, _HEIGHT_TICKS, "Height, m")]
    if assumed.any():
        legend.append(swatch(palette.ASSUMED, f"Height assumed ({assumed.sum():,})"))
    page.add_layer(
        "buildings",
        "Buildings",
        legend,
        colors=[*palette.BUILDINGS, palette.ASSUMED],
        shades=np.where(assumed, len(palette.BUILDINGS), shade)[owner].tolist(),
        ringCounts=np.bincount(part, minlength=len(parts)).tolist(),
        vertexCounts=np.bincount(ring[is_open], minlength=len(rings)).tolist(),
        steps=np.diff(steps, axis=0, prepend=0).ravel().tolist(),
        stepM=_STEP_M,
    )


def _same_ground(first: gpd.GeoDataFrame, second: gpd.GeoDataFrame) -> bool:
    return len(first) == len(second) and bool(
        shapely.equals_exact(first.geometry.to_numpy(), second.geometry.to_numpy(), 1e-7).all()
    )


def _add_outline(page: Page, name: str, frame: gpd.GeoDataFrame, shape: str, color: str) -> None:
    if rings := page.view.rings(frame.geometry.to_numpy()):
        style = {"color": color, "weight": 2, "fill": False, "interactive": False}
        style["dashArray"] = "8 6" if shape == "dashes" else None
        features = [{"rings": rings}]
        page.add_layer("polygons", name, [swatch(color, "", shape)], style=style, features=features)


def _add_no_fly(page: Page, zones: gpd.GeoDataFrame) -> None:
    features = [
        {
            "rings": rings,
            "title": text(zone.get("name")) or "No-fly zone",
            "values": no_fly_values(zone),
        }
        for zone in zones.to_dict("records")
        if (rings := page.view.rings(zone["geometry"]))
    ]
    if features:
        page.add_layer(
            "polygons",
            "No-fly zones",
            [swatch(palette.NO_FLY, "", "zone")],
            style={"color": palette.NO_FLY, "weight": 2.5, "dashArray": "6 5", "fillOpacity": 0.22},
            labels=NO_FLY_LABELS,
            features=features,
            raised=True,
        )


def no_fly_values(zone: dict[str, Any]) -> list[str | None]:
    """Return a zone's limits in words, to go with `NO_FLY_LABELS`."""
    return [_limit(zone, "floor", "the ground"), _limit(zone, "ceiling", "any height")]


def _limit(zone: dict[str, Any], side: str, unbounded: str) -> str | None:
    height = zone.get(f"{side}_m")
    if height is None or pd.isna(height) or np.isinf(height):
        return unbounded
    datum = "sea level" if zone.get(f"{side}_reference") == "AMSL" else "ground"
    return number(height, f"m above {datum}", 0)
