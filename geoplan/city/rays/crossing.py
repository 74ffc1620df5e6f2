"""Where a ray crosses a wall or the cells of a grid, in fractions of its way."""

import math
from typing import TypeAlias

import numpy as np

from geoplan._arrays import Floats
from geoplan._runtime.compiling import leaf

NUDGE = 1e-9
"""Fraction of a ray by which a walk steps past a cell's edge: 1 µm on a 1 km link."""

Ray: TypeAlias = tuple[float, float, float, float, float]
"""A start (x, y, z), and the way (dx, dy) from there to the spot under the far end."""
Axis: TypeAlias = tuple[int, float, int, int, float]
"""Along one axis: the cell, where the ray leaves it, the step, the last cell, a cell's length."""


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
