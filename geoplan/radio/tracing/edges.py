"""Diffraction into the shadow, at the roof edges and corners that a receiver sees."""

import math

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan._runtime.compiling import kernel, leaf
from geoplan.city.rays.sight import World
from geoplan.radio.tracing import facades as f
from geoplan.radio.tracing.facades import Facades, Point
from geoplan.radio.tracing.light import Light
from geoplan.radio.tracing.medium import Medium, reflectance
from geoplan.radio.tracing.mirrors import mirror_point
from geoplan.radio.tracing.tally import (
    CORNER,
    MOST_POINTS,
    ROOF,
    ROOF_AND_WALL,
    Tally,
    add_way,
    heading,
    put,
)
from geoplan.radio.tracing.views import CORNERS, NO_MIRROR, ROOFS, Views
from geoplan.radio.tracing.wedge import wedge_gain

_RIGHT_ANGLE = 1.5


@kernel
def add_diffraction(
    world: World,
    facades: Facades,
    medium: Medium,
    light: Light,
    views: Views,
    blocked: Bools,
    tally: Tally,
) -> None:
    """Add the paths over one edge. Beside a direct path they would only ripple it."""
    walls, way = facades.walls, np.empty((MOST_POINTS, 3))
    put(way, 0, light.xyz)
    for n in range(len(blocked)):
        if not blocked[n]:
            continue
        to = views.xyz[n, 0], views.xyz[n, 1], views.xyz[n, 2]
        for k in range(views.start[n, ROOFS], views.start[n + 1, ROOFS]):
            _over_roof(
                world, walls, medium, views.roofs[k, 0], views.roofs[k, 1], to, way, tally, n
            )
        for k in range(views.start[n, CORNERS], views.start[n + 1, CORNERS]):
            _round_corner(world, walls, medium, light, views, k, to, way, tally, n)


@leaf
def _around(a: float, b: float) -> float:
    """Return the angle of (a, b), from 0 to 2π."""
    angle = math.atan2(b, a)
    return angle + 2 * math.pi if angle < 0 else angle


@leaf
def _over_roof(
    world: World,
    walls: Floats,
    medium: Medium,
    w: int,
    mirror: int,
    to: Point,
    way: Floats,
    tally: Tally,
    n: int,
) -> None:
    x, y = (to[0], to[1]) if mirror == NO_MIRROR else f.mirrored(walls, mirror, to[0], to[1])
    from_along, from_out = f.against(walls, w, way[0, 0], way[0, 1])
    to_along, to_out = f.against(walls, w, x, y)
    from_down, to_down = walls[w, f.TOP] - way[0, 2], walls[w, f.TOP] - to[2]
    from_m, to_m = math.sqrt(from_out**2 + from_down**2), math.sqrt(to_out**2 + to_down**2)
    # By Keller's law both legs meet the edge at one angle.
    along_m = from_along + (to_along - from_along) * from_m / (from_m + to_m)
    if not -1e-7 <= along_m < walls[w, f.LENGTH] - 1e-7 or (from_out < 0 and from_down > 0):
        return
    ex, ey = f.on_wall(walls, w, along_m, f.STANDOFF_M)
    edge, end = (ex, ey, walls[w, f.TOP] + f.STANDOFF_M), 2
    put(way, 1, edge)
    if mirror != NO_MIRROR:
        ix, iy = f.mirrored(walls, mirror, ex, ey)
        is_on, point = mirror_point(walls, mirror, (ix, iy, edge[2]), to)
        if not is_on:
            return
        put(way, 2, point)
        end = 3
    put(way, end, to)
    if not f.is_clear(world, way, end + 1):
        return
    angles = _around(from_down, from_out), _around(to_down, to_out)
    length_m = math.hypot(to_along - from_along, from_m + to_m)
    skew = (from_m + to_m) / length_m
    gain = wedge_gain(medium, _RIGHT_ANGLE, angles, skew, (from_m / skew, to_m / skew))
    if mirror != NO_MIRROR:
        dx, dy, _ = heading(way, 1, 2)[0]
        gain *= reflectance(medium.wall, dx * walls[mirror, f.NORTH] - dy * walls[mirror, f.EAST])
    gain *= _after(medium, way, end, length_m)
    add_way(tally, n, ROOF if mirror == NO_MIRROR else ROOF_AND_WALL, gain, way, end + 1)


@leaf
def _round_corner(
    world: World,
    walls: Floats,
    medium: Medium,
    light: Light,
    views: Views,
    k: int,
    to: Point,
    way: Floats,
    tally: Tally,
    n: int,
) -> None:
    w = views.corners[k]
    from_along, from_out = f.against(walls, w, way[0, 0], way[0, 1])
    to_along, to_out = f.against(walls, w, to[0], to[1])
    from_m, to_m = math.sqrt(from_along**2 + from_out**2), math.sqrt(to_along**2 + to_out**2)
    z = way[0, 2] + (to[2] - way[0, 2]) * from_m / (from_m + to_m)
    if not walls[w, f.CORNER_FOOT] <= z <= walls[w, f.TOP]:
        return
    for known_m, at, eye in (
        (light.corner_from_m, np.int64(w), light.xyz),
        (views.corner_from_m, k, to),
    ):
        if math.isnan(known_m[at]):  # Threads that race here write the same value.
            half = walls[w, f.CORNER] * math.pi / 2
            x, y = f.on_wall(walls, w, f.STANDOFF_M * math.cos(half), f.STANDOFF_M * math.sin(half))
            known_m[at] = f.lowest_seen(world, eye, x, y, walls[w, f.CORNER_FOOT], walls[w, f.TOP])
        if z < known_m[at]:
            return
    put(way, 1, (walls[w, f.X], walls[w, f.Y], z))
    put(way, 2, to)
    angles = _around(from_along, from_out), _around(to_along, to_out)
    if max(angles[0], angles[1]) <= walls[w, f.CORNER] * math.pi:
        length_m = math.hypot(to[2] - way[0, 2], from_m + to_m)
        skew = (from_m + to_m) / length_m
        gain = wedge_gain(medium, walls[w, f.CORNER], angles, skew, (from_m / skew, to_m / skew))
        add_way(tally, n, CORNER, gain * _after(medium, way, 2, length_m), way, 3)


@leaf
def _after(medium: Medium, way: Floats, end: int, length_m: float) -> float:
    """Return what the air takes on the detour, and the ground adds by mirroring the last leg."""
    falling = -heading(way, end - 1, end)[0][2]
    ground = reflectance(medium.ground, falling) if falling > 0 else 0.0
    return (1 + ground) * math.exp(-medium.air_per_m * (length_m - heading(way, 0, end)[1]))
