"""Read all of a scenario's inputs."""

from dataclasses import replace

import geopandas as gpd
import shapely

from geoplan._runtime.feedback import Warnings
from geoplan.city.airspace import Airspace
from geoplan.city.frame import extent_text
from geoplan.city.model import City
from geoplan.errors import InputError
from geoplan.inputs.antenna import with_antenna
from geoplan.inputs.demand import has_ground, read_demand
from geoplan.inputs.points import MAX_STANDOFF_M, is_nearby, positions, right_way_round
from geoplan.inputs.rasters.terrain import ROUNDING_SHARE, overlap
from geoplan.inputs.scene import ReadScene, read_scene
from geoplan.inputs.sectors import read_sectors
from geoplan.inputs.sites import (
    flown_and_fixed,
    place_anchors,
    place_sites,
    read_anchor_points,
    read_site_points,
    warn_of_types,
)
from geoplan.inputs.sources import Source, Sources, parse_crs
from geoplan.inputs.vector import read_outline
from geoplan.inputs.window import no_overlap
from geoplan.inputs.zones.reading import read_zones
from geoplan.network.problem import Problem, Sites
from geoplan.settings import Scenario

_SITES, _ANCHORS = ("sites", "fixed_sites"), ("ground_stations", "launch_sites")


def read_problem(scenario: Scenario, sources: Sources, scene: ReadScene | None = None) -> Problem:
    """Return the problem to solve. `scene` is reused where it has been read already."""
    if (sources.get("launch_sites") is None) != (scenario.backhaul.tether_length_m is None):
        raise InputError("--launch-sites and --tether-length go together. Give both, or neither.")
    scene = scene or read_scene(sources)
    warnings, flight_area = Warnings(scene.warnings), None
    radio = with_antenna(scenario.radio, sources, warnings)
    scenario = scenario.model_copy(update={"radio": radio})
    flown = [scene.city.area]
    if source := sources.get("flight_area"):
        fallback_crs = parse_crs(sources.settings.area_crs, "--area-crs")
        flight_area = read_outline(source, scene.city.crs, fallback_crs, warnings)
        if not _is_near(flight_area, scene):
            city = scene.city
            raise no_overlap(source, flight_area.bounds, city.crs, city.area, city.crs)
        flown.append(flight_area)
    brought = [source for name in (*_SITES, *_ANCHORS) if (source := sources.get(name))]
    points = {source: _sites_nearby(source, sources, scene, warnings) for source in brought}
    flown += [shapely.multipoints(positions(each, scene.city)) for each in points.values()]
    envelope = shapely.GeometryCollection(flown).envelope
    scene = scene.covering(envelope.buffer(scenario.flight.clearance_m + 1))
    demand, scene = read_demand(sources, scenario.demand, scene, warnings)
    warnings.extend([message for message in scene.warnings if message not in warnings])
    for source, each in points.items():
        _check_terrain(each, source, scene)
    city = scene.city
    sites, fixed = _placed_sites(points, scenario, city, warnings)
    anchors = {
        s.setting: place_anchors(p, s, city) for s, p in points.items() if s.setting in _ANCHORS
    }
    if flight_area is not None:
        flight_area = _over_terrain(flight_area, scene, warnings)
    zones = read_zones(sources, scene, warnings)
    type_limits_m = [height_m for kind in scenario.fleet for height_m in scenario.heights_of(kind)]
    problem = Problem(
        scenario,
        Airspace(scene.city, scenario.flight_limits, flight_area, zones, type_limits_m),
        demand,
        sites,
        warnings,
        sources.checksums(),
        fixed,
        anchors.get("ground_stations"),
        anchors.get("launch_sites"),
    )
    if source := sources.get("sectors"):
        return replace(problem, deployment=read_sectors(source, problem))
    return problem


def _placed_sites(
    points: dict[Source, gpd.GeoDataFrame], scenario: Scenario, city: City, warnings: Warnings
) -> tuple[Sites | None, Sites | None]:
    """Return the sites to evaluate, and the fixed ones."""
    sources = {source.setting: source for source in points if source.setting in _SITES}
    placed = {}
    for setting, source in sources.items():
        placed[setting] = place_sites(points[source], source, city, warnings)
        warn_of_types(points[source], source, scenario.fleet, warnings)
    if "sites" not in placed:
        return None, placed.get("fixed_sites")
    source = sources["sites"]
    marked = points[source]["fixed"].to_numpy(bool)
    return flown_and_fixed(placed["sites"], marked, placed.get("fixed_sites"), source, warnings)


def _is_near(geometry: shapely.Geometry, scene: ReadScene) -> bool:
    return bool(shapely.dwithin(shapely.get_parts(geometry), scene.city.area, MAX_STANDOFF_M).all())


def _over_terrain(
    flight_area: shapely.Geometry, scene: ReadScene, warnings: Warnings
) -> shapely.Geometry:
    """Return the part of the flight area where a height above the ground is known."""
    if scene.terrain_valid is None or scene.terrain_valid.covers(flight_area):
        return flight_area
    clipped = overlap(flight_area, scene.terrain_valid)
    if clipped.is_empty:
        raise InputError(
            f"There is no terrain under --flight-area, which spans "
            f"{extent_text(flight_area.bounds, scene.city.crs)} (west,south,east,north), so "
            "heights above the ground are unknown there. Give a --dtm that covers it."
        )
    if (missed := 1 - clipped.area / flight_area.area) > ROUNDING_SHARE:
        warnings.add(
            f"The terrain misses {missed:.1%} of --flight-area, and no UAV is placed there."
        )
    return clipped


def _sites_nearby(
    source: Source, sources: Sources, scene: ReadScene, warnings: Warnings
) -> gpd.GeoDataFrame:
    read = read_site_points if source.setting in _SITES else read_anchor_points
    city, points = scene.city, read(source, sources.settings, warnings)
    points = right_way_round(points, source, city, warnings)
    if (far := ~is_nearby(positions(points, city), city)).any():
        remedy = f"Check where {source.point_noun} {points['id'][far].iloc[0]} is, and --sites-crs"
        bounds = tuple(points.total_bounds)
        raise no_overlap(source, bounds, points.crs, city.area, city.crs, remedy)
    return points


def _check_terrain(points: gpd.GeoDataFrame, source: Source, scene: ReadScene) -> None:
    if (off := ~has_ground(scene, positions(points, scene.city))).any():
        raise InputError(
            f"{source}: there is no terrain under {source.point_noun} {points['id'][off].iloc[0]}, "
            "so its height above the ground is unknown. Give a --dtm that covers it."
        )
