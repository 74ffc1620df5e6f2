"""Trace a UAV's links through the city, and apply the radio's models to them."""

from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.foliage import foliage_depth_m, without_canopy
from geoplan.city.fresnel import worst_edge
from geoplan.city.model import City
from geoplan.optimize.packed import PackedPoints
from geoplan.radio.budget import LinkBudget
from geoplan.radio.path_loss import wavelength_m
from geoplan.radio.propagation import HEIGHT_MODELS, Paths
from geoplan.radio.units import from_db
from geoplan.scenario import Radio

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
    city: City, points: PackedPoints, xyz: Floats, budget: LinkBudget, max_eirp_mw: float,
    max_range_m: float, faintest_db: float,
) -> Links:  # fmt: skip
    """Return one UAV's links, less those that stay under `faintest_db` of SNR at best."""
    faintest = from_db(faintest_db) / max_eirp_mw
    clear_m, blocked_m = (budget.range_m(faintest, los) for los in (True, False))
    near = points.near(xyz, clear_m)
    users = points.sample.xyz[near]
    los, indoor = _sight(city, budget.radio, users, points.sample.enclosed[near], xyz)
    offset_m = users - xyz
    distance_m = np.sqrt(np.einsum("ij,ij->i", offset_m, offset_m)).clip(1e-9)
    keep = np.flatnonzero(distance_m <= np.where(los, clear_m, blocked_m))
    distance_m = distance_m[keep]
    users = users.take(keep, axis=0)
    paths = _paths(city, budget.radio, users, xyz, distance_m, los[keep], indoor[keep])
    return Links(
        near[keep],
        np.ascontiguousarray(offset_m.take(keep, axis=0).T / distance_m),
        np.asarray(paths.los),
        budget.snr_per_mw(paths),
        np.where(distance_m <= max_range_m, budget.needed_snr(paths), np.inf),
    )


def trace_paths(city: City, radio: Radio, users: Floats, xyz: Floats) -> Paths:
    """Return what `trace_links` finds between users, (n, 3), and one UAV or one for each."""
    los, indoor = _sight(city, radio, users, city.is_enclosed(users), xyz)
    return _paths(city, radio, users, xyz, np.linalg.norm(users - xyz, axis=1), los, indoor)


def solids(city: City, radio: Radio) -> City:
    """Return the city with only what blocks this radio outright."""
    return without_canopy(city) if _sees_through_trees(city, radio) else city


def _sees_through_trees(city: City, radio: Radio) -> bool:
    return city.canopy is not None and not radio.is_geometric and radio.foliage != "opaque"


def _sight(
    city: City, radio: Radio, users: Floats, enclosed: Bools, xyz: Floats
) -> tuple[Bools, Bools]:
    """Return whether each straight line is free of solids, and whether each user is indoors."""
    indoor = enclosed.copy()
    if city.canopy is not None:
        indoor[enclosed] = users[enclosed, 2] < city.elevations(users[enclosed]).structure_m
    los = ~(indoor if _sees_through_trees(city, radio) else enclosed)
    ends = xyz if xyz.ndim == 1 else xyz.compress(los, axis=0)
    los[los] = solids(city, radio).line_of_sight(users.compress(los, axis=0), ends, a_is_open=True)
    return los, indoor


def _paths(
    city: City, radio: Radio, users: Floats, xyz: Floats, distance_m: Floats, los: Bools,
    indoor: Bools,
) -> Paths:  # fmt: skip
    """Measure only what the radio's models use, since each measure costs a pass over the links."""
    los, edge_v = _edges(solids(city, radio), radio, users, xyz, distance_m, los, indoor)
    paths = Paths(distance_m, los, xyz[..., 2] - users[:, 2], edge_v=edge_v)
    if radio.path_loss in HEIGHT_MODELS:
        paths = paths._replace(user_height_m=users[:, 2] - city.ground_m(users))
    if _sees_through_trees(city, radio):
        paths = paths._replace(foliage_m=foliage_depth_m(city, users, xyz))
    return paths._replace(indoor=indoor) if indoor.any() else paths


def _edges(
    city: City, radio: Radio, users: Floats, xyz: Floats, distance_m: Floats, los: Bools,
    indoor: Bools,
) -> tuple[Bools, Floats | None]:  # fmt: skip
    """Return sight over the curved earth and, with diffraction, each link's worst edge."""
    curved = los & (distance_m > CURVED_FROM_M) & radio.earth_curvature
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
