"""The walls, roof edges and corners that each receiver sees. All transmitters share this."""

import math
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan.city.rays.sight import World
from geoplan.radio.tracing import facades as f
from geoplan.radio.tracing.facades import Facades, Sheet
from geoplan.radio.tracing.light import sine
from geoplan.radio.tracing.medium import Medium, reflectance

SPANS, ROOFS, CORNERS = range(3)
WAY, LOW, HIGH, WEIGHT = range(4)
"""The columns of `Views.spans`: the way to a strip on the map, the altitudes between which it is
seen, and the width of the view in radians times what the way lets through."""
NO_MIRROR = -1
_AZIMUTHS = 48
_WIDTH = 2 * math.pi / _AZIMUTHS
_SEEN_M = 600.0
_STEEPEST = 1e3
# Every other sheet looks into the walls that fill more of it than this sine.
_SMALLEST_MIRROR = 0.1
_MOST_MIRRORS = 8


class Views(NamedTuple):
    """What some receivers see, each one's after the last one's."""

    xyz: Floats
    start: Ints
    """(receivers + 1, 3): where each one's spans, roofs and corners begin."""
    strips: Ints
    spans: Floats
    """The part of each of those strips that is seen, directly or in one wall."""
    roofs: Ints
    """Each wall whose top is seen, and the wall in which it is mirrored or `NO_MIRROR`."""
    corners: Ints
    corner_from_m: Floats
    """The altitude from which each of those corners is seen; NaN until that is first asked."""


def views_of(world: World, facades: Facades, medium: Medium, xyz: Floats) -> Views:
    """Look around from some points in the open."""
    size = 4 * _AZIMUTHS * len(xyz)
    while True:
        views = Views(
            np.array(xyz, float, order="C"),
            np.zeros((len(xyz) + 1, 3), np.int64),
            np.empty(2 * size, np.int32),
            np.empty((2 * size, 4), np.float32),
            np.empty((size, 2), np.int32),
            np.empty(size, np.int32),
            np.empty(0, np.float32),
        )
        if not len(xyz) or _look(world, facades, medium, views):
            break
        size *= 4
    spans, roofs, corners = views.start[-1]
    return views._replace(
        strips=views.strips[:spans].copy(),
        spans=views.spans[:spans].copy(),
        roofs=views.roofs[:roofs].copy(),
        corners=views.corners[:corners].copy(),
        corner_from_m=np.full(corners, np.nan, np.float32),
    )


@kernel
def _look(world: World, facades: Facades, medium: Medium, views: Views) -> bool:
    """Fill in views, and return whether they had room."""
    mirrors = np.empty((_MOST_MIRRORS, 4))
    noted = np.full((3, len(facades.walls)), -1, np.int64)
    for n in range(len(views.xyz)):
        end = views.start[n + 1]
        for part in range(3):
            end[part] = views.start[n, part]
        for step in range(_AZIMUTHS):
            _look_along(world, facades, medium, views, n, step, noted, mirrors)
        if end[SPANS] == len(views.spans) or max(end[ROOFS], end[CORNERS]) == len(views.roofs):
            return False
    return True


@leaf
def _look_along(
    world: World,
    facades: Facades,
    medium: Medium,
    views: Views,
    n: int,
    step: int,
    noted: Ints,
    mirrors: Floats,
) -> None:
    """Follow one sheet from a receiver, and then its reflections in the walls that it met."""
    walls, end, z = facades.walls, views.start[n + 1], views.xyz[n, 2]
    turn = (step + 0.382) * _WIDTH  # The odd start keeps sheets from running along a street grid.
    straight = views.xyz[n, 0], views.xyz[n, 1], math.sin(turn), math.cos(turn), 0.0, z
    sheet, low, high, weight = straight, -_STEEPEST, _STEEPEST, _WIDTH
    mirror, count, room = NO_MIRROR, 0, _MOST_MIRRORS * (step % 2)
    while True:
        t = 0.0
        while low < high:
            w, t, low = f.next_wall(world, facades, sheet, t, _SEEN_M - sheet[4], low, high)
            if w < 0:
                break
            over = (walls[w, f.TOP] - z) / (sheet[4] + t)
            low = _note_span(facades, medium, views, end, w, sheet, t, low, high, weight)
            if low < over <= high:
                _note_roof(views, n, noted[ROOFS], w, mirror)
            if low < over and mirror == NO_MIRROR:
                _note_corners(facades, views, n, noted[CORNERS], w)
                if count < room and sine(over) - sine(low) > _SMALLEST_MIRROR:
                    row, count = mirrors[count], count + 1
                    row[0], row[1], row[2], row[3] = w, t, low, over
            low = max(low, over)
        if not count:
            return
        count -= 1
        mirror, low, high = int(mirrors[count, 0]), mirrors[count, 2], mirrors[count, 3]
        level = math.sqrt(1 - ((sine(low) + sine(high)) / 2) ** 2)
        weight = 2 * _WIDTH * reflectance(medium.wall, level * f.facing(walls, mirror, straight))
        sheet = f.bounced(walls, mirror, straight, mirrors[count, 1])


@leaf
def _note_span(
    facades: Facades,
    medium: Medium,
    views: Views,
    end: Ints,
    w: int,
    sheet: Sheet,
    t: float,
    low: float,
    high: float,
    weight: float,
) -> float:
    """Note what is seen of a wall, and return the slope from which it is seen or lets rays by."""
    x, y, dx, dy, before_m, z = sheet
    way_m, top_m = before_m + t, facades.walls[w, f.TOP]
    if f.facing(facades.walls, w, sheet) <= 0:
        return max(low, (top_m - z) / way_m)
    strip = f.strip_at(facades, w, x + t * dx, y + t * dy)
    low, high = max(low, (facades.foot_m[strip] - z) / way_m), min(high, (top_m - z) / way_m)
    if low < high and end[SPANS] < len(views.spans):
        span, views.strips[end[SPANS]] = views.spans[end[SPANS]], strip
        span[WAY], span[LOW], span[HIGH] = way_m, z + low * way_m, z + high * way_m
        # The ground mirrors the same strip once more.
        ground = reflectance(medium.ground, (sine(low) + sine(high)) / 2)
        span[WEIGHT] = weight * (1 + ground) * math.exp(-medium.air_per_m * way_m)
        end[SPANS] += 1
    return low


@leaf
def _note_roof(views: Views, n: int, seen: Ints, w: int, mirror: int) -> None:
    """Note a roof edge once. `seen` has the last place at which each wall was noted."""
    end = views.start[n + 1]
    for k in range(seen[w], views.start[n, ROOFS] - 1, -1):
        if views.roofs[k, 0] == w and views.roofs[k, 1] == mirror:
            return
    if end[ROOFS] < len(views.roofs):
        views.roofs[end[ROOFS], 0], views.roofs[end[ROOFS], 1], seen[w] = w, mirror, end[ROOFS]
        end[ROOFS] += 1


@leaf
def _note_corners(facades: Facades, views: Views, n: int, seen: Ints, w: int) -> None:
    """Note both corners of a wall once. `seen` has the last receiver that noted each."""
    end, walls = views.start[n + 1], facades.walls
    for corner in (np.int64(w), facades.following[w]):
        stands_free = walls[corner, f.CORNER_FOOT] < walls[corner, f.TOP]
        if stands_free and seen[corner] != n and end[CORNERS] < len(views.corners):
            views.corners[end[CORNERS]], seen[corner] = corner, n
            end[CORNERS] += 1
