"""The city under every map: hillshade, buildings, the area and the airspace."""

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from geoplan.city.grid import Grid
from geoplan.export.map.page import MapPage, ramp, swatch
from geoplan.export.map.projection import MapProjection, picture
from geoplan.export.style import palette
from geoplan.export.style.coloring import HEIGHT_EDGES_M, hillshade_classes, obstacle_classes, ticks
from geoplan.export.style.features import NO_FLY_LABELS, no_fly_values
from geoplan.export.style.wording import text

_STEP_M = 0.1


def base_page(
    *,
    area: gpd.GeoDataFrame,
    buildings: gpd.GeoDataFrame,
    airspace: gpd.GeoDataFrame,
    crs: pyproj.CRS,
    terrain: Grid | None = None,
    obstacles: Grid | None = None,
) -> MapPage:
    """Return a page with the city on it. Layers are in longitude and latitude, grids in `crs`."""
    view = MapProjection(crs, float(shapely.get_coordinates(area.geometry)[0, 0]))
    corners = np.array(view.positions(area.geometry))
    page = MapPage(view, [corners.min(axis=0).tolist(), corners.max(axis=0).tolist()])
    if terrain is not None and min(terrain.values.shape) > 1:
        _add_hillshade(page, terrain)
    if obstacles is not None:
        image = picture(view, obstacles, obstacle_classes(obstacles), palette.OBSTACLES)
        legend = [ramp(palette.OBSTACLES, ticks(HEIGHT_EDGES_M), "Height, m")]
        page.add_layer("image", "Other obstacles", legend, **image)
    _add_buildings(page, buildings)
    _add_outline(page, "Area", area, "line", palette.INK)
    flight_area = airspace[airspace["kind"] == "flight-area"]
    if not _same_ground(flight_area, area):
        _add_outline(page, "Flight area", flight_area, "dashes", palette.UAVS[0])
    _add_no_fly(page, airspace[airspace["kind"] == "no-fly"])
    return page


def _add_hillshade(page: MapPage, terrain: Grid) -> None:
    image = picture(page.view, terrain, hillshade_classes(terrain), palette.GRAYS, smooth=True)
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
    assumed = buildings["height_assumed"].to_numpy(bool)
    shade = np.digitize(buildings["height_m"].to_numpy(float), HEIGHT_EDGES_M)
    legend = [ramp(palette.BUILDINGS, ticks(HEIGHT_EDGES_M), "Height, m")]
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


def _add_outline(page: MapPage, name: str, frame: gpd.GeoDataFrame, shape: str, color: str) -> None:
    if rings := page.view.rings(frame.geometry.to_numpy()):
        style = {"color": color, "weight": 2, "fill": False, "interactive": False}
        style["dashArray"] = "8 6" if shape == "dashes" else None
        features = [{"rings": rings}]
        page.add_layer("polygons", name, [swatch(color, "", shape)], style=style, features=features)


def _add_no_fly(page: MapPage, zones: gpd.GeoDataFrame) -> None:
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
