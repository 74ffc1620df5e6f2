"""Read all of a scenario's inputs."""

import geopandas as gpd
import shapely

from geoplan.city.airspace import Airspace
from geoplan.errors import InputError
from geoplan.feedback import Warnings
from geoplan.inputs.airspace import read_zones
from geoplan.inputs.crowds import has_ground, read_demand
from geoplan.inputs.points import MAX_STANDOFF_M, is_nearby, positions, right_way_round
from geoplan.inputs.scene import ReadScene, read_scene
from geoplan.inputs.sites import place_sites, read_site_points
from geoplan.inputs.sources import Source, Sources
from geoplan.inputs.vector import parse_crs, read_outline
from geoplan.inputs.window import no_overlap
from geoplan.planning.problem import Problem, Sites
from geoplan.scenario import Scenario


def read_problem(scenario: Scenario, sources: Sources, scene: ReadScene | None = None) -> Problem:
    """Return the problem to solve. `scene` is reused where it has been read already."""
    scene = scene or read_scene(sources)
    warnings, flight_area, points = Warnings(scene.warnings), None, None
    flown = [scene.city.area]
    if source := sources.get("flight_area"):
        fallback_crs = parse_crs(sources.settings.area_crs, "--area-crs")
        flight_area = read_outline(source, scene.city.crs, fallback_crs)
        if not _is_near(flight_area, scene):
            city = scene.city
            raise no_overlap(source, flight_area.bounds, city.crs, city.area, city.crs)
        flown.append(flight_area)
    if site_source := sources.get("sites"):
        points = _sites_nearby(site_source, sources, scene, warnings)
        flown.append(shapely.multipoints(positions(points, scene.city)))
    envelope = shapely.GeometryCollection(flown).envelope
    scene = scene.covering(envelope.buffer(scenario.flight.clearance_m + 1))
    demand, scene = read_demand(sources, scenario.demand, scene, warnings)
    warnings.extend([message for message in scene.warnings if message not in warnings])
    return Problem(
        scenario,
        Airspace(scene.city, scenario.flight, flight_area, read_zones(sources, scene, warnings)),
        demand,
        _sites_on_terrain(points, site_source, scene, warnings) if site_source else None,
        warnings,
        sources.checksums(),
    )


def _is_near(geometry: shapely.Geometry, scene: ReadScene) -> bool:
    return bool(shapely.dwithin(shapely.get_parts(geometry), scene.city.area, MAX_STANDOFF_M).all())


def _sites_nearby(
    source: Source, sources: Sources, scene: ReadScene, warnings: Warnings
) -> gpd.GeoDataFrame:
    city, points = scene.city, read_site_points(source, sources.settings, warnings)
    points = right_way_round(points, source, city, warnings)
    if not is_nearby(positions(points, city), city).all():
        remedy = "Check that all its sites are of the same place, and --sites-crs"
        bounds = tuple(points.total_bounds)
        raise no_overlap(source, bounds, points.crs, city.area, city.crs, remedy)
    return points


def _sites_on_terrain(
    points: gpd.GeoDataFrame, source: Source, scene: ReadScene, warnings: Warnings
) -> Sites:
    if (off := ~has_ground(scene, positions(points, scene.city))).any():
        raise InputError(
            f"{source}: there is no terrain under site {points['id'][off].iloc[0]}, so its height "
            "above the ground is unknown. Give a --dtm that covers it."
        )
    return place_sites(points, source, scene.city, warnings)
