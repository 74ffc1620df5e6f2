"""Find outdoor ground."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoplan._arrays import Bools, Floats
from geoplan.city.grid import Grid
from geoplan.city.model import City

# Most people stand near a wall, so the search widens only for those who are left.
_REACHES_M = (16.0, 64.0, 300.0)
_OFF_THE_WALL_M = 0.5
_PIECE_M = 1.0


def is_outdoors(city: City, xy: Floats) -> Bools:
    """Return which points have no building on them. Ground under a tree is outdoors."""
    return np.isneginf(city.elevations(xy).structure_m)


def nearest_outdoors(city: City, xy: Floats) -> Floats:
    """Move indoor points to half a meter outside the nearest wall that has open ground behind it.

    Walls are those of footprints and of raised pixels. A point with no open ground within 300 m
    stays where it is.
    """
    moved, waiting = xy.copy(), np.arange(len(xy))
    walls = _footprint_walls(city)
    if city.structures is not None:
        walls = np.concatenate([walls, _pixel_walls(city.structures)])
    for reach_m in _REACHES_M:
        if not len(waiting):
            break
        near = _within(walls, xy[waiting], reach_m)
        spots, half_steps = _open_fronts(city, near)
        distance_m, nearest = KDTree(spots).query(xy[waiting], distance_upper_bound=reach_m)
        found = np.isfinite(distance_m)
        done, nearest, waiting = waiting[found], nearest[found], waiting[~found]
        moved[done] = _slid_toward(city, xy[done], spots[nearest], half_steps[nearest])
    return moved


def _footprint_walls(city: City) -> Floats:
    """Return the edges of all footprints, as (walls, 2 ends, xy)."""
    rings = shapely.get_rings(city.buildings.geometry.to_numpy())
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    return np.asarray(np.stack([corners[:-1], corners[1:]], axis=1)[ring[:-1] == ring[1:]])


def _pixel_walls(tops: Grid) -> Floats:
    """Return the edges between raised pixels and others, as (walls, 2 ends, xy)."""
    raised = np.pad(np.isfinite(tops.values), 1)
    across = np.argwhere(raised[1:, 1:-1] != raised[:-1, 1:-1])[:, None] + [[0, 0], [0, 1]]
    down = np.argwhere(raised[1:-1, 1:] != raised[1:-1, :-1])[:, None] + [[0, 0], [1, 0]]
    ends = np.concatenate([across, down])
    return np.stack(tops.transform @ (ends[..., 1], ends[..., 0]), axis=-1)


def _within(walls: Floats, xy: Floats, reach_m: float) -> Floats:
    """Return the walls whose fronts may be within reach of a point."""
    half_m = np.linalg.norm(walls[:, 1] - walls[:, 0], axis=1) / 2
    limit_m = reach_m + half_m + _OFF_THE_WALL_M
    distance_m, _ = KDTree(xy).query(walls.mean(1), distance_upper_bound=limit_m.max(initial=0))
    return np.asarray(walls[(distance_m <= limit_m) & (half_m > 0)])


def _open_fronts(city: City, walls: Floats) -> tuple[Floats, Floats]:
    """Cut walls into pieces; return the outdoor spots before them, and half of each piece."""
    along = walls[:, 1] - walls[:, 0]
    length_m = np.linalg.norm(along, axis=1)
    counts = np.ceil(length_m / _PIECE_M).astype(int)
    wall = np.repeat(np.arange(len(walls)), counts)
    rank = np.arange(len(wall)) - (np.cumsum(counts) - counts)[wall]
    step = (along / counts[:, None])[wall]
    middles = walls[wall, 0] + (rank[:, None] + 0.5) * step
    aside = (_OFF_THE_WALL_M * along[:, ::-1] * [1, -1] / length_m[:, None])[wall]
    spots = np.concatenate([middles + aside, middles - aside])
    outdoors = is_outdoors(city, spots)
    return spots[outdoors], np.tile(step / 2, (2, 1))[outdoors]


def _slid_toward(city: City, xy: Floats, spots: Floats, half_steps: Floats) -> Floats:
    """Slide spots along their pieces of wall to face the points, where that is outdoors too."""
    share = ((xy - spots) * half_steps).sum(axis=1) / (half_steps**2).sum(axis=1)
    facing = spots + share.clip(-1, 1)[:, None] * half_steps
    return np.asarray(np.where(is_outdoors(city, facing)[:, None], facing, spots))
