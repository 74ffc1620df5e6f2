"""Each point's last occluder: the wall that hid one far UAV most likely hides the next too."""

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan.city.model import City
from geoplan.city.rays.fan import turns
from geoplan.city.rays.walls import Ray, Walls, cell_along, meets_wall

_DIRECTIONS = 32
# With fewer UAVs, few share a direction. A nearer one is high enough to be seen over most walls.
_FEWEST_UAVS, _NEAREST_M = 32, 600.0
_SEARCHED_M = 250.0
# So clearly under the wall's top that no other way of computing it could differ.
_SURE_M = 1e-6


class OccluderCache:
    """A shortcut for many UAVs over the same points. What it remembers never changes an answer."""

    def __init__(self, city: City, xyz: Floats, uavs: int) -> None:
        self._walls, self._xyz = city.world.walls, xyz
        worth_it = uavs >= _FEWEST_UAVS and len(self._walls.cell_walls) > 0
        self._last = np.zeros((_DIRECTIONS, len(xyz)), np.int32) if worth_it else None

    def hides(self, which: Ints, uav: Floats) -> Bools:
        """Return which of some points surely do not see a UAV. The others may or may not."""
        hidden = np.zeros(len(which), bool)
        if self._last is not None:
            _hide(self._walls, self._xyz, which, np.array(uav, float), self._last, hidden)
        return hidden


@leaf
def _blocks(walls: Walls, at: np.uint64, ray: Ray, dz: float) -> bool:
    x, y, z, dx, dy = ray
    t = meets_wall(walls.cell_walls, at, x, y, dx, dy)
    return bool((t > 0) & (t < 1) & (walls.cell_walls[at, 4] > z + dz * t + _SURE_M))


@leaf
def _first_occluder(walls: Walls, ray: Ray, dz: float) -> int:
    """Return a wall near a ray's start that blocks it, or -1."""
    x, y, _, dx, dy = ray
    u, v = (x - walls.west) / walls.cell_m, (y - walls.south) / walls.cell_m
    t, end = 0.0, _SEARCHED_M / np.sqrt(dx * dx + dy * dy)
    while t < end:
        column, leave_u = cell_along(u, dx / walls.cell_m, t, walls.columns, 1)
        row, leave_v = cell_along(v, dy / walls.cell_m, t, walls.rows, 1)
        cell, t = row * walls.columns + column, min(leave_u, leave_v)
        for w in range(walls.cell_start[cell], walls.cell_start[cell + 1]):
            if _blocks(walls, np.uint64(w), ray, dz):
                return w
    return -1


@kernel
def _hide(walls: Walls, xyz: Floats, which: Ints, uav: Floats, last: Ints, hidden: Bools) -> None:
    uav_x, uav_y, uav_z = uav[0], uav[1], uav[2]
    for n in range(len(which)):
        j = np.uint64(which[n])
        x, y, z = xyz[j, 0], xyz[j, 1], xyz[j, 2]
        dx, dy, dz = uav_x - x, uav_y - y, uav_z - z
        if dx * dx + dy * dy > _NEAREST_M**2:
            ray = x, y, z, dx, dy
            toward = np.uint64(int(turns(dx, dy) * _DIRECTIONS) % _DIRECTIONS)
            hidden[n] = _blocks(walls, np.uint64(last[toward, j]), ray, dz)
            w = -1 if hidden[n] else _first_occluder(walls, ray, dz)
            if w >= 0:
                hidden[n], last[toward, j] = True, w
