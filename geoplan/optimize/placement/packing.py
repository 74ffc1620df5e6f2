"""Choose discs and pack them without overlap, for the greatest total value.

A disc's *room* is the region in which its center may lie, given as edges (x0, y0, x1, y1). By
Namvar and Afghah's rule, each disc takes the lowest, then leftmost, free place: a corner of its
room, or where an edge or a placed disc, grown by the new radius, crosses another such disc.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from geoplan._arrays import Bools, Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan.errors import InputError

_TRIES = 30_000
_MAX_CIRCLES = 5000
_NO_DISCS = np.empty((0, 3))
Adjust = Callable[[int, Floats, Floats], Floats | None]
"""From a size, its lowest place and the discs so far to the center to use, if there is any."""
_RUN = 400
"""Steps of one annealing run. Orders are a rugged landscape: many short runs beat a long one."""
TOLERANCE = 1e-10
"""Discs may overlap by this much. Lengths here are in units of the area's size."""


class Packing(NamedTuple):
    """Discs in the order of their placing."""

    xy: Floats
    size: Ints
    value: float


class Packer:
    """Discs of several sizes, each with a count, a value and a room for its center.

    A room is the edges (x0, y0, x1, y1) of closed rings. `fixed` has rows of (x, y, radius).
    """

    def __init__(
        self,
        rooms: Sequence[Floats],
        radii_m: Floats,
        counts: Ints,
        value: Floats,
        most: int,
        fixed: Floats = _NO_DISCS,
    ) -> None:
        edges = np.vstack(rooms)
        self._origin = edges[:, :2].min(axis=0) if len(edges) else np.zeros(2)
        edges = edges - np.tile(self._origin, 2)
        self._unit_m = float(max(edges.max(initial=0), radii_m.min())) or 1.0
        self._edges, self._radii = edges / self._unit_m, radii_m / self._unit_m
        self._starts = np.cumsum([0, *map(len, rooms)])
        self._value, self._fixed = value, len(fixed)
        usable = (value > 0) & (np.diff(self._starts) > 0)
        by_value = np.argsort(-value, kind="stable")
        self.first: Ints = np.repeat(by_value, (np.minimum(counts, most) * usable)[by_value])
        """The order that takes the most valuable first."""
        self.most = min(most, len(self.first))
        self._discs = np.zeros((len(fixed) + self.most, 3))
        self._discs[: len(fixed)] = (fixed - [*self._origin, 0]) / self._unit_m

    def pack(self, order: Ints, adjust: Adjust | None = None) -> Packing:
        """Return the better packing of two rules: the lowest place, or the lowest on an edge first.

        The first alone drops a disc into the dip between two others, and so never fits four
        equal discs into a square. `adjust` may move or refuse each center.
        """
        packings = []
        for edges_first in (False, True):
            if adjust:
                packings.append(self._pack_adjusted(order, edges_first, adjust))
            else:
                packings.append(self.pack_by_rule(order, edges_first))
            if len(packings[0].size) == len(order):
                break
        return packings[-1] if packings[-1].value > packings[0].value * (1 + 1e-12) else packings[0]

    def pack_by_rule(self, order: Ints, edges_first: bool) -> Packing:
        """Put each disc in turn at its lowest, then leftmost, place; skip those with none."""
        sizes = np.empty(self.most, np.int64)
        rooms = self._edges, self._starts, self._radii
        count = _place_in_order(rooms, order, edges_first, self._discs, sizes)
        return self._packing(sizes[:count])

    def _pack_adjusted(self, order: Ints, edges_first: bool, adjust: Adjust) -> Packing:
        on_edge = np.full(len(self._radii), edges_first)
        floor, origin = np.full(len(self._radii), -np.inf), np.append(self._origin, 0)
        sizes: list[int] = []
        for size in order:
            if len(sizes) == self.most or floor[size] == np.inf:
                continue
            discs, radius = self._discs[: self._fixed + len(sizes)], self._radii[size]
            room = self._edges[self._starts[size] : self._starts[size + 1]]
            place = _next_place(room, discs, radius, size, floor, on_edge)
            if floor[size] == np.inf:
                continue
            xy = adjust(size, place * self._unit_m + self._origin, discs * self._unit_m + origin)
            if xy is None:
                floor[size] = np.inf
                continue
            self._discs[len(discs)] = *(xy - self._origin) / self._unit_m, radius
            sizes.append(size)
        return self._packing(np.array(sizes, np.int64))

    def search(self, tries: int, rng: np.random.Generator) -> Ints:
        """Return the best order found. Large problems get fewer tries, for about equal work."""
        placed = len(self.pack(self.first).size)
        work = (max(placed, len(self._radii)) + 1) * (
            (placed + self._fixed) ** 1.5 + len(self._edges) / len(self._radii)
        )
        tries = math.ceil(tries / max(work / 4000, 1))
        enough = float(self._value[self.first[: self.most]].sum()) * (1 - 1e-12)
        return best_order(lambda order: self.pack(order).value, self.first, tries, enough, rng)

    def _packing(self, sizes: Ints) -> Packing:
        xy = self._discs[self._fixed : self._fixed + len(sizes), :2] * self._unit_m + self._origin
        return Packing(xy, sizes, float(self._value[sizes].sum()))


def pack_circles(radii_m: ArrayLike, width_m: float, length_m: float) -> Floats:
    """Choose and place circles in a rectangle, without overlap, to cover as much as possible.

    Each circle in turn takes the lowest, then leftmost, free place, and the order is searched.
    The result is always the same for the same input, but is not proven to be the best.

    Parameters
    ----------
    radii_m
        The radius of each circle on hand.
    width_m, length_m
        The rectangle's sides, along x and y.

    Returns
    -------
    numpy.ndarray
        Shape (n, 2): each circle's center, measured from a corner; NaN if it is left out.

    Raises
    ------
    InputError
        If a radius or a side is not a positive, finite number, or with over 5,000 circles.
    """
    given = _lengths(radii_m, "radii_m", 1)
    width, length = float(_lengths(width_m, "width_m", 0)), float(_lengths(length_m, "length_m", 0))
    if len(given) > _MAX_CIRCLES:
        raise InputError(f"radii_m has {len(given):,} circles. Give at most {_MAX_CIRCLES:,}.")
    centers = np.full((len(given), 2), np.nan)
    radii, counts = np.unique(given[given <= min(width, length) / 2], return_counts=True)
    if not len(radii):
        return centers
    rings = [
        np.array([[r, r], [width - r, r], [width - r, length - r], [r, length - r]]) for r in radii
    ]
    rooms = [np.hstack([ring, np.roll(ring, -1, axis=0)]) for ring in rings]
    packer = Packer(rooms, radii, counts, (radii / radii.max()) ** 2, len(given))
    packing = packer.pack(packer.search(_TRIES, np.random.default_rng(0)))
    for size, radius in enumerate(radii):
        xy = packing.xy[packing.size == size]
        centers[np.flatnonzero(given == radius)[: len(xy)]] = xy
    return centers


def _lengths(value: ArrayLike, name: str, dimensions: int) -> Floats:
    wanted = (
        "a flat list of positive, finite numbers" if dimensions else "a positive, finite number"
    )
    error = InputError(f"{name} must be {wanted}, in meters.")
    try:
        if np.asarray(value).dtype.kind not in "iufO":
            raise error
        lengths = np.asarray(value, float)
    except (TypeError, ValueError, OverflowError):
        raise error from None
    if lengths.ndim != dimensions or not (np.isfinite(lengths) & (lengths > 0)).all():
        raise error
    return lengths


def best_order(
    value: Callable[[Ints], float], first: Ints, tries: int, enough: float, rng: np.random.Generator
) -> Ints:
    """Return the best rearrangement of `first` among about `tries`, stopping at `enough`.

    If there are no more distinct orders than that, all are tried. Ties go to `first`.
    """
    best, best_value = first, value(first)
    scored: Iterator[tuple[Ints, float]]
    log_orders = gammaln(len(first) + 1) - gammaln(np.bincount(first) + 1).sum()
    if log_orders <= math.log(max(tries, 1)) + 1e-9:
        scored = ((order, value(order)) for order in distinct_orders(first))
    else:
        scored = _annealed(value, first, tries, rng)
    while best_value < enough and (pair := next(scored, None)):
        if pair[1] > best_value + 1e-12 * abs(best_value):
            best, best_value = pair
    return best


def distinct_orders(items: Ints) -> Iterator[Ints]:
    """Yield each distinct permutation once, in lexicographic order."""
    order = np.sort(items)
    while True:
        yield order.copy()
        rises = np.flatnonzero(order[:-1] < order[1:])
        if not len(rises):
            return
        i = rises[-1]
        j = np.flatnonzero(order > order[i])[-1]
        order[[i, j]] = order[[j, i]]
        order[i + 1 :] = order[:i:-1].copy()


def _annealed(
    value: Callable[[Ints], float], first: Ints, tries: int, rng: np.random.Generator
) -> Iterator[tuple[Ints, float]]:
    """Yield the orders met by runs that start from `first`, then from shuffles of it."""
    for start in range(0, tries, _RUN):
        order = rng.permutation(first) if start else first
        now, steps = value(order), min(_RUN, tries - start)
        yield order, now
        heat = 0.2 * abs(now) / len(first) * np.linspace(1, 0, steps)
        places = rng.integers(len(first), size=(steps, 2))
        for step, allowance in enumerate(heat * rng.exponential(size=steps)):
            other = _changed(order, places[step, 0], places[step, 1], swap=step % 2 == 0)
            then = value(other)
            yield other, then
            if then >= now - allowance:
                order, now = other, then


def _changed(order: Ints, i: int, j: int, swap: bool) -> Ints:
    """Swap two items, or move one to the other's place."""
    other = order.copy()
    if swap:
        other[i] = order[j]
    elif i < j:
        other[i:j] = order[i + 1 : j + 1]
    else:
        other[j + 1 : i + 1] = order[j:i]
    other[j] = order[i]
    return other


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
def _next_place(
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
def _place_in_order(
    rooms: tuple[Floats, Ints, Floats], order: Ints, edges_first: bool, discs: Floats, sizes: Ints
) -> int:
    """Fill `sizes` and as many last rows of `discs`, as far as discs fit, and return how many.

    `order` lists sizes; size s has the room ``edges[starts[s]:starts[s + 1]]``.
    """
    (edges, starts, radii), fixed = rooms, len(discs) - len(sizes)
    on_edge = np.full(len(radii), edges_first)
    floor, count = np.full(len(radii), -math.inf), 0
    for size in order:
        if count == len(sizes):
            break
        if floor[size] == math.inf:
            continue
        room, row = edges[starts[size] : starts[size + 1]], fixed + count
        center = _next_place(room, discs[:row], radii[size], size, floor, on_edge)
        if center[1] < math.inf:
            discs[row, 0], discs[row, 1], discs[row, 2] = center[0], center[1], radii[size]
            sizes[count] = size
            count += 1
    return count
