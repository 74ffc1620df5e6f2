"""Buildings as exact walls in a grid of cells, and a ray's walk over the cells of any grid."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray

from geoplan._arrays import Bits, Bools, Floats, Ints
from geoplan._runtime.compiling import kernel, leaf

NUDGE = 1e-9
"""Fraction of a ray by which a walk steps past a cell's edge: 1 µm on a 1 km link."""

Ray: TypeAlias = tuple[float, float, float, float, float]
"""A start (x, y, z), and the way (dx, dy) from there to the spot under the far end."""
Axis: TypeAlias = tuple[int, float, int, int, float]
"""Along one axis: the cell, where the ray leaves it, the step, the last cell, a cell's length."""
_CELL_M = 8.0
_MAX_CELLS = 16_000_000
BLOCK = 8
"""The side of a block, in cells."""
# A wall is filed under every cell within this distance, so a ray through a cell's corner meets it.
_PAD_M = 1e-4


@leaf
def meets_wall(
    sides: Floats, w: int | np.uint64, x: float, y: float, dx: float, dy: float
) -> float:
    """Return where the line from (x, y) along (dx, dy) meets a wall, or -1 if it passes by."""
    ax, ay, bx, by = sides[w, 0] - x, sides[w, 1] - y, sides[w, 2] - x, sides[w, 3] - y
    # Two walls that share a corner compute the same side for it, so no ray slips between.
    side_a, side_b = dx * ay - dy * ax, dx * by - dy * bx
    if side_a * side_b <= 0 and side_a != side_b:
        return float((ax * by - ay * bx) / (side_b - side_a))
    return -1.0


@leaf
def cell_along(start: float, step: float, t: float, cells: int, size: int) -> tuple[int, float]:
    """Return the cell, `size` pixels wide, just past fraction t of a ray, and where it ends.

    The outermost cells go on without end.
    """
    index = int(min(max((start + step * (t + NUDGE)) / size, 0.0), cells - 1.0))
    if step > 0 and index < cells - 1:
        return index, max(((index + 1) * size - start) * (1 / step), t + NUDGE)
    if step < 0 and index > 0:
        return index, max((index * size - start) * (1 / step), t + NUDGE)
    return index, math.inf


@leaf
def enter(start: float, step: float, t: float, cells: int, size: int) -> Axis:
    """Begin a walk at fraction t."""
    index, leave = cell_along(start, step, t, cells, size)
    return index, leave, (1 if step > 0 else -1), (cells - 1 if step > 0 else 0), abs(size / step)


@leaf
def _moved(axis: Axis, moves: bool) -> Axis:
    index, leave, step, last, length = axis
    index += step * moves
    leave = math.inf if index == last else leave + (length if moves else 0.0)
    return index, leave, step, last, length


@leaf
def onward(across: Axis, down: Axis) -> tuple[Axis, Axis]:
    """Move into the next cell, along whichever axis the ray leaves first."""
    return _moved(across, across[1] < down[1]), _moved(down, across[1] >= down[1])


class Walls(NamedTuple):
    """A spatial index of prisms. The cells only find walls; they never stand in for them."""

    west: float
    south: float
    cell_m: float
    columns: int
    rows: int
    cell_top: Floats
    """Highest wall in each cell."""
    block_top: Floats
    cell_start: Ints
    cell_walls: Floats
    """Each cell's walls as (x0, y0, x1, y1, top), tallest first."""
    cell_wall_numbers: Ints
    """The place of each of those in `prism_walls`."""
    cell_prism_start: Ints
    cell_prisms: Ints
    """The prisms whose bounding boxes meet each cell, tallest first."""
    prisms: Floats
    """(west, south, east, north, top, greatest east so far) of each prism, from west to east."""
    prism_start: Ints
    prism_walls: Floats
    """Each prism's walls, with its inside on their left."""
    built: Bits
    """For each cell, a bit for each of its 8 × 8 parts: clear where no prism can be."""


def index_walls(footprints: NDArray[np.object_], roof_m: Floats) -> Walls:
    """Index polygons, with their courtyards, whose flat roofs are at absolute `roof_m`."""
    from_west = np.argsort(shapely.bounds(footprints).reshape(-1, 4)[:, 0], kind="stable")
    footprints, roof_m = shapely.orient_polygons(footprints[from_west]), roof_m[from_west]
    rings, ring_owner = shapely.get_rings(footprints, return_index=True)
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    joined = (ring[1:] == ring[:-1]) & (corners[1:] != corners[:-1]).any(axis=1)
    owner = ring_owner[ring[1:][joined]]
    walls = np.column_stack([corners[:-1][joined], corners[1:][joined], roof_m[owner]])
    boxes = shapely.bounds(footprints).reshape(-1, 4)

    origin = boxes[:, :2].min(axis=0) - 1 if len(boxes) else np.zeros(2)
    span_m = boxes[:, 2:].max(axis=0) + 1 - origin if len(boxes) else np.ones(2)
    cell_m = max(_CELL_M, math.sqrt(span_m.prod() / _MAX_CELLS))
    columns, rows = (BLOCK * int(count) for count in span_m // (BLOCK * cell_m) + 1)

    ends = (walls[:, :4].reshape(-1, 2, 2) - origin) / cell_m
    wall, column, row = _cells_of_boxes(ends.min(axis=1), ends.max(axis=1))
    met = _meets_cell(ends[wall], column, row)
    cell_met = (row * columns + column)[met]
    cell_start, wall = _by_cell(wall[met], cell_met, walls[:, 4], rows * columns)
    cell_top = np.full(rows * columns, -np.inf)
    filled = np.diff(cell_start) > 0
    cell_top[filled] = walls[wall[cell_start[:-1][filled]], 4]

    low, high = (boxes[:, :2] - origin) / cell_m, (boxes[:, 2:] - origin) / cell_m
    prism, column, row = _cells_of_boxes(low, high)
    prism_start = np.searchsorted(owner, np.arange(len(boxes) + 1)).astype(np.int32)
    return Walls(
        float(origin[0]),
        float(origin[1]),
        cell_m,
        columns,
        rows,
        cell_top,
        cell_top.reshape(-1, BLOCK, columns // BLOCK, BLOCK).max(axis=(1, 3)),
        cell_start,
        walls[wall],
        wall,
        *_by_cell(prism, row * columns + column, roof_m, rows * columns),
        np.column_stack([boxes, roof_m, np.maximum.accumulate(boxes[:, 2])]),
        prism_start,
        walls,
        _mark_built(8 * ends, prism_start, columns, rows),
    )


@kernel
def _mark_built(ends: Floats, prism_start: Ints, columns: int, rows: int) -> Bits:
    """In each row of parts, mark those between a prism's westmost and eastmost wall."""
    built = np.zeros(rows * columns, np.uint64)
    west, east = np.full(8 * rows, math.inf), np.full(8 * rows, -math.inf)
    for p in range(len(prism_start) - 1):
        first, last = 8 * rows, -1
        for w in range(prism_start[p], prism_start[p + 1]):
            au, av, bu, bv = ends[w, 0, 0], ends[w, 0, 1], ends[w, 1, 0], ends[w, 1, 1]
            for row in range(int(min(av, bv) - _PAD_M), int(max(av, bv) + _PAD_M) + 1):
                for edge, level in ((row - 2 * _PAD_M, au), (row + 1 + 2 * _PAD_M, bu)):
                    along = min(max((edge - av) / (bv - av), 0.0), 1.0)
                    u = level if av == bv else au + along * (bu - au)
                    west[row], east[row] = min(west[row], u), max(east[row], u)
                first, last = min(first, row), max(last, row)
        for row in range(first, last + 1):
            for part in range(int(west[row] - _PAD_M), int(east[row] + _PAD_M) + 1):
                bit = np.uint64(1) << np.uint64(row % 8 * 8 + part % 8)
                built[row // 8 * columns + part // 8] |= bit
            west[row], east[row] = math.inf, -math.inf
    return built


def _cells_of_boxes(low: Floats, high: Floats) -> tuple[Ints, Ints, Ints]:
    first = np.floor(low - _PAD_M / _CELL_M).astype(np.int64)
    size = np.floor(high + _PAD_M / _CELL_M).astype(np.int64) - first + 1
    count = size.prod(axis=1)
    box = np.repeat(np.arange(len(low)), count)
    up, across = np.divmod(np.arange(len(box)) - (np.cumsum(count) - count)[box], size[box, 0])
    return box, first[box, 0] + across, first[box, 1] + up


def _meets_cell(ends: Floats, column: Ints, row: Ints) -> Bools:
    dx, dy = (ends[:, 1] - ends[:, 0]).T
    off_line = dx * (row + 0.5 - ends[:, 0, 1]) - dy * (column + 0.5 - ends[:, 0, 0])
    return np.asarray(np.abs(off_line) <= (0.5 + _PAD_M / _CELL_M) * (np.abs(dx) + np.abs(dy)))


def _by_cell(item: Ints, cell: Ints, top_m: Floats, cells: int) -> tuple[Ints, Ints]:
    start = np.zeros(cells + 1, np.int32)
    np.cumsum(np.bincount(cell, minlength=cells), out=start[1:])
    return start, item[np.lexsort((-top_m[item], cell))].astype(np.int32)


@leaf
def may_be_built(walls: Walls, x: float, y: float) -> bool:
    """Return whether a point could be under a roof. Most outdoor points cannot."""
    per_m, last_u, last_v = 8 / walls.cell_m, 8 * walls.columns - 1.0, 8 * walls.rows - 1.0
    u, v = (x - walls.west) * per_m, (y - walls.south) * per_m
    u, v = (u if u > 0 else 0.0), (v if v > 0 else 0.0)
    across, up = int(u if u < last_u else last_u), int(v if v < last_v else last_v)
    parts = walls.built[np.uint64((up >> 3) * walls.columns + (across >> 3))]
    return bool((parts >> np.uint64((up & 7) * 8 + (across & 7))) & np.uint64(1))


@leaf
def roof_at(walls: Walls, x: float, y: float) -> float:
    """Return the elevation of the highest roof over a point, or -inf."""
    u, v = (x - walls.west) / walls.cell_m, (y - walls.south) / walls.cell_m
    if not (may_be_built(walls, x, y) and 0 <= u < walls.columns and 0 <= v < walls.rows):
        return -math.inf
    cell = np.uint64(int(v) * walls.columns + int(u))
    box, sides = walls.prisms, walls.prism_walls
    listed, one = walls.cell_prism_start, np.uint64(1)
    for entry in range(np.uint64(listed[cell]), np.uint64(listed[cell + one])):
        p = np.uint64(walls.cell_prisms[entry])
        if (x < box[p, 0]) | (y < box[p, 1]) | (x > box[p, 2]) | (y > box[p, 3]):
            continue
        inside = False
        for w in range(np.uint64(walls.prism_start[p]), np.uint64(walls.prism_start[p + one])):
            ax, ay, bx, by = sides[w, 0] - x, sides[w, 1] - y, sides[w, 2] - x, sides[w, 3] - y
            inside ^= ((ay > 0) != (by > 0)) & ((ax * by > ay * bx) == (by > ay))
        if inside:
            return float(box[p, 4])
    return -math.inf


@leaf
def _axis(start: float, step: float, size: int) -> tuple[float, float]:
    """Return the fractions of a ray between which one coordinate lies in [0, size]."""
    if step == 0:
        return (0.0, 1.0) if 0 <= start < size else (1.0, 0.0)
    one, other = -start / step, (size - start) / step
    return min(one, other), max(one, other)


@leaf
def _rise_in_cell(walls: Walls, cell: np.uint64, ray: Ray, rise: float, lowest: float) -> float:
    x, y, z, dx, dy = ray
    sides = walls.cell_walls
    first, end = walls.cell_start[cell], walls.cell_start[cell + np.uint64(1)]
    for w in range(np.uint64(first), np.uint64(end)):
        above = sides[w, 4] - z
        if above <= lowest:
            break
        t = meets_wall(sides, w, x, y, dx, dy)
        if 0 <= t <= 1 and above > rise * t:
            rise = above / abs(t)
    return rise


@leaf
def rise_over_walls(walls: Walls, ray: Ray, rise: float, limit: float) -> float:
    """Return the least climb, at least `rise`, that clears all walls along a ray.

    A wall of height h at fraction t of the way needs a climb of h / t. The walk skips the blocks
    and cells that it clears, and stops as soon as the climb exceeds `limit`.
    """
    x, y, z, dx, dy = ray
    u, v = (x - walls.west) / walls.cell_m, (y - walls.south) / walls.cell_m
    du, dv = dx / walls.cell_m, dy / walls.cell_m
    t, t_end = 0.0, 1.0
    if not (min(u, u + du) >= 0 and max(u, u + du) < walls.columns):
        t, t_end = _axis(u, du, walls.columns)
    if not (min(v, v + dv) >= 0 and max(v, v + dv) < walls.rows):
        first, last = _axis(v, dv, walls.rows)
        t, t_end = max(t, first), min(t_end, last)
    t, t_end = max(t, 0.0), min(t_end, 1.0)
    if t > t_end:
        return rise
    if (t_end - t) * (abs(du) + abs(dv)) < 3 * BLOCK:
        return _rise_over_cells(walls, ray, rise, limit, t, t_end)
    rows, columns = walls.block_top.shape
    across, down = enter(u, du, t, columns, BLOCK), enter(v, dv, t, rows, BLOCK)
    while t < t_end:
        t_out = min(across[1], down[1], t_end)
        top_m = walls.block_top[np.uint64(down[0]), np.uint64(across[0])]
        if top_m - z > min(rise * t, rise * t_out):
            rise = _rise_over_cells(walls, ray, rise, limit, t, t_out)
            if rise > limit:
                break
        t, (across, down) = t_out, onward(across, down)
    return rise


@leaf
def _rise_over_cells(
    walls: Walls, ray: Ray, rise: float, limit: float, t: float, t_end: float
) -> float:
    """Walk the cells from the fraction t of a ray to `t_end`."""
    x, y, z, dx, dy = ray
    per_m = 1 / walls.cell_m
    u, v, du, dv = (x - walls.west) * per_m, (y - walls.south) * per_m, dx * per_m, dy * per_m
    across, down = enter(u, du, t, walls.columns, 1), enter(v, dv, t, walls.rows, 1)
    while rise <= limit:
        t_out, cell = min(across[1], down[1], t_end), np.uint64(down[0] * walls.columns + across[0])
        lowest = min(rise * t, rise * t_out)
        if walls.cell_top[cell] - z > lowest:
            rise = _rise_in_cell(walls, cell, ray, rise, lowest)
        if t_out >= t_end:
            break
        t, (across, down) = t_out, onward(across, down)
    return rise
