"""A map of the inputs alone, on which a wrong CRS or height shows at a glance."""

from typing import Any

import folium
import geopandas as gpd
import numpy as np
import shapely

from geoplan._arrays import Floats
from geoplan._runtime.feedback import counted
from geoplan.city.demand import AreaDemand, PointDemand, Stream
from geoplan.city.model import City
from geoplan.export.map.city import base_page
from geoplan.export.map.page import MapPage, swatch
from geoplan.export.map.plan import add_places
from geoplan.export.style import palette
from geoplan.export.style.wording import number, text
from geoplan.network.problem import Problem
from geoplan.results import layers, rasters

_MAX_DOTS = 20_000
_DENSITY_DOTS = 2_000
_TALLEST = 5
_DOTS = {
    "Outdoors": {"fillColor": palette.UAVS[0], "color": "#ffffff"},
    "Indoors or under trees": {"fillColor": palette.CAUTION, "color": palette.INK},
}


def draw_inputs(problem: Problem, figures: list[tuple[str, str]]) -> folium.Map:
    """Return the map of a problem, with the figures of its inspection in the panel."""
    city = problem.city
    terrain, obstacles = rasters.backdrop(city)
    buildings = layers.building_layer(city)
    page = base_page(
        area=layers.area_layer(city),
        buildings=buildings,
        airspace=layers.airspace_layer(problem.airspace),
        crs=city.crs,
        terrain=terrain,
        obstacles=obstacles,
    )
    longitude, latitude = layers.in_lonlat(city, {}, [city.area.centroid]).geometry[0].coords[0]
    page.title = "Inputs"
    page.subtitle = f"Around longitude {longitude:.4f}, latitude {latitude:.4f}"
    page.figures_title = "What was read"
    page.figures, page.warnings = figures, list(problem.warnings)
    page.credit = problem.scenario.inputs.credit or ""
    _add_demand(page, problem)
    _add_tallest(page, buildings)
    for role, anchors in (("station", problem.stations), ("launch-site", problem.launch_sites)):
        if anchors:
            add_places(page, _placed(city, anchors.ids, anchors.xyz, role).to_dict("records"))
    for noun, sites in (("Site", problem.sites), ("Fixed site", problem.fixed)):
        if sites:
            placed = _placed(city, sites.ids, sites.xyz, noun)
            titles = [(str(name), f"{noun} {name}") for name in sites.ids]
            heights_m = placed["height_agl_m"]
            _add_markers(page, f"{noun}s", placed.geometry, titles, heights_m, palette.UAVS[0])
    return page.to_folium()


def _placed(city: City, ids: Any, xyz: Floats, role: str) -> gpd.GeoDataFrame:
    columns = {"id": list(ids), "role": role, "height_agl_m": xyz[:, 2] - city.ground_m(xyz)}
    return layers.in_lonlat(city, columns, shapely.points(xyz[:, :2]))


def _add_demand(page: MapPage, problem: Problem) -> None:
    demand = problem.demand
    if isinstance(demand, AreaDemand):
        return
    sample = demand.sample(_DENSITY_DOTS, Stream.REPORT, 0)
    shown = np.arange(len(sample))[:: len(sample) // _MAX_DOTS + 1]
    points = layers.in_lonlat(problem.city, {}, shapely.points(sample.xyz[shown, :2]))
    features = []
    for n, position in zip(shown, page.view.positions(points.geometry.to_numpy()), strict=True):
        page.include(*position)
        features.append(
            {
                "position": position,
                "title": f"User {demand.ids[n]}" if isinstance(demand, PointDemand) else "Demand",
                "state": int(sample.enclosed[n]),
                "values": [text(sample.weight[n])],
            }
        )
    whole = demand.is_points and len(shown) == len(sample)
    page.add_layer(
        "dots",
        "Users" if whole else f"Demand, drawn as {counted(len(shown), 'point')}",
        [swatch(style["fillColor"], label, "dot") for label, style in _DOTS.items()],
        styles=list(_DOTS.values()),
        labels=["Weight"],
        features=features,
        raised=True,
    )


def _add_tallest(page: MapPage, buildings: gpd.GeoDataFrame) -> None:
    """Label the tallest buildings, whose heights a reader is likeliest to know."""
    tallest = buildings.drop_duplicates("height_m").nlargest(_TALLEST, "height_m")
    titles = [(f"{height_m:.0f} m", "Building") for height_m in tallest["height_m"]]
    points = shapely.point_on_surface(tallest.geometry.to_numpy())
    if titles:
        _add_markers(page, "Tallest buildings", points, titles, tallest["height_m"], palette.INK)


def _add_markers(
    page: MapPage, name: str, points: Any, titles: list[tuple[str, str]], heights_m: Any, color: str
) -> None:
    features = [
        {
            "position": page.view.positions(point)[0],
            "id": label,
            "title": title,
            "color": color,
            "flags": {},
            "values": [f"{point.x:.6f}", f"{point.y:.6f}", number(height_m, "m")],
        }
        for point, (label, title), height_m in zip(points, titles, heights_m, strict=True)
    ]
    page.add_layer(
        "markers", name, [], labels=["Longitude", "Latitude", "Height"], features=features
    )
