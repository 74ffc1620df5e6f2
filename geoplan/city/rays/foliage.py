"""How far links run through trees."""

import copy
import math

import numpy as np

from geoplan._arrays import Floats
from geoplan._runtime.compiling import kernel, leaf
from geoplan._runtime.threads import in_parallel, slices
from geoplan.city.model import City
from geoplan.city.rays.crossing import cell_along
from geoplan.city.rays.surfaces import Surface, column_surface, pixel_of

_LINKS_PER_CALL = 16_384


def without_canopy(city: City) -> City:
    """Return a view of a city in which only buildings and terrain block."""
    bare = copy.copy(city)
    bare.canopy, bare.world = None, city.world._replace(canopy=column_surface(None))
    return bare


def foliage_depth_m(city: City, a: Floats, b: Floats) -> Floats:
    """Return the length below the canopy's top of each link, with ends of shape (n, 3) or (3,)."""
    a, b = (np.array(end, float, order="C") for end in np.broadcast_arrays(*np.atleast_2d(a, b)))
    share = np.zeros(len(a))
    if city.canopy is not None:
        in_parallel(
            lambda part: _shares(city.world.canopy, a[part], b[part], share[part]),
            slices(len(a), _LINKS_PER_CALL),
        )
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
