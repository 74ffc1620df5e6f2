"""The city that every stage works on: prisms on terrain, and the area to serve."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from geoplan._arrays import Bools, Floats
from geoplan._runtime.threads import even_slices, in_parallel, slices
from geoplan.city.frame import Grid
from geoplan.city.rays import sight
from geoplan.city.rays.surfaces import column_surface, ground_surface
from geoplan.city.rays.sweep import altitudes_for_all
from geoplan.city.rays.walls import index_walls

_RAYS_PER_CALL = 32_768


class Elevations(NamedTuple):
    """What stands at some points, in absolute meters; -inf where there is no such thing."""

    ground_m: Floats
    structure_m: Floats
    canopy_m: Floats


class City:
    """Obstacles and an area, in one metric CRS. Elevations are in the terrain's datum.

    Parameters
    ----------
    crs
        The metric frame of all the other arguments.
    area
        Where people need service.
    buildings
        Valid single polygons with `height_m`, and optionally `height_source`, `height_assumed`
        and `is_building`. A flat roof lies `height_m` above the ground at the centroid. The
        parts of one building share a value of the index, which is kept as the column `building`.
    terrain
        Ground elevation without gaps. None is flat ground at 0 m.
    structures, canopy
        Elevation of the tops of raster obstacles, NaN where there is none. People stand under
        a canopy, but not inside a structure.
    """

    def __init__(
        self,
        crs: pyproj.CRS,
        area: shapely.Geometry,
        buildings: gpd.GeoDataFrame | None = None,
        terrain: Grid | None = None,
        structures: Grid | None = None,
        canopy: Grid | None = None,
    ) -> None:
        self.crs, self.area = crs, area
        self.terrain, self.structures, self.canopy = terrain, structures, canopy
        shapely.prepare(area)
        if buildings is None:
            buildings = gpd.GeoDataFrame({"height_m": np.empty(0)}, geometry=[], crs=crs)
        defaults = {"height_source": "height", "height_assumed": False, "is_building": True}
        defaults["building"] = buildings.index
        self.buildings = buildings.reset_index(drop=True).assign(
            **{name: value for name, value in defaults.items() if name not in buildings}
        )
        self.footprints = self.buildings.geometry.to_numpy()
        # Roofs stand on the ground, so the world is first built without them.
        surfaces = ground_surface(terrain), column_surface(structures), column_surface(canopy)
        self.world = sight.World(index_walls(self.footprints[:0], np.empty(0)), *surfaces)
        centroids = shapely.get_coordinates(shapely.centroid(self.footprints))
        self.roof_m: Floats = self.ground_m(centroids) + self.buildings["height_m"].to_numpy(float)
        self.world = self.world._replace(walls=index_walls(self.footprints, self.roof_m))

    @cached_property
    def footprint_tree(self) -> shapely.STRtree:
        """A spatial index of the footprints."""
        return shapely.STRtree(self.footprints)

    def elevations(self, xy: Floats) -> Elevations:
        """Return what stands at each point. Columns after x and y are ignored."""
        xy = _plain(xy[:, :2])
        out = np.empty((len(xy), 3))
        parts = slices(len(xy), 2 * _RAYS_PER_CALL)
        in_parallel(lambda part: sight.elevations(self.world, xy[part], out[part]), parts)
        return Elevations(*out.T)

    def ground_m(self, xy: Floats) -> Floats:
        """Return the ground's elevation at each point."""
        return self.elevations(xy).ground_m

    def is_indoors(self, xyz: Floats) -> Bools:
        """Return whether each point is inside a structure."""
        return xyz[:, 2] < self.elevations(xyz).structure_m

    def is_enclosed(self, xyz: Floats) -> Bools:
        """Return whether each point is inside a structure or under a canopy."""
        tops = self.elevations(xyz)
        return xyz[:, 2] < np.maximum(tops.structure_m, tops.canopy_m)

    def min_altitude(
        self,
        xy: Floats | Sequence[float],
        points: Floats,
        floor_m: float = -np.inf,
        ceiling_m: float = np.inf,
    ) -> Floats:
        """Return the lowest altitude over `xy` that sees each point; inf above the ceiling."""
        return self._over_spot(xy, points, floor_m, ceiling_m, known_open=False)

    def line_of_sight(self, a: Floats, b: Floats, *, a_is_open: bool = False) -> Bools:
        """Return whether each line from `a`, shape (n, 3), to `b`, (n, 3) or (3,), is clear.

        Pass the lower ends as `a`, where walks end soonest. `a_is_open` promises that none of
        them is inside an obstacle, which saves that test.
        """
        starts, ends = _plain(a), _plain(np.atleast_2d(b))
        if len(ends) == 1:
            return np.isfinite(self._over_spot(ends[0], starts, ends[0, 2], ends[0, 2], a_is_open))
        clear = np.empty(len(starts), bool)

        def walk(part: slice) -> None:
            sight.clear_pairs(self.world, starts[part], ends[part], clear[part])
            clear[part] &= a_is_open or self._in_the_open(starts[part])

        in_parallel(walk, slices(len(starts), _RAYS_PER_CALL))
        return clear

    def _over_spot(
        self,
        xy: Floats | Sequence[float],
        points: Floats,
        floor_m: float,
        ceiling_m: float,
        known_open: bool,
    ) -> Floats:
        points, altitude_m = _plain(points), np.empty(len(points))
        spot = float(xy[0]), float(xy[1]), float(floor_m)
        in_parallel(
            lambda part: altitudes_for_all(
                self.world, points[part], known_open, spot, float(ceiling_m), altitude_m[part]
            ),
            even_slices(len(points), _RAYS_PER_CALL),
        )
        return altitude_m

    def _in_the_open(self, xyz: Floats) -> Bools:
        out = np.empty(len(xyz), bool)
        sight.in_the_open(self.world, xyz, out)
        return out


def _plain(values: Floats) -> Floats:
    """Return the one array layout for which the kernels are compiled."""
    return np.require(values, np.float64, ["C", "W"])
