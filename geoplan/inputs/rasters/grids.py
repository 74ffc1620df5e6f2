"""Join rasters into one grid in the local frame, fill its voids, and strip objects from it."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import pyproj
import rasterio.features
import shapely
from affine import Affine
from scipy import ndimage
from scipy.interpolate import RectBivariateSpline

from geoplan._arrays import Bools, Floats
from geoplan.city.frame import Grid, project
from geoplan.inputs.files import limits

Sampling = Literal["bilinear", "highest", "nearest"]
# A raster keeps its own pixels if one affine map puts them all this close to their true places:
# within the distance, or within the share of a pixel.
_TOLERANCE_M, _TOLERANCE_PIXELS = 0.25, 0.02
_ALIGNED_PIXELS = 0.01
_CELLS_PER_STRIP = 1_000_000
_CORNERS = [(0.5, 0.5), (0.01, 0.01), (0.01, 0.99), (0.99, 0.01), (0.99, 0.99)]
# Half-widths of the openings that strip objects from a surface, and the steepest ground kept.
_OPENINGS_M, _GROUND_SLOPE, _OBJECT_M = (0, 2, 4, 8, 16, 24, 32, 48, 64), 0.25, 2.0
BARE_EARTH_DOUBTS = (
    f"Roofs over {2 * _OPENINGS_M[-1]} m wide may pass for ground, and sharp ridges for buildings."
)


class Piece(NamedTuple):
    """Pixels in some CRS, which are read only once the size of the whole is known to be fine."""

    crs: pyproj.CRS
    transform: Affine
    shape: tuple[int, ...]
    read: Callable[[], Floats]


def mosaic(pieces: Sequence[Piece], local: pyproj.CRS, sampling: Sampling, subject: object) -> Grid:
    """Return pieces as one grid. In overlaps the first counts, or with "highest" the highest."""
    _check_cells(subject, sum(piece.shape[0] * piece.shape[1] for piece in pieces))
    finest = min(pieces, key=lambda piece: abs(_affine_fit(piece, local)[0].determinant))
    if all(_is_aligned(piece, finest) for piece in pieces):
        finest = _pasted(pieces, sampling, subject)
        pieces = [finest]
    transform, error_m = _affine_fit(finest, local)
    tolerance_m = max(_TOLERANCE_M, _TOLERANCE_PIXELS * abs(transform.determinant) ** 0.5)
    if len(pieces) == 1 and error_m <= tolerance_m:
        return Grid(finest.read(), transform)
    # Halved pixels keep the detail; counts per pixel keep their meaning only at their own size.
    transform = transform @ Affine.scale(1 if sampling == "nearest" else 0.5)
    rims = [project(rim(piece.transform, piece.shape), piece.crs, local) for piece in pieces]
    transform, shape = _extent(transform, np.vstack(rims), subject)
    values = np.full(shape, np.nan, np.float32)
    for piece, edge in zip(pieces, rims, strict=True):
        own, own_shape = _extent(transform, edge, subject)
        _merge(values, ~transform @ own, _sampled(piece, own, own_shape, local, sampling), sampling)
    return Grid(values, transform)


def highest(grids: Sequence[Grid], local: pyproj.CRS, subject: object) -> Grid | None:
    """Return the highest of some grids of obstacles, or None if they hold none."""
    pieces = [
        Piece(local, grid.transform, grid.values.shape, grid.values.view)
        for grid in grids
        if np.isfinite(grid.values).any()
    ]
    return mosaic(pieces, local, "highest", subject) if pieces else None


def at_centers(grid: Grid, function: Callable[[Floats], Floats]) -> Floats:
    """Return a function of (x, y) at every pixel center, without holding all the centers."""
    out = np.empty(grid.values.shape, np.float32)
    for rows in _strips(out.shape):
        strip = Grid(out[rows], grid.transform @ Affine.translation(0, rows.start))
        out[rows] = function(strip.centers()).reshape(strip.values.shape)
    return out


def _strips(shape: tuple[int, ...]) -> list[slice]:
    step = max(_CELLS_PER_STRIP // shape[1], 1)
    return [slice(top, min(top + step, shape[0])) for top in range(0, shape[0], step)]


def _check_cells(subject: object, count: int) -> None:
    remedy = "Give a smaller --area or a coarser raster"
    limits.check_limit(subject, count, limits.MAX_CELLS, "cells around the area", remedy)


def _affine_fit(piece: Piece, local: pyproj.CRS) -> tuple[Affine, float]:
    """Return the best affine map from pixels to the local frame, and its greatest error."""
    if piece.crs == local:
        return piece.transform, 0.0
    pixel = np.mgrid[0:1:9j, 0:1:9j].reshape(2, -1).T * piece.shape[::-1]
    xy = project(np.column_stack(piece.transform @ tuple(pixel.T)), piece.crs, local)
    design = np.column_stack([pixel, np.ones(len(pixel))])
    fit = np.linalg.lstsq(design, xy)[0]
    return Affine(*fit.T.ravel()), float(np.abs(design @ fit - xy).max())


def _is_aligned(piece: Piece, other: Piece) -> bool:
    relative = ~other.transform @ piece.transform
    shift = Affine.translation(round(relative.c), round(relative.f))
    error = np.abs(rim(relative, piece.shape) - rim(shift, piece.shape)).max()
    return bool(piece.crs == other.crs and error < _ALIGNED_PIXELS)


def _extent(lattice: Affine, xy: Floats, subject: object) -> tuple[Affine, tuple[int, int]]:
    """Return the transform and shape of the pixels of a lattice that hold some points."""
    pixel = np.column_stack(~lattice @ tuple(xy.T))
    low = np.floor(pixel.min(axis=0) + 2 * _ALIGNED_PIXELS)
    columns, rows = map(int, np.ceil(pixel.max(axis=0) - 2 * _ALIGNED_PIXELS) - low)
    _check_cells(subject, rows * columns)
    return lattice @ Affine.translation(*low), (rows, columns)


def _pasted(pieces: Sequence[Piece], sampling: Sampling, subject: object) -> Piece:
    if len(pieces) == 1:
        return pieces[0]
    edges = np.vstack([rim(piece.transform, piece.shape) for piece in pieces])
    transform, shape = _extent(pieces[0].transform, edges, subject)

    def read() -> Floats:
        values: Floats = np.full(shape, np.nan, np.float32)
        for piece in pieces:
            _merge(values, ~transform @ piece.transform, piece.read(), sampling)
        return values

    return Piece(pieces[0].crs, transform, shape, read)


def _merge(whole: Floats, shift: Affine, values: Floats, sampling: Sampling) -> None:
    part = whole[round(shift.f) :, round(shift.c) :][: values.shape[0], : values.shape[1]]
    if sampling == "highest":
        np.fmax(part, values, out=part)
    else:
        np.copyto(part, values, where=np.isnan(part))


def _sampled(
    piece: Piece, transform: Affine, shape: tuple[int, int], local: pyproj.CRS, sampling: Sampling
) -> Floats:
    """Return a piece's values on other pixels, which are no larger than its own."""
    to_row, to_column = _pixel_map(piece, transform, shape, local)
    values, out = piece.read(), np.full(shape, np.nan, np.float32)
    rimmed = np.pad(values, 1, constant_values=np.nan)
    for strip in _strips(shape):
        for down, across in _CORNERS if sampling == "highest" else _CORNERS[:1]:
            axes = np.arange(strip.start, strip.stop) + down, np.arange(shape[1]) + across
            row, column = to_row(*axes), to_column(*axes)
            under = ndimage.map_coordinates(
                rimmed, [row + 0.5, column + 0.5], order=0, mode="nearest"
            )
            if sampling == "bilinear":
                between = ndimage.map_coordinates(
                    values, [row - 0.5, column - 0.5], order=1, mode="nearest"
                )
                under = np.where(np.isnan(between + under), under, between)
            out[strip] = np.fmax(out[strip], under)
    return out


def _pixel_map(
    piece: Piece, transform: Affine, shape: tuple[int, int], local: pyproj.CRS
) -> tuple[RectBivariateSpline, RectBivariateSpline]:
    """Return the piece's row and column as splines of ours, far faster than projecting each."""
    rows, columns = np.linspace(0, shape[0], 17), np.linspace(0, shape[1], 17)
    row, column = np.meshgrid(rows, columns, indexing="ij")
    x, y = project(np.column_stack(transform @ (column.ravel(), row.ravel())), local, piece.crs).T
    if piece.crs.is_geographic:
        x = x + 360 * np.round((piece.transform.c - x) / 360)
    column, row = (values.reshape(17, 17) for values in ~piece.transform @ (x, y))
    return RectBivariateSpline(rows, columns, row), RectBivariateSpline(rows, columns, column)


def rim(transform: Affine, shape: tuple[int, ...]) -> Floats:
    """Return points around the edge of a raster."""
    unit = shapely.get_coordinates(shapely.segmentize(shapely.box(0, 0, 1, 1), 1 / 16))
    return np.column_stack(transform @ tuple((unit * shape[::-1]).T))


def small_voids(grid: Grid, reach_m: float) -> Bools:
    """Return the voids that have data within `reach_m`, or two pixels, of their every pixel."""
    void = np.isnan(grid.values)
    if not void.any() or void.all():
        return np.zeros_like(void)
    a, b, _, d, e, _ = grid.transform[:6]
    depth_m = ndimage.distance_transform_edt(void, sampling=(np.hypot(b, e), np.hypot(a, d)))
    labels, count = ndimage.label(void)
    is_small = np.ones(count + 1, bool)
    is_small[0] = is_small[labels[depth_m > max(reach_m, 2 * grid.pixel_m)]] = False
    small: Bools = is_small[labels]
    return small


def filled_from_nearest(values: Floats, void: Bools | None = None) -> Floats:
    """Return values with each NaN, or each pixel of `void`, replaced by the nearest other."""
    void = np.isnan(values) if void is None else void
    if not void.any():
        return values
    nearest = ndimage.distance_transform_edt(void, return_distances=False, return_indices=True)
    out: Floats = values[tuple(nearest)]
    return out


def filled(values: Floats, voids: Bools) -> Floats:
    """Return values without NaN: interpolated across `voids`, and the nearest value elsewhere.

    A void takes the mean of the straight lines across it along its row and its column, the
    shorter line counting for more. That is exact on a plane.
    """
    if not voids.any():
        return filled_from_nearest(values)
    row, column = np.nonzero(voids)
    along, along_weight = _bridged(values, row, column)
    down, down_weight = _bridged(values.T, column, row)
    out = values.copy()
    with np.errstate(invalid="ignore"):
        out[voids] = (along * along_weight + down * down_weight) / (along_weight + down_weight)
    return filled_from_nearest(out)


def _bridged(values: Floats, row: np.ndarray, column: np.ndarray) -> tuple[Floats, Floats]:
    """Interpolate void pixels along their rows. The weight is 0 without data on both sides."""
    width, void = values.shape[1], np.isnan(values)
    index = np.arange(width, dtype=np.int32)
    left = np.maximum.accumulate(np.where(void, -1, index), axis=1)[row, column]
    right = np.minimum.accumulate(np.where(void, width, index)[:, ::-1], axis=1)[row, -1 - column]
    spanned = (left >= 0) & (right < width)
    start, end = values[row, left], values[row, right % width]
    line = start + (end - start) * (column - left) / (right - left)
    return np.where(spanned, line, 0), np.where(spanned, 1 / (right - left).astype(float) ** 2, 0)


def bare_earth(surface: Grid) -> Grid:
    """Strip objects from a surface without gaps, and interpolate the ground under them.

    A progressive morphological filter, as PDAL's manual describes it for `filters.pmf`: an object
    is what drops, from one opening to the next wider one, by more than sloping ground would.
    """
    objects, before = np.zeros(surface.values.shape, bool), surface.values
    halves = sorted({round(half_m / surface.pixel_m) for half_m in _OPENINGS_M})
    for last, half in pairwise(halves):
        # Without a level rim, an opening would shave the high edge of a slope.
        padded = np.pad(before, half, mode="edge")
        opened = ndimage.grey_opening(padded, 2 * half + 1, mode="nearest")[half:-half, half:-half]
        objects |= before - opened > max(_OBJECT_M, _GROUND_SLOPE * (half - last) * surface.pixel_m)
        before = opened
    ground = filled(np.where(objects, np.nan, surface.values), objects)
    return Grid(np.minimum(ground, surface.values), surface.transform)


def outline(mask: Bools, grid: Grid) -> shapely.Geometry:
    """Return the outline of some pixels of a grid."""
    shapes = rasterio.features.shapes(mask.astype(np.uint8), mask, transform=grid.transform)
    return shapely.union_all(shapely.make_valid([shapely.geometry.shape(s) for s, _ in shapes]))


def pixels_in(area: shapely.Geometry, grid: Grid) -> Bools:
    """Return the pixels of a grid that an area touches."""
    inside: Bools = rasterio.features.geometry_mask(
        [area], grid.values.shape, grid.transform, all_touched=True, invert=True
    )
    return inside
