"""The lowest, then leftmost, free place for a disc (Namvar and Afghah's placement rule).

A disc's *room* is the region in which its center may lie, given as edges (x0, y0, x1, y1). The
place sought is a corner of the room, or where an edge or a placed disc, grown by the new radius,
crosses another such disc.
"""

import math

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan._runtime.compiling import kernel, leaf

TOLERANCE = 1e-10
"""Discs may overlap by this much. Lengths here are in units of the area's size."""


@leaf
def _is_lower(x: float, y: float, best: Floats) -> bool:
    return bool(y < best[1] - TOLERANCE or (y <= best[1] + TOLERANCE and x < best[0]))


@leaf
def _is_free(x: float, y: float, grown: Floats) -> bool:
    for n in range(len(grown) - 1, -1, -1):
        if (x - grown[n, 0]) ** 2 + (y - grown[n, 1]) ** 2 < (grown[n, 2] - TOLERANCE) ** 2:
            return False
    return True


@leaf
def _is_inside(x: float, y: float, edges: Floats) -> bool:
    inside = False
    for n in range(len(edges)):
        x0, y0, x1, y1 = edges[n, 0], edges[n, 1], edges[n, 2], edges[n, 3]
        if (y0 > y) != (y1 > y) and x < x0 + (y - y0) * (x1 - x0) / (y1 - y0):
            inside = not inside
    return inside


@kernel
def _along_edges(edges: Floats, grown: Floats, floor: float, best: Floats) -> None:
    for e in range(len(edges)):
        x0, y0, x1, y1 = edges[e, 0], edges[e, 1], edges[e, 2], edges[e, 3]
        if max(y0, y1) < floor or min(y0, y1) > best[1] + TOLERANCE:
            continue
        if y0 >= floor and _is_lower(x0, y0, best) and _is_free(x0, y0, grown):
            best[0], best[1] = x0, y0
        length = math.hypot(x1 - x0, y1 - y0)
        if length == 0:
            continue
        u, v = (x1 - x0) / length, (y1 - y0) / length
        for n in range(len(grown)):
            dx, dy = grown[n, 0] - x0, grown[n, 1] - y0
            square = grown[n, 2] ** 2 - (dx * v - dy * u) ** 2
            if square < 0:
                continue
            for side in range(-1, 2, 2):
                along = dx * u + dy * v + side * math.sqrt(square)
                x, y = x0 + along * u, y0 + along * v
                on_edge = 0 <= along <= length and y >= floor
                if on_edge and _is_lower(x, y, best) and _is_free(x, y, grown):
                    best[0], best[1] = x, y


@kernel
def _between_discs(edges: Floats, grown: Floats, floor: float, best: Floats) -> None:
    for i in range(len(grown)):
        for j in range(i):
            dx, dy = grown[j, 0] - grown[i, 0], grown[j, 1] - grown[i, 1]
            apart = dx * dx + dy * dy
            if apart == 0 or apart > (grown[i, 2] + grown[j, 2]) ** 2:
                continue
            along = (apart + grown[i, 2] ** 2 - grown[j, 2] ** 2) / (2 * apart)
            aside = math.sqrt(max(grown[i, 2] ** 2 / apart - along**2, 0.0))
            for side in range(-1, 2, 2):
                x = grown[i, 0] + along * dx - side * aside * dy
                y = grown[i, 1] + along * dy + side * aside * dx
                lower = y >= floor and _is_lower(x, y, best)
                if lower and _is_free(x, y, grown) and _is_inside(x, y, edges):
                    best[0], best[1] = x, y


@kernel
def _lowest_place(
    edges: Floats, discs: Floats, radius: float, floor: float, on_edge: bool
) -> Floats:
    """Return the center for one more disc among `discs`, rows of (x, y, radius); inf if none.

    No free place may lie below `floor`, so that discs buried beneath it can be passed over.
    """
    floor -= 4 * TOLERANCE
    grown, count = np.empty((len(discs), 3)), 0
    for n in range(len(discs)):
        if discs[n, 1] + discs[n, 2] + radius >= floor:
            grown[count, 0], grown[count, 1] = discs[n, 0], discs[n, 1]
            grown[count, 2] = discs[n, 2] + radius
            count += 1
    best = np.full(2, math.inf)
    _along_edges(edges, grown[:count], floor, best)
    if not on_edge:
        _between_discs(edges, grown[:count], floor, best)
    return best


@kernel
def next_place(
    edges: Floats, discs: Floats, radius: float, size: int, floor: Floats, on_edge: Bools
) -> Floats:
    """Return the lowest place for a size: on its room's edge while `on_edge` and there is one.

    Free space only shrinks, so each size's last place is kept as the `floor` for its next.
    """
    center = _lowest_place(edges, discs, radius, floor[size], on_edge[size])
    if on_edge[size] and center[1] == math.inf:
        on_edge[size] = False
        center = _lowest_place(edges, discs, radius, -math.inf, on_edge[size])
    floor[size] = center[1]
    return center


@kernel
def place_in_order(
    edges: Floats,
    starts: Ints,
    radii: Floats,
    order: Ints,
    most: int,
    discs: Floats,
    fixed: int,
    sizes: Ints,
    edges_first: bool,
) -> int:
    """Place up to `most` discs after the `fixed` first rows of `discs`, and return how many.

    `order` lists sizes; size s has the room ``edges[starts[s]:starts[s + 1]]``. `sizes` gets the
    size of each disc placed.
    """
    on_edge = np.full(len(radii), edges_first)
    floor, count = np.full(len(radii), -math.inf), 0
    for size in order:
        if count == most:
            break
        if floor[size] == math.inf:
            continue
        room, row = edges[starts[size] : starts[size + 1]], fixed + count
        center = next_place(room, discs[:row], radii[size], size, floor, on_edge)
        if center[1] < math.inf:
            discs[row, 0], discs[row, 1], discs[row, 2] = center[0], center[1], radii[size]
            sizes[count] = size
            count += 1
    return count
