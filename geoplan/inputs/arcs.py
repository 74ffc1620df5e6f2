"""Draw circles, arcs and long edges on the ellipsoid, erring to the side that is asked for."""

import math

import numpy as np
import pyproj
import shapely
import shapely.affinity

from geoplan._arrays import Floats

GEOD = pyproj.Geod(ellps="WGS84")
MAX_RADIUS_M = 1_000_000
_EXCESS_M, _SPARE_M = 0.1, 0.01


def arc(
    center: tuple[float, float], radius_m: float, start_deg: float, turn_deg: float, outer: bool
) -> Floats:
    """Return longitudes and latitudes along an arc, clockwise if `turn_deg` is positive.

    The line through them runs outside the arc if `outer`, and else inside, by about 0.1 m at most.
    A regular polygon of n sides touches a circle if its corners are at r / cos(π / n).
    """
    sides = max(math.ceil(math.pi / math.acos(radius_m / (radius_m + _EXCESS_M))), 16)
    reach_m = radius_m / math.cos(math.pi / sides) + _SPARE_M if outer else radius_m - _SPARE_M
    azimuth_deg = start_deg + np.linspace(0, turn_deg, math.ceil(sides * abs(turn_deg) / 360) + 1)
    same = np.ones(len(azimuth_deg))
    lon, lat, _ = GEOD.fwd(center[0] * same, center[1] * same, azimuth_deg, reach_m * same)
    return np.column_stack([lon, lat])


def circle(center: tuple[float, float], radius_m: float, outer: bool = True) -> Floats:
    """Return the corners of a polygon that contains a circle or, if not `outer`, lies in it."""
    return arc(center, radius_m, 0, 360, outer)[:-1]


def along_geodesics(lonlat: Floats, step_m: float = 500.0) -> Floats:
    """Return a line with points added, so that it takes the shortest way between its corners."""
    lengths_m = GEOD.inv(*lonlat[:-1].T, *lonlat[1:].T)[2]
    parts: list[Floats] = []
    done = 0
    for long in np.flatnonzero(lengths_m > step_m).tolist():
        (lon, lat), (to_lon, to_lat) = lonlat[long : long + 2]
        between = GEOD.npts(lon, lat, to_lon, to_lat, int(lengths_m[long] / step_m))
        parts += [lonlat[done : long + 1], np.array(between)]
        done = long + 1
    return np.vstack([*parts, lonlat[done:]])


def unwrapped(lonlat: Floats) -> Floats:
    """Return a line whose longitudes run on past 180° rather than jump."""
    return np.column_stack([np.unwrap(lonlat[:, 0], period=360), lonlat[:, 1]])


def enclosed(lonlat: Floats) -> shapely.Geometry:
    """Return all that a ring encloses, cut in two if it crosses the antimeridian."""
    polygon = shapely.Polygon(unwrapped(lonlat))
    shape = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    if shape.is_empty or (shape.bounds[0] >= -180 and shape.bounds[2] <= 180):
        return shape
    sides = [
        shapely.affinity.translate(shape & shapely.box(-180 - turn, -90, 180 - turn, 90), turn)
        for turn in (-360, 0, 360)
    ]
    return shapely.union_all([side for side in sides if side.area > 0])
