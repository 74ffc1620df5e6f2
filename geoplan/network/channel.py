"""Trace a UAV's links through the city, and apply the radio's models to them."""

from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan._runtime.compiling import kernel
from geoplan.city.model import City
from geoplan.city.point_bitsets import PackedPoints
from geoplan.city.rays.foliage import foliage_depth_m, without_canopy
from geoplan.city.rays.fresnel import EARTH_RADIUS_M, worst_edge
from geoplan.city.rays.occluder_cache import OccluderCache
from geoplan.radio.budget import LinkBudget
from geoplan.radio.propagation import LinkGeometry, uses_heights
from geoplan.radio.units import from_db, wavelength_m
from geoplan.settings import Radio

CURVED_FROM_M = 2000.0
"""On a shorter link the earth's bulge is under 6 cm, less than any height is known to."""
_ROUNDING_M = 1e-6


class Links(NamedTuple):
    """The points that one UAV can affect."""

    point: Ints
    direction: Floats
    """Unit vectors from the UAV, of shape (3, n)."""
    los: Bools
    """Whether nothing solid is in the way."""
    snr_per_mw: Floats
    needed_snr: Floats
    """What the downlink takes. `LinkBudget.uplink_factor` raises it for the uplink."""


def trace_links(
    city: City,
    points: PackedPoints,
    xyz: Floats,
    budget: LinkBudget,
    max_eirp_mw: float,
    max_range_m: float,
    faintest_db: float,
    occluders: OccluderCache | None = None,
) -> Links:
    """Return one UAV's links, less those that stay under `faintest_db` of SNR at best."""
    faintest = from_db(faintest_db) / max_eirp_mw
    clear_m, blocked_m = (budget.range_m(faintest, los) for los in (True, False))
    near = points.near(xyz, clear_m)
    users = points.sample.xyz.take(near, axis=0)
    hidden = occluders.hides(near, xyz) if occluders else False
    los, indoor = _sight(city, budget.radio, users, points.sample.enclosed[near], xyz, hidden)
    keep, distance_m, direction = _within(users, np.array(xyz, float), los, clear_m, blocked_m)
    users = users.take(keep, axis=0)
    paths = _paths(city, budget.radio, users, xyz, distance_m, los[keep], indoor[keep])
    return Links(
        near[keep],
        direction,
        np.asarray(paths.los),
        budget.snr_per_mw(paths),
        np.where(distance_m <= max_range_m, budget.needed_snr(paths), np.inf),
    )


@kernel
def _within(
    users: Floats, uav: Floats, los: Bools, clear_m: float, blocked_m: float
) -> tuple[Ints, Floats, Floats]:
    """Return the users within their range, their distances, and the directions to them."""
    keep, squared, count = np.empty(len(users) + 1, np.int64), np.empty(len(users) + 1), 0
    for n in range(len(users)):
        dx, dy, dz = users[n, 0] - uav[0], users[n, 1] - uav[1], users[n, 2] - uav[2]
        keep[count], squared[count] = n, dx * dx + dy * dy + dz * dz
        count += squared[count] <= (clear_m if los[n] else blocked_m) ** 2
    distance_m, direction = np.maximum(np.sqrt(squared[:count]), 1e-9), np.empty((3, count))
    for axis in range(3):
        for n in range(count):
            direction[axis, n] = (users[keep[n], axis] - uav[axis]) / distance_m[n]
    return keep[:count], distance_m, direction


def trace_paths(city: City, radio: Radio, users: Floats, xyz: Floats) -> LinkGeometry:
    """Return what `trace_links` finds between users, (n, 3), and one UAV or one for each."""
    los, indoor = _sight(city, radio, users, city.is_enclosed(users), xyz)
    return _paths(city, radio, users, xyz, np.linalg.norm(users - xyz, axis=1), los, indoor)


def solids(city: City, radio: Radio) -> City:
    """Return the city with only what blocks this radio outright."""
    return without_canopy(city) if _sees_through_trees(city, radio) else city


def _sees_through_trees(city: City, radio: Radio) -> bool:
    return city.canopy is not None and not radio.is_geometric and radio.foliage != "opaque"


def _sight(
    city: City,
    radio: Radio,
    users: Floats,
    enclosed: Bools,
    xyz: Floats,
    hidden: Bools | bool = False,
) -> tuple[Bools, Bools]:
    """Return whether each straight line is free of solids, and whether each user is indoors."""
    indoor = enclosed.copy()
    if city.canopy is not None:
        indoor[enclosed] = users[enclosed, 2] < city.elevations(users[enclosed]).structure_m
    los = ~((indoor if _sees_through_trees(city, radio) else enclosed) | hidden)
    ends = xyz if xyz.ndim == 1 else xyz.compress(los, axis=0)
    los[los] = solids(city, radio).line_of_sight(users.compress(los, axis=0), ends, a_is_open=True)
    return los, indoor


def _paths(
    city: City,
    radio: Radio,
    users: Floats,
    xyz: Floats,
    distance_m: Floats,
    los: Bools,
    indoor: Bools,
) -> LinkGeometry:
    """Measure only what the radio's models use, since each measure costs a pass over the links."""
    los, edge_v = _edges(solids(city, radio), radio, users, xyz, distance_m, los, indoor)
    paths = LinkGeometry(distance_m, los, xyz[..., 2] - users[:, 2], edge_v=edge_v)
    if uses_heights(radio):
        paths = paths._replace(user_height_m=users[:, 2] - city.ground_m(users))
    if _sees_through_trees(city, radio):
        paths = paths._replace(foliage_m=foliage_depth_m(city, users, xyz))
    return paths._replace(indoor=indoor) if indoor.any() else paths


def _edges(
    city: City,
    radio: Radio,
    users: Floats,
    xyz: Floats,
    distance_m: Floats,
    los: Bools,
    indoor: Bools,
) -> tuple[Bools, Floats | None]:
    """Return sight over the curved earth and, with diffraction, each link's worst edge."""
    curved = los & (distance_m > CURVED_FROM_M) & radio.earth_curvature
    if curved.any() and not radio.diffraction:
        # The straight line to a UAV that is lower by d²/2R stays under the bent one all the way.
        lower = np.broadcast_to(xyz, users.shape)[curved].astype(float)
        lower[:, 2] -= distance_m[curved] ** 2 / (2 * EARTH_RADIUS_M)
        curved[curved] = ~city.line_of_sight(users[curved], lower, a_is_open=True)
    traced = ~indoor if radio.diffraction else curved
    v = np.full(len(los), np.inf) if radio.diffraction else None
    if traced.any():
        wave_m = wavelength_m(radio.frequency_ghz)
        ends = xyz if xyz.ndim == 1 else xyz[traced]
        edges = worst_edge(city, users[traced], ends, wave_m, radio.earth_curvature)
        los = los.copy()
        los[traced] &= ~curved[traced] | (edges.above_m <= _ROUNDING_M)
        if v is not None:
            # Where the exact test finds a link blocked, it at least grazes.
            v[traced] = np.where(los[traced], edges.v, np.maximum(edges.v, 0))
    return los, v
