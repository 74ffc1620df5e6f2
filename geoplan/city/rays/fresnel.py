"""What a link passes close to or through: the worst edge in its Fresnel zones, and foliage.

An edge's diffraction parameter is v = ±2√(Δ/λ), where Δ is the detour by way of the edge. On a
shallow link that is ITU-R P.526's √2·h/F₁, and it stays right on steep ones. Only what lies in
the link's vertical plane counts: a wall beside the link does not.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan._runtime.threads import in_parallel, slices
from geoplan.city.model import City
from geoplan.city.rays.sight import World
from geoplan.city.rays.surfaces import (
    Surface,
    column_surface,
    ground_at,
    pixel_of,
    rise_over_ground,
)
from geoplan.city.rays.walls import Walls, cell_along, meets_wall, rise_over_walls

EARTH_RADIUS_M = 4 / 3 * 6_371_000
"""The effective radius under standard refraction."""
KINDS = ("terrain", "building", "canopy")
_TERRAIN, _BUILDING, _CANOPY = range(3)
_LINKS_PER_CALL = 4096
_GROUND_PIECES = 32

# A link's start (x, y, z), its step (dx, dy, dz), its length on the ground, and its length.
_Link = tuple[float, float, float, float, float, float, float, float]
# An edge's detour, negative below the link; its fraction of the way; and its height over the link.
_Edge = tuple[float, float, float]


class Edges(NamedTuple):
    """The worst edge of each link."""

    v: Floats
    """The diffraction parameter: positive if the edge blocks the link."""
    fraction: Floats
    """How far along the link it stands, from 0 at `a` to 1 at `b`."""
    above_m: Floats
    """How far its top, with the earth's bulge, is above the link; negative below."""
    kind: Ints
    """Its place in `KINDS`."""

    @property
    def clearance(self) -> Floats:
        """The clearance in radii of the first Fresnel zone. From 0.6 up, nothing is lost."""
        return -self.v / math.sqrt(2)


def fresnel_radius_m(before_m: float, after_m: float, wavelength_m: float) -> float:
    """Return the first Fresnel zone's radius at these distances from a link's ends."""
    return math.sqrt(wavelength_m * before_m * after_m / max(before_m + after_m, 1e-9))


def earth_bulge_m(before_m: float, after_m: float) -> float:
    """Return how far the earth rises over the chord at these distances from a link's ends."""
    return before_m * after_m / (2 * EARTH_RADIUS_M)


def worst_edge(city: City, a: Floats, b: Floats, wavelength_m: float, curved: bool = True) -> Edges:
    """Return the worst edge of each link from `a` to `b`, of shapes (n, 3) or (3,).

    Walls and raster obstacles count at their exact edges. Terrain counts at a few points of each
    pixel, among them the one where it would mirror the link.
    """
    a, b = _paired(a, b)
    out = np.empty((len(a), 4))
    bend = 1 / (2 * EARTH_RADIUS_M) if curved else 0.0
    parts = slices(len(a), _LINKS_PER_CALL)
    in_parallel(lambda part: _worst_edges(city.world, a[part], b[part], bend, out[part]), parts)
    detour_m, fraction, above_m, kind = out.T
    v = 2 * np.sign(detour_m) * np.sqrt(np.abs(detour_m) / wavelength_m)
    return Edges(v, fraction, above_m, kind.astype(np.int64))


@kernel
def _worst_edges(world: World, a: Floats, b: Floats, bend: float, out: Floats) -> None:
    for n in range(len(a)):
        link = _link((a[n, 0], a[n, 1], a[n, 2]), (b[n, 0], b[n, 1], b[n, 2]))
        dz = link[5]
        worst, kind = _over_ground(world.ground, link, bend), _TERRAIN
        walls = _over_walls(world.walls, link, bend, dz, math.inf)
        built = _worse(walls, _over_tops(world.structures, link, bend))
        if built[0] > worst[0]:
            worst, kind = built, _BUILDING
        trees = _over_tops(world.canopy, link, bend)
        if trees[0] > worst[0]:
            worst, kind = trees, _CANOPY
        out[n, 0], out[n, 1], out[n, 2], out[n, 3] = worst[0], worst[1], worst[2], kind


def blocking_height_m(city: City, a: Floats, b: Floats, curved: bool = True) -> Floats:
    """Return `above_m` of `worst_edge` where that blocks, and else 0. It is many times faster.

    An edge under a link is never the worst of a blocked one, so those are passed over unseen.
    """
    a, b = _paired(a, b)
    out, bend = np.empty(len(a)), 1 / (2 * EARTH_RADIUS_M) if curved else 0.0
    parts = slices(len(a), _LINKS_PER_CALL)
    in_parallel(
        lambda part: _blocking_heights(city.world, a[part], b[part], bend, out[part]), parts
    )
    return out


@kernel
def _blocking_heights(world: World, a: Floats, b: Floats, bend: float, out: Floats) -> None:
    for n in range(len(a)):
        x, y, z, dx, dy, dz, aside, _ = link = _link(
            (a[n, 0], a[n, 1], a[n, 2]), (b[n, 0], b[n, 1], b[n, 2])
        )
        # A straight ray that ends lower by this much stays under the bent one.
        rise = dz - bend * aside**2
        ray = x, y, z, dx, dy
        worst = _worse((0.0, 0.0, 0.0), _over_walls(world.walls, link, bend, rise, 0.0))
        worst = _worse(worst, _over_tops(world.structures, link, bend))
        worst = _worse(worst, _over_tops(world.canopy, link, bend))
        if world.ground.present:
            in_the_way = rise_over_ground(world.ground, ray, rise, rise, 0.0, 1.0) > rise
        else:
            in_the_way = z + rise < 0
        out[n] = (_worse(worst, _over_ground(world.ground, link, bend)) if in_the_way else worst)[2]


@leaf
def clears_by(world: World, a: Floats, b: Floats, detour_m: float) -> bool:
    """Return whether the way over every edge under a link is longer than it by `detour_m`.

    A clearance of c Fresnel radii is a detour of c²λ/2.
    """
    x, y, z, dx, dy, dz, _, _ = link = _link((a[0], a[1], a[2]), (b[0], b[1], b[2]))
    bend = 1 / (2 * EARTH_RADIUS_M)
    return (
        rise_over_walls(world.walls, (x, y, z, dx, dy), dz, dz) <= dz
        and _over_walls(world.walls, link, bend, dz, math.inf)[0] <= -detour_m
        and _over_tops(world.structures, link, bend)[0] <= -detour_m
        and _over_tops(world.canopy, link, bend)[0] <= -detour_m
        and _over_ground(world.ground, link, bend)[0] <= -detour_m
    )


def _paired(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Return the ends of links as kernels take them, each of shape (n, 3)."""
    a, b = np.broadcast_arrays(*np.atleast_2d(a, b))
    return np.array(a, float, order="C"), np.array(b, float, order="C")


@leaf
def _link(a: tuple[float, float, float], b: tuple[float, float, float]) -> _Link:
    dx, dy, dz = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    aside = math.hypot(dx, dy)
    return a[0], a[1], a[2], dx, dy, dz, aside, math.hypot(aside, dz)


@leaf
def _edge(link: _Link, bend: float, t: float, top_m: float) -> _Edge:
    _, _, z, _, _, dz, aside, length = link
    before, after = t * aside, (1 - t) * aside
    up = top_m + bend * before * after - z
    detour = math.sqrt(before**2 + up**2) + math.sqrt(after**2 + (dz - up) ** 2) - length
    return math.copysign(detour, up - t * dz), t, up - t * dz


@leaf
def _worse(one: _Edge, other: _Edge) -> _Edge:
    return other if other[0] > one[0] else one


@leaf
def _over_walls(walls: Walls, link: _Link, bend: float, rise: float, reach_m: float) -> _Edge:
    """Return the worst of the walls that may come within `reach_m` of a ray that climbs `rise`."""
    x, y, z, dx, dy, _, _, _ = link
    u, v = (x - walls.west) / walls.cell_m, (y - walls.south) / walls.cell_m
    worst, t, sides = (-math.inf, 0.0, 0.0), 0.0, walls.cell_walls
    while t < 1:
        column, leave_u = cell_along(u, dx / walls.cell_m, t, walls.columns, 1)
        row, leave_v = cell_along(v, dy / walls.cell_m, t, walls.rows, 1)
        cell, t_out = row * walls.columns + column, min(leave_u, leave_v, 1.0)
        lowest_m, t = z + min(rise * t, rise * t_out) - reach_m, t_out
        for w in range(walls.cell_start[cell], walls.cell_start[cell + 1]):
            if sides[w, 4] < lowest_m:  # They are sorted from the tallest down.
                break
            crossing = meets_wall(sides, np.uint64(w), x, y, dx, dy)
            if 0 <= crossing <= 1:
                worst = _worse(worst, _edge(link, bend, crossing, sides[w, 4]))
    return worst


@leaf
def _over_tops(tops: Surface, link: _Link, bend: float) -> _Edge:
    worst, t = (-math.inf, 0.0, 0.0), 0.0
    u, v = pixel_of(tops, link[0], link[1])
    end_u, end_v = pixel_of(tops, link[0] + link[3], link[1] + link[4])
    while tops.present and t < 1:
        i, leave_u = cell_along(u, end_u - u, t, tops.z.shape[1], 1)
        j, leave_v = cell_along(v, end_v - v, t, tops.z.shape[0], 1)
        t_out, top_m = min(leave_u, leave_v, 1.0), np.float64(tops.z[j, i])
        if top_m > -math.inf:
            near, far = _edge(link, bend, t, top_m), _edge(link, bend, t_out, top_m)
            worst = _worse(worst, _worse(near, far))
        t = t_out
    return worst


@leaf
def _over_ground(ground: Surface, link: _Link, bend: float) -> _Edge:
    x, y, _, dx, dy, _, _, _ = link
    u, v = pixel_of(ground, x, y)
    end_u, end_v = pixel_of(ground, x + dx, y + dy)
    worst = last = _edge(link, bend, 0.0, ground_at(ground, x, y))
    while last[1] < 1:
        t = last[1]
        _, leave_u = cell_along(u, end_u - u, t, ground.z.shape[1] - 1, 1)
        _, leave_v = cell_along(v, end_v - v, t, ground.z.shape[0] - 1, 1)
        t_out = min(leave_u, leave_v, t + 1 / _GROUND_PIECES, 1.0)
        edge = _edge(link, bend, t_out, ground_at(ground, x + dx * t_out, y + dy * t_out))
        # Carried on to both ends, this piece mirrors the link in the ratio of their heights.
        slope = (edge[2] - last[2]) / (t_out - t)
        at_start = last[2] - slope * t
        mirror = at_start / (2 * at_start + slope)
        inner = mirror if t < mirror < t_out else (t + t_out) / 2
        within = _edge(link, bend, inner, ground_at(ground, x + dx * inner, y + dy * inner))
        worst, last = _worse(worst, _worse(within, edge)), edge
    return worst


def without_canopy(city: City) -> City:
    """Return a view of a city in which only buildings and terrain block."""
    bare = copy.copy(city)
    bare.canopy, bare.world = None, city.world._replace(canopy=column_surface(None))
    return bare


def foliage_depth_m(city: City, a: Floats, b: Floats) -> Floats:
    """Return the length below the canopy's top of each link, with ends of shape (n, 3) or (3,)."""
    a, b = _paired(a, b)
    share = np.zeros(len(a))
    if city.canopy is not None:
        parts = slices(len(a), _LINKS_PER_CALL)
        in_parallel(lambda part: _shares(city.world.canopy, a[part], b[part], share[part]), parts)
    return np.asarray(share * np.linalg.norm(b - a, axis=1))


@kernel
def _shares(canopy: Surface, a: Floats, b: Floats, out: Floats) -> None:
    for n in range(len(a)):
        low, high = (a, b) if a[n, 2] <= b[n, 2] else (b, a)
        u, v = pixel_of(canopy, low[n, 0], low[n, 1])
        end_u, end_v = pixel_of(canopy, high[n, 0], high[n, 1])
        out[n] = _share(canopy, u, v, low[n, 2], end_u - u, end_v - v, high[n, 2] - low[n, 2])


@leaf
def _share(
    canopy: Surface, u: float, v: float, z: float, du: float, dv: float, rise: float
) -> float:
    """Return the share of a rising or level link that lies below the tops of its pixels."""
    share, t = 0.0, 0.0
    while t < 1 and z + rise * t < canopy.top:
        i, leave_u = cell_along(u, du, t, canopy.z.shape[1], 1)
        j, leave_v = cell_along(v, dv, t, canopy.z.shape[0], 1)
        t_out, above = min(leave_u, leave_v, 1.0), canopy.z[j, i] - z
        if above > rise * t:
            share += min(t_out, above / rise if rise > 0 else math.inf) - t
        t = t_out
    return share
