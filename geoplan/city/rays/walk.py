"""One ray's walk over the grid of walls, which skips the blocks and cells that it clears."""

import numpy as np

from geoplan._runtime.compiling import leaf
from geoplan.city.rays.crossing import enter, meets_wall, onward
from geoplan.city.rays.walls import BLOCK, Walls


@leaf
def _axis(start: float, step: float, size: int) -> tuple[float, float]:
    """Return the fractions of a ray between which one coordinate lies in [0, size]."""
    if step == 0:
        return (0.0, 1.0) if 0 <= start < size else (1.0, 0.0)
    one, other = -start / step, (size - start) / step
    return min(one, other), max(one, other)


@leaf
def _rise_in_cell(
    walls: Walls,
    cell: np.uint64,
    x: float,
    y: float,
    z: float,
    dx: float,
    dy: float,
    rise: float,
    lowest: float,
) -> float:
    sides = walls.cell_walls
    for w in range(
        np.uint64(walls.cell_start[cell]), np.uint64(walls.cell_start[cell + np.uint64(1)])
    ):
        above = sides[w, 4] - z
        if above <= lowest:
            break
        t = meets_wall(sides, w, x, y, dx, dy)
        if 0 <= t <= 1 and above > rise * t:
            rise = above / abs(t)
    return rise


@leaf
def rise_over_walls(
    walls: Walls, x: float, y: float, z: float, dx: float, dy: float, rise: float, limit: float
) -> float:
    """Return the least climb, at least `rise`, that clears all walls along (dx, dy).

    The ray starts at (x, y, z). A wall of height h at fraction t of the way needs a climb of
    h / t. The walk stops as soon as the climb exceeds `limit`.
    """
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
        return _rise_over_cells(walls, x, y, z, dx, dy, rise, limit, t, t_end)
    rows, columns = walls.block_top.shape
    across, down = enter(u, du, t, columns, BLOCK), enter(v, dv, t, rows, BLOCK)
    while t < t_end:
        t_out = min(across[1], down[1], t_end)
        top_m = walls.block_top[np.uint64(down[0]), np.uint64(across[0])]
        if top_m - z > min(rise * t, rise * t_out):
            rise = _rise_over_cells(walls, x, y, z, dx, dy, rise, limit, t, t_out)
            if rise > limit:
                break
        t, (across, down) = t_out, onward(across, down)
    return rise


@leaf
def _rise_over_cells(
    walls: Walls,
    x: float,
    y: float,
    z: float,
    dx: float,
    dy: float,
    rise: float,
    limit: float,
    t: float,
    t_end: float,
) -> float:
    """Walk the cells from the fraction t of a ray to `t_end`."""
    per_m = 1 / walls.cell_m
    u, v, du, dv = (x - walls.west) * per_m, (y - walls.south) * per_m, dx * per_m, dy * per_m
    across, down = enter(u, du, t, walls.columns, 1), enter(v, dv, t, walls.rows, 1)
    while rise <= limit:
        t_out, cell = min(across[1], down[1], t_end), np.uint64(down[0] * walls.columns + across[0])
        lowest = min(rise * t, rise * t_out)
        if walls.cell_top[cell] - z > lowest:
            rise = _rise_in_cell(walls, cell, x, y, z, dx, dy, rise, lowest)
        if t_out >= t_end:
            break
        t, (across, down) = t_out, onward(across, down)
    return rise
