"""Read buildings, terrain, surface rasters and the area into one city."""

from dataclasses import dataclass, replace

import geopandas as gpd
import shapely

from geoplan._runtime.feedback import SilentWarnings, Warnings, counted, progress
from geoplan.city.frame import extent_text
from geoplan.city.model import City
from geoplan.errors import InputError
from geoplan.inputs.area import GIVEN, Area, local_area, read_area, users_set_the_area
from geoplan.inputs.buildings.footprints import read_footprints, with_heights
from geoplan.inputs.files import limits
from geoplan.inputs.sources import Source, Sources
from geoplan.inputs.terrain.ground import Terrain, clip_to_terrain, read_terrain, terrain_under
from geoplan.inputs.terrain.surfaces import Obstacles, Surfaces, find_obstacles, read_surfaces
from geoplan.inputs.vector import layer_request, stated_extent
from geoplan.inputs.window import MARGIN_M, Window
from geoplan.settings import Inputs

_PROBED = "around the probe"
_OF_THE_SITES = {"sites", "sectors", "fixed_sites", "ground_stations", "launch_sites", "sites_crs"}
_OF_THE_PLAN = {"flight_area", "no_fly", "antenna_file", "rate_column", "credit"}
_OF_THE_USERS = {"users", "users_crs", "users_layer", "x_column", "y_column", "weight_column"}


@dataclass(frozen=True, eq=False)
class ReadScene:
    """A city, and what it takes to read more of it."""

    city: City
    sources: Sources
    window: Window
    """All that stands inside this box has been read."""
    warnings: Warnings
    area_source: str = GIVEN
    """How the area was found, in words."""
    terrain_valid: shapely.Geometry | None = None
    """Where the ground rests on data. None without terrain."""

    def covering(self, geometry: shapely.Geometry) -> "ReadScene":
        """Return this scene, read again with a wider window if a geometry reaches beyond it."""
        if geometry.is_empty or self.window.box.covers(geometry):
            return self
        area = Area(self.city.area, self.city.crs, self.area_source)
        window = Window.around(shapely.GeometryCollection([area.outline, geometry]), area.crs)
        window = replace(window, area=area.outline)
        return _read(self.sources, window, area, Warnings(self.warnings))


def read_scene(sources: Sources, probe: shapely.Geometry | None = None) -> ReadScene:
    """Read a scene. A `probe`, in degrees, stands in for the area and need not lie on terrain."""
    progress("Reading")
    warnings = Warnings()
    if probe is None:
        area = read_area(sources, warnings)
    else:
        area = local_area(probe, "The ground to probe", _PROBED)
    return _read(sources, Window.around(area.outline, area.crs), area, warnings)


def reads_the_same(one: Sources, other: Sources) -> bool:
    """Return whether two sets of sources give the same scene."""
    ignored = _OF_THE_SITES | _OF_THE_PLAN
    if not users_set_the_area(one) and not users_set_the_area(other):
        ignored |= _OF_THE_USERS
    return all(
        getattr(one.settings, name) == getattr(other.settings, name)
        and one.frames.get(name) is other.frames.get(name)
        for name in type(one.settings).model_fields
        if name not in ignored
    )


def _read(sources: Sources, window: Window, area: Area, warnings: Warnings) -> ReadScene:
    _check_span(window)
    footprints = _footprints(sources, window, area, warnings)
    surfaces = read_surfaces(sources, window, warnings)
    terrain = _terrain(sources, surfaces, window, warnings)
    if terrain is not None:
        window = clip_to_terrain(terrain, window, area.origin == GIVEN, warnings)
    grid, valid = (terrain.grid, terrain.valid) if terrain else (None, None)
    ground_m = City(window.crs, window.area, terrain=grid).ground_m
    obstacles = find_obstacles(surfaces, ground_m, window, warnings)
    buildings = _buildings(sources, footprints, obstacles, warnings)
    tops = obstacles.tops(None if buildings is None else buildings.geometry)
    city = City(window.crs, window.area, buildings, grid, *tops)
    return ReadScene(city, sources, window, warnings, area.origin, valid)


def _check_span(window: Window) -> None:
    if not window.side_m - 2 * MARGIN_M <= 1000 * limits.MAX_SPAN_KM:
        raise InputError(
            f"The inputs span {extent_text(window.bounds, window.crs)}, more than "
            f"{limits.MAX_SPAN_KM} km. Give a smaller --area, and check the order of coordinates."
        )


def _terrain(
    sources: Sources, surfaces: Surfaces, window: Window, warnings: Warnings
) -> Terrain | None:
    if terrain := read_terrain(sources, window, warnings):
        return terrain
    if dsm := surfaces.get("dsm"):
        return terrain_under(dsm, window, warnings)
    warnings.add("No terrain was given, so the ground is flat at 0 m. Add --dtm.")
    return None


def _footprints(
    sources: Sources, window: Window, area: Area, warnings: Warnings
) -> gpd.GeoDataFrame | None:
    """Return the footprints that reach into the window, in the local frame."""
    source, footprints = sources.get("buildings"), area.footprints
    if source is None:
        return None
    if footprints is None:
        footprints = read_footprints(source, sources.settings, window, warnings)
    if footprints.empty:
        _check_same_place(source, sources.settings, window)
        return None
    local = footprints.to_crs(window.crs)
    if area.footprints is None:
        return local[local.intersects(window.box)]
    # Strays stay in the city, unless they are so far off that they would bloat its index.
    kept = local[local.intersects(Window.around(window.box, window.crs, window.side_m).box)]
    if far := local.index.nunique() - kept.index.nunique():
        warnings.add(f"{source}: left out {counted(far, 'building')} far from the area.")
    return kept


def _check_same_place(source: Source, settings: Inputs, window: Window) -> None:
    """Tell footprints of another place from open ground between them."""
    whole = stated_extent(layer_request(source, settings, Warnings()))
    if whole is None:
        whole = read_footprints(source, settings, None, SilentWarnings())
    if whole.empty:
        return
    bounds, box = tuple(whole.total_bounds), window.bounds_in(whole.crs)
    if box is None or not shapely.box(*bounds).intersects(shapely.box(*box)):
        raise window.misses(source, bounds, whole.crs)


def _buildings(
    sources: Sources, footprints: gpd.GeoDataFrame | None, obstacles: Obstacles, warnings: Warnings
) -> gpd.GeoDataFrame | None:
    source = sources.get("buildings")
    if source is not None and footprints is not None:
        has_terrain = sources.get("dtm") or sources.get("dsm")
        ground_m = obstacles.ground_m if has_terrain else None
        height_m = obstacles.height_m if obstacles.has_buildings else None
        return with_heights(footprints, source, sources.settings, warnings, ground_m, height_m)
    if source is not None:
        outcome = "the rasters stand in" if obstacles.has_buildings else "the ground is open"
        warnings.add(f"{source} holds no building near the area, so {outcome}.")
    elif not obstacles.has_buildings:
        warnings.add("No buildings were given, so the ground is open. Add --buildings.")
    return None
