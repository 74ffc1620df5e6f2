"""A map of the inputs alone, on which a wrong CRS or height shows at a glance."""

from functools import partial
from typing import Any

import folium
import geopandas as gpd
import numpy as np
import shapely

from geoplan._arrays import Floats
from geoplan._runtime.feedback import counted
from geoplan.city.demand import AreaDemand, PointDemand, Stream
from geoplan.city.model import City
from geoplan.export.map.city import city_page
from geoplan.export.map.page import MapPage
from geoplan.export.map.plan import add_dots, add_places
from geoplan.export.style import palette
from geoplan.export.style.features import (
    COORDINATE_ROWS,
    NOUNS,
    PLACE_ROWS,
    PopupFeature,
    Record,
    records,
)
from geoplan.export.style.wording import Overview, number, text
from geoplan.network.problem import Problem
from geoplan.results import layers, rasters

_MAX_DOTS = 20_000
_DENSITY_DOTS = 2_000
_TALLEST = 5
_DOTS = {
    "Outdoors": (palette.UAVS[0], palette.WHITE),
    "Indoors or under trees": (palette.CAUTION, palette.INK),
}
_MARKER_ROWS = COORDINATE_ROWS | {"Height": ("height_agl_m", partial(number, unit="m"))}


def draw_inputs(problem: Problem, figures: list[tuple[str, str]]) -> folium.Map:
    """Return the map of a problem, with the figures of its inspection in the panel."""
    city = problem.city
    center = layers.in_lonlat(city, {}, [city.area.centroid]).geometry[0]
    overview = Overview(
        title="Inputs",
        subtitle=f"Around longitude {center.x:.4f}, latitude {center.y:.4f}",
        figures=figures,
        warnings=list(problem.warnings),
        credit=problem.scenario.inputs.credit,
        figures_title="What was read",
    )
    area, buildings = layers.area_layer(city), layers.building_layer(city)
    airspace = layers.airspace_layer(problem.airspace)
    page = city_page(overview, area, buildings, airspace, city.crs, *rasters.backdrop(city))
    _add_demand(page, problem)
    _add_tallest(page, buildings)
    for role, anchors in (("station", problem.stations), ("launch-site", problem.launch_sites)):
        if anchors:
            places = _placed(city, anchors.ids, anchors.xyz, role)
            add_places(
                page, [PopupFeature(f"{NOUNS[role]} {at['id']}", at, PLACE_ROWS) for at in places]
            )
    for noun, sites in (("Site", problem.sites), ("Fixed site", problem.fixed)):
        if sites:
            places = _placed(city, sites.ids, sites.xyz, noun)
            markers = [PopupFeature(f"{noun} {at['id']}", at, _MARKER_ROWS) for at in places]
            _add_markers(page, f"{noun}s", markers, palette.UAVS[0])
    return page.to_folium()


def _placed(city: City, ids: Any, xyz: Floats, role: str) -> list[Record]:
    columns = {"id": list(ids), "role": role, "height_agl_m": xyz[:, 2] - city.ground_m(xyz)}
    return records(layers.in_lonlat(city, columns, shapely.points(xyz[:, :2])))


def _add_demand(page: MapPage, problem: Problem) -> None:
    demand = problem.demand
    if isinstance(demand, AreaDemand):
        return
    sample = demand.sample(_DENSITY_DOTS, Stream.REPORT, 0)
    shown = np.arange(len(sample))[:: len(sample) // _MAX_DOTS + 1]
    columns = {"weight": sample.weight[shown], "enclosed": sample.enclosed[shown]}
    points = layers.in_lonlat(problem.city, columns, shapely.points(sample.xyz[shown, :2]))
    dots = []
    for n, point in zip(shown, records(points), strict=True):
        title = f"User {demand.ids[n]}" if isinstance(demand, PointDemand) else "Demand"
        dots.append(PopupFeature(title, point, {"Weight": ("weight", text)}))
    whole = demand.is_points and len(shown) == len(sample)
    name = "Users" if whole else f"Demand, drawn as {counted(len(shown), 'point')}"
    page.include(points.geometry)
    add_dots(page, name, dots, _DOTS, lambda point: int(point["enclosed"]))


def _add_tallest(page: MapPage, buildings: gpd.GeoDataFrame) -> None:
    """Label the tallest buildings, whose heights a reader is likeliest to know."""
    tallest, markers = buildings.drop_duplicates("height_m").nlargest(_TALLEST, "height_m"), []
    for height_m, point in zip(tallest["height_m"], tallest.representative_point(), strict=True):
        roof = {"id": f"{height_m:.0f} m", "height_agl_m": height_m, "geometry": point}
        markers.append(PopupFeature("Building", roof, _MARKER_ROWS))
    _add_markers(page, "Tallest buildings", markers, palette.INK)


def _add_markers(page: MapPage, name: str, markers: list[PopupFeature], color: str) -> None:
    look = {"color": color, "flags": {}}
    page.add_features("markers", name, [], markers, lambda at: {"id": str(at["id"]), **look})
