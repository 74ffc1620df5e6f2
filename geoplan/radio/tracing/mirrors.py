"""Reflections in walls, by the method of images: exact for each sequence that the light found."""

import math

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan.city.rays.sight import World
from geoplan.city.rays.surfaces import ground_at
from geoplan.city.rays.walls import rise_over_walls
from geoplan.radio.tracing import facades as f
from geoplan.radio.tracing import light as lit
from geoplan.radio.tracing.facades import Facades, Point
from geoplan.radio.tracing.light import BOUNCES, Light
from geoplan.radio.tracing.medium import Coefficients, Medium, reflectances
from geoplan.radio.tracing.tally import MOST_POINTS, WALL, Tally, add_way, heading, put

# The light was sampled, so a beam may go on a little farther and wider than any of its rays did.
_FARTHER_M, _WIDER_M = 10.0, 2.0
_ROW_M = 16.0

Pair = tuple[float, float]
Wave = tuple[float, float, Point]
"""The power in two polarizations, and the direction of the first one's field."""


@kernel
def add_reflections(
    world: World, facades: Facades, medium: Medium, light: Light, xyz: Floats, tally: Tally
) -> None:
    """Add the paths by way of one to `BOUNCES` walls."""
    walls, z, altitudes_m = facades.walls, light.xyz[2], (xyz[:, 2].min(), xyz[:, 2].max())
    order, row_start, south = _by_row(xyz)
    east, north = xyz[order, 0], xyz[order, 1]
    west_most, east_most = east.min(), east.max()
    chain, images = np.empty(BOUNCES, np.int64), np.empty((BOUNCES, 2))
    way = np.empty((MOST_POINTS, 3))
    put(way, 0, light.xyz)
    for sequence in range(len(light.sequences)):
        count = _unfold(walls, light, sequence, chain, images)
        last, x, y = chain[count - 1], images[count - 1, 0], images[count - 1, 1]
        end_x, end_y = f.on_wall(walls, last, walls[last, f.LENGTH], 0.0)
        # The beam fans out from the last image, between the ends of the last wall.
        a, b = (walls[last, f.X] - x, walls[last, f.Y] - y), (end_x - x, end_y - y)
        low, high, far_m = _beam(light, sequence, a, b, altitudes_m)
        left, bottom, right, top = _box(x, y, a, b, far_m)
        if left > east_most or right < west_most or top < south:
            continue
        rows = max(int((bottom - south) / _ROW_M), 0), int((top - south) / _ROW_M) + 1
        for row in range(rows[0], min(rows[1], len(row_start) - 1)):
            for k in range(_first_east(east, row_start, row, left), row_start[row + 1]):
                if east[k] > right:
                    break
                dx, dy = east[k] - x, north[k] - y
                if (a[0] * dy < a[1] * dx) | (b[0] * dy > b[1] * dx):
                    continue
                n, way_m = order[k], math.sqrt(dx * dx + dy * dy)
                if way_m <= far_m and low * way_m <= xyz[n, 2] - z <= high * way_m:
                    put(way, count + 1, (xyz[n, 0], xyz[n, 1], xyz[n, 2]))
                    _try(world, walls, medium, chain, images, count, way, tally, n)


@leaf
def _beam(
    light: Light, sequence: int, a: Pair, b: Pair, altitudes_m: Pair
) -> tuple[float, float, float]:
    """Return the slopes of a sequence's beam, and how far it may stay between two altitudes."""
    beam, z = light.beams[sequence], light.xyz[2]
    near_m, wall_m = min(_length(a), _length(b)), _length((b[0] - a[0], b[1] - a[1]))
    low = beam[lit.LOW] - _WIDER_M / near_m
    high = beam[lit.HIGH] + (_WIDER_M + wall_m * abs(beam[lit.HIGH])) / near_m
    far_m = beam[lit.REACH] + _FARTHER_M
    if high < 0:
        far_m = min(far_m, (altitudes_m[0] - z) / high)
    if low > 0:
        far_m = min(far_m, (altitudes_m[1] - z) / low)
    return low, high, far_m


@leaf
def _box(x: float, y: float, a: Pair, b: Pair, far_m: float) -> tuple[float, float, float, float]:
    """Return bounds of what lies beyond the line from `a` to `b`, and within reach of (x, y)."""
    to_a, to_b = _length(a), _length(b)
    # The beam ends at a line that touches the circle of its reach.
    half = math.sqrt(max((1 + (a[0] * b[0] + a[1] * b[1]) / (to_a * to_b)) / 2, 1e-12))
    past_a, past_b = max(far_m / half / to_a, 1.0), max(far_m / half / to_b, 1.0)
    xs, ys = (a[0], b[0], a[0] * past_a, b[0] * past_b), (a[1], b[1], a[1] * past_a, b[1] * past_b)
    west, south = x + max(min(xs), -far_m), y + max(min(ys), -far_m)
    return west, south, x + min(max(xs), far_m), y + min(max(ys), far_m)


@leaf
def _length(step: Pair) -> float:
    return math.sqrt(step[0] ** 2 + step[1] ** 2)


@kernel
def _by_row(xyz: Floats) -> tuple[Ints, Ints, float]:
    """Order points by row and then eastward. Return that, where rows begin, and their south."""
    south, west = xyz[:, 1].min(), xyz[:, 0].min()
    row = ((xyz[:, 1] - south) / _ROW_M).astype(np.int64)
    order = np.argsort(row * (xyz[:, 0].max() - west + 1) + (xyz[:, 0] - west))
    start = np.zeros(row.max() + 2, np.int64)
    for each in row:
        start[each + 1] += 1
    return order, np.cumsum(start), south


@leaf
def _first_east(east: Floats, row_start: Ints, row: int, of: float) -> int:
    first, end = row_start[row], row_start[row + 1]
    while first < end:
        middle = (first + end) // 2
        first, end = (middle + 1, end) if east[middle] < of else (first, middle)
    return int(first)


@leaf
def _unfold(walls: Floats, light: Light, sequence: int, chain: Ints, images: Floats) -> int:
    """Write out a sequence's walls and the transmitter's image after each; return their count."""
    count, n = 0, sequence
    while n >= 0:
        count, n = count + 1, light.sequences[n, lit.PARENT]
    for k in range(count - 1, -1, -1):
        chain[k], sequence = (
            light.sequences[sequence, lit.WALL],
            light.sequences[sequence, lit.PARENT],
        )
    x, y, _ = light.xyz
    for k in range(count):
        x, y = f.mirrored(walls, chain[k], x, y)
        images[k, 0], images[k, 1] = x, y
    return count


@leaf
def mirror_point(walls: Floats, w: int, image: Point, to: Point) -> tuple[bool, Point]:
    """Return whether the line from an image to a point passes through a wall, and where."""
    image_along, image_out = f.against(walls, w, image[0], image[1])
    to_along, to_out = f.against(walls, w, to[0], to[1])
    share = image_out / (image_out - to_out)
    along_m, z = (
        image_along + share * (to_along - image_along),
        image[2] + share * (to[2] - image[2]),
    )
    x, y = f.on_wall(walls, w, along_m, f.STANDOFF_M)
    # A point where two walls meet in line belongs to the one that starts there.
    is_on = (-1e-7 <= along_m < walls[w, f.LENGTH] - 1e-7) & (z <= walls[w, f.TOP])
    return bool(is_on & (image_out < 0) & (to_out > 0)), (x, y, z)


@leaf
def _try(
    world: World,
    walls: Floats,
    medium: Medium,
    chain: Ints,
    images: Floats,
    count: int,
    way: Floats,
    tally: Tally,
    n: int,
) -> None:
    """Add the path between a way's ends through a chain of walls, if there is one."""
    end, z = count + 1, way[0, 2]
    for k in range(count, 0, -1):
        after = way[k + 1, 0], way[k + 1, 1], way[k + 1, 2]
        is_on, point = mirror_point(
            walls, chain[k - 1], (images[k - 1, 0], images[k - 1, 1], z), after
        )
        if not is_on:
            return
        put(way, k, point)
    if not f.is_clear(world, way, end + 1):
        return
    wave, length_m = (0.5, 0.5, (0.0, 0.0, 1.0)), heading(way, count, end)[1]
    for k in range(count):
        toward, leg_m = heading(way, k, k + 1)
        normal = walls[chain[k], f.NORTH], -walls[chain[k], f.EAST], 0.0
        wave, length_m = _reflected(wave, medium.wall, toward, normal), length_m + leg_m
    gain = (wave[0] + wave[1]) / length_m**2
    gain += ground_twin(world, medium, wave, way, end, length_m)
    gain *= math.exp(-medium.air_per_m * (length_m - heading(way, 0, end)[1]))
    add_way(tally, n, WALL + count - 1, gain, way, end + 1)


@leaf
def _reflected(wave: Wave, table: Coefficients, toward: Point, normal: Point) -> Wave:
    """Return a wave after a surface, with its TE part first."""
    (one, other, field), (x, y, z), (nx, ny, nz) = wave, toward, normal
    ex, ey, ez = y * nz - z * ny, z * nx - x * nz, x * ny - y * nx
    size = math.sqrt(ex * ex + ey * ey + ez * ez)
    across = (ex / size, ey / size, ez / size) if size > 1e-9 else field
    alike = (field[0] * across[0] + field[1] * across[1] + field[2] * across[2]) ** 2
    te, tm = reflectances(table, x * nx + y * ny + z * nz)
    as_te = alike * one + (1 - alike) * other
    return te * as_te, tm * (one + other - as_te), across


@leaf
def ground_twin(
    world: World, medium: Medium, wave: Wave, way: Floats, end: int, length_m: float
) -> float:
    """Return the gain of the same path with a bounce off level ground under the receiver.

    It runs lower, so its last leg is tested again.
    """
    x, y, z = way[end, 0], way[end, 1], way[end, 2]
    ground_m, (toward, _) = ground_at(world.ground, x, y), heading(way, end - 1, end)
    level = math.sqrt(toward[0] ** 2 + toward[1] ** 2)
    way_m, drop_m = level * length_m, -toward[2] * length_m + 2 * (z - ground_m)
    if level < 1e-9 or drop_m <= z - ground_m:
        return 0.0
    twin_m, east, north = math.hypot(way_m, drop_m), toward[0] / level, toward[1] / level
    back_m, leg_m = (z - ground_m) * way_m / drop_m, level * heading(way, end - 1, end)[1]
    if back_m < leg_m:
        bounce = x - back_m * east, y - back_m * north, ground_m
        top_m = ground_m + (leg_m - back_m) * drop_m / way_m
        ray = *bounce, way[end - 1, 0] - bounce[0], way[end - 1, 1] - bounce[1]
        if rise_over_walls(world.walls, ray, top_m - ground_m, top_m - ground_m) > top_m - ground_m:
            return 0.0
    down = east * way_m / twin_m, north * way_m / twin_m, -drop_m / twin_m
    wave = _reflected(wave, medium.ground, down, (0.0, 0.0, 1.0))
    return (wave[0] + wave[1]) / twin_m**2
