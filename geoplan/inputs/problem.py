"""Read all of a scenario's inputs."""

import shapely

from geoplan.city.airspace import Airspace
from geoplan.city.demand import AreaDemand
from geoplan.feedback import Warnings
from geoplan.inputs.airspace import read_zones
from geoplan.inputs.scene import ReadScene, read_scene
from geoplan.inputs.sites import place_sites, read_site_points
from geoplan.inputs.sources import Source, Sources
from geoplan.inputs.vector import read_outline
from geoplan.inputs.window import no_overlap
from geoplan.planning.problem import Problem
from geoplan.scenario import Scenario

# A flight area or a site may lie outside the area, but farther than this it is another place.
_MAX_STANDOFF_M = 20_000


def read_problem(scenario: Scenario, sources: Sources, scene: ReadScene | None = None) -> Problem:
    """Return the problem to solve. `scene` is reused where it has been read already."""
    scene = scene or read_scene(sources)
    crs, flight_area, points = scene.city.crs, None, None
    flown = [scene.city.area]
    if source := sources.get("flight_area"):
        flight_area = _nearby(source, read_outline(source, crs), scene)
        flown.append(flight_area)
    if site_source := sources.get("sites"):
        points = read_site_points(site_source)
        flown.append(_nearby(site_source, points.to_crs(crs).union_all(), scene))
    envelope = shapely.GeometryCollection(flown).envelope
    scene = scene.covering(envelope.buffer(scenario.flight.clearance_m + 1))

    city, warnings = scene.city, Warnings(scene.warnings)
    source = sources.get("no_fly")
    zones = read_zones(source, scene.window, warnings) if source else []
    return Problem(
        scenario,
        Airspace(city, scenario.flight, flight_area, zones),
        AreaDemand(city, scenario.demand.height_m),
        place_sites(points, site_source, city) if site_source else None,
        warnings,
        sources.checksums(),
    )


def _nearby(source: Source, geometry: shapely.Geometry, scene: ReadScene) -> shapely.Geometry:
    if not shapely.dwithin(shapely.get_parts(geometry), scene.city.area, _MAX_STANDOFF_M).all():
        raise no_overlap(source, geometry.bounds, scene.city.crs, scene.city.area, scene.city.crs)
    return geometry
