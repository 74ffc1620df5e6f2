"""A city's walls as surfaces that face the street, and a vertical sheet of rays among them."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan.city.rays.sight import World, clear_altitude, structure_at, top_at
from geoplan.city.rays.surfaces import column_at, ground_at
from geoplan.city.rays.walls import BLOCK, Walls, enter, meets_wall, onward, rise_over_walls

Point: TypeAlias = tuple[float, float, float]
Sheet: TypeAlias = tuple[float, float, float, float, float, float]
"""Rays in one vertical plane: a start (x, y), a unit heading (dx, dy), how far they have come on
the map, and the altitude that they left from. A ray of slope m is at that altitude + m × way."""

X, Y, EAST, NORTH, LENGTH, TOP, CORNER, CORNER_FOOT = range(8)
"""The columns of `Facades.walls`: the start, the unit direction with the street on its right,
the length and the roof. The corner at the start has an outer angle, over π, and a lowest free z."""
STANDOFF_M = 1e-3
"""How far in front of a wall its points are taken, so that it does not hide them itself."""
_STRIP_M = 3.0
# A corner that turns by less than a degree is no edge, and one this near a neighbor has no street.
_FLATTEST, _NEIGHBOR_M = 1 + 1 / 180, 0.1
_GROUND_STEP_M, _RASTER_STEP_M = 15.0, 2.0


class Facades(NamedTuple):
    """Every wall, cut into upright strips."""

    walls: Floats
    following: Ints
    """The wall that starts where each ends."""
    first_strip: Ints
    foot_m: Floats
    """Where each strip comes out of the ground, or out of a neighbor's roof."""
    highest_m: float


def facades_of(world: World) -> Facades:
    """Return the facades of a city's buildings."""
    sides = world.walls.prism_walls
    step = sides[:, 2:4] - sides[:, :2]
    length_m = np.hypot(*step.T)
    walls = np.zeros((len(sides), 8))
    walls[:, :CORNER] = np.column_stack(
        [sides[:, :2], step / length_m[:, None], length_m, sides[:, 4]]
    )
    first_strip = np.append(0, np.cumsum(np.ceil(length_m / _STRIP_M))).astype(np.int64)
    following, foot_m = np.empty(len(sides), np.int64), np.empty(first_strip[-1])
    facades = Facades(
        walls, following, first_strip, foot_m, float(sides[:, 4].max(initial=-np.inf))
    )
    _survey(world, facades)
    return facades


@kernel
def _survey(world: World, facades: Facades) -> None:
    walls, sides, ring = facades.walls, world.walls.prism_walls, 0
    for w in range(len(walls)):
        closes = sides[w, 2] == sides[ring, 0] and sides[w, 3] == sides[ring, 1]
        after = ring if closes or w + 1 == len(walls) else w + 1
        facades.following[w], ring = after, (w + 1 if closes else ring)
        ax, ay, bx, by = walls[w, EAST], walls[w, NORTH], walls[after, EAST], walls[after, NORTH]
        walls[after, CORNER] = 1 + math.atan2(ax * by - ay * bx, ax * bx + ay * by) / math.pi
        foot_m = -math.inf if walls[after, CORNER] > _FLATTEST else math.inf
        for dx, dy in ((ay - ax, -ax - ay), (by + bx, by - bx)):
            x, y = walls[after, X] + _NEIGHBOR_M * dx, walls[after, Y] + _NEIGHBOR_M * dy
            foot_m = max(foot_m, ground_at(world.ground, x, y), structure_at(world, x, y))
        walls[after, CORNER_FOOT] = foot_m
        for strip in range(facades.first_strip[w], facades.first_strip[w + 1]):
            along_m = (strip - facades.first_strip[w] + 0.5) * strip_width_m(facades, w)
            x, y = on_wall(walls, w, along_m, _NEIGHBOR_M)
            facades.foot_m[strip] = max(ground_at(world.ground, x, y), structure_at(world, x, y))


@leaf
def strip_width_m(facades: Facades, w: int) -> float:
    """Return the width of each of a wall's strips."""
    return float(facades.walls[w, LENGTH] / (facades.first_strip[w + 1] - facades.first_strip[w]))


@leaf
def strip_at(facades: Facades, w: int, x: float, y: float) -> int:
    """Return the strip of a wall at a point on it."""
    first, along_m = facades.first_strip[w], against(facades.walls, w, x, y)[0]
    strip = first + int(max(along_m, 0.0) / strip_width_m(facades, w))
    return int(min(strip, facades.first_strip[w + 1] - 1))


@leaf
def against(walls: Floats, w: int, x: float, y: float) -> tuple[float, float]:
    """Return how far a point is along a wall, and how far in front of it."""
    dx, dy = x - walls[w, X], y - walls[w, Y]
    return dx * walls[w, EAST] + dy * walls[w, NORTH], dx * walls[w, NORTH] - dy * walls[w, EAST]


@leaf
def on_wall(walls: Floats, w: int, along_m: float, out_m: float) -> tuple[float, float]:
    """Undo `against`."""
    east, north = walls[w, EAST], walls[w, NORTH]
    return walls[w, X] + along_m * east + out_m * north, walls[
        w, Y
    ] + along_m * north - out_m * east


@leaf
def mirrored(walls: Floats, w: int, x: float, y: float) -> tuple[float, float]:
    """Return a point's image in a wall."""
    along_m, out_m = against(walls, w, x, y)
    return on_wall(walls, w, along_m, -out_m)


@leaf
def facing(walls: Floats, w: int, sheet: Sheet) -> float:
    """Return the cosine of a sheet's incidence on a wall, on the map; negative from behind."""
    return float(sheet[3] * walls[w, EAST] - sheet[2] * walls[w, NORTH])


@leaf
def bounced(walls: Floats, w: int, sheet: Sheet, t: float) -> Sheet:
    """Return the sheet that a wall reflects, `t` meters from this one's start."""
    x, y, dx, dy, before_m, z = sheet
    out_x, out_y, twice = walls[w, NORTH], -walls[w, EAST], 2 * facing(walls, w, sheet)
    x, y = x + t * dx + STANDOFF_M * out_x, y + t * dy + STANDOFF_M * out_y
    return x, y, dx + twice * out_x, dy + twice * out_y, before_m + t, z


@leaf
def lowest_seen(world: World, eye: Point, x: float, y: float, foot_m: float, top_m: float) -> float:
    """Return the lowest altitude between two over a spot that a point sees; inf if none."""
    ray = eye[0], eye[1], eye[2], x - eye[0], y - eye[1]
    rise = rise_over_walls(world.walls, ray, foot_m - eye[2], top_m - eye[2])
    return clear_altitude(world, ray, rise, foot_m, top_m, 0.0, 1.0)


@leaf
def is_clear(world: World, way: Floats, points: int) -> bool:
    """Return whether the first points of a way are in the open, and see each other in turn."""
    for n in range(1, points - 1):
        if way[n, 2] < top_at(world, way[n, 0], way[n, 1]):
            return False
    for n in range(points - 1, 0, -1):  # The receiver's end is the likelier to be blocked.
        a, b = (n, n - 1) if way[n, 2] < way[n - 1, 2] else (n - 1, n)
        low, z = (way[a, 0], way[a, 1], way[a, 2]), way[b, 2]
        if lowest_seen(world, low, way[b, 0], way[b, 1], z, z) > z:
            return False
    return True


@leaf
def next_wall(
    world: World, facades: Facades, sheet: Sheet, t: float, end: float, low: float, high: float
) -> tuple[int, float, float]:
    """Follow the rays with slopes from `low` to `high` from `t` to the next wall that stops some.

    Return the wall, or -1 once no ray is left; how far along that is; and the lowest slope that
    has not met the terrain or a raster on the way.
    """
    x, y, dx, dy, before_m, z = sheet
    if low > 0:
        end = min(end, (facades.highest_m - z) / low - before_m)
    if high < 0 and not world.ground.present:
        end = min(end, -z / high - before_m)
    w, at = _first_above(world.walls, sheet, t, end, low)
    if world.ground.present or world.structures.present:
        step_m = _RASTER_STEP_M if world.structures.present else _GROUND_STEP_M
        highest_m = max(world.ground.top, world.structures.top)
        while (t := t + step_m) < at and (low < 0 or z + low * (before_m + t) < highest_m):
            px, py = x + t * dx, y + t * dy
            top_m = max(ground_at(world.ground, px, py), column_at(world.structures, px, py))
            low = max(low, (top_m - z) / (before_m + t))
            if low >= high:
                return -1, t, low
    return w, at, low


@leaf
def _first_above(
    walls: Walls, sheet: Sheet, t: float, end: float, slope: float
) -> tuple[int, float]:
    """Return the first wall after `t` that stands above one ray, and where; else -1 and `end`."""
    x, y, dx, dy, before_m, z = sheet
    z += slope * before_m + 1e-6
    per_m, first = 1 / walls.cell_m, max(t - STANDOFF_M / 2, 0.0)
    u, v, du, dv = (x - walls.west) * per_m, (y - walls.south) * per_m, dx * per_m, dy * per_m
    rows, columns = walls.block_top.shape
    block_u, block_v = enter(u, du, t, columns, BLOCK), enter(v, dv, t, rows, BLOCK)
    found, sides, listed = -1, walls.cell_walls, walls.cell_start
    while t < end:
        block_end = min(block_u[1], block_v[1], end)
        top_m = walls.block_top[np.uint64(block_v[0]), np.uint64(block_u[0])]
        if top_m > z + min(slope * t, slope * block_end):
            across, down = enter(u, du, t, walls.columns, 1), enter(v, dv, t, walls.rows, 1)
            while t < min(block_end, end) and (slope <= 0 or top_m > z + slope * t):
                t_out = min(across[1], down[1], end)
                cell = np.uint64(down[0] * walls.columns + across[0])
                lowest_m = z + min(slope * t, slope * t_out)
                if walls.cell_top[cell] > lowest_m:
                    for k in range(np.uint64(listed[cell]), np.uint64(listed[cell + np.uint64(1)])):
                        at = meets_wall(sides, k, x, y, dx, dy)
                        if (first < at) & (at < end) & (sides[k, 4] > z + slope * at):
                            found, end = walls.cell_wall_numbers[k], at
                t, (across, down) = t_out, onward(across, down)
        t, (block_u, block_v) = block_end, onward(block_u, block_v)
    return found, end
