"""Rasters as exact surfaces: bilinear ground, and flat-topped columns for obstacles."""

import math
from typing import NamedTuple

import numpy as np
from affine import Affine
from scipy.ndimage import maximum_filter

from geoplan._arrays import Floats
from geoplan._runtime.compiling import leaf
from geoplan.city.frame import Grid
from geoplan.city.rays.walls import Ray, cell_along, enter, onward

_BLOCK = 8
_SLOPE_REACH_M = 5.0
_LEVEL = np.zeros((2, 2), np.float32)


class Surface(NamedTuple):
    """A raster with a rim of one pixel, whose values go on without end."""

    present: bool
    to_pixel: tuple[float, float, float, float, float, float]
    z: Floats
    blocks: Floats
    """For each block of pixels: its top, and its least and greatest slope along u, then v."""
    top: float
    slope: Floats
    """For the ground: by patch, the steepest slope within `slope_reach_m` of it."""
    slope_reach_m: float


def ground_surface(terrain: Grid | None) -> Surface:
    """Prepare terrain without gaps: bilinear between pixel centers, level beyond its edge."""
    if terrain is None:
        return Surface(False, (0.0,) * 6, _LEVEL, np.zeros((1, 1, 5)), 0.0, _LEVEL, 0.0)
    z = _rimmed(terrain.values, 1, mode="edge")
    along_u, along_v = np.diff(z, axis=1), np.diff(z, axis=0)
    corners = np.maximum(z[:-1], z[1:])
    blocks = [
        _block_max(np.maximum(corners[:, :-1], corners[:, 1:])),
        -_block_max(-np.minimum(along_u[:-1], along_u[1:])),
        _block_max(np.maximum(along_u[:-1], along_u[1:])),
        -_block_max(-np.minimum(along_v[:, :-1], along_v[:, 1:])),
        _block_max(np.maximum(along_v[:, :-1], along_v[:, 1:])),
    ]
    to_node = Affine.translation(0.5, 0.5) @ ~terrain.transform
    # The most pixels that a meter can span, in any direction.
    per_m = float(np.linalg.norm(np.reshape(_six(to_node), (2, 3))[:, :2], 2))
    reach = math.ceil(_SLOPE_REACH_M * per_m)
    along_u, along_v = np.abs(along_u), np.abs(along_v)
    steepest_u = np.maximum(along_u[:-1], along_u[1:])
    slope = np.hypot(steepest_u, np.maximum(along_v[:, :-1], along_v[:, 1:]))
    slope = maximum_filter(slope * np.float32(1.0001 * per_m), 2 * reach + 1)
    table = np.stack(blocks, axis=2)
    return Surface(True, _six(to_node), z, table, float(z.max()), slope, reach / per_m)


def column_surface(tops: Grid | None) -> Surface:
    """Prepare obstacles: each pixel with a value is solid up to that elevation."""
    if tops is None:
        return ground_surface(None)
    z = _rimmed(np.nan_to_num(tops.values, nan=-np.inf), 0, constant_values=-np.inf)
    to_pixel = Affine.translation(1, 1) @ ~tops.transform
    blocks = _block_max(z)[:, :, None].copy()
    return Surface(True, _six(to_pixel), z, blocks, float(z.max()), _LEVEL, 0.0)


def _six(transform: Affine) -> tuple[float, float, float, float, float, float]:
    a, b, c, d, e, f = map(float, transform[:6])
    return a, b, c, d, e, f


def _rimmed(values: Floats, extra: int, **fill: object) -> Floats:
    """Add the rim, and pad to whole blocks plus `extra` rows and columns."""
    widths = [(1, 1 + (extra - size - 2) % _BLOCK) for size in values.shape]
    padded: Floats = np.pad(values, widths, **fill)  # type: ignore[call-overload]
    return np.ascontiguousarray(padded, np.float32)


def _block_max(values: Floats) -> Floats:
    rows, columns = values.shape
    blocks = values.reshape(rows // _BLOCK, _BLOCK, columns // _BLOCK, _BLOCK)
    return np.asarray(blocks.max(axis=(1, 3)), np.float64)


@leaf
def pixel_of(surface: Surface, x: float, y: float) -> tuple[float, float]:
    """Return a point's (u, v) among the surface's pixels."""
    a, b, c, d, e, f = surface.to_pixel
    return a * x + b * y + c, d * x + e * y + f


@leaf
def _in_pixels(surface: Surface, ray: Ray) -> Ray:
    """Return a ray as (u, v, z, du, dv) among the surface's pixels."""
    x, y, z, dx, dy = ray
    u, v = pixel_of(surface, x, y)
    a, b, _, d, e, _ = surface.to_pixel
    return u, v, z, a * dx + b * dy, d * dx + e * dy


@leaf
def _patch(z: Floats, i: int, j: int) -> tuple[float, float, float, float]:
    """Return the coefficients of 1, u, v and uv of one bilinear patch."""
    left, right, up, down = np.uint64(i), np.uint64(i + 1), np.uint64(j), np.uint64(j + 1)
    z00, z10 = np.float64(z[up, left]), np.float64(z[up, right])
    z01, z11 = np.float64(z[down, left]), np.float64(z[down, right])
    return z00, z10 - z00, z01 - z00, (z11 - z01) - (z10 - z00)


@leaf
def ground_and_slope(ground: Surface, x: float, y: float) -> tuple[float, float]:
    """Return the elevation of terrain that is present, and the steepest slope nearby."""
    u, v = pixel_of(ground, x, y)
    i = int(min(max(u, 0.0), ground.z.shape[1] - 2.0))
    j = int(min(max(v, 0.0), ground.z.shape[0] - 2.0))
    k, ku, kv, kuv = _patch(ground.z, i, j)
    z = k + ku * (u - i) + kv * (v - j) + kuv * (u - i) * (v - j)
    return z, np.float64(ground.slope[np.uint64(j), np.uint64(i)])


@leaf
def ground_at(ground: Surface, x: float, y: float) -> float:
    """Return the ground's elevation."""
    return ground_and_slope(ground, x, y)[0] if ground.present else 0.0


@leaf
def top_of_blocks(surface: Surface, x: float, y: float, radius_m: float) -> float:
    """Return the highest top of the blocks within a radius of a point."""
    (u, v), (a, b, _, d, e, _) = pixel_of(surface, x, y), surface.to_pixel
    du, dv = radius_m * math.sqrt(a * a + b * b), radius_m * math.sqrt(d * d + e * e)
    rows, columns, _ = surface.blocks.shape
    top = -math.inf
    for j in range(_block(v - dv, rows), _block(v + dv, rows) + 1):
        for i in range(_block(u - du, columns), _block(u + du, columns) + 1):
            top = max(top, surface.blocks[j, i, 0])
    return top


@leaf
def _block(pixel: float, blocks: int) -> int:
    return int(min(max(pixel / _BLOCK, 0.0), blocks - 1.0))


@leaf
def column_at(columns: Surface, x: float, y: float) -> float:
    """Return the top of the column over a point, or -inf."""
    if not columns.present:
        return -math.inf
    u, v = pixel_of(columns, x, y)
    i, _ = cell_along(u, 0.0, 0.0, columns.z.shape[1], 1)
    j, _ = cell_along(v, 0.0, 0.0, columns.z.shape[0], 1)
    return np.float64(columns.z[j, i])


@leaf
def _rise_over_patches(ground: Surface, ray: Ray, rise: float, t: float, end: float) -> float:
    """Return the least climb, at least `rise`, that clears each patch from fraction t to `end`."""
    u, v, z, du, dv = ray
    rows, columns = ground.z.shape
    across, down = enter(u, du, t, columns - 1, 1), enter(v, dv, t, rows - 1, 1)
    while t < end:
        i, j, t_out = across[0], down[0], min(across[1], down[1], end)
        k, ku, kv, kuv = _patch(ground.z, i, j)
        p, q = u - i, v - j
        # Along the ray the patch stands a + bt + ct² above the start: a climb of a/t + b + ct.
        a = k + ku * p + kv * q + kuv * p * q - z
        b = ku * du + kv * dv + kuv * (p * dv + q * du)
        c = kuv * du * dv
        rise = max(rise, a / t_out + b + c * t_out)
        if (c * t_out * t_out < a) & (a < c * t * t):  # That peaks within the patch.
            rise = max(rise, b - 2 * math.sqrt(a * c))
        t, (across, down) = t_out, onward(across, down)
    return rise


@leaf
def rise_over_ground(
    ground: Surface, ray: Ray, rise: float, limit: float, t: float, end: float
) -> float:
    """Return the least climb, at least `rise`, that clears the ground from fraction t to `end`.

    At t the ray must be above the ground.
    """
    u, v, z, du, dv = in_pixels = _in_pixels(ground, ray)
    if (end - t) * (abs(du) + abs(dv)) < _BLOCK:
        return _rise_over_patches(ground, in_pixels, rise, t, end)
    blocks = ground.blocks
    across, down = enter(u, du, t, blocks.shape[1], _BLOCK), enter(v, dv, t, len(blocks), _BLOCK)
    slope_u, slope_v = (2 if du > 0 else 1), (4 if dv > 0 else 3)
    while t < end and z + min(rise * t, rise) < ground.top:
        t_out, row, column = min(across[1], down[1], end), np.uint64(down[0]), np.uint64(across[0])
        steepest = du * blocks[row, column, slope_u] + dv * blocks[row, column, slope_v]
        above = blocks[row, column, 0] - z
        # The ray enters above the ground, so a block that climbs more slowly cannot reach it.
        if (steepest > rise) & (above > min(rise * t, rise * t_out)):
            over = min(t_out, above / rise) if rise > 0 else t_out
            rise = _rise_over_patches(ground, in_pixels, rise, t, over)
            if rise > limit:
                break
        t, (across, down) = t_out, onward(across, down)
    return rise


@leaf
def rise_over_columns(columns: Surface, ray: Ray, rise: float, limit: float) -> float:
    """Return the least climb, at least `rise`, that clears every column on the way."""
    u, v, z, du, dv = _in_pixels(columns, ray)
    t = 0.0
    while t < 1 and rise <= limit and z + min(rise * t, rise) < columns.top:
        i, leave_u = cell_along(u, du, t, columns.blocks.shape[1], _BLOCK)
        j, leave_v = cell_along(v, dv, t, columns.blocks.shape[0], _BLOCK)
        t_out = min(leave_u, leave_v, 1.0)
        if columns.blocks[j, i, 0] > z + min(rise * t, rise * t_out):
            while t < t_out:
                i, leave_u = cell_along(u, du, t, columns.z.shape[1], 1)
                j, leave_v = cell_along(v, dv, t, columns.z.shape[0], 1)
                t_next = min(leave_u, leave_v, 1.0)
                above = columns.z[j, i] - z
                rise = max(rise, above / (t if above > 0 else t_next))
                t = t_next
        t = max(t, t_out)
    return rise
