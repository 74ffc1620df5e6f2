"""What the faces of a 3D object cover on the map, and whether they enclose anything."""

from typing import Any

import numpy as np
import shapely

from geoplan._arrays import Floats

Face = list[Floats]
"""Rings of x, y, z, the outer one first. None is empty."""

# Rounded coordinates give a wall this much thickness.
_WALL_M = 0.002
_THIN_M = 0.25
_STEEP = 0.7


def as_face(line: Floats) -> Face:
    """Return a line, such as a mast's, as a face without an area."""
    return [np.concatenate([line, line[::-1]])]


def outline(faces: list[Face], xyz: Floats, unit_m: float) -> shapely.Geometry:
    """Return the ground under some faces. `xyz` holds all their positions, oriented."""
    flat = _flattened(faces, xyz)
    wide = flat[shapely.area(flat) > shapely.length(flat) * _WALL_M / unit_m / 2]
    broken = ~shapely.is_valid(wide)
    wide[broken] = shapely.make_valid(wide[broken], method="structure", keep_collapsed=False)
    covered = shapely.union_all(wide)
    if covered.area > 0:
        return covered
    # Only walls or lines: what they enclose, or else a thin strip along them.
    strips = shapely.buffer(shapely.convex_hull(flat), _THIN_M / unit_m, quad_segs=1)
    parts = shapely.get_parts(shapely.union_all(strips))
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(parts)))


def has_volume(faces: list[Face], xyz: Floats, covered: shapely.Geometry, unit_m: float) -> bool:
    """Return whether faces have walls, or a top over a bottom, unlike a sheet on a slope."""
    if np.ptp(xyz[:, 2]) == 0:
        return False
    starts = np.cumsum([0] + [len(ring) for face in faces for ring in face])
    following = np.arange(1, len(xyz) + 1)
    following[starts[1:] - 1] = starts[:-1]
    local_m = (xyz - xyz[0]) * (unit_m, unit_m, 1)
    normals = np.add.reduceat(np.cross(local_m, local_m[following]), starts[:-1])
    rises = np.add.reduceat(np.abs(xyz[:, 2] - xyz[following, 2]), starts[:-1]) > 0
    steep = np.abs(normals[:, 2]) <= _STEEP * np.linalg.norm(normals, axis=1) + 1e-6
    return bool(
        (steep & rises).any() or shapely.area(_flattened(faces, xyz)).sum() > 1.5 * covered.area
    )


def _flattened(faces: list[Face], xyz: Floats) -> Any:
    sizes = np.array([len(ring) for face in faces for ring in face])
    # A ring needs four positions, so a short one repeats its last.
    repeats = np.ones(len(xyz), int)
    repeats[sizes.cumsum() - 1] += np.maximum(4 - sizes, 0)
    ring_of = np.repeat(np.arange(len(sizes)), np.maximum(sizes, 4))
    rings = shapely.linearrings(np.repeat(xyz[:, :2], repeats, axis=0), indices=ring_of)
    face_of = np.repeat(np.arange(len(faces)), [len(face) for face in faces])
    return np.asarray(shapely.polygons(rings, indices=face_of))
