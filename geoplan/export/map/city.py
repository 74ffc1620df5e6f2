"""The city under every map: hillshade, buildings, the area and the airspace."""

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from geoplan.city.grid import Grid
from geoplan.export.map.page import MapPage, ramp, swatch
from geoplan.export.map.projection import MapProjection
from geoplan.export.style import palette
from geoplan.export.style.coloring import (
    HEIGHT_EDGES_M,
    building_classes,
    hillshade_classes,
    obstacle_classes,
    ticks,
)
from geoplan.export.style.features import (
    no_fly_zones,
    own_flight_area,
)
from geoplan.export.style.wording import Overview

_STEP_M = 0.1


def city_page(
    overview: Overview,
    area: gpd.GeoDataFrame,
    buildings: gpd.GeoDataFrame,
    airspace: gpd.GeoDataFrame,
    crs: pyproj.CRS,
    terrain: Grid | None,
    obstacles: Grid | None,
) -> MapPage:
    """Return a page with the city on it. Layers are in longitude and latitude, grids in `crs`."""
    view = MapProjection(crs, float(shapely.get_coordinates(area.geometry)[0, 0]))
    page = MapPage(view, [], overview)
    page.include(area.geometry)
    if terrain is not None and min(terrain.values.shape) > 1:
        _add_hillshade(page, terrain)
    if obstacles is not None:
        image = view.image(obstacles, obstacle_classes(obstacles), palette.OBSTACLES)
        legend = [ramp(palette.OBSTACLES, ticks(HEIGHT_EDGES_M), "Height, m")]
        page.add_layer("image", "Other obstacles", legend, **image)
    _add_buildings(page, buildings)
    _add_outline(page, "Area", area, "line", palette.INK)
    _add_outline(page, "Flight area", own_flight_area(airspace, area), "dashes", palette.UAVS[0])
    style = {"color": palette.NO_FLY, "weight": 2.5, "dashArray": "6 5", "fillOpacity": 0.22}
    legend, zones = [swatch(palette.NO_FLY, "", "zone")], no_fly_zones(airspace)
    page.add_features("polygons", "No-fly zones", legend, zones, style=style, raised=True)
    return page


def _add_hillshade(page: MapPage, terrain: Grid) -> None:
    image = page.view.image(terrain, hillshade_classes(terrain), palette.GRAYS, smooth=True)
    known_m = terrain.values[np.isfinite(terrain.values)]
    span = f"; {known_m.min():z,.0f} to {known_m.max():z,.0f} m" if known_m.size else ""
    legend = [ramp([], [], f"Lit from the northwest{span}")]
    page.add_layer("image", "Terrain shading", legend, opaque=True, **image)


def _add_buildings(page: MapPage, buildings: gpd.GeoDataFrame) -> None:
    """Pack outlines as whole steps from vertex to vertex, which is far smaller than GeoJSON."""
    parts, owner = shapely.get_parts(buildings.geometry.to_numpy(), return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    if not len(rings):
        return
    lon_lat, ring = shapely.get_coordinates(rings, return_index=True)
    is_open = np.append(ring[1:] == ring[:-1], False)  # The last vertex repeats the first.
    steps = np.round(page.view.mercator(lon_lat[is_open]) / _STEP_M).astype(np.int64)
    legend = [ramp(palette.BUILDINGS, ticks(HEIGHT_EDGES_M), "Height, m")]
    if assumed := buildings["height_assumed"].sum():
        legend.append(swatch(palette.ASSUMED, f"Height assumed ({assumed:,})"))
    page.add_layer(
        "buildings",
        "Buildings",
        legend,
        colors=[*palette.BUILDINGS, palette.ASSUMED],
        shades=building_classes(buildings)[owner].tolist(),
        ringCounts=np.bincount(part, minlength=len(parts)).tolist(),
        vertexCounts=np.bincount(ring[is_open], minlength=len(rings)).tolist(),
        steps=np.diff(steps, axis=0, prepend=0).ravel().tolist(),
        stepM=_STEP_M,
    )


def _add_outline(page: MapPage, name: str, frame: gpd.GeoDataFrame, shape: str, color: str) -> None:
    if rings := page.view.rings(frame.geometry.to_numpy()):
        style = {"color": color, "weight": 2, "fill": False, "interactive": False}
        style["dashArray"] = "8 6" if shape == "dashes" else None
        features = [{"rings": rings}]
        page.add_layer("polygons", name, [swatch(color, "", shape)], style=style, features=features)
