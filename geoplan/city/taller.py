"""A city whose buildings are all taller, without indexing their walls again."""

import copy

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan.city.frame import Grid
from geoplan.city.model import City
from geoplan.city.rays.surfaces import column_surface

_TOP = 4
"""The column of a wall's or a prism's top."""


def taller_city(city: City, by_m: float) -> City:
    """Return a city with every footprint and raster structure raised. Trees stay as they are."""
    taller, walls = copy.copy(city), city.world.walls
    taller.buildings = city.buildings.assign(height_m=city.buildings["height_m"] + by_m)
    taller.roof_m = city.roof_m + by_m
    # All rise alike, so each cell's walls and prisms stay in their order, tallest first.
    walls = walls._replace(
        cell_top=walls.cell_top + by_m,
        block_top=walls.block_top + by_m,
        cell_walls=_raised(walls.cell_walls, by_m),
        prisms=_raised(walls.prisms, by_m),
        prism_walls=_raised(walls.prism_walls, by_m),
    )
    if city.structures is not None:
        taller.structures = Grid(city.structures.values + by_m, city.structures.transform)
    taller.world = city.world._replace(walls=walls, structures=column_surface(taller.structures))
    return taller


def is_on_a_roof(city: City, xyz: Floats) -> Bools:
    """Return which points have a building under them, and are not inside it."""
    roof_m = city.elevations(xyz).structure_m
    return np.asarray(np.isfinite(roof_m) & (xyz[:, 2] >= roof_m))


def _raised(rows: Floats, by_m: float) -> Floats:
    rows = rows.copy()
    rows[:, _TOP] += by_m
    return rows
